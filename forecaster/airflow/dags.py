"""The two DAGs of each catalogue. This runs at every parse, so it reads the settings and nothing else."""

from collections.abc import Callable
from datetime import timedelta
from itertools import groupby
from typing import Any

from airflow.sdk import DAG, Asset, CronTriggerTimetable, Param, chain, task
from airflow.sdk.definitions.callback import SyncCallback
from airflow.sdk.definitions.deadline import DeadlineAlert

from forecaster.airflow import tasks
from forecaster.airflow.catalogues import Catalogue, listed
from forecaster.airflow.deadline import FirstQueued
from forecaster.airflow.links import ForecastsLink
from forecaster.airflow.notifying import DELIVER_TASK, on_dag_failure, on_failure, on_missed_deadline, on_retry
from forecaster.config import Settings
from forecaster.errors import SettingsError
from forecaster.night.steps import STEPS

NIGHTLY = """
### Nightly demand forecasts

Loads the day's sales, forecasts every series, checks the result, and publishes it to `forecasts.duckdb`.
Until `publish` succeeds, readers see the tables of the run before. `deliver` then copies them to your own databases
and folders, if the settings name any.

| Run | Covers |
|---|---|
| scheduled, or a backfill | the last complete day before its logical date, in the shop's time zone |
| triggered | the last day with sales, or the day before a logical date in the past |
| with `as_of` | that day; a past day goes into the history and leaves the latest forecasts alone |

A missed night needs nothing: the next run catches up. If `check_blocks_publishing` fails, its log says why.
"""
WEEKLY = """
### Weekly re-evaluation of θ and λ

θ is how fast the weights forget old errors, and λ is how much they resist change. New values apply from the next
night, and only when they beat the present ones by more than the noise. It is safe beside a nightly run.

`forecaster tune --pin` holds the values, and `forecaster tune --revert` goes back to the ones before.
"""
ABOUT_TASKS = {
    "wait_for_sales": "A scheduled night looks for yesterday's sales every five minutes, and goes on without them "
    "after `wait_hours`. Mark this task as a success to stop the wait. A backfill waits here for its earlier days.",
    "ingest": "Reads the new and corrected days from the source. `forecaster check` shows how a source is read.",
    "load": "Merges one shard's new and corrected rows into its sales. It is safe to run again.",
    "plan": "Reads the stock, overrides and launches, and learns what series share, such as promo effects. Then it "
    "splits the catalogue into shards, or into none if these sales are already forecast.",
    "advance": "Scores the new days, updates the weights and models, and forecasts one shard. It is safe to run again.",
    "reconcile": "Forecasts the totals of stores and categories, which the series are moved toward.",
    "override": "Applies the overrides to one shard, and works out its quantiles and orders. It is safe to run again.",
    "check_blocks_publishing": "Fails when the feed or the forecasts look wrong, and the tables stay as they were. The "
    "log says what to do. Once the source is corrected, clear this task: it reads the source again. To publish "
    "regardless, trigger a run with `publish_anyway` and the same `as_of`.",
    "publish": "Swaps in the new tables at once, sends any warnings, and emits the asset event.",
    DELIVER_TASK: "Copies the published views to the databases and folders in the setting `deliver`. If it fails, the "
    "forecasts are still published. It is safe to clear.",
    "tune": "Tries other values of θ and λ on the last months' forecasts, and takes them on only if they did clearly "
    "better. The view `tuning` has each pair's loss.",
}
POKE_SECONDS = 300
TASK_DEFAULTS = {
    "trigger_rule": "none_failed",  # a task that is mapped over no shard is skipped
    "owner": "forecaster",
    "retries": 3,
    "retry_delay": timedelta(seconds=20),
    "retry_exponential_backoff": 3.0,
    "execution_timeout": timedelta(hours=4),
    "on_failure_callback": on_failure,
    "on_retry_callback": on_retry,
    "show_return_value_in_logs": False,
}


class DeadlineDAG(DAG):
    """In Airflow 3.3, `test()` crashes at the end of a good run of any DAG with a deadline. A test needs none."""

    def test(self, *args: Any, **kwargs: Any) -> Any:
        deadline = self.deadline
        self.deadline = None
        try:
            return super().test(*args, **kwargs)
        finally:
            self.deadline = deadline


def nightly_dags() -> None:
    for catalogue in listed():
        with DeadlineDAG(catalogue.nightly_id, doc_md=NIGHTLY, **_nightly_options(_declared(catalogue))):
            _add_night(catalogue)


def weekly_dags() -> None:
    for catalogue in listed():
        with DAG(catalogue.weekly_id, doc_md=WEEKLY, **_weekly_options(_declared(catalogue))):
            _task("tune", tasks.tune)()


def _add_night(catalogue: Catalogue) -> None:
    waiting = {"mode": "reschedule", "poke_interval": POKE_SECONDS, "timeout": timedelta(days=2)}
    line = [_task("wait_for_sales", tasks.wait_for_sales, task.sensor, **waiting)()]
    of_step: dict[str, Any] = {}
    for name, steps in groupby(STEPS, lambda step: step.task):
        own = list(steps)
        work = _task(name, tasks.take_steps)
        shards = of_step.get(own[0].shards_from)
        line.append(work(task_name=name) if shards is None else work.partial(task_name=name).expand(shard=shards))
        of_step |= {step.name: line[-1] for step in own}
    line.append(_task("publish", tasks.publish, outlets=[Asset(catalogue.named("forecaster_forecasts"))])())
    line[-1].operator.operator_extra_links = (ForecastsLink(),)
    chain(*line, _task(DELIVER_TASK, tasks.deliver)())


def _task(name: str, function: Callable, kind: Any = task, **options: Any) -> Any:
    return kind(function, task_id=name, doc_md=ABOUT_TASKS[name], **options)


def _nightly_options(settings: Settings) -> dict[str, Any]:
    return _common(settings.nightly_schedule, settings) | {
        "description": "Load the day's sales, forecast, check, publish and deliver.",
        "dagrun_timeout": timedelta(hours=settings.wait_hours + 20),
        "deadline": DeadlineAlert(
            FirstQueued(),
            timedelta(hours=settings.deadline_hours),
            SyncCallback(on_missed_deadline),
            name="Forecasts published",
        ),
        "params": {
            "as_of": _day("The last day of known sales. Leave it empty for the last day that has any."),
            "publish_anyway": Param(False, type="boolean", description="Publish even when a check would block."),
            "read_all": Param(False, type="boolean", description="Read the whole source, not only what is new."),
            "rerun": Param(False, type="boolean", description="Replace the forecasts already published for as_of."),
        },
    }


def _weekly_options(settings: Settings) -> dict[str, Any]:
    return _common(settings.weekly_schedule, settings) | {
        "description": "Re-evaluate θ and λ for the nights to come.",
        "dagrun_timeout": timedelta(hours=20),
        "params": {"as_of": _day("Leave it empty for the latest run. For an earlier day, nothing is changed.")},
    }


def _declared(catalogue: Catalogue) -> Settings:
    """Settings that cannot be read fail the catalogue's first task, and leave the other catalogues' DAGs in place."""
    try:
        return catalogue.settings()
    except SettingsError:
        return Settings.model_validate({})


def _common(cron: str, settings: Settings) -> dict[str, Any]:
    return {
        "schedule": None if cron.lower() == "none" else CronTriggerTimetable(cron, timezone=settings.timezone),
        "catchup": False,  # one run catches up any number of missed days
        "max_active_runs": 1,
        "default_args": TASK_DEFAULTS,
        "on_failure_callback": on_dag_failure,
        "tags": ["forecaster"],
    }


def _day(description: str) -> Param:
    return Param(None, type=["null", "string"], format="date", description=description)
