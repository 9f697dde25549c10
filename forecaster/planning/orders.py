"""How much to order now.

The shelf is run through each path of demand up to the order's arrival, and what it cannot sell by then is lost. The
order then has to last until the next one arrives, a review period later. Shapes: n series, h periods.
"""

from typing import NamedTuple

import numpy as np

from forecaster.numerics.arrays import divide_or_zero, put_rows, take_rows
from forecaster.planning.paths import PATHS, demand_paths
from forecaster.uncertainty.calibration import Calibration
from forecaster.uncertainty.sums import Demand

SPANS_AT_ONCE = 1024  # of all the series that are worked on together, which bounds the memory
PIPELINE_POWER = 1 / 3
ROUNDING = 1e-9  # as a share: 3.0000000001 packs are 3


class Stock(NamedTuple):
    """Each is [n], except `due`. `lead_time + review` is at most h."""

    on_hand: np.ndarray
    due: np.ndarray  # [n, h] the open orders that are on the shelf at the start of each period
    lead_time: np.ndarray
    review: np.ndarray
    service_level: np.ndarray  # NaN where the costs are given
    holding_cost: np.ndarray  # per unit that is left at the end of a period
    shortage_cost: np.ndarray  # per lost sale
    pack: np.ndarray  # NaN for any amount
    min_order: np.ndarray  # NaN for none


class Orders(NamedTuple):
    """Each is [n]. The view `orders` says what they mean."""

    quantity: np.ndarray
    stockout_chance: np.ndarray
    on_order: np.ndarray
    demand_until_arrival: np.ndarray
    lost_until_arrival: np.ndarray
    stock_on_arrival: np.ndarray
    due_later: np.ndarray
    review_demand: np.ndarray
    safety_stock: np.ndarray
    needed: np.ndarray
    service_level: np.ndarray


class Shelf(NamedTuple):
    """Each is [n, PATHS], without the order."""

    on_arrival: np.ndarray
    lost_before: np.ndarray
    needed: np.ndarray  # the least order that would lose no sale in the review period. Below 0, what is to spare


def orders_for(stock: Stock, demand: Demand, calibration: Calibration) -> Orders:
    is_start = _span_starts(stock)
    orders = Orders(*np.zeros((len(Orders._fields), len(is_start))))
    counts = is_start.sum(axis=1)
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        for rows in np.array_split(alike, min(-(-len(alike) * count // SPANS_AT_ONCE), len(alike))):
            first = np.nonzero(is_start[rows])[1].reshape(len(rows), count)
            put_rows(orders, rows, _decide(take_rows(stock, rows), take_rows(demand, rows), calibration, first))
    return orders


def _span_starts(stock: Stock) -> np.ndarray:
    """[n, h]. Between two deliveries only the sum of the demand matters, so those periods are taken as one span."""
    columns = np.arange(stock.due.shape[1])
    is_start = (stock.due > 0) | (columns == 0) | (columns == stock.lead_time[:, None])
    return is_start & (columns < (stock.lead_time + stock.review)[:, None])


def _decide(stock: Stock, demand: Demand, calibration: Calibration, first: np.ndarray) -> Orders:
    end = np.column_stack([first[:, 1:], stock.lead_time + stock.review])
    shelf = _run_shelf(stock, first, demand_paths(demand, calibration, first, end))
    before_arrival = first < stock.lead_time[:, None]
    expected, _ = demand.between(first, end)
    until_arrival = (expected * before_arrival).sum(axis=1)
    review_demand = (expected * ~before_arrival).sum(axis=1)
    due = np.take_along_axis(stock.due, first, axis=1)
    on_order = (due * (first <= stock.lead_time[:, None])).sum(axis=1)
    due_later = due.sum(axis=1) - on_order

    over, under = _costs_of_a_unit(stock, demand, review_demand)
    by_cost = np.isnan(stock.service_level)
    level = np.where(by_cost, under / (under + over), stock.service_level)
    position = (np.ceil(level * PATHS * (1 - ROUNDING)).astype(int) - 1).clip(0)
    needed = np.take_along_axis(np.sort(shelf.needed, axis=1), position[:, None], axis=1)[:, 0]
    needed = np.where(level > 0, needed, np.minimum(needed, 0))
    less, more = allowed_around(needed, stock, demand.units.whole)
    cost_of_less, cost_of_more = (_expected_cost(choice, shelf.needed, over, under) for choice in (less, more))
    quantity = np.where(by_cost & (cost_of_less <= cost_of_more), less, more)

    # Of the stock and the loss, the smaller is taken from the paths, and the other follows so that the figures add up.
    unsold = stock.on_hand + on_order - until_arrival
    left = np.where(unsold > 0, unsold + shelf.lost_before.mean(axis=1), shelf.on_arrival.mean(axis=1))
    return Orders(
        quantity=quantity,
        stockout_chance=(shelf.needed > quantity[:, None] * (1 + ROUNDING)).mean(axis=1),
        on_order=on_order,
        demand_until_arrival=until_arrival,
        lost_until_arrival=left - unsold,
        stock_on_arrival=left,
        due_later=due_later,
        review_demand=review_demand,
        safety_stock=needed - (review_demand - left - due_later),
        needed=needed,
        service_level=level,
    )


def _run_shelf(stock: Stock, first: np.ndarray, paths: np.ndarray) -> Shelf:
    """Through the spans that start in the columns `first` [n, k], whose demand is `paths` [k, n, PATHS]."""
    level = np.repeat(stock.on_hand[:, None], PATHS, axis=1)
    shelf = Shelf(np.zeros(level.shape), np.zeros(level.shape), np.full(level.shape, -np.inf))
    for start, wanted in zip(first.T, paths, strict=True):
        level += np.take_along_axis(stock.due, start[:, None], axis=1)
        np.copyto(shelf.on_arrival, level, where=(start == stock.lead_time)[:, None])
        level -= wanted
        is_before = (start < stock.lead_time)[:, None]
        lost = np.maximum(-level, 0) * is_before
        level += lost
        np.add(shelf.lost_before, lost, out=shelf.lost_before)
        np.maximum(shelf.needed, -level, out=shelf.needed, where=~is_before)
    return shelf


def _costs_of_a_unit(stock: Stock, demand: Demand, review_demand: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the last unit of an order costs if it is left over, and what it saves if it is sold."""
    over = stock.holding_cost * stock.review * _reviews_left_over(stock, demand)
    # One that sells is the last to go, and so is held for most of the review period too.
    periods_if_sold = (stock.review - 1) * (review_demand + 1) / (review_demand + 2)
    return over, np.maximum(stock.shortage_cost - stock.holding_cost * periods_if_sold, 0)


def _reviews_left_over(stock: Stock, demand: Demand) -> np.ndarray:
    """For how many review periods a unit too many is held. The newsvendor's rule takes that to be one.

    It is more when further orders are placed before the surplus shows, and when the rate of sale itself may be lower
    than was thought, which weighs most on slow movers. docs/orders.md has the simulations behind the rule.
    """
    span = stock.lead_time + stock.review
    within = np.arange(demand.mean.shape[1]) < span[:, None]
    noise = divide_or_zero((np.sqrt(demand.variance) * within).sum(axis=1), (demand.mean * within).sum(axis=1))
    level_error = np.take_along_axis(demand.level_error, span[:, None] - 1, axis=1)[:, 0]
    rate_error = np.sqrt(demand.correlation * noise**2 + level_error).clip(max=1)
    return (span / stock.review) ** PIPELINE_POWER * (1 + rate_error)


def allowed_around(needed: np.ndarray, stock: Stock, is_whole: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The largest quantity that can be ordered up to `needed`, and the smallest from it on."""
    pack = np.where(np.isnan(stock.pack) & is_whole, 1.0, stock.pack)

    def in_packs(amount: np.ndarray, rounding: np.ufunc, slack: float) -> np.ndarray:
        return np.where(np.isnan(pack), amount, rounding(amount / pack * (1 + slack)) * pack)

    wanted = needed.clip(0)
    least = in_packs(np.nan_to_num(stock.min_order), np.ceil, -ROUNDING)
    less = in_packs(wanted, np.floor, ROUNDING)
    more = np.maximum(in_packs(wanted, np.ceil, -ROUNDING), least)
    return np.where(less >= least, less, 0.0), np.where(wanted > 0, more, 0.0)


def _expected_cost(quantity: np.ndarray, needed: np.ndarray, over: np.ndarray, under: np.ndarray) -> np.ndarray:
    short = np.maximum(needed - quantity[:, None], 0).mean(axis=1)
    return under * short + over * (quantity - needed.mean(axis=1) + short)
