"""Read what is new in the source, settle `as_of`, and split the new rows by block."""

import logging
from dataclasses import replace

import numpy as np
import pyarrow as pa

from forecaster.config import Settings
from forecaster.drivers.retail_calendar import RetailCalendar
from forecaster.models.external.askers import refuse_new_models_that_cannot_load
from forecaster.night.run import Begun, Run
from forecaster.night.specs import forecast_period, kept_days, pool_of, refuse_unless_daily, remembered_models
from forecaster.periods import WEEK, YEAR, Period, to_date, to_day
from forecaster.planning.in_force import PlannerRows
from forecaster.planning.launches.table import launches_of, new_series
from forecaster.sales.loading.forget import cleared, plan_notes, says_none, without_deleted
from forecaster.sales.loading.incoming import Incoming, opened, partial_period_notes, settled_as_of
from forecaster.sales.loading.load import Stager
from forecaster.sales.loading.quarantine import without_wrong_rows
from forecaster.sales.loading.staging import series_in
from forecaster.sales.series import NOT_YET, known_on, read_series
from forecaster.text.messages import listed
from forecaster.warehouse.commits import current
from forecaster.warehouse.manifest import SLOTS
from forecaster.warehouse.snapshot import Snapshot

log = logging.getLogger(__name__)


def stage(run: Run, only_what_sold: bool | None = None) -> Begun:
    """`only_what_sold` is given once a first try has misjudged the kind of feed."""
    settings = run.settings
    source = settings.required_source()
    settings.require_stock_for_deliveries()
    RetailCalendar(settings.country).validate()
    base = current(run.storage)
    log.info("Reading the sales")
    with opened(source, settings, base) as incoming:
        period = forecast_period(settings, incoming.period, base.engine)
        settings = settings.for_period(period)
        known_models = remembered_models(settings, base.engine)
        refuse_new_models_that_cannot_load(pool_of(settings, period), known_models, settings.workers)
        if settings.events:
            refuse_unless_daily(period, "The setting `events`")
        notes: list[str] = []
        as_of = settled_as_of(run.asked_as_of, base, incoming, kept_days(settings, base), settings.timezone, notes)
        before = base.quarantined or base.sales_store
        notes += _calendar_notes(settings, as_of, period) + partial_period_notes(before, incoming, period, as_of)
        is_backfill = base.is_past(as_of)
        roles = incoming.readings["sales"].roles
        if settings.plan is not None and not says_none(settings.plan):
            series = read_series(run.storage, before, 0, SLOTS)
            if not is_backfill:
                rows = PlannerRows.in_force(Snapshot(run.storage, base), settings, roles, as_of, notes=[])
                series = _with_launches(series, incoming, rows, period)
            incoming = incoming.with_plan(settings.plan, settings, series)
        notes[:0] = [note for reading in incoming.readings.values() for note in reading.notes]

        run.open()
        before = without_wrong_rows(run, base, incoming, notes)
        before = without_deleted(run, before, incoming, notes)
        if not is_backfill:
            before = cleared(run, before, incoming, as_of, notes) if says_none(settings.plan) else before
            notes += plan_notes(before, incoming, as_of)
        cut = before.cut_after(as_of)  # a backfill does not turn sales that are already loaded back into a plan
        offered = replace(incoming, brings_plans=not is_backfill)
        return Begun(
            as_of=as_of,
            base=base,
            period=period,
            roles=roles,
            days_to_come=incoming.days_after(cut),
            shards=Stager(run, before, offered, cut, settings, period).hand_over(only_what_sold),
            notes=notes,
            summary=f"Read what is new as of {to_date(as_of)}.",
        )


def _with_launches(stored: pa.Table, incoming: Incoming, rows: PlannerRows, period: Period) -> pa.Table:
    """A plan may also name the series that are to be launched."""
    if not rows.launches:
        return stored
    known = pa.concat_tables([stored, series_in(incoming.con, incoming.readings["sales"])], promote_options="default")
    known = known_on(known, NOT_YET - 1)
    known = known.take(np.unique(known["series_id"].to_numpy(), return_index=True)[1])
    launched = new_series(known, launches_of(rows.launches, known, incoming.last_sale or 0, period))
    return pa.concat_tables([stored, launched], promote_options="default")


def _calendar_notes(settings: Settings, as_of: int, period: Period) -> list[str]:
    """The user's own occasions may be due within the horizon from eleven months after their last date."""
    last_day = period.last_day(period.number(as_of) + settings.horizon)
    lasts = {name: max(map(to_day, dates)) for name, dates in settings.calendar.items() if dates}
    lacking = [name for name, last in lasts.items() if last + YEAR - 4 * WEEK <= last_day]
    return [f"`calendar` has no next date for {listed(lacking)}, so it may not be forecast."] if lacking else []
