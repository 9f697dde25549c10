"""What each store sent on each day, and from that, the days on which no rows means no feed rather than no sales."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.numerics.kernels import kernel
from forecaster.periods import WEEK, WEEKS_IN_YEAR, DayNumbers, Period, to_date
from forecaster.sales.rows import EVERY_SERIES, Rows, days_of, read_rows
from forecaster.sales.series import dates, read_series, stores
from forecaster.warehouse.manifest import File, SalesStore, of_kind
from forecaster.warehouse.run_folders import RunFolder
from forecaster.warehouse.schemas import SCHEMAS
from forecaster.warehouse.storage.storage import Storage

CLOSED = 1  # a day with no rows that the data or the weekday explains
MISSING = 2  # one that nothing explains
COUNTS = ("listed", "seen", "shut", "units", "zeros", "returning")
"""`zeros` counts rows that could have sold and did not, and `returning` those of series with none a day before."""
LOW = "low:"  # before a driver's name: the column of its least value in a store's rows
HIGH = "high:"  # and of its greatest
USUAL_DAYS = 8 * WEEK  # the days that show how a store usually trades
STORE_GAP_DAYS = 4 * WEEK  # after that a silent store is taken to have stopped selling
LEAST_STORE_GAP = 2  # periods
HABIT_DAYS = WEEKS_IN_YEAR * WEEK  # the days that show what kind of feed it is
LEAST_SKIPS = 10  # a feed leaves out zeros if series skip days this many times as often as they have a row of 0
STORE_WIDE = 0.98  # the share of days on which a store's rows must agree, for a driver to count as the store's


def tally(rows: Rows, series: pa.Table, first: int, last: int, period: Period) -> pa.Table:
    """Of rows in order of series and day, all from `first` to `last`."""
    names, store = stores(series)
    span = last - first + 1
    cell = store[rows.series] * span + (rows.day - first)
    size = len(names) * span
    seen = ~np.isnan(rows.sales)
    shut = rows.drivers["open"] == 0 if "open" in rows.drivers else np.zeros(len(cell), bool)
    sold_out = rows.drivers["stockout"] > 0 if "stockout" in rows.drivers else np.zeros(len(cell), bool)
    returning = np.append(False, (np.diff(rows.series) == 0) & (np.diff(period.number(rows.day)) > 1))[: len(cell)]
    chosen = {"listed": rows.reported, "seen": seen, "shut": shut, "returning": returning & seen}
    chosen["zeros"] = (rows.sales == 0) & ~shut & ~sold_out
    sums = {name: np.bincount(cell[mask], minlength=size) for name, mask in chosen.items()}
    sums["units"] = np.bincount(cell[seen], rows.sales[seen], size)
    at = np.flatnonzero(sums["listed"] + sums["seen"] + sums["shut"])
    columns = {"store": pa.array(names, pa.string()).take(at // span), "date": dates(first + at % span)}
    table = pa.table(columns | {name: sums[name][at] for name in COUNTS}).cast(SCHEMAS["trading"])
    for name in sorted(rows.drivers.keys() - {"price", "stockout"}):
        values = np.nan_to_num(rows.drivers[name][seen], nan=float(name == "open"))
        for prefix, extreme, start in ((LOW, np.minimum, np.inf), (HIGH, np.maximum, -np.inf)):
            found = np.full(size, start)
            extreme.at(found, cell[seen], values)
            table = table.append_column(prefix + name, pa.array(found[at]))
    return table


def added_up(parts: list[pa.Table]) -> list[pa.Table]:
    """Tallies as one, or as none if there are none."""
    if not (parts := [part for part in parts if len(part)] or parts[-1:]):
        return []
    names = parts[0].column_names[2:]
    how = ["min" if name.startswith(LOW) else "max" if name.startswith(HIGH) else "sum" for name in names]
    grouped = pa.concat_tables(parts).group_by(["store", "date"], use_threads=False)
    table = grouped.aggregate(list(zip(names, how, strict=True)))
    table = table.rename_columns({f"{name}_{function}": name for name, function in zip(names, how, strict=True)})
    return [table.select(parts[0].column_names).cast(parts[0].schema)]


def write_trading(folder: RunFolder, sales_store: SalesStore, parts: list[pa.Table]) -> list[File]:
    """The sum of the blocks' tallies. Notes the first and the last day with sales in `sales_store`."""
    if not parts:
        return []
    (table,) = added_up(parts)
    if len(days := days_of(table["date"])[table["seen"].to_numpy() > 0]):
        sales_store.first_sale = int(days.min())
        sales_store.last_sale = int(days.max())
    return [folder.write("trading", table)]


def is_complete(storage: Storage, sales_store: SalesStore) -> bool:
    """False once the doctor has unlisted the table, and for one of format 1, which has fewer columns."""
    return any(
        set(COUNTS) <= set(storage.read_table(file).column_names) for file in of_kind(sales_store.files, "trading")
    )


@dataclass(frozen=True)
class Trading:
    """Arrays [store, day], from `first` to `as_of`. The last row is the whole catalogue.

    Where sales come by the week or the month, a day here is one of those.
    """

    period: Period
    stores: list[str]
    first: int  # the period's number
    listed: np.ndarray  # rows
    seen: np.ndarray  # rows with sales
    units: np.ndarray
    zeros: np.ndarray
    gaps: np.ndarray  # 0, CLOSED or MISSING
    only_what_sold: bool  # whether the feed leaves out the rows of series that sold nothing
    store_wide: dict[str, np.ndarray]  # the drivers that are the same for a whole store: NaN where that is not known
    varying: list[str]  # the other drivers that the source's rows have values for

    @property
    def last(self) -> int:
        return self.first + self.seen.shape[1] - 1

    def day(self, column: int) -> int:
        """That the rows of a column are dated by."""
        return self.period.dated(self.first + int(column))

    def to_date(self, column: int) -> date:
        return to_date(self.day(column))

    def column(self, days: DayNumbers) -> DayNumbers:
        return self.period.number(days) - self.first

    def without(self, tallies: list[pa.Table]) -> "Trading":
        """The counts without those of some series. The gaps stay those of all."""
        planes = {name: getattr(self, name).copy() for name in ("listed", "seen", "units", "zeros")}
        for table in tallies:
            table = table.filter(self.period.number(days_of(table["date"])) <= self.last)
            rows = pc.index_in(table["store"], pa.array(self.stores, pa.string())).fill_null(-1).to_numpy()
            days = self.column(days_of(table["date"]))
            for name, plane in planes.items():
                np.subtract.at(plane, (rows, days), table[name].to_numpy())
                plane[-1] = plane[:-1].sum(axis=0)
        return replace(self, **planes)

    def gap_table(self) -> pa.Table:
        rows, days = np.nonzero(self.gaps[:-1])
        return pa.table(
            {
                "store": pa.array(self.stores, pa.string()).take(rows),
                "date": dates(self.period.dated(self.first + days)),
            }
        )


def read_trading(storage: Storage, sales_store: SalesStore, as_of: int) -> Trading:
    table = pa.concat_tables(storage.read_table(file) for file in of_kind(sales_store.files, "trading"))
    table = table.filter(days_of(table["date"]) <= as_of).sort_by("store")
    names, row = stores(table)
    period = sales_store.period
    day = period.number(days_of(table["date"]))
    last = period.number(as_of)
    first = int(day.min(initial=last))

    def plane(name: str, blank: float = 0.0) -> np.ndarray:
        values = np.full((len(names) + 1, last - first + 1), blank)
        if name in table.column_names:
            values[row, day - first] = table[name].to_numpy()
        values[-1] += values[:-1].sum(axis=0)
        return values

    listed, seen, shut, units, zeros, returning = map(plane, COUNTS)
    gaps = _gaps(seen, shut, period.rhythm.cycle, max(period.count(STORE_GAP_DAYS), LEAST_STORE_GAP))
    gaps[:-1] = np.where((gaps[-1] > 0) & (gaps[:-1] != CLOSED), gaps[-1], gaps[:-1])
    # After a day on which the whole store sent nothing, every series is returning.
    skips = (returning[:-1, 1:] * (seen[:-1, :-1] > 0))[:, -period.count(HABIT_DAYS) :].sum()
    only_what_sold = bool(skips > LEAST_SKIPS * (zeros[-1, -period.count(HABIT_DAYS) :].sum() + 1))
    store_wide = {}
    varying = []
    for name in (name for name in sales_store.drivers if only_what_sold and LOW + name in table.column_names):
        low = plane(LOW + name, np.nan)
        high = plane(HIGH + name, np.nan)
        telling = (seen > 0) & ((low == 0) if name == "open" else (high != 0) & ~np.isnan(high))
        if not telling.any():
            continue
        if (shared := telling & (seen > 1)).any() and (low == high)[shared].mean() >= STORE_WIDE:
            store_wide[name] = np.where(low == high, low, np.nan)
        else:
            varying.append(name)
    return Trading(period, names, first, listed, seen, units, zeros, gaps, only_what_sold, store_wide, varying)


@kernel()
def _gaps(seen: np.ndarray, shut: np.ndarray, cycle: int, longest_store_gap: int) -> np.ndarray:
    """Each run of silent days is judged by the days before it alone, so that later sales never change the verdict."""
    gaps = np.zeros(seen.shape, np.uint8)
    trades = np.zeros(cycle, np.bool_)
    for s in range(len(seen)):
        opened = -1
        run = 0
        daily = False
        for t in range(seen.shape[1]):
            if seen[s, t] > 0:
                opened = t if opened < 0 else opened
                run = 0
                continue
            if opened < 0:
                continue
            if run == 0:
                since = max(t - USUAL_DAYS, opened)
                trades[:] = False
                for u in range(since, t):
                    trades[u % cycle] |= seen[s, u] > 0
                traded = (seen[s, since:t] > 0).sum()
                dense = seen[s, since:t].sum() >= 3 * traded
                days = 0
                for u in range(since, t):
                    days += trades[u % cycle] and not (gaps[s, u] and (dense or shut[s, u] > 0))
                daily = days >= 5 and traded >= (0.85 if dense else 0.95) * days
            run += 1
            if shut[s, t] > 0:
                gaps[s, t] = CLOSED
            elif daily and (run <= longest_store_gap or s == len(seen) - 1):
                gaps[s, t] = MISSING if trades[t % cycle] else CLOSED
    return gaps


def with_planned_closures(storage: Storage, sales_store: SalesStore, trading: Trading) -> Trading:
    if "open" not in sales_store.drivers:
        return trading
    shut = np.zeros(trading.gaps.shape, bool)
    position = {name: row for row, name in enumerate(trading.stores)}
    for file in of_kind(sales_store.files, "plan") + of_kind(sales_store.files, "calendar"):
        for_all = file.kind == "calendar"
        series = (
            pa.table({"series_id": [EVERY_SERIES]}) if for_all else read_series(storage, sales_store, file.lo, file.hi)
        )
        rows = read_rows(storage, file, series["series_id"].combine_chunks(), sales_store.event_names)
        columns = trading.column(rows.day)
        chosen = (rows.drivers["open"] == 0) & (columns >= 0) & (columns <= trading.last - trading.first)
        names, store_of = stores(series)
        store_rows = np.array([position.get(name, -1) for name in names])[store_of[rows.series[chosen]]]
        shut[slice(None) if for_all else store_rows, columns[chosen]] = True
    gaps = np.where(shut & (trading.seen == 0), CLOSED, trading.gaps).astype(trading.gaps.dtype)
    all_explained = shut[:-1].any(axis=0) & ~(gaps[:-1] == MISSING).any(axis=0) & (trading.seen[-1] == 0)
    gaps[-1] = np.where(all_explained, CLOSED, trading.gaps[-1])
    return replace(trading, gaps=gaps)
