"""What the tasks do. Each imports its work when it runs, and hands on only the run's id and the shards' numbers."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any

from airflow.sdk import get_current_context
from airflow.sdk.exceptions import (
    AirflowFailException,
    AirflowRescheduleException,
    AirflowSkipException,
    AirflowTaskTimeout,
)

from forecaster.airflow.catalogues import catalogue_of
from forecaster.airflow.dates import covered_day
from forecaster.airflow.notifying import CAUSE_KEY, cause_and_remedy, notify
from forecaster.config import Settings
from forecaster.errors import (
    ConflictError,
    DamagedFileError,
    DeliveryError,
    ForecasterError,
    NewerFormatError,
    SourceUnreachableError,
    WarehouseError,
)
from forecaster.night.steps import STEPS, steps_between, take
from forecaster.periods import WEEK, to_day
from forecaster.system.startup import limit_library_threads, tune_memory
from forecaster.text.messages import terminal_safe

if TYPE_CHECKING:
    from forecaster.night.publish import RunResult
    from forecaster.night.run import Run

log = logging.getLogger(__name__)
TURN = timedelta(seconds=20)
RUN_KEY = "run"  # in XCom


def wait_for_sales() -> bool:
    with in_task() as (settings, context):
        from forecaster.airflow.waiting import sales_are_due, top_up_demo

        run = context["dag_run"]
        now = datetime.now(UTC)
        # A backfill starts ten runs at once, whatever max_active_runs says.
        if run.run_type == "backfill" and (earlier := context["ti"].get_previous_dagrun(state="running")):
            sum_up(f"Waiting for the run {earlier.run_id} to end.")
            raise AirflowRescheduleException(now + TURN)
        top_up_demo(settings, now)
        ready, reason = sales_are_due(settings, run, now)
        sum_up(reason)
        return ready


def take_steps(task_name: str, shard: int | None = None) -> list[int] | None:
    """Those of one task. Returns the shards, if later tasks are mapped over them."""
    with in_task() as (settings, context):
        steps = [step for step in STEPS if step.task == task_name]
        if steps[0] == STEPS[0]:
            run = _begin(settings, context)
            context["ti"].xcom_push(RUN_KEY, run.id)
        else:
            run = _run_of(settings, context)
            if steps[0].name == "check":
                run = _ready_to_check(run)
            for step in steps:
                result = step.take(run, shard)
                sum_up(result.summary if result else "These sales are already forecast.")
        last = steps[-1].name
        return list(range(run.shards_after(last))) if any(step.shards_from == last for step in STEPS) else None


def publish() -> None:
    with in_task() as (settings, context):
        result = publish_or_redo(_run_of(settings, context))
        if result.alerts and result.kind != "backfill":
            notify(context["dag"].dag_id, "warning", "published with warnings", str(result), context)
        extra = figures(settings, result)
        for asset in context["outlets"]:
            context["outlet_events"][asset].extra = extra
        sum_up(result)


def deliver() -> None:
    with in_task() as (settings, context):
        from forecaster.deliver.destinations import deliver

        sum_up("\n".join(deliver(settings, context["run_id"])) or "The settings name no destination.")


def tune() -> None:
    with in_task() as (settings, context):
        from forecaster.jobs.tuning import tune
        from forecaster.warehouse.commits import current
        from forecaster.warehouse.storage.storage import Storage

        if current(Storage(settings.warehouse)).as_of is None:
            raise AirflowSkipException("No night has published yet, so there is nothing to tune.")
        sum_up(tune(settings, None if context["dag_run"].run_type == "scheduled" else as_of(settings, context)))


def _begin(settings: Settings, context: Any) -> "Run":
    from forecaster.jobs.doctor import mend_latest_history
    from forecaster.night.run import Run
    from forecaster.warehouse.run_folders import closed_on_error

    sum_up("\n".join(mend_latest_history(settings)))
    run = Run.new(settings, as_of(settings, context), context["params"]["rerun"])
    with closed_on_error(run):
        result = STEPS[0].take(run)
    sum_up(result and result.summary)
    return run


def _run_of(settings: Settings, context: Any) -> "Run":
    from forecaster.night.run import Run

    run = Run.new(settings, as_of(settings, context), context["params"]["rerun"])
    return replace(run, id=context["ti"].xcom_pull(STEPS[0].task, key=RUN_KEY))


def _ready_to_check(run: "Run") -> "Run":
    """A check that has blocked, and is cleared, starts again from the source. That may have been corrected since."""
    attempt = _latest_attempt(run)
    if attempt.status() != "blocked":
        return attempt
    log.info("This run was blocked, so the source is read again.")
    return _redone(attempt, attempt.asked_as_of)


def publish_or_redo(run: "Run") -> "RunResult":
    """Airflow lets a backfill run beside a night. Whichever loses the commit does its day again, in this task."""
    from forecaster.night.publish import publish
    from forecaster.warehouse.commits import taking_turns

    run = _latest_attempt(run)
    try:
        if not run.has(STEPS[-1].name):  # as after a retry, or a check that was marked as a success
            take(run, steps_between("check"))
        return publish(run)
    except ConflictError:
        log.warning("Another run got there first. This day is forecast again on top of it.")
    with taking_turns(run.storage):
        attempt = _redone(run, run.prepared.as_of)
        take(attempt, steps_between("check"))
        return publish(attempt)


def _latest_attempt(run: "Run") -> "Run":
    """A run that is done again stays open, and names the one that took its place."""
    successor = run.successor()
    return _latest_attempt(replace(run, id=successor)) if successor else run


def _redone(run: "Run", day: int | None) -> "Run":
    """The steps before the check, in this process."""
    attempt = run.new(run.settings, day, run.rerun)
    take(attempt, steps_between(last="adjust"))
    run.hand_on_to(attempt.id)
    return attempt


def figures(settings: Settings, result: "RunResult") -> dict[str, Any]:
    """For the asset event."""
    from forecaster.warehouse.commits import current
    from forecaster.warehouse.storage.storage import Storage
    from forecaster.warehouse.views.views_file import connect, narrowed

    found = {
        "as_of": result.as_of.isoformat(),
        "kind": result.kind,
        "series": result.series,
        "alerts": len(result.alerts),
        "data_issues": result.data_issues,
        "warehouse": Storage(settings.warehouse).root,
    }
    storage = Storage(settings.warehouse)
    manifest = current(storage)
    if not manifest.period.is_day:
        return found
    total = f"SELECT sum(forecast) FROM forecast_history WHERE as_of = DATE '{result.as_of}' AND horizon <= {WEEK}"
    with connect(storage, ("forecast_history",), narrowed(manifest, as_ofs=[to_day(result.as_of)])) as con:
        return found | {"forecast_next_7_days": round(con.sql(total).fetchall()[0][0] or 0, 1)}


@contextmanager
def in_task() -> Iterator[tuple[Settings, Any]]:
    """Gives the settings and Airflow's context."""
    context: Any = get_current_context()
    limit_library_threads()
    tune_memory()
    try:
        settings = catalogue_of(context["dag"].dag_id).settings()
        switches = {name: True for name in ("publish_anyway", "read_all") if context["params"].get(name)}
        yield settings.changed(**switches), context
    except (AirflowSkipException, AirflowRescheduleException):
        raise
    except (Exception, AirflowTaskTimeout) as error:
        context["ti"].xcom_push(CAUSE_KEY, cause_and_remedy(error))  # for the run's Forecasts tab
        if not isinstance(error, ForecasterError) or _may_pass(error, context["dag_run"].run_type == "scheduled"):
            raise
        raise AirflowFailException(terminal_safe(error)) from None


def as_of(settings: Settings, context: Any) -> int | None:
    day = covered_day(context["dag_run"], context["params"], settings.timezone)
    return None if day is None else to_day(day)


def sum_up(text: object) -> None:
    for line in terminal_safe(text).splitlines():
        log.info("%s", line)


def _may_pass(error: ForecasterError, unattended: bool) -> bool:
    """A full disk or a locked source may be mended by the next try. Bad settings, bad data or a block will not be."""
    from forecaster.sources.intake import NotReadyError

    if isinstance(error, NotReadyError):
        return unattended
    lasting = isinstance(error, DamagedFileError | NewerFormatError)
    return isinstance(error, WarehouseError | SourceUnreachableError | DeliveryError) and not lasting
