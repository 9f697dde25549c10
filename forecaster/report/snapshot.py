"""One commit of a warehouse, open for the page's queries."""

import glob
from typing import Any

import duckdb

from forecaster.errors import WarehouseError
from forecaster.text.sql import identifier
from forecaster.warehouse.commits import existing
from forecaster.warehouse.manifest import KEY_BITS, SLOT_BITS, of_kind
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.views.views_file import connect

Row = dict[str, Any]
STORED = "read_parquet($files, hive_partitioning = false)"
VIEWS = (
    "alerts", "data_issues", "event_risk", "forecasts", "lead_time_demand", "models", "parameters", "runs", "sales",
    "scorecard", "series", "series_health", "tuning", "why",
)  # fmt: skip


class Snapshot:
    """Threads may share it. Beside the views it holds `listing`: each series' description and running record."""

    def __init__(self, storage: Storage) -> None:
        self.storage = storage
        while True:
            self.manifest = existing(storage)
            self._con = connect(storage, only=VIEWS)
            if existing(storage).number == self.manifest.number:
                break
        described = ", ".join(f"listed.{identifier(column)}" for column in self.manifest.sales_store.describing)
        self.rows(f"""
            CREATE TABLE listing AS
            SELECT
                series_id, [{described}]::VARCHAR[] AS described, listed.first_sale, listed.plan_assumed_from,
                health.* EXCLUDE (series_id, as_of),
                lower(array_to_string(list_prepend(series_id, [{described}]::VARCHAR[]), ' ')) AS words
            FROM series AS listed
            LEFT JOIN series_health AS health USING (series_id)
        """)

    def rows(self, sql: str, **values: Any) -> list[Row]:
        try:
            with self._con.cursor() as cursor:
                found = cursor.execute(sql, values).fetchall()
                names = [column[0] for column in cursor.description]
        except (duckdb.IOException, duckdb.InvalidInputException) as error:
            cause = str(error).splitlines()[0]
            raise WarehouseError(f"The warehouse cannot be read ({cause}). Run `forecaster doctor`.") from error
        return [dict(zip(names, row, strict=True)) for row in found]

    def slots(self, names: list[str]) -> set[int]:
        sql = f"SELECT _key >> {KEY_BITS - SLOT_BITS} AS slot FROM {STORED} WHERE series_id IN $names"
        return {row["slot"] for row in self.rows(sql, files=self.files("series"), names=names)}

    def files(self, kind: str, slots: set[int] | None = None, days: list[int] | None = None) -> list[str]:
        """A stored table's files that may hold these slots and days. A view would open every file of the history."""
        root = glob.escape(self.storage.root)
        return [
            f"{root}/{file.path}"
            for file in of_kind(self.manifest.files + self.manifest.sales_store.files, kind)
            if slots is None or any(file.lo <= slot < file.hi for slot in slots)
            if days is None or any(file.first <= day <= file.last for day in days)
        ]
