"""What the DAGs are declared with. This runs at every parse, so it reads the settings and nothing else."""

from datetime import timedelta
from typing import Any

from airflow.sdk import DAG, Asset, CronTriggerTimetable, Param
from airflow.sdk.definitions.callback import SyncCallback
from airflow.sdk.definitions.deadline import DeadlineAlert

from forecaster.airflow.catalogues import Catalogue
from forecaster.airflow.deadline import FirstQueued
from forecaster.airflow.notifying import on_dag_failure, on_failure, on_missed_deadline, on_retry
from forecaster.config import Settings
from forecaster.errors import SettingsError

TASK_DEFAULTS = {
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


def nightly_options(catalogue: Catalogue) -> dict[str, Any]:
    settings = _declared(catalogue)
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


def weekly_options(catalogue: Catalogue) -> dict[str, Any]:
    settings = _declared(catalogue)
    return _common(settings.weekly_schedule, settings) | {
        "description": "Re-evaluate θ and λ for the nights to come.",
        "dagrun_timeout": timedelta(hours=20),
        "params": {"as_of": _day("Leave it empty for the latest run. For an earlier day, nothing is changed.")},
    }


def shards_of(catalogue: Catalogue) -> list[int]:
    """If the setting has changed by the time of a run, the task `plan` loads the shards that have no task."""
    return list(range(_declared(catalogue).shards))


def forecasts_asset(catalogue: Catalogue) -> Asset:
    return Asset(catalogue.named("forecaster_forecasts"))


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
