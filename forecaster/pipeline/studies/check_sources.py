"""`forecaster check`: how the sales and the tables beside them would be read. It reads no warehouse."""

from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa

from forecaster.config import Settings
from forecaster.events.labels import LABELS
from forecaster.sales.loading.plans import for_each_series
from forecaster.sales.loading.stored_plan import NO_PLAN
from forecaster.sources.describe import described, measure_sales, measure_side_table
from forecaster.sources.read import read_source, scratch_connection


def check_sources(settings: Settings) -> Iterator[str]:
    """A description of each. With sales, the plan's rows are also matched to their series."""
    plan = None if (settings.plan or "").strip().lower() == NO_PLAN else settings.plan
    events = None if settings.events in LABELS else settings.events
    sales = None
    with scratch_connection() as (con, folder):
        if settings.source or not (plan or events):
            sales = read_source(con, settings.required_source(), settings, folder=folder)
            yield described(sales, *measure_sales(con))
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
