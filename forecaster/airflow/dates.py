"""Which day a DAG run covers."""

from collections.abc import Mapping
from datetime import date, datetime, timedelta
from typing import Any, Protocol
from zoneinfo import ZoneInfo

from forecaster.periods import to_date, to_day

# The trigger form and `dags test` fill in the present as the logical date. So near the trigger, nobody chose it.
UNCHOSEN = timedelta(hours=1)


class Run(Protocol):
    """The part of Airflow's DAG run that says when it is."""

    run_type: Any
    logical_date: datetime | None
    run_after: datetime


def last_complete_day(moment: datetime, timezone: str) -> date:
    return moment.astimezone(ZoneInfo(timezone)).date() - timedelta(days=1)


def covered_day(run: Run, params: Mapping[str, Any], timezone: str) -> date | None:
    """None stands for the last day with sales."""
    if params.get("as_of"):
        return to_date(to_day(params["as_of"]))
    if run.logical_date is None:
        return None
    if run.run_type not in ("scheduled", "backfill") and run.run_after - run.logical_date < UNCHOSEN:
        return None
    return last_complete_day(run.logical_date, timezone)


def waits_until(run: Run, hours: float) -> datetime:
    """Counted from the schedule, so a night that starts late does not wait again. Other runs never wait."""
    return run.run_after + timedelta(hours=hours if run.run_type == "scheduled" else 0)
