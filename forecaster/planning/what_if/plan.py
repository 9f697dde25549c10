"""Reading a plan that is to be tried out. It is read and matched to the series as a run's plan is."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.config import Settings
from forecaster.drivers.prices import FAR_OUTSIDE, LEAST_CHANGEOVER
from forecaster.errors import SourceError
from forecaster.periods import Period, to_date
from forecaster.sales.loading.merge import Tally, by_day, numbers_among
from forecaster.sales.loading.plans import for_each_series
from forecaster.sales.panels import GROUPINGS, PanelReader
from forecaster.sales.planes import Planes, PlanRows, driver_names
from forecaster.sales.rows import EVERY_SERIES, Rows, days_of, rows_of
from forecaster.sources.intake import Reading
from forecaster.sources.options import Roles
from forecaster.sources.read import read_source, scratch_connection
from forecaster.text.messages import EXAMPLES, listed, shown
from forecaster.text.sql import literal

TOLERANCE = 0.02  # as a share of a series' usual price, or of the range of another driver
UNJUDGED = ("open", "stockout", "event")  # a closure needs no precedent, and events go by their names
UNSEEN = "The plan's {} is outside anything that the series or its group has seen, so its effect is a guess"
OTHER_UNIT = (
    f"With no promo, a price over {FAR_OUTSIDE} times above or below any that a series has had is taken for a change "
    f"of unit, as is a move of nearly all prices by a factor of {LEAST_CHANGEOVER}. It moves no demand, so the revenue "
    "means nothing"
)
NO_RESPONSE = "The past sales show no response to the price, so it moves no demand, and the revenue means nothing"


class Trial(NamedTuple):
    rows: PlanRows
    series: set[str]  # that it names
    replaces_a_plan: bool
    warnings: list[str]
    notes: list[str]

    def gives(self, table: pa.Table, period: Period) -> np.ndarray:
        """Whether it has a row for the series and the period of each row of `table`."""
        names, rows, _ = self.rows
        given = set(zip(names.take(rows.series).to_pylist(), period.number(rows.day.astype(np.int64)), strict=True))
        asked = zip(table["series_id"].to_pylist(), period.number(days_of(table["date"]).astype(np.int64)), strict=True)
        return np.array([(name, number) in given or (EVERY_SERIES, number) in given for name, number in asked], bool)


def read_trial(plan: Any, settings: Settings, reader: PanelReader, known: pa.Table, on_top: bool) -> Trial:
    """`known` lists the published series."""
    sales_store = reader.sales_store
    roles = sales_store.roles or Roles()
    with scratch_connection(settings.workers) as (con, folder):
        con.execute("CREATE TEMP VIEW no_sales AS SELECT '' AS series_id WHERE false")
        planned = read_source(con, plan, settings, name="planned", side="plan", settled=roles, folder=folder)
        reading = for_each_series(con, planned, Reading("no_sales", roles=roles), known)
        named = f"coalesce(series_id, {literal(EVERY_SERIES)}) AS series_id"
        table = con.sql(f"SELECT * REPLACE ({named}) FROM {reading.relation}").to_arrow_table()
    names = pc.unique(table["series_id"])
    every = known["series_id"].combine_chunks()
    series = every if EVERY_SERIES in names.to_pylist() else names.filter(pc.is_in(names, every))
    notes = reading.notes + [issue.reason for issue in planned.issues if issue.reason not in reading.notes]
    if not len(series):
        raise SourceError(" ".join(["The plan names no series that has a forecast.", *notes]))
    new_events = []
    if "event" in reading.drivers:
        new_events = sorted(set(table["event"].to_pylist()) - {None, "", *sales_store.event_names})
        table = table.set_column(table.column_names.index("event"), "event", table["event"].dictionary_encode())
    lines = rows_of(table, pc.index_in(table["series_id"], names).to_numpy(), sales_store.event_names + new_events)
    rows = by_day(lines, numbers_among(sales_store.drivers), Tally())
    warnings = list(_without_effect(rows, reader))
    warnings += [f"No past day has the event {listed(new_events)}, so it has no effect of its own."] * bool(new_events)
    notes += _of_days(rows, reader)
    last_planned = max(sales_store.fingerprints.get("plan", {}), default=reader.as_of)
    replaces_a_plan = not on_top and last_planned > reader.as_of
    if replaces_a_plan:
        notes.append("As in a run, this plan takes the place of the stored one. To add to that, use --on-top.")
    return Trial(PlanRows(names, rows, on_top), set(series.to_pylist()), replaces_a_plan, warnings, notes)


def _without_effect(rows: Rows, reader: PanelReader) -> Iterator[str]:
    if new := sorted(rows.drivers.keys() - {"open", *driver_names(reader.sales_store, reader.country)}):
        yield f"The plan's {listed(new)} is outside anything that the sales have seen, so it has no effect."


def _of_days(rows: Rows, reader: PanelReader) -> list[str]:
    last_day = reader.period.last_day(reader.last_known + reader.horizon)
    loaded_by = reader.sales_store.period
    is_past = loaded_by.number(rows.day.astype(np.int64)) <= loaded_by.number(reader.as_of)
    outside = {f"up to {to_date(reader.as_of)}, which are past": is_past}
    outside[f"after {to_date(last_day)}, which are beyond the horizon"] = rows.day > last_day
    return [f"The plan has days {which}, and those are not shown." for which, chosen in outside.items() if chosen.any()]


def beyond_experience(planes: Planes, planned: dict[str, np.ndarray], sample: Callable[[], Planes]) -> dict[str, list]:
    """By warning, those series. `planned` holds the trial's own values, and the sample stands for the groups."""
    found: dict[str, list] = {}
    for name in sorted((planned.keys() & planes.drivers.keys()) - set(UNJUDGED)):
        past, scale = _past(planes, name)
        values = planned[name] / scale
        values = np.where(values > 0, values, np.nan) if name == "price" else values
        low, high = _range(past)
        if _is_outside(values, low, high, name).any():
            group_low, group_high = _ranges_of_groups(planes, sample(), name)
            rows = np.flatnonzero(_is_outside(values, np.fmin(low, group_low), np.fmax(high, group_high), name))
            found[UNSEEN.format(shown(name))] = planes.series["series_id"].take(rows).to_pylist()
        if name == "price":
            is_far = (values > FAR_OUTSIDE * high[:, None]) | (values < low[:, None] / FAR_OUTSIDE)
            is_far &= ~(planes.drivers["promo"] > 0) if "promo" in planes.drivers else True
            found[OTHER_UNIT] = planes.series["series_id"].filter(is_far.any(axis=1)).to_pylist()
    return found


def warnings_of(series_by_cause: dict[str, list[str]]) -> Iterator[str]:
    return (f"{cause}: {listed(sorted(series), EXAMPLES)}." for cause, series in series_by_cause.items() if series)


def _past(planes: Planes, name: str) -> tuple[np.ndarray, np.ndarray]:
    """[n, known], and what it was divided by [n, 1]. Prices count as shares of each series' median."""
    past = planes.drivers[name][:, : planes.known].astype(float)
    scale = np.ones((len(past), 1))
    if name != "price":
        return np.nan_to_num(past) if name in ("promo", "holiday") else past, scale
    past[~(past > 0)] = np.nan
    has_prices = (past > 0).any(axis=1)
    scale[has_prices, 0] = np.nanmedian(past[has_prices], axis=1)
    scale[~has_prices] = np.nan  # its first price is its usual one
    return past / scale, scale


def _range(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)


def _is_outside(values: np.ndarray, low: np.ndarray, high: np.ndarray, name: str) -> np.ndarray:
    least, most = _range(values)
    slack = TOLERANCE * (1.0 if name == "price" else high - low)
    return ~np.isnan(least) & ~((low - slack <= least) & (most <= high + slack))


def _ranges_of_groups(planes: Planes, sample: Planes, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Each [n]. With no groups, the catalogue is one."""
    low, high = _range(_past(sample, name)[0])
    labels, group = np.unique(np.concatenate([_groups(sample), _groups(planes)]), return_inverse=True)
    lows, highs = np.full((2, len(labels)), np.nan)
    np.fmin.at(lows, group[: len(low)], low)
    np.fmax.at(highs, group[: len(low)], high)
    return lows[group[len(low) :]], highs[group[len(low) :]]


def _groups(planes: Planes) -> np.ndarray:
    present = [name for name in GROUPINGS if name in planes.series.column_names]
    return planes.series[present[-1]].fill_null("").to_numpy() if present else np.full(len(planes.series), "", object)
