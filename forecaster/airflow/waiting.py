"""Whether a night can begin."""

from datetime import UTC, date, datetime

from forecaster.airflow.dates import Run, last_complete_day, waits_until
from forecaster.config import Settings
from forecaster.errors import SourceError
from forecaster.periods import to_date, to_day
from forecaster.sales.loading.incoming import opened
from forecaster.sources.intake import NotReadyError
from forecaster.warehouse.commits import current
from forecaster.warehouse.storage.storage import Storage


def last_day_in_source(settings: Settings) -> date | None:
    """Read as the night will read it. None while the source is absent, empty or locked.

    A source that is there and cannot be read raises `SourceError`.
    """
    try:
        with opened(settings.required_source(), settings, current(Storage(settings.warehouse))) as incoming:
            return None if incoming.last_sale is None else to_date(incoming.last_sale)
    except NotReadyError:
        return None


def sales_are_due(settings: Settings, run: Run, now: datetime) -> tuple[bool, str]:
    """Whether to go on, and why."""
    settings.required_source()
    if run.run_type != "scheduled":
        return True, "Only a scheduled night waits for sales."
    day = last_complete_day(run.run_after, settings.timezone)
    period = current(Storage(settings.warehouse)).sales_store.period
    day = period.to_date(period.last_ended(to_day(day)))
    limit = waits_until(run, settings.wait_hours)
    try:
        last = last_day_in_source(settings)
        found = "The source is absent, empty or locked." if last is None else f"The sales end on {last}."
    except SourceError as error:  # a file that is still being written looks like this
        last = None
        found = str(error)
    if last is not None and last >= day:
        return True, f"The sales of {day} are in."
    if now >= limit:
        return True, f"{found} The wait for {day} is over: the night goes on, and the checks judge the feed."
    return False, f"{found} Waiting for {day} until {limit.astimezone(UTC):%H:%M} UTC."


def top_up_demo(settings: Settings, now: datetime) -> None:
    """Where the source is the demo's file, bring it up to yesterday, as a real feed would."""
    storage = Storage(settings.warehouse)
    if settings.required_source().startswith(storage.root):
        from forecaster.jobs.demo import SOURCE, write_demo_sales

        if settings.source == storage.url(SOURCE):
            write_demo_sales(storage, last_complete_day(now, settings.timezone))
