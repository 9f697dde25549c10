"""The tasks. Each imports its step when it runs, and hands on only names. The docstrings show in Airflow's UI."""

from datetime import UTC, datetime, timedelta

from airflow.sdk import task
from airflow.sdk.exceptions import AirflowRescheduleException, AirflowSkipException

from forecaster.airflow.notifying import DELIVER_TASK, notify
from forecaster.airflow.running import as_of, step, sum_up

LOAD_TASK = "load"
TURN = timedelta(seconds=20)


@task.sensor(mode="reschedule", poke_interval=300, timeout=2 * 86_400)
def wait_for_sales() -> bool:
    """A scheduled night looks for yesterday's sales every five minutes, and goes on without them after `wait_hours`.
    Mark this task as a success to stop the wait. A backfill waits here for its earlier days instead.
    """
    with step(engine=False) as (settings, context):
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


@task
def ingest() -> str:
    """Loads the new and corrected days from the source. `forecaster check` shows how a source is read.
    With several shards it only splits them up, and `load` merges them into the stored sales.
    """
    with step() as (settings, context):
        from forecaster.periods import to_date
        from forecaster.pipeline.context import RunContext
        from forecaster.pipeline.ingest import ingest, stage
        from forecaster.pipeline.repair.doctor import mend_latest_history
        from forecaster.warehouse.storage.storage import Storage

        sum_up("\n".join(mend_latest_history(settings)))
        if LOAD_TASK in context["dag"].task_ids:
            begun = stage(settings, as_of(settings, context), context["params"]["rerun"])
            sum_up(f"Read what is new as of {to_date(begun.as_of)}, and split it for the shards.")
            return begun.run_id
        run = ingest(settings, as_of(settings, context), context["params"]["rerun"])
        loaded = RunContext.after("ingest", Storage(settings.warehouse), run)
        sum_up(
            f"Loaded {loaded.sales_store.series:,} series as of {to_date(loaded.as_of)}. Kind of run: {loaded.kind}. "
            f"Findings about the data: {len(loaded.issues):,}."
        )
        return run


@task(task_id=LOAD_TASK, doc_md="Merges one shard's new and corrected rows into its sales. It is safe to run again.")
def load(run: str, shard: int) -> None:
    with step() as (settings, _):
        from forecaster.pipeline.ingest import load_shard

        series = load_shard(settings, run, shard).series
        sum_up(f"Loaded {series:,} series." if series else "This shard has nothing to load.")


@task
def plan(run: str) -> list[int]:
    """Learns what series share, such as promo effects, from a sample of them. Then it splits the catalogue into shards
    for `advance`, or into none if these sales are already forecast. It has nothing to do with the promo plan.
    """
    with step() as (settings, _):
        from forecaster.pipeline.ingest import complete
        from forecaster.pipeline.learn import learn

        complete(settings, run)
        shards = learn(settings, run)
        sum_up(f"Shards to forecast: {len(shards)}." if shards else "These sales are already forecast.")
        return shards


# Airflow shows no docstring for a mapped task.
@task(doc_md="Scores the new days, updates the weights and models, and forecasts one shard. It is safe to run again.")
def advance(run: str, shard: int) -> None:
    with step() as (settings, _):
        from forecaster.pipeline.advance import advance
        from forecaster.pipeline.context import Advanced
        from forecaster.warehouse.storage.storage import Storage

        advance(settings, run, shard)
        done = Advanced.of_shard(Storage(settings.warehouse), run, shard)
        sum_up(
            f"Forecast {done.series:,} series. "
            f"Worked out again after corrected or late sales: {done.replayed:,}. Failed fits: {done.failed:,}."
        )


@task(doc_md="Applies the planner's overrides to one shard's forecasts and orders. It is safe to run again.")
def override(run: str, shard: int) -> None:
    with step() as (settings, _):
        from forecaster.pipeline.override import override

        series = override(settings, run, shard).series
        sum_up(f"Applied overrides to {series:,} series." if series else "This shard has no overrides.")


@task(trigger_rule="none_failed")
def check_blocks_publishing(run: str) -> None:
    """Fails when the feed or the forecasts look wrong, and the tables stay as they were. The log says what to do.
    Once the source is corrected, clear this task: it reads the source again. To publish regardless, trigger a run with
    `publish_anyway` and the same `as_of`.
    """
    with step() as (settings, context):
        from forecaster.airflow.publishing import check_or_redo

        alerts = check_or_redo(settings, run, as_of(settings, context), context["params"]["rerun"])
        sum_up("\n".join([*(alert.message for alert in alerts), f"The run may publish. Alerts: {len(alerts)}."]))


@task
def publish(run: str) -> None:
    """Swaps in the new tables at once, sends any warnings, and emits the asset event with the night's figures."""
    with step() as (settings, context):
        from forecaster.airflow.publishing import deliver_or_warn, figures, publish_or_redo

        result = publish_or_redo(settings, run, context["params"]["rerun"])
        if result.alerts and result.kind != "backfill":
            notify(context["dag"].dag_id, "warning", "published with warnings", str(result), context)
        extra = figures(settings, result)
        for asset in context["outlets"]:
            context["outlet_events"][asset].extra = extra
        sum_up(result)
        if DELIVER_TASK not in context["dag"].task_ids:  # a DAG file that was copied from an earlier release
            deliver_or_warn(settings, context)


@task
def deliver() -> None:
    """Copies the published views to the databases and folders in the setting `deliver`. If it fails, the forecasts are
    still published. It is safe to clear.
    """
    with step(engine=False) as (settings, context):
        from forecaster.pipeline.deliver import deliver

        sum_up("\n".join(deliver(settings, context["run_id"])) or "The settings name no destination.")


@task
def tune() -> None:
    """Tries other values of θ and λ on the last months' forecasts, and takes them on only if they did clearly better.
    The view `tuning` has each pair's loss.
    """
    with step() as (settings, context):
        from forecaster.pipeline.weekly import tune
        from forecaster.warehouse.commits import current
        from forecaster.warehouse.storage.storage import Storage

        if current(Storage(settings.warehouse)).as_of is None:
            raise AirflowSkipException("No night has published yet, so there is nothing to tune.")
        sum_up(tune(settings, None if context["dag_run"].run_type == "scheduled" else as_of(settings, context)))
