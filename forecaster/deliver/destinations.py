"""Step 6: copy the published views to the destinations in the settings. Whatever fails here, the publish stands."""

import logging
from datetime import UTC, datetime
from pathlib import Path

import duckdb

from forecaster.config import Destination, Settings
from forecaster.connections.addresses import resolved
from forecaster.connections.databases import Database, DatabaseError
from forecaster.deliver.published import Published
from forecaster.errors import DeliveryError, ForecasterError, SettingsError
from forecaster.system.retries import patiently
from forecaster.text.messages import listed
from forecaster.text.passwords import masked
from forecaster.warehouse.commits import commit, existing
from forecaster.warehouse.failures import FailedRun, record_failure
from forecaster.warehouse.manifest import Manifest
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.views.views_file import connect

log = logging.getLogger(__name__)
SQLITE_SUFFIXES = (".sqlite", ".sqlite3", ".db")
FILE_SUFFIXES = (".csv", ".xlsx", ".parquet", ".duckdb")


def deliver(settings: Settings, dag_run: str | None = None) -> list[str]:
    """Safe to repeat. Returns notes. One destination that fails does not stop the others."""
    storage = Storage(settings.warehouse)
    manifest = existing(storage)
    started = datetime.now(UTC)
    if manifest.as_of is None:
        return []
    if "deliver" not in settings.model_fields_set:
        return _left_behind(manifest)
    notes = []
    causes = []
    for destination in settings.destinations:
        log.info("Delivering to %s", destination.name)
        try:
            _bring_up_to_date(storage, destination)
            notes.append(f"Delivered {', '.join(destination.views)} to {destination.name}.")
        except (ForecasterError, OSError, ValueError, duckdb.Error) as error:
            cause = str(error) if isinstance(error, ForecasterError) else masked(error)
            causes.append(f"The delivery to {destination.name} failed: {cause.rstrip('.')}.")
    names = [destination.name for destination in settings.destinations]
    if names != manifest.delivered_to or ("delivery" in manifest.failures and not causes):
        commit(storage, lambda latest: latest.without_failure("delivery").model_copy(update={"delivered_to": names}))
    if causes:
        remedy = "Mend that, and run `forecaster deliver` or clear the task `deliver`. The next night also catches up."
        cause = " ".join([*causes, remedy])
        record_failure(settings.warehouse, FailedRun("delivery", cause, started, manifest.as_of, dag_run))
        raise DeliveryError("\n".join([*notes, cause]))
    return notes


def deliver_after(done: object, settings: Settings) -> list[str]:
    """For a command that has changed the tables. If the delivery fails, its error first says what was `done`."""
    try:
        return deliver(settings)
    except DeliveryError as error:
        raise DeliveryError(f"{done}\n{error}") from None


def _left_behind(manifest: Manifest) -> list[str]:
    """The warehouse keeps no password, so it cannot deliver without the settings."""
    if not manifest.delivered_to:
        return []
    return [
        f"Nothing was delivered to {listed(manifest.delivered_to)}, since these settings have no `deliver`. "
        "Run `forecaster deliver` with those that have. To stop delivering, set `deliver = []`."
    ]


def _bring_up_to_date(storage: Storage, destination: Destination) -> None:
    """Again if a run has published meanwhile, since its own delivery may have come before this one."""
    while True:
        manifest = existing(storage)
        with connect(storage, (*destination.views, "series"), manifest, verified=False) as con:
            _write(Published(storage, manifest, con), destination)
        if existing(storage).run_id == manifest.run_id:
            return


def _write(published: Published, destination: Destination) -> None:
    place = resolved(destination.to)
    suffix = Path(destination.to).suffix.lower()
    if place is None and suffix in SQLITE_SUFFIXES:
        place = Database.in_sqlite_file(destination.to)
    if isinstance(place, Database):
        from forecaster.deliver import to_database

        if destination.format:
            raise SettingsError("`format` is for a folder or a bucket, and this is a database")
        patiently(
            lambda: to_database.write(published, place, destination),
            lambda error: isinstance(error, DatabaseError) and error.may_pass,
        )
    elif destination.schema_:
        raise SettingsError("`schema` is for a database, and this is a folder or a bucket")
    elif suffix in FILE_SUFFIXES:
        raise SettingsError("`to` is the folder that each view's file goes in. Choose their kind with `format`")
    elif place is None and ("://" in destination.to.removeprefix("file://") or destination.name != destination.to):
        raise SettingsError("`to` is a database's URL, airflow://CONNECTION_ID, a folder or an s3:// prefix")
    else:
        from forecaster.deliver import to_files

        to_files.write(published, place, destination)
