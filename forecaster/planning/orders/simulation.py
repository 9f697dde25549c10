"""Run a way of ordering through past demand, and score it. Shapes: n series, T periods."""

from typing import NamedTuple

import numpy as np

from forecaster.planning.orders.quantities import allowed_around
from forecaster.planning.orders.shelf import Stock


class Score(NamedTuple):
    fill_rate: float  # the share of demand that was met
    service_level: float  # the share of review periods that lost no sale
    mean_stock: float  # of all series together, at the end of a period
    lost_sales: float
    holding_cost: float  # NaN where some series has no costs, as are the other sums of money
    shortage_cost: float
    cost: float
    waste: float
    waste_cost: float
    profit: float


class Simulation:
    """One shelf for each series."""

    def __init__(self, stock: Stock, demand: np.ndarray, arrivals: np.ndarray | None = None) -> None:
        """`demand` [n, T] is NaN where it was not seen. Such a period sells nothing, and is not scored.

        `arrivals` [n, T] is when each period's order comes, or -1 where none is placed. By default, one is placed in
        the first period and in every `review` periods after it.
        """
        now = np.arange(demand.shape[1])
        in_turn = np.where(now % stock.review[:, None] == 0, now + stock.lead_time[:, None], -1)
        self.arrivals = in_turn if arrivals is None else arrivals
        self.stock = stock
        self.lots = np.zeros((len(demand), max(self.arrivals.max(), len(now)) + 1))  # what is left, by arrival
        self.lots[:, 0] = stock.on_hand
        self.demand = demand
        self.left, self.lost, self.wasted = np.zeros((3, *demand.shape))
        self.now = 0

    @property
    def is_ordering(self) -> np.ndarray:
        return self.arrivals[:, self.now] >= 0

    @property
    def on_shelf(self) -> np.ndarray:
        """[n, ·] by the period of arrival. The first stock counts as having just come."""
        return self.lots[:, : max(self.now, 1)]

    @property
    def due(self) -> np.ndarray:
        """The open orders [n, ·], from the period that is about to start."""
        return self.lots[:, self.now :] * (self.now > 0)

    def run_period(self, orders: np.ndarray) -> None:
        """`orders` [n] counts for the series whose turn it is."""
        now = self.now
        rows = np.flatnonzero(self.is_ordering)
        self.lots[rows, self.arrivals[rows, now]] += orders[rows]
        lots = self.lots[:, : now + 1]
        wanted = np.nan_to_num(self.demand[:, now])
        self.lost[:, now] = (wanted - lots.sum(axis=1)).clip(0)
        lots[:] = np.diff((lots.cumsum(axis=1) - wanted[:, None]).clip(0), prepend=0)
        is_expired = np.arange(now + 1) + self.stock.shelf_life[:, None] <= now + 1
        self.wasted[:, now] = (lots * is_expired).sum(axis=1)
        lots[is_expired] = 0
        self.left[:, now] = lots.sum(axis=1)
        self.now += 1

    def up_to(self, target: np.ndarray, is_whole: np.ndarray) -> np.ndarray:
        """The orders [n] that bring the stock and the open orders up to a target."""
        missing = (target - self.lots.sum(axis=1)) * self.is_ordering
        wanted = np.where(is_whole, np.rint(missing), missing)
        return allowed_around(wanted, self.stock.pack, self.stock.min_order, is_whole)[1]

    def score(self, margin: np.ndarray | float = np.nan) -> Score:
        """From each series' first arrival on, since no order decides the periods before. A sale earns `margin`."""
        stock = self.stock
        n, length = self.demand.shape
        is_arrival = np.zeros(self.lots.shape, bool)
        rows, placed = np.nonzero(self.arrivals >= 0)
        is_arrival[rows, self.arrivals[rows, placed]] = True
        cycle = is_arrival[:, :length].cumsum(axis=1)
        is_scored = (cycle > 0) & ~np.isnan(self.demand)
        lost, left, wasted = (values * is_scored for values in (self.lost, self.left, self.wasted))
        # Each series' review periods get numbers of their own. One that is not whole is left out.
        is_cut_off = (cycle == cycle[:, -1:]) & ((cycle == cycle[:, -1:]).sum(axis=1) < stock.review)[:, None]
        cycle = (cycle + (length + 1) * np.arange(n)[:, None]).ravel()
        is_whole = (np.bincount(cycle) > 0) & (np.bincount(cycle, (~is_scored | is_cut_off).ravel()) == 0)
        holding = float(stock.holding_cost @ left.sum(axis=1))
        shortage = float(stock.shortage_cost @ lost.sum(axis=1))
        waste = float(np.where(np.isnan(stock.shelf_life), 0, stock.waste_cost) @ wasted.sum(axis=1))
        sold = np.where(is_scored, self.demand - lost, 0).sum(axis=1)
        with np.errstate(invalid="ignore"):
            return Score(
                fill_rate=float(sold.sum() / self.demand[is_scored].sum()),
                service_level=float((np.bincount(cycle, lost.ravel())[is_whole] == 0).sum() / is_whole.sum()),
                mean_stock=float((left.sum(axis=1) / is_scored.sum(axis=1).clip(1)).sum()),
                lost_sales=float(lost.sum()),
                holding_cost=holding,
                shortage_cost=shortage,
                cost=holding + shortage + waste,
                waste=float(wasted.sum()),
                waste_cost=waste,
                profit=float((margin * sold).sum()) - holding - waste,
            )
