"""The five steps of a night, in one process."""

from typing import Any

from forecaster.config import Settings
from forecaster.pipeline.advance import advance
from forecaster.pipeline.check import check
from forecaster.pipeline.ingest import ingest
from forecaster.pipeline.plan import plan
from forecaster.pipeline.publish import RunResult, publish
from forecaster.warehouse.commits import taking_turns
from forecaster.warehouse.run_folders import closed_on_error
from forecaster.warehouse.store import Store


def run_night(
    settings: Settings,
    as_of: int | None = None,
    rerun: bool = False,
    source: Any = None,
    planned: Any = None,
    catalog: bool = True,
) -> RunResult:
    with taking_turns(Store(settings.warehouse)):
        return finish(settings, ingest(settings, as_of, rerun, source, planned), catalog)


def finish(settings: Settings, run_id: str, catalog: bool = True) -> RunResult:
    """The steps after `ingest`."""
    with closed_on_error(Store(settings.warehouse), run_id):
        for shard in plan(settings, run_id):
            advance(settings, run_id, shard)
        check(settings, run_id)
        return publish(settings, run_id, catalog)
