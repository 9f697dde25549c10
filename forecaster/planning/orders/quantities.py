"""How much to order now.

The shelf is run through each path of demand up to the order's arrival, and what it cannot sell by then is lost. The
order then has to last until the next one arrives, a review period later. Shapes: n series, h periods.

They are the same every time. In each span the paths take every thousandth quantile of its calibrated distribution
once. They are paired up between spans so that a high one tends to follow a high one, as far as the forecast's errors
run together. Shapes: n series, k spans.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from forecaster.numerics.arrays import divide_or_zero, put_rows, take_rows
from forecaster.uncertainty.distribution import Demand
from forecaster.uncertainty.quantiles import Calibration, calibrated_for_sums, plain_moments, quantiles

SPANS_AT_ONCE = 1024  # of all the series that are worked on together, which bounds the memory
PIPELINE_POWER = 1 / 3
ROUNDING = 1e-9  # as a share: 3.0000000001 packs are 3
PATHS = 1000
LEVELS = np.minimum(np.arange(1, PATHS + 1), PATHS - 0.25) / PATHS
STEPS = (1 / PATHS, 0.8191725134, 0.6710436067, 0.5497004779)  # Roberts' sequence, which is more even than chance
SHARES = np.linspace(0, 0.98, 50)  # of a span's variance that it has in common with the others


class Stock(NamedTuple):
    """Each is [n], unless it says otherwise. `lead_time + review` is at most h."""

    on_hand: np.ndarray
    due: np.ndarray  # [n, h] the open orders that are on the shelf at the start of each period
    expired: np.ndarray  # [n, h] the units of `on_hand` that can no longer be sold, from the start of each period
    lead_time: np.ndarray
    review: np.ndarray
    service_level: np.ndarray  # NaN where the costs are given
    holding_cost: np.ndarray  # per unit that is left at the end of a period
    shortage_cost: np.ndarray  # per lost sale
    pack: np.ndarray  # NaN for any amount
    min_order: np.ndarray  # NaN for none, and infinite where nothing may be ordered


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
    expected_waste: np.ndarray


class Shelf(NamedTuple):
    """Each is [n, PATHS], without the order."""

    on_arrival: np.ndarray
    lost_before: np.ndarray
    wasted_before: np.ndarray
    wasted: np.ndarray
    needed: np.ndarray  # the least order that would lose no sale in the review period. Below 0, what is to spare
    short: np.ndarray  # [k, n, PATHS] what is lacking at the start of each span, by the same count


def orders_for(stock: Stock, demand: Demand, calibration: Calibration) -> Orders:
    is_start = _span_starts(stock)
    orders = Orders(*np.zeros((len(Orders._fields), len(is_start))))
    kinds = np.column_stack([is_start.sum(axis=1), np.where(np.isnan(stock.service_level), stock.review, 0)])
    for spans, periods in np.unique(kinds, axis=0):
        alike = np.flatnonzero((kinds == (spans, periods)).all(axis=1))
        for rows in np.array_split(alike, min(-(-len(alike) * max(spans, periods) // SPANS_AT_ONCE), len(alike))):
            first = np.nonzero(is_start[rows])[1].reshape(len(rows), spans)
            put_rows(orders, rows, _decide(take_rows(stock, rows), take_rows(demand, rows), calibration, first))
    return orders


def _span_starts(stock: Stock) -> np.ndarray:
    """[n, h]. Between two deliveries only the sum of the demand matters, so those periods are taken as one span."""
    columns = np.arange(stock.due.shape[1])
    is_start = (stock.due > 0) | (stock.expired > 0) | (columns == 0) | (columns == stock.lead_time[:, None])
    return is_start & (columns < (stock.lead_time + stock.review)[:, None])


def _decide(stock: Stock, demand: Demand, calibration: Calibration, first: np.ndarray) -> Orders:
    """The series all have the same kind of aim, and with costs the same review period."""
    end = np.column_stack([first[:, 1:], stock.lead_time + stock.review])
    paths = demand_paths(demand, calibration, first, end)
    shelf = _run_shelf(stock, first, paths)
    before_arrival = first < stock.lead_time[:, None]
    expected, _ = demand.between(first, end)
    until_arrival = (expected * before_arrival).sum(axis=1)
    review_demand = (expected * ~before_arrival).sum(axis=1)
    due = np.take_along_axis(stock.due, first, axis=1)
    on_order = (due * (first <= stock.lead_time[:, None])).sum(axis=1)
    due_later = due.sum(axis=1) - on_order

    if np.isnan(stock.service_level[0]):
        costs = Costs(stock, demand, _needed_by_period(stock, demand, first, shelf, paths))
        needed, level = costs.least_at()
        less, more = allowed_around(needed, stock, demand.units.whole)
        quantity = np.where(costs.of(less) <= costs.of(more), less, more)
    else:
        level = stock.service_level
        position = (np.ceil(level * PATHS * (1 - ROUNDING)).astype(int) - 1).clip(0)
        needed = np.take_along_axis(np.sort(shelf.needed, axis=1), position[:, None], axis=1)[:, 0]
        _, quantity = allowed_around(needed, stock, demand.units.whole)

    # Of the stock and the loss, the smaller is taken from the paths, and the other follows so that the figures add up.
    unsold = stock.on_hand + on_order - until_arrival - shelf.wasted_before.mean(axis=1)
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
        expected_waste=shelf.wasted.mean(axis=1),
    )


def _run_shelf(stock: Stock, first: np.ndarray, paths: np.ndarray) -> Shelf:
    """Through the spans that start in the columns `first` [n, k], whose demand is `paths` [k, n, PATHS]."""
    level = np.repeat(stock.on_hand[:, None], PATHS, axis=1)
    on_arrival, lost_before, wasted_before, wasted, gone = np.zeros((5, *level.shape))
    shelf = Shelf(on_arrival, lost_before, wasted_before, wasted, np.full(level.shape, -np.inf), np.empty(paths.shape))
    expired = stock.expired.cumsum(axis=1)
    for span, (start, wanted) in enumerate(zip(first.T[:, :, None], paths, strict=True)):
        lead_time = stock.lead_time[:, None]
        if expired.any():  # the oldest units go first
            waste = np.maximum(np.take_along_axis(expired, start, axis=1) - gone, 0)
            gone += waste + wanted
            level -= waste
            wasted += waste
            wasted_before += waste * (start <= lead_time)
        level += np.take_along_axis(stock.due, start, axis=1)
        np.copyto(on_arrival, level, where=start == lead_time)
        shelf.short[span] = -level
        level -= wanted
        lost = np.maximum(-level, 0) * (start < lead_time)
        level += lost
        lost_before += lost
        np.maximum(shelf.needed, -level, out=shelf.needed, where=start >= lead_time)
    return shelf


def _needed_by_period(stock: Stock, demand: Demand, first: np.ndarray, shelf: Shelf, paths: np.ndarray) -> np.ndarray:
    """[review, n, PATHS]: as `Shelf.needed`, up to the end of each period. A span sells in step with its forecast."""
    rows = np.arange(len(first))
    until = np.pad(demand.mean.cumsum(axis=1, dtype=float), ((0, 0), (1, 0)))
    end = np.column_stack([first[:, 1:], stock.lead_time + stock.review])
    needed = np.empty((stock.review[0], *shelf.needed.shape))
    for period, column in enumerate(stock.lead_time + np.arange(len(needed))[:, None]):
        span = (first <= column[:, None]).sum(axis=1) - 1
        before, so_far, whole = (until[rows, to] for to in (first[rows, span], column + 1, end[rows, span]))
        share = divide_or_zero(so_far - before, whole - before)
        needed[period] = shelf.short[span, rows] + share[:, None] * paths[span, rows]
    return np.maximum.accumulate(needed, axis=0)


class Costs:
    """Of an order, on the paths. A unit is held until the period in which it is needed, or else is left over."""

    def __init__(self, stock: Stock, demand: Demand, needed: np.ndarray) -> None:
        """`needed` is [review, n, PATHS]."""
        self.needed = needed
        self.holding = stock.holding_cost
        self.shortage = stock.shortage_cost
        self.later = stock.holding_cost * stock.review * (_reviews_left_over(stock, demand) - 1)  # if left over

    def of(self, quantity: np.ndarray) -> np.ndarray:
        left = np.maximum(quantity[:, None] - self.needed, 0).mean(axis=2)
        lost = np.maximum(self.needed[-1] - quantity[:, None], 0).mean(axis=1)
        return self.holding * left.sum(axis=0) + self.later * left[-1] + self.shortage * lost

    def least_at(self) -> tuple[np.ndarray, np.ndarray]:
        """The quantity [n] from which one more unit costs more than it saves, and the service level that it aims at."""
        candidates = np.sort(np.hstack(list(self.needed)), axis=1)
        rows = np.arange(len(candidates))
        low, high = np.zeros(len(rows), int), np.full(len(rows), candidates.shape[1] - 1)
        while (low < high).any():
            middle = (low + high) // 2
            is_left_over = (self.needed[-1] <= candidates[rows, middle, None]).mean(axis=1)
            cost = self.holding * (middle + 1) / PATHS + self.later * is_left_over
            is_enough = cost >= self.shortage * (1 - is_left_over) * (1 - ROUNDING)
            low, high = np.where(is_enough, low, middle + 1), np.where(is_enough, middle, high)
        needed = np.where(self.shortage > 0, candidates[rows, low], np.minimum(candidates[:, 0], 0))
        is_left = (self.needed <= needed[:, None]).mean(axis=2)
        periods_if_sold = divide_or_zero((is_left - is_left[-1]).sum(axis=0), 1 - is_left[-1])
        saved = np.maximum(self.shortage - self.holding * periods_if_sold, 0)
        return needed, saved / (saved + self.holding * len(self.needed) + self.later)


def _reviews_left_over(stock: Stock, demand: Demand) -> np.ndarray:
    """For how many review periods a unit too many is held. The newsvendor's rule takes that to be one.

    It is more when further orders are placed before the surplus shows, and when the rate of sale itself may be lower
    than was thought, which weighs most on slow movers. docs/planning/orders.md has the simulations behind the rule.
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
    least = in_packs(np.where(np.isnan(stock.min_order), 0, stock.min_order), np.ceil, -ROUNDING)
    less = in_packs(wanted, np.floor, ROUNDING)
    more = np.maximum(in_packs(wanted, np.ceil, -ROUNDING), least)
    return np.where(less >= least, less, 0.0), np.where((wanted > 0) & (least < np.inf), more, 0.0)


def demand_paths(demand: Demand, calibration: Calibration, first: np.ndarray, end: np.ndarray) -> np.ndarray:
    """[k, n, PATHS] for the spans from the columns `first` [n, k] to before `end`, each of which follows the last."""
    mean, variance = demand.between(first, end)
    lengths = np.unique((end - first)[mean > 0])
    paths = np.zeros((first.shape[1], len(first), PATHS))
    for length, points in zip(lengths, calibrated_for_sums(calibration, lengths, LEVELS), strict=True):
        rows, spans = np.nonzero((end - first == length) & (mean > 0))
        moments = plain_moments(mean[rows, spans, None], variance[rows, spans, None])
        paths[spans, rows] = quantiles(moments, take_rows(demand.units, rows), points[None])[:, :, 0].T

    # What a span's variance has beyond its days' own noise, it shares with the other spans.
    own_noise = demand._replace(correlation=0 * demand.correlation, level_error=0 * demand.level_error)
    unshared = (1 - demand.correlation[:, None]) * own_noise.between(first, end)[1]
    nearest = np.abs((1 - divide_or_zero(unshared, variance))[:, :, None] - SHARES).argmin(axis=2)
    for span in range(len(paths)):
        paths[span] = np.take_along_axis(paths[span], _ranks(span)[nearest[:, span]], axis=1)
    return paths


@cache
def _ranks(span: int) -> np.ndarray:
    """[share, PATHS]: which quantile each path takes in a span."""
    scores = np.sqrt(SHARES)[:, None] * _scores(0) + np.sqrt(1 - SHARES)[:, None] * _scores(span + 1)
    return scores.argsort(axis=1).argsort(axis=1)


@cache
def _scores(dimension: int) -> np.ndarray:
    """Normal scores in a shuffled order, less whatever they have in common with those of the earlier dimensions."""
    from scipy.special import ndtri

    even = ndtri((np.arange(PATHS) + 0.5) / PATHS)
    if dimension < len(STEPS):
        order = (STEPS[dimension] * np.arange(PATHS) % 1).argsort().argsort()
    else:
        order = np.random.default_rng(dimension).permutation(PATHS)
    scores = even[order]
    for earlier in map(_scores, range(dimension)):
        scores -= earlier * (earlier @ scores) / (earlier @ earlier)
    return scores / scores.std()
