"""A shelf: deliveries come, the oldest units sell first, and what has expired is thrown away.

Shapes: n series, h periods, k spans of periods.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from forecaster.planning.orders.paths import demand_paths
from forecaster.uncertainty.distribution import Demand
from forecaster.uncertainty.quantiles import Calibration

DELAYS = 20  # equally likely ones stand for the spread of a lead time
PROJECTED_LEVELS = (0.1, 0.9)


class Stock(NamedTuple):
    """Each is [n], unless it says otherwise. `lead_time + review` is at most h."""

    on_hand: np.ndarray
    due: np.ndarray  # [n, h] the open orders that are on the shelf at the start of each period
    expired: np.ndarray  # [n, h] the units of those two that can no longer be sold, from the start of each period
    lead_time: np.ndarray
    delays: np.ndarray  # [n, DELAYS] of an order, beyond `lead_time`
    review: np.ndarray
    shelf_life: np.ndarray  # NaN if it keeps
    service_level: np.ndarray  # NaN where the aim is the least cost
    holding_cost: np.ndarray  # per unit that is left at the end of a period
    shortage_cost: np.ndarray  # per lost sale
    waste_cost: np.ndarray  # per unit that expires
    pack: np.ndarray  # NaN for any amount
    min_order: np.ndarray  # NaN for none, and infinite where nothing may be ordered

    def with_delivery(self, due: np.ndarray) -> "Stock":
        """`due` [n, h] comes too."""
        expired = self.expired.copy()
        rows, columns = np.nonzero(due * (np.arange(due.shape[1]) + self.shelf_life[:, None] < due.shape[1]))
        expired[rows, columns + self.shelf_life[rows].astype(int)] += due[rows, columns]
        return self._replace(due=self.due + due, expired=expired)

    def with_assumed_ages(self, undated: np.ndarray, rate: np.ndarray) -> "Stock":
        """`undated` units on hand are the last deliveries, which came a review apart and each held its demand."""
        expires = np.arange(self.due.shape[1] + 1)  # the first period in which a lot cannot be sold
        age = self.shelf_life[:, None] - expires
        is_lot = (age > 0) & (expires > 0) & ((age + self.lead_time[:, None]) % self.review[:, None] == 0)
        is_lot[:, -1] = ~(age[:, -1] < self.review)  # those that outlast the horizon
        is_lot |= (age == 1) & ~is_lot.any(axis=1, keepdims=True)
        is_lot[:, -1] |= ~is_lot.any(axis=1)
        counts = is_lot.astype(float)
        counts[:, -1] *= np.fmax(age[:, -1] // self.review, 1)
        size = np.maximum(rate * self.review, undated / counts.sum(axis=1))  # more than that, and each lot was larger
        fresher = np.minimum((counts * size[:, None])[:, ::-1].cumsum(axis=1), undated[:, None])
        lots = np.diff(fresher, prepend=0)[:, ::-1]
        return self._replace(expired=self.expired + lots[:, :-1])


class Span(NamedTuple):
    """Each is [n, paths]."""

    waste: np.ndarray  # at its start
    opening: np.ndarray  # the stock after that, with what has come
    left: np.ndarray
    lost: np.ndarray


def run_shelf(stock: Stock, first: np.ndarray, paths: np.ndarray) -> Iterator[Span]:
    """Through the spans that start in the columns `first` [n, k], whose demand is `paths` [k, n, ·]."""
    left = np.repeat(stock.on_hand[:, None], paths.shape[2], axis=1)
    gone, waste = np.zeros((2, *left.shape))
    expired = stock.expired.cumsum(axis=1)
    for start, wanted in zip(first.T[:, :, None], paths, strict=True):
        if expired.any():
            waste = np.minimum(np.maximum(np.take_along_axis(expired, start, axis=1) - gone, 0), left)
            left = left - waste
        opening = left + np.take_along_axis(stock.due, start, axis=1)
        sold = np.minimum(opening, wanted)
        gone += waste + sold
        left = opening - sold
        yield Span(waste, opening, left, wanted - sold)


def _each_period(stock: Stock) -> np.ndarray:
    return np.broadcast_to(np.arange(stock.due.shape[1]), stock.due.shape)


def runs_out(stock: Stock, forecast: np.ndarray) -> np.ndarray:
    """[n]: the first column whose forecast [n, h] cannot be met, or NaN."""
    lost = np.hstack([span.lost for span in run_shelf(stock, _each_period(stock), forecast.T[:, :, None])])
    is_out = lost.cumsum(axis=1) > np.minimum(forecast.mean(axis=1, keepdims=True), 1) / 2  # less is rounding
    return np.where(is_out.any(axis=1), is_out.argmax(axis=1), np.nan)


def projected(stock: Stock, demand: Demand, calibration: Calibration) -> dict[str, np.ndarray]:
    """Each [n, h]: the stock at the end of each period with its range, what comes, and what is thrown away."""
    first = _each_period(stock)
    spans = list(run_shelf(stock, first, demand_paths(demand, calibration, first, first + 1)))
    left = np.stack([span.left for span in spans], axis=1)
    low, high = np.quantile(left, PROJECTED_LEVELS, axis=2)
    waste = np.stack([span.waste.mean(axis=1) for span in spans], axis=1)
    return {"stock": left.mean(axis=2), "low": low, "high": high, "due": stock.due, "waste": waste}
