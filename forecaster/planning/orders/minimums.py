"""A supplier's minimum is met by bringing forward what costs least to have early, or the order is put off.

Shapes: n lines, in g groups of one supplier and store.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from forecaster.numerics.arrays import divide_or_zero, take_rows
from forecaster.planning.orders.quantities import BUCKET_SHARES, ROUNDING, Stakes, allowed_around

LADDER = np.geomspace(1 / 500, 1, 24)  # what may be added to a line, as shares of what its group lacks


class Minimum(NamedTuple):
    """Each is [n]."""

    least: np.ndarray  # of the line's group, or NaN
    worth: np.ndarray  # what a unit counts toward it


class Lines(NamedTuple):
    """Each is [n]."""

    group: np.ndarray
    quantity: np.ndarray  # for each line alone
    needed: np.ndarray
    rate: np.ndarray  # of sale
    min_order: np.ndarray
    stakes: Stakes

    def allowed(self, wanted: np.ndarray) -> np.ndarray:
        return allowed_around(wanted, self.stakes.step, self.min_order)[1]

    def cost_until_sold(self, quantity: np.ndarray) -> np.ndarray:
        """A unit beyond the need waits for all those before it."""
        waiting = divide_or_zero((quantity - self.needed).clip(0) ** 2, 2 * self.rate)
        return self.stakes.cost(quantity) + self.stakes.holding * waiting

    def of_group(self, values: np.ndarray) -> np.ndarray:
        """[n]: the sum over each line's group."""
        return np.bincount(self.group, values)[self.group]

    def lacking(self, quantity: np.ndarray, minimum: Minimum) -> np.ndarray:
        """[n]. A group that orders nothing lacks nothing."""
        ordered = self.of_group(quantity * minimum.worth)
        is_short = (self.of_group(quantity) > 0) & (ordered < minimum.least * (1 - ROUNDING))
        return np.where(is_short, minimum.least - ordered, 0.0)


def grouping_of(rows: pd.DataFrame) -> list[str]:
    """A minimum holds for each supplier, and for each store if the sales have stores."""
    return [name for name in ("supplier", "store") if name in rows]


def groups_and_minimums(rows: pd.DataFrame) -> tuple[np.ndarray, list[Minimum]]:
    group = rows.groupby(grouping_of(rows), dropna=False).ngroup()
    by_value = Minimum(rows.min_value.to_numpy(), rows.unit_cost.fillna(0).to_numpy())
    return group.to_numpy(), [by_value, Minimum(rows.min_quantity.to_numpy(), np.ones(len(rows)))]


def meet_minimums(rows: pd.DataFrame, stakes: Stakes) -> None:
    """Change the quantities of those rows of `orders`, and what depends on them."""
    alone = rows.quantity.to_numpy(copy=True)
    group, minimums = groups_and_minimums(rows)
    min_order = rows.min_order.mask(rows.is_held, np.inf).to_numpy()
    quantity = with_minimums(
        Lines(group, alone, rows.needed.to_numpy(), rows.rate.to_numpy(), min_order, stakes), minimums
    )
    rows["quantity"] = quantity
    rows["for_minimum"] = quantity - alone
    rows["wasted_by_filling"] = stakes.wasted(quantity) - stakes.wasted(alone)
    rows["expected_waste"] = (rows.expected_waste + rows.wasted_by_filling).clip(lower=0)
    rows["lost_by_waiting"] = (stakes.lost(quantity) - stakes.lost(alone)).clip(0)
    rows["stockout_chance"] = rows.stockout_chance.mask(
        quantity != alone, (stakes.needed > quantity[:, None]) @ BUCKET_SHARES
    )


def with_minimums(lines: Lines, minimums: list[Minimum]) -> np.ndarray:
    """The quantities. An order that is put off is needed a review later, so only this review's costs are compared."""
    quantity = lines.quantity.copy()
    for minimum in minimums:
        if len(short := np.flatnonzero(lines.lacking(quantity, minimum))):
            quantity[short] = _filled(take_rows(lines, short), quantity[short], take_rows(minimum, short))
    is_changed = lines.of_group(quantity != lines.quantity) > 0
    is_dearer = lines.of_group(lines.stakes.cost(quantity) - lines.stakes.cost(0 * quantity)) > 0
    is_unmet = np.any([lines.lacking(quantity, minimum) for minimum in minimums], axis=0)
    return np.where(is_unmet | (is_changed & is_dearer), 0.0, quantity)


def _filled(lines: Lines, quantity: np.ndarray, minimum: Minimum) -> np.ndarray:
    """Take the cheapest steps that stay below the minimum, and then the cheapest one that reaches it."""
    lacking = lines.lacking(quantity, minimum)
    can_grow = (lines.rate > 0) & (minimum.worth > 0) & ~np.isposinf(lines.min_order)

    def grown_by(start: np.ndarray, worth: np.ndarray) -> np.ndarray:
        return np.where(can_grow, lines.allowed(start + divide_or_zero(worth, minimum.worth)), start)

    ladder = np.array([quantity, *(grown_by(quantity, share * lacking) for share in LADDER)])
    units = np.diff(ladder, axis=0)
    worth = units * minimum.worth
    extra_cost = np.diff([lines.cost_until_sold(rung) for rung in ladder], axis=0)
    price = np.maximum.accumulate(np.where(units > 0, divide_or_zero(extra_cost, worth), -np.inf), axis=0)
    line = np.tile(np.arange(len(quantity)), len(LADDER))
    order = np.lexsort((price.ravel(), lines.group[line]))
    line = line[order]
    so_far = worth.ravel()[order].cumsum()
    so_far -= np.append(0, so_far)[np.searchsorted(lines.group[line], lines.group[line])]
    is_taken = so_far < lacking[line] * (1 - ROUNDING)
    quantity = ladder[np.bincount(line, is_taken).astype(int), np.arange(len(quantity))]

    completed = grown_by(quantity, lines.lacking(quantity, minimum))
    extra_cost = np.where(can_grow, lines.cost_until_sold(completed) - lines.cost_until_sold(quantity), np.inf)
    order = np.lexsort((extra_cost, lines.group))
    cheapest = order[np.diff(lines.group[order], prepend=-1) > 0]
    quantity[cheapest] = completed[cheapest]
    return quantity
