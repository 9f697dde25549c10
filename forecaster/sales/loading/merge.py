"""Merge the staged rows of one block into its stored rows and its list of series."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
from pydantic import BaseModel

from forecaster.numerics.arrays import match
from forecaster.sales import trading
from forecaster.sales.rows import (
    EVERY_SERIES,
    Rows,
    as_table,
    days_of,
    quarter,
    quarter_days,
    read_rows,
    rows_of,
)
from forecaster.sales.series import NOT_YET, dates, read_series, updated
from forecaster.sources.intake import DataIssue
from forecaster.warehouse.manifest import File, SalesStore, of_kind
from forecaster.warehouse.run_folders import RunFolder

Tally = Counter[tuple[str, int]]
"""Counts of rows by what happened to them, and by day."""
KEPT_DIGITS = 12  # of a sum, so that 0.1 + 0.2 - 0.3 is 0


def numbers_among(drivers: dict[str, bool]) -> set[str]:
    """Of a sales store's drivers, those that `by_day` averages."""
    return {name for name, is_number in drivers.items() if is_number or name == "price"} - {"promo"}


def by_day(lines: Rows, numbers: set[str], tally: Tally) -> Rows:
    """One row per series and day, in order. Sales are summed, `numbers` averaged, and a flag is on if any line's is."""
    _count(tally, "return", lines.day[lines.sales < 0])
    lines = lines.pick(np.argsort(_cells(lines), kind="stable"))
    cells = _cells(lines)
    is_first = np.append(True, cells[1:] != cells[:-1])[: len(cells)]
    if is_first.all():
        return lines
    _count(tally, "summed", lines.day[~is_first])
    starts = np.flatnonzero(is_first)
    drivers = {
        name: _added_up(values, cells, starts, mean=True) if name in numbers else np.fmax.reduceat(values, starts)
        for name, values in lines.drivers.items()
    }
    return replace(lines.pick(starts), sales=_added_up(lines.sales, cells, starts, mean=False), drivers=drivers)


def _added_up(values: np.ndarray, cells: np.ndarray, starts: np.ndarray, mean: bool) -> np.ndarray:
    values = values[np.lexsort((values, cells))]  # by size, so that the order of the lines does not reach the last bit
    given = np.add.reduceat(~np.isnan(values), starts)
    total = np.add.reduceat(np.nan_to_num(values), starts)
    if mean:
        total /= given.clip(1)
    size = np.add.reduceat(np.abs(np.nan_to_num(values)), starts)
    scale = 10.0 ** (KEPT_DIGITS - np.ceil(np.log10(size.clip(1e-30, 10.0**KEPT_DIGITS))))
    rounded = np.round(total * scale) / scale + 0.0  # which turns -0 into 0
    return np.where(given > 1, rounded, values[starts])


def merged(old: Rows, new: Rows, replaced: np.ndarray, last_sale: int, tally: Tally) -> Rows:
    """`old` has every driver. Its plans for the `replaced` days are dropped, and `last_sale` is the source's."""
    old = old.pick(old.reported | ~np.isin(old.day, replaced))
    not_sent = old.drivers.keys() - new.drivers.keys()
    new = new.with_drivers(old.drivers)
    if not len(old):
        return new
    old_cells = _cells(old)
    new_cells = _cells(new)
    place = np.searchsorted(old_cells, new_cells)
    is_stored = old_cells[place.clip(max=len(old) - 1)] == new_cells
    before = old.pick(place[is_stored])
    after = new.pick(is_stored)
    had_sales = ~np.isnan(before.sales)
    # Rows past a source's last sale are its plan. An old export's plan must not wipe the sales loaded since.
    is_stale = (after.day > last_sale) & had_sales
    _count(tally, "correction", after.day[~is_stale & had_sales & (before.sales != after.sales)])

    def combined(old_values: np.ndarray, new_values: np.ndarray, keeps_old: np.ndarray) -> np.ndarray:
        values = old_values.copy()
        values[place[is_stored][~keeps_old]] = new_values[is_stored][~keeps_old]
        return np.insert(values, place[~is_stored], new_values[~is_stored])

    # An empty driver leaves the stored value where the source has no such column, or where a planned day has come.
    has_come = after.reported & ~before.reported
    drivers = {}
    for name, values in new.drivers.items():
        says_nothing = np.isnan(after.drivers[name]) & (has_come | (name in not_sent))
        drivers[name] = combined(old.drivers[name], values, is_stale | says_nothing)
    return Rows(
        series=combined(old.series, new.series, is_stale),
        day=combined(old.day, new.day, is_stale),
        reported=combined(old.reported, new.reported, is_stale),
        sales=combined(old.sales, new.sales, is_stale),
        drivers=drivers,
    )


def _cells(rows: Rows) -> np.ndarray:
    """One number for each series and day, which sorts by both."""
    return (rows.series.astype(np.int64) << 32) + rows.day


def _count(tally: Tally, what: str, days: np.ndarray) -> None:
    for day, count in zip(*np.unique(days, return_counts=True), strict=True):
        tally[what, int(day)] += int(count)


class Change(BaseModel):
    """What one source does to one kind of rows."""

    replaced: list[int]  # days whose stored plans are dropped
    quarters: list[int]  # to be merged, and rewritten if they change. In order
    last_sale: int


class Staged(BaseModel):
    """A load that is ready to be merged."""

    sales_store: SalesStore  # with the new layout and columns, and still the old files
    rewrite: bool  # whether none of those fits them
    changes: dict[str, Change]  # by kind: sales and plan
    files: list[File]  # the new rows and series, by block. A row has its series' key in place of its name
    shards: int  # 0 if there is nothing to merge
    only_what_sold: bool | None  # whether it was taken for a feed without zero rows. None if that did not matter
    issues: list[DataIssue]
    country: str | None
    last_plan_day: int


@dataclass
class BlockUpdate:
    folder: RunFolder
    staged: Staged
    lo: int
    hi: int
    files: list[File] = field(default_factory=list)
    trading: list[pa.Table] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)
    first_sale: int = NOT_YET
    series: int = 0

    def __post_init__(self) -> None:
        self.sales_store = self.staged.sales_store

    def for_every_series(self) -> "BlockUpdate":
        """The plan rows that name no series."""
        self._merge("calendar", self.staged.changes["plan"], pa.table({"series_id": [EVERY_SERIES], "_key": [0]}))
        return self

    def apply(self) -> "BlockUpdate":
        changes = self.staged.changes
        series = before = read_series(self.folder.storage, self.sales_store, self.lo, self.hi)
        for file in of_kind(self.staged.files, "series", self.lo, self.hi):
            series = updated(series, self.folder.storage.read_table(file))
        if not len(series):
            return self
        self._merge("plan", changes["plan"], series)
        first_sale = self._merge("sales", changes["sales"], series)
        stored = days_of(series["first_sale"], NOT_YET)
        revisited = np.isin(quarter(stored), changes["sales"].quarters) & (stored < NOT_YET)
        if (revisited & (first_sale > stored)).any():  # a first sale was corrected away, and the next may be anywhere
            for file in of_kind(self.files, "sales"):
                _note_first_sales(first_sale, self._read(file, series))
        first_sale = np.where(revisited, first_sale, np.minimum(first_sale, stored))
        series = series.set_column(series.schema.get_field_index("first_sale"), "first_sale", dates(first_sale))
        self.first_sale = int(first_sale.min())
        self.series = len(series)
        if series.equals(before) and not self.staged.rewrite:
            self.files += of_kind(self.sales_store.files, "series", self.lo, self.hi)
        else:
            self.files.append(self.folder.write("series", series, (self.lo, self.hi)))
        return self

    def _read(self, file: File, series: pa.Table) -> Rows:
        return read_rows(self.folder.storage, file, series["series_id"].combine_chunks(), self.sales_store.event_names)

    def _staged_rows(self, kind: str, series: pa.Table) -> Rows:
        """One for each series and day."""
        sales_store = self.sales_store
        if not (files := of_kind(self.staged.files, kind, self.lo, self.hi)):
            return Rows.none()
        table = pa.concat_tables(self.folder.storage.read_table(file, ("event",)) for file in files)
        keys = table["series_id"].combine_chunks().dictionary_encode()
        found = match(keys.dictionary.to_numpy(), series["_key"].to_numpy()).clip(0).astype(np.int32)
        lines = rows_of(table, found[keys.indices.to_numpy()], sales_store.event_names)
        rows = by_day(lines, numbers_among(sales_store.drivers), self.tally if kind == "sales" else Tally())
        return replace(rows, reported=(rows.day <= sales_store.cut) & (kind == "sales"))

    def _merge(self, kind: str, change: Change, series: pa.Table) -> np.ndarray:
        """Returns each series' first sale within the merged quarters."""
        staged = self._staged_rows(kind, series)
        files = {file.first: file for file in of_kind(self.sales_store.files, kind, self.lo, self.hi)}
        first_sale = np.full(len(series), NOT_YET)
        for first, last in map(quarter_days, change.quarters):
            file = files.pop(first, None)
            old = (self._read(file, series) if file else Rows.none()).with_drivers(self.sales_store.drivers)
            new = staged.pick((first <= staged.day) & (staged.day <= last))
            rows = merged(old, new, np.array(change.replaced), change.last_sale, self.tally)
            if file and not self.staged.rewrite and old.equals(rows):
                self.files.append(file)
            elif len(rows):
                table = as_table(rows, series["series_id"].combine_chunks(), self.sales_store.event_names)
                self.files.append(self.folder.write(kind, table, (self.lo, self.hi), first, last))
            if kind == "sales":
                _note_first_sales(first_sale, rows)
                self.trading.append(trading.tally(rows, series, first, last, self.sales_store.period))
        self.files += files.values()
        return first_sale


def _note_first_sales(first_sale: np.ndarray, rows: Rows) -> None:
    sold = rows.sales > 0
    np.minimum.at(first_sale, rows.series[sold], rows.day[sold].astype(first_sale.dtype))
