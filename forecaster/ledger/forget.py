"""Take rows out of a ledger again. Every file is written anew, and the files that are published stay as they are."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.ledger import trading
from forecaster.ledger.rows import DAY, EVERY_SERIES, ROW, Rows, as_table, pick, read_rows
from forecaster.ledger.series import NOT_YET, conformed, dates, read_series, schema, stores
from forecaster.warehouse.manifest import SLOTS, File, Ledger, of_kind
from forecaster.warehouse.store import Store

OWN_COLUMNS = (ROW, DAY, "sales", "reported")
RowFilter = Callable[[str, Rows, pa.Table], Rows]
"""From a file's kind, its rows and the series that they are numbered by, to the rows that stay."""


def without_sales_after(store: Store, run_id: str, ledger: Ledger, published: Ledger, cut: int) -> Ledger:
    """Later rows of the published series stay as their plans, unless they are there only because something sold."""
    sparse = trading.read_trading(store, ledger, cut).only_what_sold
    known = read_series(store, published, 0, SLOTS)["series_id"].combine_chunks()

    def hidden(kind: str, rows: Rows, series: pa.Table) -> Rows:
        later = rows["reported"] & (rows[DAY] > cut)
        rows = rows | {"sales": np.where(later, np.nan, rows["sales"]), "reported": rows["reported"] & ~later}
        return pick(rows, ~later | (_among(known, rows, series) & (not sparse)))

    after = _Rewrite(store, f"data/{run_id}/published", ledger, hidden).apply(published)
    after.cut = cut
    after.fingerprints["sales"] = {day: text for day, text in after.fingerprints.get("sales", {}).items() if day <= cut}
    return after


def without_rows(
    store: Store, run_id: str, held: Ledger, published: Ledger, of_strangers: list[int], of_stores: dict[int, list[str]]
) -> Ledger:
    """Without the rows of series that were never published on some days, and without all rows of some stores by day."""
    known = read_series(store, published, 0, SLOTS)
    known = known.filter(known["_first_row"].is_valid())["series_id"].combine_chunks()

    def kept(kind: str, rows: Rows, series: pa.Table) -> Rows:
        if kind != "sales":
            return rows
        gone = ~_among(known, rows, series) & np.isin(rows[DAY], of_strangers)
        names, store_of = stores(series)
        for day, chosen in of_stores.items():
            gone |= (rows[DAY] == day) & np.isin(names, chosen)[store_of[rows[ROW]]]
        return pick(rows, ~gone)

    return _Rewrite(store, f"data/{run_id}/known", held, kept).apply(published)


def without_plans(store: Store, run_id: str, ledger: Ledger, cut: int) -> Ledger:
    """Without all that is planned after `cut`, and without the drivers that then have no value left."""

    def past(kind: str, rows: Rows, series: pa.Table) -> Rows:
        return pick(rows, rows[DAY] <= cut)

    columns = Ledger(
        describing=ledger.describing, drivers=dict.fromkeys(ledger.roles.drivers if ledger.roles else (), False)
    )
    after = _Rewrite(store, f"data/{run_id}/unplanned", ledger, past).apply(columns)
    for kind, fingerprints in after.fingerprints.items():
        after.fingerprints[kind] = {day: text for day, text in fingerprints.items() if day <= cut}
    return after


def _among(names: pa.Array, rows: Rows, series: pa.Table) -> np.ndarray:
    return np.asarray(pc.is_in(series["series_id"], names))[rows[ROW]]


@dataclass(frozen=True)
class _Rewrite:
    store: Store
    prefix: str  # of the new files' paths
    ledger: Ledger
    change: RowFilter

    def apply(self, fixed: Ledger) -> Ledger:
        """Series and columns that have no value left go too, except for the columns of `fixed`."""
        ledger, used = self.ledger.model_copy(deep=True), self._columns_in_use()
        ledger.drivers = {name: wide for name, wide in ledger.drivers.items() if name in (*used, *fixed.drivers)}
        ledger.describing = [name for name in ledger.describing if name in (*used, *fixed.describing)]
        ledger.files, ledger.series, tallies, first_sale = [], 0, [], NOT_YET
        for kinds, lo, hi, series in self._blocks():
            spans = _Spans(len(series))
            for file, rows in self._rows(kinds, lo, hi, series):
                rows = {name: values for name, values in rows.items() if name in (*OWN_COLUMNS, *ledger.drivers)}
                ledger.files.append(self._write(file, rows, series, ledger))
                spans.note(rows)
                if file.kind == "sales":
                    tallies.append(trading.tally(rows, series, file.first, file.last))
            if "sales" in kinds and spans.has_rows.any():
                series = spans.applied(conformed(series, schema(ledger)))
                path = f"{self.prefix}-series-{lo}.parquet"
                ledger.files.append(self.store.write_table("series", path, series, lo=lo, hi=hi))
                ledger.series += len(series)
                first_sale = min(first_sale, int(spans.first_sale.min()))
        ledger.files += trading.write_trading(self.store, f"{self.prefix}-trading.parquet", ledger, tallies)
        ledger.opened = first_sale if first_sale < NOT_YET else ledger.opened
        return ledger

    def _blocks(self) -> Iterator[tuple[tuple[str, ...], int, int, pa.Table]]:
        """The kinds of rows, the slots and the series of each block, and first of the plan for every series."""
        yield ("calendar",), 0, SLOTS, pa.table({"series_id": [EVERY_SERIES]})
        for lo, hi in self.ledger.ranges():
            yield ("sales", "plan"), lo, hi, read_series(self.store, self.ledger, lo, hi)

    def _columns_in_use(self) -> set[str]:
        used: set[str] = set()
        for kinds, lo, hi, series in self._blocks():
            for _, rows in self._rows(kinds, lo, hi, series):
                used |= {name for name in self.ledger.drivers if not np.isnan(rows[name]).all()}
                present = series.take(np.unique(rows[ROW]))
                used |= {name for name in present.column_names if present[name].null_count < len(present)}
        return used

    def _rows(self, kinds: tuple[str, ...], lo: int, hi: int, series: pa.Table) -> Iterator[tuple[File, Rows]]:
        for file in (file for kind in kinds for file in of_kind(self.ledger.files, kind, lo, hi)):
            rows = read_rows(self.store, file, series["series_id"].combine_chunks(), self.ledger.events)
            if len((rows := self.change(file.kind, rows, series))[DAY]):
                yield file, rows

    def _write(self, file: File, rows: Rows, series: pa.Table, ledger: Ledger) -> File:
        table = as_table(rows, series["series_id"].combine_chunks(), list(ledger.drivers), ledger.events)
        path = f"{self.prefix}-{file.kind}-{file.lo}-{file.first}.parquet"
        return self.store.write_table(file.kind, path, table, lo=file.lo, hi=file.hi, first=file.first, last=file.last)


class _Spans:
    """The days of each series' first row, last row and first sale, from its rows."""

    def __init__(self, n: int) -> None:
        self.has_rows = np.zeros(n, bool)
        self.first_row, self.last_row, self.first_sale = np.full(n, NOT_YET), np.full(n, -NOT_YET), np.full(n, NOT_YET)

    def note(self, rows: Rows) -> None:
        row, day, reported, sold = rows[ROW], rows[DAY].astype(int), rows["reported"], rows["sales"] > 0
        self.has_rows[row] = True
        np.minimum.at(self.first_row, row[reported], day[reported])
        np.maximum.at(self.last_row, row[reported], day[reported])
        np.minimum.at(self.first_sale, row[sold], day[sold])

    def applied(self, series: pa.Table) -> pa.Table:
        for name, days in (
            ("_first_row", self.first_row),
            ("_last_row", self.last_row),
            ("first_sale", self.first_sale),
        ):
            series = series.set_column(series.schema.get_field_index(name), name, dates(days))
        return series.filter(self.has_rows)
