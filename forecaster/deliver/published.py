"""One commit's views, and which days of a history a destination lacks."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import duckdb

from forecaster.periods import to_date, to_day
from forecaster.warehouse.manifest import Manifest
from forecaster.warehouse.run_folders import Row, read_rows
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.views.views_file import narrowed, verify

MADE_BY_ONE_RUN = ("forecast_history", "weights")  # an as_of's rows never change, unless another run replaces them
HISTORIES = (*MADE_BY_ONE_RUN, "forecast_vs_actual", "superseded_forecasts")
"""These are delivered one `as_of` at a time. Any other view is replaced whole."""
RUN_UNKNOWN = "past keep_days"

Versions = dict[date, str]
"""By `as_of`, a text that changes whenever its rows do."""


@dataclass(frozen=True)
class Changes:
    written: Versions
    removed: list[date]


@dataclass
class Published:
    storage: Storage
    manifest: Manifest
    con: duckdb.DuckDBPyConnection  # with that manifest's views

    def rows(self, view: str, as_ofs: list[date] | None = None) -> duckdb.DuckDBPyRelation:
        days_read = None if as_ofs is None else list(map(to_day, as_ofs))
        verify(self.storage, narrowed(self.manifest, as_ofs=days_read), [view, "series"])
        if as_ofs is None:
            return self.con.sql(f"FROM {view}")
        days = ", ".join(f"DATE '{day}'" for day in as_ofs)
        return self.con.sql(
            f"FROM {view} WHERE as_of BETWEEN '{min(as_ofs)}' AND '{max(as_ofs)}' AND as_of IN ({days})"
        )

    def columns(self, view: str) -> duckdb.DuckDBPyRelation:
        """With no rows."""
        return self.con.sql(f"FROM {view} LIMIT 0")

    def changes(self, history: str, delivered: Versions) -> Changes:
        """A day is removed only if it was withdrawn. One that is merely past `keep_days` stays at the destination."""
        versions = self._versions(history)
        written = {
            day: version
            for day, version in versions.items()
            if day not in delivered or version not in (delivered[day], RUN_UNKNOWN)
        }
        withdrawn = {run["as_of"] for run in self._runs if run["status"] == "withdrawn"}
        latest = to_date(self.manifest.as_of or 0)
        return Changes(
            written, [day for day in delivered.keys() - versions.keys() if day >= latest or day in withdrawn]
        )

    def _versions(self, history: str) -> Versions:
        if history in MADE_BY_ONE_RUN:
            made_by = {run["as_of"]: run["run_id"] for run in self._runs if run["status"] == "published"}
            return {day: made_by.get(day, RUN_UNKNOWN) for day in map(to_date, self.manifest.history_days)}
        summed = f"SELECT as_of, count(*) || ':' || sum(hash(row)) FROM {history} AS row GROUP BY as_of"
        return dict(self.con.sql(summed).fetchall())

    @cached_property
    def _runs(self) -> list[Row]:
        return sorted(read_rows(self.storage, self.manifest.files, "runs"), key=lambda run: run["finished"])
