"""`forecaster check`: how the sales and the tables beside them would be read. It reads no warehouse."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa

from forecaster.checks.alerts import Findings
from forecaster.config import Settings
from forecaster.events.labels import LABELS
from forecaster.night.specs import forecast_period
from forecaster.periods import DAILY, Evening
from forecaster.planning.in_force import PlannerRows, add_findings, matched
from forecaster.planning.launches.table import Launch, with_new_series
from forecaster.planning.orders.reading.stock import StockReader
from forecaster.sales.directory import Directory
from forecaster.sales.loading.forget import says_none
from forecaster.sales.loading.plans import for_each_series
from forecaster.sales.loading.staging import series_in
from forecaster.sales.rows import days_of
from forecaster.sources.describe import described, measure_sales, measure_side_table
from forecaster.sources.intake import DataIssue, Reading
from forecaster.sources.options import Roles
from forecaster.sources.read import read_source, scratch_connection
from forecaster.text.messages import shown
from forecaster.warehouse.manifest import Manifest
from forecaster.warehouse.snapshot import Snapshot
from forecaster.warehouse.storage.storage import Storage


def check_sources(settings: Settings) -> Iterator[str]:
    """A description of each. With sales, the plan's rows are also matched to their series."""
    plan = None if says_none(settings.plan) else settings.plan
    events = None if settings.events in LABELS else settings.events
    settings.require_stock_for_deliveries()
    sales = None
    with scratch_connection() as (con, folder):
        if settings.source or settings.stock or settings.has_planners_tables or not (plan or events):
            sales = read_source(con, settings.required_source(), settings, folder=folder)
            yield described(sales, *measure_sales(con, sales.roles.period or DAILY))
        if plan:
            settled = sales.roles if sales else None
            planned = read_source(con, plan, settings, name="planned", side="plan", settled=settled, folder=folder)
            facts = measure_side_table(con, planned)
            if sales:
                by_series = for_each_series(con, planned, sales, pa.table({"series_id": pa.array([], pa.string())}))
                planned = replace(planned, issues=by_series.issues)
            yield f"\nThe plan\n{described(planned, facts)}"
        if events:
            labels = read_source(con, events, settings.for_events(), name="labels", side="events", folder=folder)
            yield f"\nThe events\n{described(labels, measure_side_table(con, labels))}"
        if sales and (settings.stock or settings.deliveries or settings.has_planners_tables):
            series = series_in(con, sales)
            launches: list[Launch] = []
            if settings.has_planners_tables:
                ((best_sales,),) = con.sql(
                    f"SELECT sum(sales) FROM {sales.relation} GROUP BY date ORDER BY 1 DESC LIMIT 1"
                ).fetchall()
                launches, description = _described_planner(settings, sales.roles, series, best_sales)
                yield description
            if settings.stock or settings.deliveries:
                yield f"\nThe stock\n{_described_stock(settings, sales.roles, with_new_series(series, launches))}"


def _evening(settings: Settings, roles: Roles, series: pa.Table) -> Evening:
    loaded_by = roles.period or DAILY
    return Evening(int(days_of(series["_last_sale"]).max()), forecast_period(settings, loaded_by, None), loaded_by)


def _described_planner(
    settings: Settings, roles: Roles, series: pa.Table, best_sales: float
) -> tuple[list[Launch], str]:
    notes: list[str] = []
    evening = _evening(settings, roles, series)
    rows = PlannerRows.in_force(
        Snapshot(Storage(settings.warehouse), Manifest()), settings, roles, evening.as_of, notes
    )
    launches, overrides, _ = matched(rows, series, evening, settings.for_period(evening.period).horizon, best_sales)
    statuses = {"Overrides": [row["status"] for row in overrides], "Launches": [launch.status for launch in launches]}
    facts = {
        name: ", ".join(f"{count:,} {status}" for status, count in Counter(own).most_common())
        for name, own in statuses.items()
        if own
    }
    add_findings(launches, overrides, found := Findings())
    reading = Reading("planner", issues=found.issues, notes=notes)
    return launches, f"\nThe planner's tables\n{described(reading, facts)}"


def _described_stock(settings: Settings, roles: Roles, series: pa.Table) -> str:
    notes: list[str] = []
    reader = StockReader(roles, Directory(series), _evening(settings, roles, series))
    table = reader.read(settings, notes)
    known = set(series["series_id"].to_pylist())
    rows = table.filter(table["problem"].is_valid()).select(["series_id", "problem"]).to_pylist()
    issues = [DataIssue("bad_stock", f"{shown(row['series_id'] or '')}: {row['problem']}") for row in rows]
    lacking = len(known - set(table["series_id"].to_pylist()))
    facts = reader.how | {"Items": f"{len(table):,}", "Series without one": f"{lacking:,}"}
    return described(Reading("stock", issues=issues, notes=notes), facts)
