"""Reading a plan that is to be tried out. It is read and matched to the series as a run's plan is."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.config import Settings
from forecaster.errors import SourceError
from forecaster.periods import to_date
from forecaster.sales.loading.merge import Tally, by_day, numbers_among
from forecaster.sales.loading.plans import for_each_series
from forecaster.sales.panels import PanelReader
from forecaster.sales.plane_reader import driver_names
from forecaster.sales.planes import PlanRows
from forecaster.sales.rows import EVERY_SERIES, Rows, rows_of
from forecaster.sources.columns.roles import Roles
from forecaster.sources.read import read_source, scratch_connection
from forecaster.sources.reading import Reading
from forecaster.text.messages import listed
from forecaster.text.sql import literal


class Trial(NamedTuple):
    rows: PlanRows
    series: set[str]  # that it names
    replaces_a_plan: bool
    warnings: list[str]
    notes: list[str]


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
