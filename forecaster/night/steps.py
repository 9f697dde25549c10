"""The steps of a night. The command line takes them in one process, and the DAG makes a task of each name in `task`.

The DAG files import this at every parse, so a step's module is imported only when it is taken.
"""

from collections.abc import Iterable
from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple

from forecaster.config import Settings

if TYPE_CHECKING:
    from forecaster.night.publish import RunResult
    from forecaster.night.run import Result, Run


class Step(NamedTuple):
    """`night/NAME.py` has a function of that name, from a run, and perhaps a shard, to the step's result."""

    name: str
    task: str
    shards_from: str = ""  # for one that is taken for each shard: the step that says how many there are
    only_if_due: bool = False  # not in a run that has nothing new, or has published

    def take(self, run: "Run", shard: int | None = None) -> "Result | None":
        if self.only_if_due and not run.is_due():
            return None
        function = resolve_name(f"forecaster.night.{self.name}:{self.name}")
        result = function(run) if shard is None else function(run, shard)
        run.save_result(self.name, result, shard)
        return result


STEPS = (
    Step("stage", "ingest"),
    Step("load", "load", shards_from="stage"),
    Step("prepare", "plan"),
    Step("learn", "plan", only_if_due=True),
    Step("forecast", "advance", shards_from="learn"),
    Step("reconcile", "reconcile", shards_from="learn"),
    Step("adjust", "override", shards_from="learn"),
    Step("check", "check_blocks_publishing", only_if_due=True),
    Step("gather", "check_blocks_publishing", only_if_due=True),
)
"""Then `publish` commits what they have written, and the tables are delivered."""


def steps_between(first: str = STEPS[0].name, last: str = STEPS[-1].name) -> tuple[Step, ...]:
    names = [step.name for step in STEPS]
    return STEPS[names.index(first) : names.index(last) + 1]


def take(run: "Run", steps: Iterable[Step]) -> None:
    """In this process."""
    for step in steps:
        for shard in range(run.shards_after(step.shards_from)) if step.shards_from else (None,):
            step.take(run, shard)


def run_night(
    settings: Settings, as_of: int | None = None, rerun: bool = False, views_file: bool = True
) -> "RunResult":
    from forecaster.night.publish import publish
    from forecaster.night.run import Run
    from forecaster.warehouse.commits import taking_turns
    from forecaster.warehouse.run_folders import closed_on_error

    run = Run.new(settings, as_of, rerun)
    with taking_turns(run.storage), closed_on_error(run):
        take(run, STEPS)
        return publish(run, views_file)
