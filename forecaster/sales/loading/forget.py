"""Take rows out of a sales store again: those that the source has deleted, and a plan that is cleared."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.periods import DAY_SQL, to_date
from forecaster.sales import trading
from forecaster.sales.loading.incoming import Incoming
from forecaster.sales.rows import EVERY_SERIES, Rows, as_table, read_rows
from forecaster.sales.series import NOT_YET, conformed, dates, read_series, schema, stores
from forecaster.text.messages import counted, listed
from forecaster.text.sql import identifier
from forecaster.warehouse.manifest import SLOTS, File, SalesStore, of_kind
from forecaster.warehouse.run_folders import RunFolder
from forecaster.warehouse.storage.storage import Storage

RowFilter = Callable[[str, Rows, pa.Table], Rows]
"""From a file's kind, its rows and the series that they are numbered by, to the rows that stay."""
MOST_DELETED = 0.25  # of a day's stored sales. More is a narrower query or a load that is half done, and no deletion
FEW = 3  # so many may always go
NO_PLAN = "none"


def without_sales_after(folder: RunFolder, sales_store: SalesStore, published: SalesStore, cut: int) -> SalesStore:
    """Later rows of the published series stay as their plans, unless they are there only because something sold."""
    sparse = trading.read_trading(folder.storage, sales_store, cut).only_what_sold
    known = read_series(folder.storage, published, 0, SLOTS)["series_id"].combine_chunks()

    def hidden(kind: str, rows: Rows, series: pa.Table) -> Rows:
        later = rows.reported & (rows.day > cut)
        rows = replace(rows, sales=np.where(later, np.nan, rows.sales), reported=rows.reported & ~later)
        return rows.pick(~later | (_among(known, rows, series) & (not sparse)))

    after = _Rewrite(folder, sales_store, hidden).apply(published)
    after.cut = cut
    after.fingerprints["sales"] = {day: text for day, text in after.fingerprints.get("sales", {}).items() if day <= cut}
    return after


def without_rows(
    folder: RunFolder,
    quarantined: SalesStore,
    published: SalesStore,
    of_strangers: list[int],
    of_stores: dict[int, list[str]],
) -> SalesStore:
    """Without the rows of series that were never published on some days, and without all rows of some stores by day."""
    known = read_series(folder.storage, published, 0, SLOTS)
    known = known.filter(known["_first_row"].is_valid())["series_id"].combine_chunks()

    def kept(kind: str, rows: Rows, series: pa.Table) -> Rows:
        if kind != "sales":
            return rows
        gone = ~_among(known, rows, series) & np.isin(rows.day, of_strangers)
        names, store_of = stores(series)
        for day, chosen in of_stores.items():
            gone |= (rows.day == day) & np.isin(names, chosen)[store_of[rows.series]]
        return rows.pick(~gone)

    return _Rewrite(folder, quarantined, kept).apply(published)


def without_cells(folder: RunFolder, sales_store: SalesStore, series_by_day: dict[int, list[str]]) -> SalesStore:
    """Without the rows of some series on some days."""

    def kept(kind: str, rows: Rows, series: pa.Table) -> Rows:
        gone = np.zeros(len(rows), bool)
        for day in series_by_day.keys() & set(np.unique(rows.day).tolist()) if kind == "sales" else ():
            gone |= (rows.day == day) & _among(pa.array(series_by_day[day]), rows, series)
        return rows.pick(~gone)

    return _Rewrite(folder, sales_store, kept).apply(sales_store)


def without_plans(folder: RunFolder, sales_store: SalesStore, cut: int) -> SalesStore:
    """Without all that is planned after `cut`, and without the drivers that then have no value left."""

    def past(kind: str, rows: Rows, series: pa.Table) -> Rows:
        return rows.pick(rows.day <= cut)

    columns = SalesStore(
        describing=sales_store.describing,
        drivers=dict.fromkeys(sales_store.roles.drivers if sales_store.roles else (), False),
    )
    after = _Rewrite(folder, sales_store, past).apply(columns)
    for kind, fingerprints in after.fingerprints.items():
        after.fingerprints[kind] = {day: text for day, text in fingerprints.items() if day <= cut}
    return after


def _among(names: pa.Array, rows: Rows, series: pa.Table) -> np.ndarray:
    return np.asarray(pc.is_in(series["series_id"], names))[rows.series]


@dataclass(frozen=True)
class _Rewrite:
    folder: RunFolder
    sales_store: SalesStore
    change: RowFilter

    def apply(self, fixed: SalesStore) -> SalesStore:
        """Series and columns that have no value left go too, except for the columns of `fixed`."""
        sales_store = self.sales_store.model_copy(deep=True)
        used = self._columns_in_use()
        sales_store.drivers = {
            name: wide for name, wide in sales_store.drivers.items() if name in (*used, *fixed.drivers)
        }
        sales_store.describing = [name for name in sales_store.describing if name in (*used, *fixed.describing)]
        sales_store.files = []
        sales_store.series = 0
        tallies = []
        first_sale = NOT_YET
        for kinds, lo, hi, series in self._blocks():
            spans = _Spans(len(series))
            for file, rows in self._rows(kinds, lo, hi, series):
                rows = rows.with_drivers(sales_store.drivers)
                sales_store.files.append(self._write(file, rows, series, sales_store))
                spans.note(rows)
                if file.kind == "sales":
                    tallies.append(trading.tally(rows, series, file.first, file.last, sales_store.period))
            if "sales" in kinds and spans.has_rows.any():
                series = spans.applied(conformed(series, schema(sales_store)))
                sales_store.files.append(self.folder.write("series", series, (lo, hi)))
                sales_store.series += len(series)
                first_sale = min(first_sale, int(spans.first_sale.min()))
        sales_store.files += trading.write_trading(self.folder, sales_store, tallies)
        sales_store.first_sale = first_sale if first_sale < NOT_YET else sales_store.first_sale
        return sales_store

    def _blocks(self) -> Iterator[tuple[tuple[str, ...], int, int, pa.Table]]:
        """The kinds of rows, the slots and the series of each block, and first of the plan for every series."""
        yield ("calendar",), 0, SLOTS, pa.table({"series_id": [EVERY_SERIES]})
        for lo, hi in self.sales_store.ranges():
            yield ("sales", "plan"), lo, hi, read_series(self.folder.storage, self.sales_store, lo, hi)

    def _columns_in_use(self) -> set[str]:
        used: set[str] = set()
        for kinds, lo, hi, series in self._blocks():
            for _, rows in self._rows(kinds, lo, hi, series):
                used |= {name for name in self.sales_store.drivers if not np.isnan(rows.drivers[name]).all()}
                present = series.take(np.unique(rows.series))
                used |= {name for name in present.column_names if present[name].null_count < len(present)}
        return used

    def _rows(self, kinds: tuple[str, ...], lo: int, hi: int, series: pa.Table) -> Iterator[tuple[File, Rows]]:
        for file in (file for kind in kinds for file in of_kind(self.sales_store.files, kind, lo, hi)):
            rows = read_rows(
                self.folder.storage, file, series["series_id"].combine_chunks(), self.sales_store.event_names
            )
            rows = self.change(file.kind, rows, series)
            if len(rows):
                yield file, rows

    def _write(self, file: File, rows: Rows, series: pa.Table, sales_store: SalesStore) -> File:
        table = as_table(rows, series["series_id"].combine_chunks(), sales_store.event_names)
        return self.folder.write(file.kind, table, file.block, file.first, file.last)


class _Spans:
    """The days of each series' first row, last row and first sale, from its rows."""

    def __init__(self, n: int) -> None:
        self.has_rows = np.zeros(n, bool)
        self.first_row = np.full(n, NOT_YET)
        self.last_row = np.full(n, -NOT_YET)
        self.first_sale = np.full(n, NOT_YET)

    def note(self, rows: Rows) -> None:
        row = rows.series
        day = rows.day.astype(int)
        reported = rows.reported
        sold = rows.sales > 0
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


def without_deleted(folder: RunFolder, before: SalesStore, incoming: Incoming, notes: list[str]) -> SalesStore:
    """The sales store to load into."""
    reading = incoming.readings["sales"]
    loaded = before.fingerprints.get("sales", {})
    survey = incoming.surveys["sales"]
    changed = [
        day for day in survey.sold if day in loaded and not loaded[day].startswith(f"{survey.fingerprints[day]}:")
    ]
    if not (reading.is_whole and before.is_whole and (stored := _stored_sales(folder.storage, before, changed))):
        return before
    incoming.con.register("stored_sales", pa.concat_tables(stored))
    found = incoming.con.execute(
        f"SELECT day, any_value(of_day), list(series_id) FROM (SELECT *, count(*) OVER (PARTITION BY day) AS of_day"
        f" FROM stored_sales) ANTI JOIN (SELECT series_id, {DAY_SQL} AS day FROM {identifier(reading.relation)})"
        " USING (series_id, day) GROUP BY day ORDER BY day"
    ).fetchall()
    deleted = {day: names for day, of_day, names in found if len(names) <= max(FEW, MOST_DELETED * of_day)}
    if doubted := [day for day, _, _ in found if day not in deleted]:
        notes.append(
            f"On {counted(len(doubted), 'day')} from {to_date(doubted[0])}, the source lacks many sales that it had "
            "before. They are kept. To take them out, give them a quantity of 0."
        )
    if not deleted:
        return before
    count = sum(map(len, deleted.values()))
    notes.append(
        f"{counted(count, 'sales figure')} from {to_date(min(deleted))} on went, as the source has deleted them."
    )
    return without_cells(folder, before, deleted)


def _stored_sales(storage: Storage, sales_store: SalesStore, days: list[int]) -> list[pa.Table]:
    """The series and day of each row that has sales on those days."""
    tables = []
    for lo, hi in sales_store.ranges():
        files = [
            f for f in of_kind(sales_store.files, "sales", lo, hi) if any(f.first <= day <= f.last for day in days)
        ]
        if not files:
            continue
        names = read_series(storage, sales_store, lo, hi)["series_id"].combine_chunks()
        for file in files:
            rows = read_rows(storage, file, names, sales_store.event_names)
            rows = rows.pick(np.isin(rows.day, days) & (np.nan_to_num(rows.sales) != 0))
            tables.append(pa.table({"series_id": names.take(rows.series), "day": rows.day.astype(np.int32)}))
    return tables


def says_none(source: object) -> bool:
    """Whether the word that clears a stored table stands in the place of one."""
    return isinstance(source, str) and source.strip().lower() == NO_PLAN


def cleared(folder: RunFolder, before: SalesStore, incoming: Incoming, as_of: int, notes: list[str]) -> SalesStore:
    """The days up to `as_of` keep their plans, as a record of what was on. The source's own later rows still count."""
    cut = before.cut_after(as_of)
    if not _planned_earlier(before, incoming.days_after(cut), cut):
        return before
    notes.append("The stored plan is cleared.")
    return without_plans(folder, before, cut)


def in_force_notes(sales_store: SalesStore, brought: dict[str, list[int]]) -> list[str]:
    """After a load that brought those days to come."""
    if days := _planned_earlier(sales_store, brought, sales_store.cut or 0):
        return [
            f"A plan from an earlier run is in force until {to_date(max(days))}. Setting `plan` to `none` clears it."
        ]
    return []


def plan_notes(before: SalesStore, incoming: Incoming, as_of: int) -> list[str]:
    notes = []
    if plan := incoming.readings.get("plan"):
        days = list(incoming.surveys["plan"].fingerprints)
        if days and max(days) <= as_of:
            notes.append(f"The plan ends on {to_date(max(days))}, so it says nothing about the days to come.")
        learnable = (*before.drivers, *incoming.readings["sales"].drivers, "open")
        if days and min(days) > as_of and (new := [name for name in plan.drivers if name not in learnable]):
            notes.append(f"No past day has the plan's {listed(new)}, so there is no effect to learn or apply yet.")
    return notes


def _planned_earlier(sales_store: SalesStore, brought: dict[str, list[int]], cut: int) -> list[int]:
    """The days to come with a stored plan that this run's source and plan do not bring."""
    return [
        day
        for kind, fingerprints in sales_store.fingerprints.items()
        for day in fingerprints
        if day > cut and day not in brought.get(kind, ())
    ]
