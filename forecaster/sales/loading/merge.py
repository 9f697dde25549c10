"""Merge a source's rows into the stored ones. Both hold one block and one quarter."""

from collections import Counter
from dataclasses import replace

import numpy as np

from forecaster.sales.rows import Rows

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
