"""Run a way of ordering through past demand, and score it. Shapes: n series, T periods."""

from typing import NamedTuple

import numpy as np

from forecaster.planning.orders.quantities import Stock, allowed_around


class Score(NamedTuple):
    fill_rate: float  # the share of demand that was met
    service_level: float  # the share of review periods that lost no sale
    mean_stock: float  # of all series together, at the end of a period
    lost_sales: float
    holding_cost: float  # NaN where some series has no costs, as are the next two
    shortage_cost: float
    cost: float


class Simulation:
    """One shelf for each series. It orders at the start of the first period, and of every `review` periods after."""

    def __init__(self, stock: Stock, demand: np.ndarray) -> None:
        """`demand` [n, T] is NaN where it was not seen. Such a period sells nothing, and is not scored."""
        n, length = demand.shape
        self.stock = stock._replace(on_hand=stock.on_hand.copy(), due=np.zeros((n, length + stock.lead_time.max())))
        self.demand = demand
        self.left = np.zeros(demand.shape)
        self.lost = np.zeros(demand.shape)
        self.now = 0

    @property
    def is_ordering(self) -> np.ndarray:
        return self.now % self.stock.review == 0

    @property
    def due(self) -> np.ndarray:
        """The open orders [n, ·], from the period that is about to start."""
        return self.stock.due[:, self.now :]

    def run_period(self, orders: np.ndarray) -> None:
        """`orders` [n] counts for the series whose turn it is."""
        rows = np.flatnonzero(self.is_ordering)
        self.due[rows, self.stock.lead_time[rows]] += orders[rows]
        level = self.stock.on_hand + self.due[:, 0] - np.nan_to_num(self.demand[:, self.now])
        self.lost[:, self.now] = (-level).clip(0)
        self.stock.on_hand[:] = self.left[:, self.now] = level.clip(0)
        self.now += 1

    def up_to(self, target: np.ndarray, is_whole: np.ndarray) -> np.ndarray:
        """The orders [n] that bring the stock and the open orders up to a target."""
        missing = target - self.stock.on_hand - self.due.sum(axis=1)
        return allowed_around(np.where(is_whole, np.rint(missing), missing), self.stock, is_whole)[1]

    def score(self) -> Score:
        """From each series' first arrival on, since no order decides the periods before."""
        stock = self.stock
        since_arrival = np.arange(self.demand.shape[1]) - stock.lead_time[:, None]
        is_scored = (since_arrival >= 0) & ~np.isnan(self.demand)
        lost = self.lost * is_scored
        left = self.left * is_scored
        # Each series' review periods get numbers of their own. One that is not whole is left out.
        cycle = since_arrival // stock.review[:, None]
        cycle = (cycle + self.demand.shape[1] * np.arange(len(cycle))[:, None])[is_scored]
        is_whole = np.bincount(cycle) == np.repeat(stock.review, self.demand.shape[1])[: cycle.max() + 1]
        holding = float(stock.holding_cost @ left.sum(axis=1))
        shortage = float(stock.shortage_cost @ lost.sum(axis=1))
        with np.errstate(invalid="ignore"):
            return Score(
                fill_rate=float(1 - lost.sum() / self.demand[is_scored].sum()),
                service_level=float((np.bincount(cycle, lost[is_scored])[is_whole] == 0).sum() / is_whole.sum()),
                mean_stock=float((left.sum(axis=1) / is_scored.sum(axis=1).clip(1)).sum()),
                lost_sales=float(lost.sum()),
                holding_cost=holding,
                shortage_cost=shortage,
                cost=holding + shortage,
            )
