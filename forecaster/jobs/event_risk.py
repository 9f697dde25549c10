"""`forecaster events`: train on all that the warehouse has loaded, and publish `event_risk`."""

from forecaster.config import Settings
from forecaster.errors import ConflictError, SettingsError
from forecaster.events import EventModel
from forecaster.night.output.risk import risk_table, trained
from forecaster.night.specs import panel_reader, refuse_unless_daily
from forecaster.warehouse.commits import commit, taking_turns
from forecaster.warehouse.manifest import Manifest
from forecaster.warehouse.run_folders import opened_run
from forecaster.warehouse.snapshot import Snapshot
from forecaster.warehouse.views.views_file import write_views_file


def assess(settings: Settings, label: str) -> EventModel:
    storage = Snapshot.published(settings.warehouse).storage
    with taking_turns(storage), opened_run(storage) as folder:
        base = Snapshot.published(settings.warehouse)
        as_of = base.evening.as_of
        refuse_unless_daily(base.engine.period, "Event risk")
        reader = panel_reader(base, as_of)
        sample = reader.sample(base.engine.sample_below, with_demand=True)
        assert sample is not None
        try:
            record = trained(label, settings.for_events(), sample, as_of)
        except ValueError as error:
            raise SettingsError(f"The event cannot be learned: {error}.") from error
        blocks = ((reader.read(*block, with_demand=True), block) for block in base.sales_store.ranges())
        files = [folder.write("event_risk", risk_table(record, own), block, as_of) for own, block in blocks if own]

        def with_risk(manifest: Manifest) -> Manifest:
            if manifest.run_id != base.manifest.run_id:
                raise ConflictError("A nightly run published meanwhile. Run this again.")
            return manifest.model_copy(update={"files": [f for f in manifest.files if f.kind != "event_risk"] + files})

        commit(storage, with_risk)
        folder.close()
    write_views_file(storage)
    return EventModel(**record.model)
