"""One commit of a warehouse, open for the page's queries."""

from functools import cached_property
from typing import Any

import duckdb
import pyarrow as pa

from forecaster.errors import WarehouseError
from forecaster.periods import to_date
from forecaster.planning.orders.table import stored_stock
from forecaster.text.sql import identifier
from forecaster.warehouse.commits import existing
from forecaster.warehouse.manifest import Manifest
from forecaster.warehouse.snapshot import Snapshot
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.views.views_file import connect, narrowed, subquery, verify

Row = dict[str, Any]
VIEWS = (
    "alerts", "data_issues", "event_risk", "forecasts", "lead_time_demand", "models", "orders", "parameters", "runs",
    "sales", "scorecard", "series", "series_health", "tuning", "unknown_days", "why",
    "group_accuracy", "launches", "override_accuracy", "overrides", "stock_outlook", "supplier_orders",
)  # fmt: skip


class PageData:
    """Threads may share it. Beside the views it holds `listing`: each series' description and running record."""

    def __init__(self, storage: Storage, manifest: Manifest | None = None) -> None:
        self.storage = storage
        self.manifest = manifest or existing(storage)
        self._con = connect(storage, VIEWS, self.manifest)
        described = ", ".join(f"listed.{identifier(column)}" for column in self.manifest.sales_store.describing)
        product = "listed.product" if "product" in self.manifest.sales_store.describing else "series_id"
        self.rows(f"""
            CREATE MACRO plain(text) AS translate(strip_accents(lower(text)), 'łøđ', 'lod')
                .replace('ß', 'ss').replace('œ', 'oe').replace('æ', 'ae');
            CREATE MACRO words_in(text) AS regexp_extract_all(plain(text), '[\\pL\\pN]+');
            CREATE TABLE listing AS
            SELECT
                series_id, [{described}]::VARCHAR[] AS described, listed.first_sale, listed.plan_assumed_from,
                health.* EXCLUDE (series_id, as_of), orders.description, coalesce({product}, series_id) AS product,
                plain(array_to_string([series_id, orders.description, {described}]::VARCHAR[], ' ')) AS words
            FROM series AS listed
            LEFT JOIN series_health AS health USING (series_id)
            LEFT JOIN orders USING (series_id)
        """)

    @cached_property
    def stock(self) -> pa.Table:
        return stored_stock(Snapshot(self.storage, self.manifest))

    def rows(self, sql: str, **values: Any) -> list[Row]:
        try:
            with self._con.cursor() as cursor:
                found = cursor.execute(sql, values).fetchall()
                names = [column[0] for column in cursor.description]
        except (duckdb.IOException, duckdb.InvalidInputException) as error:
            cause = str(error).splitlines()[0]
            raise WarehouseError(f"The warehouse cannot be read ({cause}). Run `forecaster doctor`.") from error
        return [dict(zip(names, row, strict=True)) for row in found]

    def table(self, sql: str, **values: Any) -> pa.Table:
        with self._con.cursor() as cursor:
            return cursor.sql(sql, params=values).to_arrow_table()

    def view_for(self, name: str, series_ids: list[str], as_ofs: list[int]) -> str:
        """A view with a long history, as a subquery with the rows of some runs. It is quick for a few series."""
        dates = ", ".join(f"DATE '{to_date(day)}'" for day in as_ofs) or "NULL"
        rows = subquery(self.storage, narrowed(self.manifest, series_ids, as_ofs), name)
        return f"(FROM {rows} WHERE as_of IN ({dates}))"

    def verify(self, series_ids: list[str] | None = None, views: tuple[str, ...] = VIEWS) -> None:
        """Again, since a server keeps a snapshot open for a day."""
        verify(self.storage, narrowed(self.manifest, series_ids), views)
