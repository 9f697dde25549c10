"""Take back the latest run."""

from functools import partial

from forecaster.config import Settings
from forecaster.deliver.destinations import deliver_after
from forecaster.errors import ConflictError, WarehouseError
from forecaster.night.publish import OF_RUNS, with_parameters
from forecaster.night.specs import scheduled
from forecaster.periods import to_date
from forecaster.warehouse import history
from forecaster.warehouse.commits import commit, existing, kept_manifests, taking_turns
from forecaster.warehouse.manifest import File, Manifest, Parameters
from forecaster.warehouse.run_folders import RUN_ID, Row, RunFolder, marker, opened_run, read_rows, rewritten
from forecaster.warehouse.schemas import SUPERSEDED
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.views.views_file import write_views_file

PURPOSE = b"withdraw"


def withdraw(settings: Settings) -> str:
    """Go back to the tables, sales, state, θ and λ of the run before. After a blocked run, forget what it loaded.

    A withdrawal that was cut short after its commit, or whose delivery failed, is finished. So trying again never takes
    back a second run.
    """
    storage = Storage(settings.warehouse)
    existing(storage)
    with taking_turns(storage):
        manifest = existing(storage)
        if run_id := _cut_short(storage, manifest):
            folder = RunFolder(storage, run_id)
            what = "The last withdrawal had been cut short, and is now finished"
        else:
            what = "What the blocked run loaded is forgotten" if manifest.quarantined else "The latest run is withdrawn"
            with opened_run(storage, PURPOSE) as folder:
                manifest = commit(storage, partial(_withdrawn, folder, manifest), commit_id=folder.id)
        write_views_file(storage)
        done = f"{what}." + ("" if manifest.as_of is None else f" The tables are as of {to_date(manifest.as_of)}.")
        notes = deliver_after(done, settings)
        folder.close()
    return "\n".join([done, *notes])


def _cut_short(storage: Storage, latest: Manifest) -> str | None:
    """The id of a withdrawal that committed and did not end, if no run has published or been blocked since."""
    for manifest in kept_manifests(storage):
        if (manifest.run_id, manifest.quarantined) != (latest.run_id, latest.quarantined):
            break
        if RUN_ID.fullmatch(manifest.commit_id) and storage.read_bytes(marker(manifest.commit_id)) == PURPOSE:
            return manifest.commit_id
    return None


def _withdrawn(folder: RunFolder, meant: Manifest, latest: Manifest) -> Manifest:
    if (latest.run_id, latest.quarantined) != (meant.run_id, meant.quarantined):
        raise ConflictError("Another run has just ended, so nothing was withdrawn. Look at `runs`, and try again.")
    if latest.quarantined:
        return latest.model_copy(update={"quarantined": None, "quarantine": None})
    earlier = _run_before(folder.storage, latest)
    schedule = _schedule(earlier, latest)
    files = with_parameters(folder, _tables(folder.storage, earlier), schedule)
    for kind in OF_RUNS:
        files = rewritten(folder, files, kind, partial(_records, folder.storage, kind, latest))
    own = [f for f in latest.files if f.kind in SUPERSEDED and f.first == f.last and f not in earlier.files]
    files += history.without_day(folder, own, own[0].first) if own else []
    files += _withdrawn_before(folder.storage, latest)
    update = {"files": files, "schedule": schedule, "pinned": latest.pinned, "failures": latest.failures}
    update |= {"delivered_to": latest.delivered_to, "quantiles": latest.quantiles}  # its forecasts have those levels
    return earlier.model_copy(update=update | {"quarantined": None, "quarantine": None})


def _run_before(storage: Storage, latest: Manifest) -> Manifest:
    withdrawn = {row["run_id"] for row in read_rows(storage, latest.files, "runs") if row["status"] == "withdrawn"}
    for manifest in kept_manifests(storage):
        if manifest.run_id not in (None, latest.run_id, *withdrawn):
            return manifest
    raise WarehouseError("No earlier run is kept to go back to. Correct the data and run again instead.")


def _withdrawn_before(storage: Storage, latest: Manifest) -> list[File]:
    """The forecasts that were superseded after the latest run had published."""
    *_, published = (manifest for manifest in kept_manifests(storage) if manifest.run_id == latest.run_id)
    return [file for file in latest.files if file.kind in SUPERSEDED.values() and file not in published.files]


def _tables(storage: Storage, earlier: Manifest) -> list[File]:
    """The sweep keeps only the newest states. The next run replays from those that are left."""
    listed = set(storage.list("data"))
    gone = [file for file in earlier.files + earlier.sales_store.files if file.path not in listed]
    for file in gone:
        if file.kind != "state" and not storage.exists(file.path):
            raise WarehouseError(f"The run before needs {storage.url(file.path)}, which is missing. Nothing changed.")
    return [file for file in earlier.files if file.kind != "state" or file not in gone]


def _schedule(earlier: Manifest, latest: Manifest) -> list[Parameters]:
    """What the withdrawn run's settings or a tuning on its sales chose goes with it. An operator's pin stays."""
    last = latest.schedule[-1]
    if not latest.pinned or last.set_by not in ("pin", "revert") or last in earlier.schedule:
        return earlier.schedule
    return scheduled(earlier.schedule, last.model_copy(update={"since": (earlier.as_of or 0) + 1}))


def _records(storage: Storage, kind: str, latest: Manifest, earlier_rows: list[Row]) -> list[Row]:
    """Every run stays on record, also those that the withdrawn run dropped as too old."""
    rows = read_rows(storage, latest.files, kind)
    runs = {row["run_id"] for row in rows}
    rows = [row for row in earlier_rows if row["run_id"] not in runs] + rows
    if kind != "runs":
        return rows
    return [row | {"status": "withdrawn"} if row["run_id"] == latest.run_id else row for row in rows]
