"""Merge a source's rows into the stored ones. Both hold one block and one quarter."""

from collections import Counter

import numpy as np

from forecaster.ledger.rows import DAY, ROW, Rows, pick

Tally = Counter[tuple[str, int]]
"""Counts of rows by what happened to them, and by day."""


def _cells(rows: Rows) -> np.ndarray:
    return (rows[ROW].astype(np.int64) << 32) + rows[DAY]


def _count(tally: Tally, what: str, days: np.ndarray) -> None:
    tally.update(
        {(what, int(day)): int(count) for day, count in zip(*np.unique(days, return_counts=True), strict=True)}
    )


def blank_rows(drivers: list[str]) -> Rows:
    rows = {ROW: np.empty(0, np.int32), DAY: np.empty(0, np.int32), "reported": np.empty(0, bool)}
    return rows | {name: np.empty(0) for name in ("sales", *drivers)}


def by_day(lines: Rows, numbers: set[str], tally: Tally) -> Rows:
    """One row per series and day, in order. Sales are summed, `numbers` averaged, and a flag is on if any line's is."""
    _count(tally, "return", lines[DAY][lines["sales"] < 0])
    cells = _cells(lines)
    order = np.argsort(cells, kind="stable")
    cells = cells[order]
    fresh = np.append(True, cells[1:] != cells[:-1])[: len(cells)]
    if fresh.all():
        return pick(lines, order)
    _count(tally, "summed", lines[DAY][order[~fresh]])
    starts, rows = np.flatnonzero(fresh), pick(lines, order[fresh])
    for name in set(lines) - {ROW, DAY}:
        values = lines[name][order]
        if name != "sales" and name not in numbers:
            rows[name] = np.fmax.reduceat(values, starts)
            continue
        # Summed in order of size, so that the order of the lines does not reach the last bit.
        values = values[np.lexsort((values, cells))]
        given, total = np.add.reduceat(~np.isnan(values), starts), np.add.reduceat(np.nan_to_num(values), starts)
        size = np.add.reduceat(np.abs(np.nan_to_num(values)), starts)
        scale = 10.0 ** (12 - np.ceil(np.log10(size.clip(1e-30, 1e12))))
        total = np.round(total / (1 if name == "sales" else given.clip(1)) * scale) / scale + 0.0
        rows[name] = np.where(given > 1, total, values[starts])
    return rows


def merged(old: Rows, new: Rows, replaced: np.ndarray, last_sale: int, tally: Tally) -> Rows:
    """`old` has every column. Its plans for the `replaced` days are dropped, and `last_sale` is the source's."""
    old = pick(old, old["reported"] | ~np.isin(old[DAY], replaced))
    absent = set(old) - set(new)
    new = new | {name: np.full(len(new[DAY]), np.nan) for name in absent}
    if not len(old[DAY]):
        return new
    old_cells, new_cells = _cells(old), _cells(new)
    at = np.searchsorted(old_cells, new_cells)
    hit = old_cells[at.clip(max=len(old_cells) - 1)] == new_cells
    before, after = pick(old, at[hit]), pick(new, np.flatnonzero(hit))
    # Rows past a source's last sale are its plan. An old export's plan must not wipe the sales loaded since.
    stale = (after[DAY] > last_sale) & ~np.isnan(before["sales"])
    result = {}
    for name in old:
        keep = stale
        if name not in (ROW, DAY, "sales", "reported"):
            keep = stale | (np.isnan(after[name]) & (name in absent or after["reported"] & ~before["reported"]))
        column = old[name].copy()
        column[at[hit]] = np.where(keep, before[name], after[name])
        result[name] = np.insert(column, at[~hit], new[name][~hit])
    _count(tally, "correction", after[DAY][~stale & ~np.isnan(before["sales"]) & (before["sales"] != after["sales"])])
    return result


def same(one: Rows, other: Rows) -> bool:
    return all(np.array_equal(one[name], other[name], equal_nan=True) for name in one)
