"""The steps of a night up to `publish`, in one process."""

from typing import Any

from forecaster.config import Settings
from forecaster.pipeline.advance import advance
from forecaster.pipeline.check import check
from forecaster.pipeline.ingest import ingest
from forecaster.pipeline.learn import learn
from forecaster.pipeline.ordering.stock import Shelves
from forecaster.pipeline.planner.loading import PlannerSources
from forecaster.pipeline.publish import RunResult, publish
from forecaster.warehouse.commits import taking_turns
from forecaster.warehouse.run_folders import closed_on_error
from forecaster.warehouse.storage.storage import Storage


def run_night(
    settings: Settings,
    as_of: int | None = None,
    rerun: bool = False,
    source: Any = None,
    plan: Any = None,
    views_file: bool = True,
    shelves: Shelves | None = None,
    planner: PlannerSources | None = None,
) -> RunResult:
    with taking_turns(Storage(settings.warehouse)):
        return finish(settings, ingest(settings, as_of, rerun, source, plan, shelves, planner), views_file)


def finish(settings: Settings, run_id: str, views_file: bool = True) -> RunResult:
    """The steps after `ingest`."""
    with closed_on_error(Storage(settings.warehouse), run_id):
        for shard in learn(settings, run_id):
            advance(settings, run_id, shard)
        check(settings, run_id)
        return publish(settings, run_id, views_file)
