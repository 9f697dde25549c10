"""How much to order now.

The shelf is run through each path of demand up to the order's arrival, and what it cannot sell by then is lost. The
order then has to last until the next one arrives, a review period later. Later orders are fresher and so sell after it,
which is why its waste does not depend on them. Shapes: n series, h periods, k spans.
"""

from typing import NamedTuple

import numpy as np

from forecaster.numerics.arrays import divide_or_zero, put_rows, take_rows
from forecaster.planning.orders.paths import PATHS, demand_paths
from forecaster.planning.orders.shelf import DELAYS, Stock, run_shelf
from forecaster.uncertainty.distribution import Demand
from forecaster.uncertainty.quantiles import Calibration

SPANS_AT_ONCE = 256  # of all the series that are worked on together, which bounds the memory
PIPELINE_POWER = 1 / 3
ROUNDING = 1e-9  # as a share: 3.0000000001 packs are 3
OWN_DELAY = np.arange(PATHS) % DELAYS  # by path, as is that of the next order
NEXT_DELAY = (np.arange(PATHS) // DELAYS + OWN_DELAY) % DELAYS
BUCKETS = np.array([*range(0, 900, 50), 900, 930, 960, 980, 990, 995])  # the first of each, among the sorted paths
BUCKET_SHARES = np.diff(BUCKETS, append=PATHS) / PATHS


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


class Stakes(NamedTuple):
    """What any quantity would cost, in few enough figures to be weighed against a supplier's other lines."""

    holding: np.ndarray  # [n] per unit and period
    left_over: np.ndarray  # [n] per unit that outlasts the review period
    shortage: np.ndarray  # [n] per lost sale, less what it would have cost to hold
    waste: np.ndarray  # [n]
    step: np.ndarray  # [n] that it is ordered in, or NaN
    needed: np.ndarray  # [n, bucket] as in `Outcomes`
    sellable: np.ndarray  # [n, bucket]

    @classmethod
    def of_matrix(cls, matrix: np.ndarray) -> "Stakes":
        return cls._make([*matrix[:, : -2 * len(BUCKETS)].T, *np.hsplit(matrix[:, -2 * len(BUCKETS) :], 2)])

    def wasted(self, quantity: np.ndarray) -> np.ndarray:
        return (quantity[:, None] - self.sellable).clip(0) @ BUCKET_SHARES

    def lost(self, quantity: np.ndarray) -> np.ndarray:
        return (self.needed - quantity[:, None]).clip(0) @ BUCKET_SHARES

    def cost(self, quantity: np.ndarray) -> np.ndarray:
        left = (quantity[:, None] - self.needed).clip(0) @ BUCKET_SHARES
        return self.left_over * left + self.shortage * self.lost(quantity) + self.waste * self.wasted(quantity)


STAKES = len(Stakes._fields) - 2 + 2 * len(BUCKETS)  # the columns of its matrix


class Outcomes(NamedTuple):
    """Each is [n, PATHS], without the order."""

    on_arrival: np.ndarray
    lost_before: np.ndarray
    wasted_before: np.ndarray
    wasted: np.ndarray
    needed: np.ndarray  # the least order that would lose no sale in the review period. Below 0, what is to spare
    sellable: np.ndarray  # the most of an order that would sell before it expires
    short: np.ndarray  # [k, n, PATHS] what is lacking at the start of each span, counted as `needed` is


class Timing(NamedTuple):
    """Columns, each [n, ·] by path or by delay."""

    arrival: np.ndarray
    covered_until: np.ndarray
    sellable_until: np.ndarray  # for what keeps, the same

    @classmethod
    def of(
        cls, stock: Stock, own: np.ndarray | slice = slice(None), following: np.ndarray | slice = slice(None)
    ) -> "Timing":
        horizon = stock.due.shape[1]
        arrival = (stock.lead_time[:, None] + stock.delays[:, own]).clip(0, horizon - 1)
        end = ((stock.lead_time + stock.review)[:, None] + stock.delays[:, following]).clip(arrival + 1, horizon)
        expiry = arrival + stock.shelf_life[:, None]
        return cls(arrival, np.fmin(end, expiry).astype(int), np.where(np.isnan(expiry), end, expiry).astype(int))


def orders_for(stock: Stock, demand: Demand, calibration: Calibration, stakes: np.ndarray | None = None) -> Orders:
    """`stakes` [n, STAKES] is filled in, if it is given."""
    is_start, last_end = _span_starts(stock)
    orders = Orders(*np.zeros((len(Orders._fields), len(is_start))))
    kinds = np.column_stack([is_start.sum(axis=1), np.where(np.isnan(stock.service_level), stock.review, 0)])
    for spans, periods in np.unique(kinds, axis=0):
        alike = np.flatnonzero((kinds == (spans, periods)).all(axis=1))
        for rows in np.array_split(alike, min(-(-len(alike) * max(spans, periods) // SPANS_AT_ONCE), len(alike))):
            first = np.nonzero(is_start[rows])[1].reshape(len(rows), spans)
            end = np.column_stack([first[:, 1:], last_end[rows]])
            own = take_rows(stock, rows), take_rows(demand, rows)
            paths = demand_paths(own[1], calibration, first, end)
            outcomes = _outcomes(own[0], first, end, paths)
            put_rows(orders, rows, _decide(*own, first, end, paths, outcomes))
            if stakes is not None:
                stakes[rows] = np.column_stack(_stakes(*own, outcomes))
    return orders


def _span_starts(stock: Stock) -> tuple[np.ndarray, np.ndarray]:
    """[n, h], and where the last ends. While nothing comes or expires only the sum of the demand matters."""
    n, horizon = stock.due.shape
    events = np.column_stack([*Timing.of(stock), stock.lead_time, stock.lead_time + stock.review]).clip(max=horizon)
    is_start = np.pad((stock.due > 0) | (stock.expired > 0), ((0, 0), (0, 1)))
    is_start[np.arange(n)[:, None], events] = is_start[:, 0] = True
    last_end = events.max(axis=1)
    return (is_start & (np.arange(horizon + 1) < last_end[:, None]))[:, :horizon], last_end


def _outcomes(stock: Stock, first: np.ndarray, end: np.ndarray, paths: np.ndarray) -> Outcomes:
    timing = Timing.of(stock, OWN_DELAY, NEXT_DELAY) if stock.delays.any() else Timing.of(stock, slice(1), slice(1))
    on_arrival, lost_before, wasted_before, wasted, unmet = np.zeros((5, *paths.shape[1:]))
    needed = np.full(unmet.shape, -np.inf)
    short = np.empty(paths.shape)
    for k, span in enumerate(run_shelf(stock, first, paths)):
        start = first[:, k, None]
        lead_time = stock.lead_time[:, None]
        np.add(wasted, span.waste, out=wasted)
        np.add(wasted_before, span.waste, out=wasted_before, where=start <= lead_time)
        np.add(lost_before, span.lost, out=lost_before, where=start < lead_time)
        np.copyto(on_arrival, span.opening, where=start == lead_time)
        short[k] = unmet - span.opening
        np.add(unmet, span.lost, out=unmet, where=(start >= timing.arrival) & (start < timing.sellable_until))
        np.maximum(
            needed, unmet - span.left, out=needed, where=(start >= timing.arrival) & (start < timing.covered_until)
        )
    # Beyond the horizon, each path goes on at its own mean rate.
    beyond = (timing.sellable_until - end[:, -1:]).clip(0) * paths.sum(axis=0) / end[:, -1:]
    sellable = np.where(np.isnan(stock.shelf_life[:, None]), np.inf, unmet + (beyond - span.left).clip(0))
    return Outcomes(on_arrival, lost_before, wasted_before, wasted, needed, sellable, short)


def _decide(
    stock: Stock, demand: Demand, first: np.ndarray, end: np.ndarray, paths: np.ndarray, shelf: Outcomes
) -> Orders:
    """The series all have the same kind of aim, and with costs the same review period."""
    before_arrival = first < stock.lead_time[:, None]
    before_next = first < (stock.lead_time + stock.review)[:, None]
    expected, _ = demand.between(first, end)
    until_arrival = (expected * before_arrival).sum(axis=1)
    review_demand = (expected * (before_next & ~before_arrival)).sum(axis=1)
    due = np.take_along_axis(stock.due, first, axis=1)
    on_order = (due * (first <= stock.lead_time[:, None])).sum(axis=1)
    due_later = (due * before_next).sum(axis=1) - on_order

    if np.isnan(stock.service_level[0]):
        costs = Costs(stock, demand, _needed_by_period(stock, demand, first, end, shelf, paths), shelf.sellable)
        needed, level = costs.least_at()
        less, more = allowed_around(needed, stock.pack, stock.min_order, demand.units.whole)
        quantity = np.where(costs.of(less) <= costs.of(more), less, more)
    else:
        level = stock.service_level
        position = (np.ceil(level * PATHS * (1 - ROUNDING)).astype(int) - 1).clip(0)
        needed = np.take_along_axis(np.sort(shelf.needed, axis=1), position[:, None], axis=1)[:, 0]
        _, quantity = allowed_around(needed, stock.pack, stock.min_order, demand.units.whole)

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
        expected_waste=(shelf.wasted + (quantity[:, None] - shelf.sellable).clip(0)).mean(axis=1),
    )


def _stakes(stock: Stock, demand: Demand, shelf: Outcomes) -> Stakes:
    """A service level shows that a lost sale costs at least what makes it the best one."""
    needed, sellable = (
        np.add.reduceat(np.sort(values, axis=1), BUCKETS, axis=1) / (BUCKET_SHARES * PATHS)
        for values in (shelf.needed, shelf.sellable)
    )
    left_over = stock.holding_cost * stock.review * _reviews_left_over(stock, demand)
    if_left = left_over + np.where(np.isnan(stock.shelf_life), 0, stock.waste_cost * stock.review / stock.shelf_life)
    implied = if_left * stock.service_level / (1 - stock.service_level)
    shortage = np.fmax(stock.shortage_cost - stock.holding_cost * (stock.review - 1) / 2, implied).clip(0)
    step = np.where(np.isnan(stock.pack) & demand.units.whole, 1.0, stock.pack)
    return Stakes(stock.holding_cost, left_over, shortage, np.nan_to_num(stock.waste_cost), step, needed, sellable)


def _needed_by_period(
    stock: Stock, demand: Demand, first: np.ndarray, end: np.ndarray, shelf: Outcomes, paths: np.ndarray
) -> np.ndarray:
    """[review, n, PATHS]: as `Outcomes.needed`, up to each period's end. A span sells in step with its forecast."""
    rows = np.arange(len(first))
    until = np.pad(demand.mean.cumsum(axis=1, dtype=float), ((0, 0), (1, 0)))
    needed = np.empty((stock.review[0], *shelf.needed.shape))
    for period, column in enumerate(stock.lead_time + np.arange(len(needed))[:, None]):
        span = (first <= column[:, None]).sum(axis=1) - 1
        before, so_far, whole = (until[rows, to] for to in (first[rows, span], column + 1, end[rows, span]))
        share = divide_or_zero(so_far - before, whole - before)
        needed[period] = shelf.short[span, rows] + share[:, None] * paths[span, rows]
    needed[-1] = shelf.needed
    return np.minimum(np.maximum.accumulate(needed, axis=0), shelf.needed)


class Costs:
    """Of an order, on the paths. A unit is held until the period in which it is needed, or else is left over."""

    def __init__(self, stock: Stock, demand: Demand, needed: np.ndarray, sellable: np.ndarray) -> None:
        """`needed` is [review, n, PATHS]."""
        self.sellable = sellable
        self.waste = np.nan_to_num(stock.waste_cost)
        self.needed = needed
        self.holding = stock.holding_cost
        self.shortage = stock.shortage_cost
        self.later = stock.holding_cost * stock.review * (_reviews_left_over(stock, demand) - 1)  # if left over

    def of(self, quantity: np.ndarray) -> np.ndarray:
        left = np.maximum(quantity[:, None] - self.needed, 0).mean(axis=2)
        lost = np.maximum(self.needed[-1] - quantity[:, None], 0).mean(axis=1)
        wasted = np.maximum(quantity[:, None] - self.sellable, 0).mean(axis=1)
        return self.holding * left.sum(axis=0) + self.later * left[-1] + self.shortage * lost + self.waste * wasted

    def _of_waste(self, quantity: np.ndarray) -> np.ndarray:
        """For one more unit."""
        return self.waste * (self.sellable <= quantity[:, None]).mean(axis=1)

    def least_at(self) -> tuple[np.ndarray, np.ndarray]:
        """The quantity [n] from which one more unit costs more than it saves, and the service level that it aims at."""
        candidates = np.sort(np.hstack(list(self.needed)), axis=1)
        rows = np.arange(len(candidates))
        low, high = np.zeros(len(rows), int), np.full(len(rows), candidates.shape[1] - 1)
        while (low < high).any():
            middle = (low + high) // 2
            is_left_over = (self.needed[-1] <= candidates[rows, middle, None]).mean(axis=1)
            cost = (
                self.holding * (middle + 1) / PATHS
                + self.later * is_left_over
                + self._of_waste(candidates[rows, middle])
            )
            is_enough = cost >= self.shortage * (1 - is_left_over) * (1 - ROUNDING)
            low, high = np.where(is_enough, low, middle + 1), np.where(is_enough, middle, high)
        needed = np.where(self.shortage > 0, candidates[rows, low], np.minimum(candidates[:, 0], 0))
        is_left = (self.needed <= needed[:, None]).mean(axis=2)
        periods_if_sold = divide_or_zero((is_left - is_left[-1]).sum(axis=0), 1 - is_left[-1])
        saved = np.maximum(self.shortage - self.holding * periods_if_sold, 0)
        if_left = self.holding * len(self.needed) + self.later + divide_or_zero(self._of_waste(needed), is_left[-1])
        return needed, saved / (saved + if_left)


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
    return np.fmin((span / stock.review) ** PIPELINE_POWER * (1 + rate_error), stock.shelf_life / stock.review)


def allowed_around(
    needed: np.ndarray, pack: np.ndarray, min_order: np.ndarray, is_whole: np.ndarray | bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The largest quantity that can be ordered up to `needed`, and the smallest from it on."""
    pack = np.where(np.isnan(pack) & is_whole, 1.0, pack)

    def in_packs(amount: np.ndarray, rounding: np.ufunc, slack: float) -> np.ndarray:
        return np.where(np.isnan(pack), amount, rounding(amount / pack * (1 + slack)) * pack)

    wanted = needed.clip(0)
    least = in_packs(np.where(np.isnan(min_order), 0, min_order), np.ceil, -ROUNDING)
    less = in_packs(wanted, np.floor, ROUNDING)
    more = np.maximum(in_packs(wanted, np.ceil, -ROUNDING), least)
    return np.where(less >= least, less, 0.0), np.where((wanted > 0) & (least < np.inf), more, 0.0)
