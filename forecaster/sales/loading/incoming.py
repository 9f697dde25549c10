"""Open the sales and the plan, and survey them. Nothing is written to the warehouse."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from forecaster.config import Settings
from forecaster.periods import DAILY, Period, date_before, to_day
from forecaster.sales.loading.columns import settle_columns
from forecaster.sales.loading.plans import for_each_series
from forecaster.sales.loading.staging import Survey, survey
from forecaster.sources.columns.roles import Roles
from forecaster.sources.read import read_source, scratch_connection
from forecaster.sources.reading import Reading
from forecaster.text.sql import identifier
from forecaster.warehouse.manifest import Manifest, SalesStore


@dataclass(frozen=True)
class Incoming:
    con: duckdb.DuckDBPyConnection
    folder: Path
    readings: dict[str, Reading]  # by kind: sales, and perhaps plan
    surveys: dict[str, Survey]
    first_seen: dict[str, int]  # as in the sales store
    brings_plans: bool = True  # whether its days to come take the place of the stored ones

    @property
    def period(self) -> Period:
        return self.readings["sales"].roles.period or DAILY

    @property
    def first_sale(self) -> int | None:
        return min(self.surveys["sales"].sold, default=None)

    @property
    def last_sale(self) -> int | None:
        return max(self.surveys["sales"].sold, default=None)

    def with_plan(self, plan: Any, settings: Settings, known: pa.Table) -> "Incoming":
        """Its rows hold for the source's series, and for the `known` ones."""
        con = self.con
        sales = self.readings["sales"]
        planned = read_source(con, plan, settings, name="planned", side="plan", settled=sales.roles, folder=self.folder)
        planned = for_each_series(con, planned, sales, known)
        return replace(
            self, readings=self.readings | {"plan": planned}, surveys=self.surveys | {"plan": survey(con, planned)}
        )


def first_day_to_read(manifest: Manifest, settings: Settings) -> date | None:
    """None where the whole history is needed. A blocked run's days count as not loaded."""
    stores = [store for store in (manifest.sales_store, manifest.quarantined) if store]
    last_sale = manifest.sales_store.last_sale
    if settings.read_all or last_sale is None or any(store.lost_days or not store.is_whole for store in stores):
        return None
    return date_before(last_sale, settings.reread_days)


@contextmanager
def opened(source: Any, settings: Settings, before: SalesStore, since: date | None = None) -> Iterator[Incoming]:
    """`before` holds what was loaded so far. A database may leave out the days before `since`."""
    with scratch_connection(settings.workers) as (con, folder):
        settled = before.roles or (Roles(period=DAILY) if before.files else None)
        sales = read_source(con, source, settings, settled=settled, since=since, folder=folder)
        sales, first_seen = settle_columns(con, sales, before)
        sales = _with_unknowns(con, sales)
        yield Incoming(con, folder, {"sales": sales}, {"sales": survey(con, sales)}, first_seen)


def _with_unknowns(con: duckdb.DuckDBPyConnection, reading: Reading) -> Reading:
    """A day whose only row was set aside is unknown. With no row at all, it would count as selling 0."""
    if not (aside := {(issue.series_id, issue.day) for issue in reading.issues if issue.series_id and issue.day}):
        return reading
    rows = identifier(reading.relation)
    period = reading.roles.period or DAILY
    aside = {(name, period.to_date(period.number(to_day(day)))) for name, day in aside}
    con.register("aside", pa.table(dict(zip(("series_id", "date"), zip(*aside, strict=True), strict=True))))
    con.execute(
        f"CREATE TEMP TABLE unknowns AS FROM aside ANTI JOIN {rows} USING (series_id, date)"
        f" WHERE series_id IN (SELECT series_id FROM {rows})"
        f" AND date BETWEEN (SELECT min(date) FROM {rows}) AND (SELECT max(date) FROM {rows});"
        f" CREATE TEMP VIEW with_unknowns AS FROM {rows} UNION ALL BY NAME FROM unknowns"
    )
    return replace(reading, relation="with_unknowns")
