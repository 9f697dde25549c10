"""What each store sent on each day, and from that, the days on which no rows means no feed rather than no sales."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numba import njit

from forecaster.ledger.rows import DAY, ROW, Rows, days_of
from forecaster.ledger.series import dates, stores
from forecaster.warehouse.manifest import Ledger, of_kind
from forecaster.warehouse.schemas import SCHEMAS
from forecaster.warehouse.store import Store

CLOSED, MISSING = 1, 2  # a day that the data or the weekday explains, and one that nothing does
COUNTS = ("listed", "seen", "shut", "units")
USUAL_DAYS = 56
STORE_GAP_DAYS = 28  # after that a silent store is taken to have stopped selling


def tally(rows: Rows, series: pa.Table, first: int, last: int) -> pa.Table:
    names, store = stores(series)
    span = last - first + 1
    cell, size = store[rows[ROW]] * span + (rows[DAY] - first), len(names) * span
    seen = ~np.isnan(rows["sales"])
    shut = rows["open"] == 0 if "open" in rows else np.zeros(len(cell), bool)
    counts = np.array([np.bincount(cell[chosen], minlength=size) for chosen in (rows["reported"], seen, shut)])
    units, at = np.bincount(cell[seen], rows["sales"][seen], size), np.flatnonzero(counts.any(axis=0))
    columns = [pa.array(names, pa.string()).take(at // span), dates(first + at % span), *counts[:, at], units[at]]
    return pa.table(columns, names=SCHEMAS["trading"].names).cast(SCHEMAS["trading"])


def summed(parts: list[pa.Table]) -> pa.Table:
    table = pa.concat_tables(parts).group_by(["store", "date"], use_threads=False)
    table = table.aggregate([(name, "sum") for name in COUNTS])
    table = table.rename_columns([name.removesuffix("_sum") for name in table.column_names])
    return table.select(SCHEMAS["trading"].names).cast(SCHEMAS["trading"])


@dataclass(frozen=True)
class Trading:
    """Arrays [store, day], from `first` to `as_of`. The last row is the whole catalogue."""

    stores: list[str]
    first: int
    listed: np.ndarray  # rows
    seen: np.ndarray  # rows with sales
    units: np.ndarray
    gaps: np.ndarray  # 0, CLOSED or MISSING

    def gap_table(self) -> pa.Table:
        rows, days = np.nonzero(self.gaps[:-1])
        return pa.table({"store": pa.array(self.stores, pa.string()).take(rows), "date": dates(self.first + days)})


def read_trading(store: Store, ledger: Ledger, as_of: int) -> Trading:
    table = pa.concat_tables(store.read_table(file) for file in of_kind(ledger.files, "trading"))
    table = table.filter(days_of(table["date"]) <= as_of).sort_by("store")
    (names, row), day = stores(table), days_of(table["date"])
    first = int(day.min(initial=as_of))
    listed, seen, shut, units = planes = np.zeros((4, len(names) + 1, as_of - first + 1))
    for plane, name in zip(planes, COUNTS, strict=True):
        plane[row, day - first] = table[name].to_numpy()
        plane[-1] = plane[:-1].sum(axis=0)
    gaps = _gaps(seen, shut)
    gaps[:-1] = np.where((gaps[-1] > 0) & (gaps[:-1] != CLOSED), gaps[-1], gaps[:-1])
    return Trading(names, first, listed, seen, units, gaps)


@njit(cache=True, nogil=True)
def _gaps(seen: np.ndarray, shut: np.ndarray) -> np.ndarray:
    """Each run of silent days is judged by the days before it alone, so that later sales never change the verdict."""
    gaps, trades = np.zeros(seen.shape, np.uint8), np.zeros(7, np.bool_)
    for s in range(len(seen)):
        opened, run, daily = -1, 0, False
        for t in range(seen.shape[1]):
            if seen[s, t] > 0:
                opened, run = t if opened < 0 else opened, 0
                continue
            if opened < 0:
                continue
            if run == 0:
                since = max(t - USUAL_DAYS, opened)
                trades[:] = False
                for u in range(since, t):
                    trades[u % 7] |= seen[s, u] > 0
                traded = (seen[s, since:t] > 0).sum()
                dense, days = seen[s, since:t].sum() >= 3 * traded, 0
                for u in range(since, t):
                    days += trades[u % 7] and not (gaps[s, u] and (dense or shut[s, u] > 0))
                daily = days >= 5 and traded >= (0.85 if dense else 0.95) * days
            run += 1
            if shut[s, t] > 0:
                gaps[s, t] = CLOSED
            elif daily and (run <= STORE_GAP_DAYS or s == len(seen) - 1):
                gaps[s, t] = MISSING if trades[t % 7] else CLOSED
    return gaps
