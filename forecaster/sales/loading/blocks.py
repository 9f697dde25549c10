"""Bring one block's stored rows and series list up to date with the staged rows."""

from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from forecaster.sales import trading
from forecaster.sales.loading.merge import Tally, by_day, merged, numbers_among
from forecaster.sales.loading.staging import SHARED, Stage
from forecaster.sales.rows import (
    EVERY_SERIES,
    Rows,
    as_table,
    days_of,
    quarter,
    quarter_days,
    read_rows,
)
from forecaster.sales.series import NOT_YET, dates, in_slots, read_series, updated
from forecaster.warehouse.manifest import SLOTS, File, SalesStore, of_kind
from forecaster.warehouse.storage.storage import Storage


@dataclass(frozen=True)
class Change:
    """What one source does to one kind of rows."""

    stage: Stage | None
    replaced: np.ndarray  # days whose stored plans are dropped
    quarters: set[int]  # to be merged, and rewritten if they change
    last_sale: int


@dataclass
class BlockUpdate:
    """`sales_store` has the new layout and columns, and still the old files. With `rewrite`, no old file fits them."""

    storage: Storage
    run_id: str
    sales_store: SalesStore
    rewrite: bool
    number: int
    files: list[File] = field(default_factory=list)
    trading: list[pa.Table] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)
    first_sale: int = NOT_YET
    series: int = 0

    def __post_init__(self) -> None:
        self.lo, self.hi = (0, SLOTS) if self.number == SHARED else self.sales_store.ranges()[self.number]

    def apply(self, changes: dict[str, Change], incoming: list[pa.Table]) -> "BlockUpdate":
        if self.number == SHARED:
            everyone = pa.table({"series_id": [EVERY_SERIES], "_key": [0]})
            self._merge("calendar", changes["plan"], everyone)
            return self
        series = before = read_series(self.storage, self.sales_store, self.lo, self.hi)
        for table in incoming:
            series = updated(series, in_slots(table, self.lo, self.hi))
        if not len(series):
            return self
        self._merge("plan", changes["plan"], series)
        first_sale = self._merge("sales", changes["sales"], series)
        stored = days_of(series["first_sale"], NOT_YET)
        revisited = np.isin(quarter(stored), list(changes["sales"].quarters)) & (stored < NOT_YET)
        if (revisited & (first_sale > stored)).any():  # a first sale was corrected away, and the next may be anywhere
            for file in of_kind(self.files, "sales"):
                _note_first_sales(first_sale, self._read(file, series))
        first_sale = np.where(revisited, first_sale, np.minimum(first_sale, stored))
        series = series.set_column(series.schema.get_field_index("first_sale"), "first_sale", dates(first_sale))
        self.first_sale = int(first_sale.min())
        self.series = len(series)
        if series.equals(before) and not self.rewrite:
            self.files += of_kind(self.sales_store.files, "series", self.lo, self.hi)
        else:
            path = f"data/{self.run_id}/series-{self.lo}.parquet"
            self.files.append(self.storage.write_table("series", path, series, lo=self.lo, hi=self.hi))
        return self

    def _read(self, file: File, series: pa.Table) -> Rows:
        return read_rows(self.storage, file, series["series_id"].combine_chunks(), self.sales_store.event_names)

    def _staged_rows(self, kind: str, stage: Stage | None, series: pa.Table) -> Rows:
        """One for each series and day."""
        sales_store = self.sales_store
        lines = None if stage is None else stage.block(self.number, series["_key"].to_numpy(), sales_store.event_names)
        if lines is None:
            return Rows.none()
        rows = by_day(lines, numbers_among(sales_store.drivers), self.tally if kind == "sales" else Tally())
        return replace(rows, reported=(rows.day <= sales_store.cut) & (kind == "sales"))

    def _merge(self, kind: str, change: Change, series: pa.Table) -> np.ndarray:
        """Returns each series' first sale within the merged quarters."""
        staged = self._staged_rows(kind, change.stage, series)
        files = {file.first: file for file in of_kind(self.sales_store.files, kind, self.lo, self.hi)}
        first_sale = np.full(len(series), NOT_YET)
        for first, last in map(quarter_days, sorted(change.quarters)):
            file = files.pop(first, None)
            old = (self._read(file, series) if file else Rows.none()).with_drivers(self.sales_store.drivers)
            new = staged.pick((first <= staged.day) & (staged.day <= last))
            rows = merged(old, new, change.replaced, change.last_sale, self.tally)
            if file and not self.rewrite and old.equals(rows):
                self.files.append(file)
            elif len(rows):
                table = as_table(rows, series["series_id"].combine_chunks(), self.sales_store.event_names)
                path = f"data/{self.run_id}/{kind}-{self.lo}-{first}.parquet"
                tags = {"lo": self.lo, "hi": self.hi, "first": first, "last": last}
                self.files.append(self.storage.write_table(kind, path, table, **tags))
            if kind == "sales":
                _note_first_sales(first_sale, rows)
                self.trading.append(trading.tally(rows, series, first, last, self.sales_store.period))
        self.files += files.values()
        return first_sale


def _note_first_sales(first_sale: np.ndarray, rows: Rows) -> None:
    sold = rows.sales > 0
    np.minimum.at(first_sale, rows.series[sold], rows.day[sold].astype(first_sale.dtype))
