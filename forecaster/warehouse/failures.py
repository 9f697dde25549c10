"""A run that fails leaves a row in `runs`. Until that job next ends well, the manifest points at the row."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime

from forecaster.errors import BlockedError, ForecasterError
from forecaster.periods import to_date
from forecaster.text.passwords import masked
from forecaster.warehouse.commits import commit, current
from forecaster.warehouse.manifest import Failure, Job, Manifest
from forecaster.warehouse.run_folders import Row, RunFolder, opened_run, rewritten
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.views.views_file import write_views_file

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FailedRun:
    job: Job
    cause: str  # with its remedy
    started: datetime
    as_of: int | None = None  # if the run was given one
    dag_run: str | None = None


def explained(error: BaseException) -> str:
    """The cause and the remedy. Our own errors have both."""
    if isinstance(error, ForecasterError):
        return str(error)
    remedy = "Give the run more memory, or more shards." if isinstance(error, MemoryError) else "Run again."
    cause = masked(error).rstrip(".")
    return f"{type(error).__name__}: {cause}. {remedy} If it fails again, the traceback says where."


@contextmanager
def failure_recorded(warehouse: str, job: Job, as_of: int | None) -> Iterator[None]:
    """A blocked run has recorded itself."""
    started = datetime.now(UTC)
    try:
        yield
    except Exception as error:
        if not isinstance(error, BlockedError):
            record_failure(warehouse, FailedRun(job, explained(error), started, as_of))
        raise


def record_failure(warehouse: str, failed: FailedRun) -> None:
    """Never raises, so that the run's own error is the one seen. Only a DAG's failure starts a warehouse."""
    try:
        storage = Storage(warehouse)
        if not current(storage).number and failed.dag_run is None:
            return
        with opened_run(storage) as folder:
            commit(storage, lambda manifest: _with_failure(folder, failed, manifest))
        folder.close()
        write_views_file(storage)
    except Exception as error:
        log.info("The failure may be missing from `runs`: %s", error)


def _with_failure(folder: RunFolder, failed: FailedRun, manifest: Manifest) -> Manifest:
    is_backfill = failed.job == "night" and failed.as_of is not None and manifest.is_past(failed.as_of)
    row: Row = {
        "run_id": folder.id,
        "as_of": None if failed.as_of is None else to_date(failed.as_of),
        "kind": "backfill" if is_backfill else failed.job,
        "status": "failed",
        "started": failed.started.astimezone(UTC).replace(tzinfo=None),
        "finished": datetime.now(UTC).replace(tzinfo=None),
        "note": failed.cause.encode(errors="replace").decode(),
    }
    # Several shards of one DAG run may fail, and it is still one run.
    earlier = manifest.failures.get(failed.job)
    replaced = earlier.run_id if earlier and failed.dag_run and earlier.dag_run == failed.dag_run else None
    files = rewritten(folder, manifest.files, "runs", lambda rows: [*_without(rows, replaced), row])
    failures = dict(manifest.failures)
    if not is_backfill:  # which says nothing about tonight's forecasts
        failures[failed.job] = Failure(run_id=folder.id, dag_run=failed.dag_run)
    return manifest.model_copy(update={"files": files, "failures": failures})


def _without(rows: list[Row], run_id: str | None) -> list[Row]:
    return [row for row in rows if row["run_id"] != run_id]
