"""`forecaster check`: how the sales and the tables beside them would be read. It reads no warehouse."""

from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa

from forecaster.config import Settings
from forecaster.events.labels import LABELS
from forecaster.periods import DAILY
from forecaster.pipeline.ordering.stock import NO_SERIES, Shelves, read_stock
from forecaster.sales.loading.plans import for_each_series
from forecaster.sales.loading.stored_plan import NO_PLAN
from forecaster.sources.columns.roles import Roles
from forecaster.sources.describe import described, measure_sales, measure_side_table
from forecaster.sources.read import read_source, scratch_connection
from forecaster.sources.reading import DataIssue, Reading
from forecaster.text.messages import shown
from forecaster.text.sql import identifier


def check_sources(settings: Settings) -> Iterator[str]:
    """A description of each. With sales, the plan's rows are also matched to their series."""
    plan = None if (settings.plan or "").strip().lower() == NO_PLAN else settings.plan
    events = None if settings.events in LABELS else settings.events
    sales = None
    with scratch_connection() as (con, folder):
        if settings.source or settings.stock or not (plan or events):
            sales = read_source(con, settings.required_source(), settings, folder=folder)
            yield described(sales, *measure_sales(con, sales.roles.period or DAILY))
        if plan:
            settled = sales.roles if sales else None
            planned = read_source(con, plan, settings, name="planned", side="plan", settled=settled, folder=folder)
            facts = measure_side_table(con, planned)
            if sales:
                matched = for_each_series(con, planned, sales, pa.table({"series_id": pa.array([], pa.string())}))
                planned = replace(planned, issues=matched.issues)
            yield f"\nThe plan\n{described(planned, facts)}"
        if events:
            labels = read_source(con, events, settings.for_events(), name="labels", side="events", folder=folder)
            yield f"\nThe events\n{described(labels, measure_side_table(con, labels))}"
        if sales and (settings.stock or settings.deliveries):
            described_by = ", ".join(f"min({name}) AS {name}" for name in map(identifier, sales.describing))
            series = con.sql(f"SELECT series_id, {described_by} FROM incoming GROUP BY series_id").to_arrow_table()
            yield f"\nThe stock\n{_described_stock(settings, sales.roles, series)}"


def _described_stock(settings: Settings, roles: Roles, series: pa.Table) -> str:
    notes: list[str] = []
    table = read_stock(Shelves.required(settings), settings, roles, series, notes)
    known = set(series["series_id"].to_pylist())
    rows = zip(table["series_id"].to_pylist(), table["problem"].to_pylist(), strict=True)
    causes = ((name, problem or (None if name in known else NO_SERIES)) for name, problem in rows)
    issues = [DataIssue("bad_stock", f"{shown(name or '')}: {cause}") for name, cause in causes if cause]
    lacking = len(known - set(table["series_id"].to_pylist()))
    facts = {"Rows": f"{len(table):,}", "Series without one": f"{lacking:,}"}
    return described(Reading("stock", issues=issues, notes=notes), facts)
