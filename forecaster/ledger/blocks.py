"""Bring one block's stored rows and series list up to date with the staged rows."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from forecaster.ledger import trading
from forecaster.ledger.merge import Tally, blank_rows, by_day, merged, same
from forecaster.ledger.rows import (
    DAY,
    EVERY_SERIES,
    ROW,
    Rows,
    as_table,
    days_of,
    pick,
    quarter,
    quarter_days,
    read_rows,
)
from forecaster.ledger.series import NOT_YET, dates, in_slots, read_series, updated
from forecaster.ledger.staging import SHARED, Stage
from forecaster.warehouse.manifest import SLOTS, File, Ledger, of_kind
from forecaster.warehouse.store import Store


@dataclass(frozen=True)
class Change:
    """What one source does to one kind of rows."""

    stage: Stage | None
    replaced: np.ndarray  # days whose stored plans are dropped
    quarters: set[int]  # to be merged, and rewritten if they change
    last_sale: int


@dataclass
class BlockUpdate:
    """`ledger` has the new layout and columns, and still the old files. With `rewrite`, no old file fits them."""

    store: Store
    run_id: str
    ledger: Ledger
    rewrite: bool
    number: int
    files: list[File] = field(default_factory=list)
    trading: list[pa.Table] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)
    opened: int = NOT_YET
    series: int = 0

    def __post_init__(self) -> None:
        self.lo, self.hi = (0, SLOTS) if self.number == SHARED else self.ledger.ranges()[self.number]

    def apply(self, changes: dict[str, Change], incoming: list[pa.Table]) -> "BlockUpdate":
        if self.number == SHARED:
            everyone = pa.table({"series_id": [EVERY_SERIES], "_key": [0]})
            self._merge("calendar", changes["plan"], everyone)
            return self
        series = before = read_series(self.store, self.ledger, self.lo, self.hi)
        for table in incoming:
            series = updated(series, in_slots(table, self.lo, self.hi))
        if not len(series):
            return self
        self._merge("plan", changes["plan"], series)
        first_sale, held = self._merge("sales", changes["sales"], series), days_of(series["first_sale"], NOT_YET)
        revisited = np.isin(quarter(held), list(changes["sales"].quarters)) & (held < NOT_YET)
        if (revisited & (first_sale > held)).any():  # a first sale was corrected away, and the next may be anywhere
            for file in of_kind(self.files, "sales"):
                _note_first_sales(first_sale, self._read(file, series))
        first_sale = np.where(revisited, first_sale, np.minimum(first_sale, held))
        series = series.set_column(series.schema.get_field_index("first_sale"), "first_sale", dates(first_sale))
        self.opened, self.series = int(first_sale.min()), len(series)
        if series.equals(before) and not self.rewrite:
            self.files += of_kind(self.ledger.files, "series", self.lo, self.hi)
        else:
            path = f"data/{self.run_id}/series-{self.lo}.parquet"
            self.files.append(self.store.write_table("series", path, series, lo=self.lo, hi=self.hi))
        return self

    def _read(self, file: File, series: pa.Table) -> Rows:
        return read_rows(self.store, file, series["series_id"].combine_chunks(), self.ledger.events)

    def _merge(self, kind: str, change: Change, series: pa.Table) -> np.ndarray:
        """Returns each series' first sale within the merged quarters."""
        ledger, drivers, first_sale = self.ledger, list(self.ledger.drivers), np.full(len(series), NOT_YET)
        stored = {file.first: file for file in of_kind(ledger.files, kind, self.lo, self.hi)}
        lines = change.stage and change.stage.block(self.number, series["_key"].to_numpy(), ledger.events)
        staged = blank_rows(drivers)
        if lines:
            numbers = {name for name, number in ledger.drivers.items() if number or name == "price"} - {"promo"}
            staged = by_day(lines, numbers, self.tally if kind == "sales" else Tally())
            staged["reported"] = (staged[DAY] <= ledger.cut) & (kind == "sales")
        for first, last in map(quarter_days, sorted(change.quarters)):
            old, file = blank_rows(drivers), stored.pop(first, None)
            if file:
                held = self._read(file, series)
                old = {name: held.get(name, np.full(len(held[DAY]), np.nan)) for name in old}
            new = pick(staged, (first <= staged[DAY]) & (staged[DAY] <= last))
            rows = merged(old, new, change.replaced, change.last_sale, self.tally)
            if file and not self.rewrite and same(old, rows):
                self.files.append(file)
            elif len(rows[DAY]):
                table = as_table(rows, series["series_id"].combine_chunks(), drivers, ledger.events)
                path, tags = f"data/{self.run_id}/{kind}-{self.lo}-{first}.parquet", {"lo": self.lo, "hi": self.hi}
                self.files.append(self.store.write_table(kind, path, table, first=first, last=last, **tags))
            if kind == "sales":
                _note_first_sales(first_sale, rows)
                self.trading.append(trading.tally(rows, series, first, last))
        self.files += stored.values()
        return first_sale


def _note_first_sales(first_sale: np.ndarray, rows: Rows) -> None:
    sold = rows["sales"] > 0
    np.minimum.at(first_sale, rows[ROW][sold], rows[DAY][sold].astype(first_sale.dtype))
