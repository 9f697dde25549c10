"""Some series' sales and drivers as they were loaded, in dense arrays: the stage between stored rows and a panel.

Shapes: n series, and T of the periods that the sales come by, of which the first are known.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from forecaster.sales.rows import Rows

GOLDEN_RATIO = 0.6180339887  # its multiples spread most evenly between 0 and 1


class PlanRows(NamedTuple):
    """A plan that is tried out, and not stored."""

    names: pa.Array  # that `rows.series` counts in. EVERY_SERIES may be among them
    rows: Rows
    on_top: bool  # of the stored plan. Otherwise it takes its place


class History(NamedTuple):
    sales: np.ndarray  # [n, known]
    drivers: dict[str, np.ndarray]  # each [n, known]
    launched: np.ndarray  # [n]

    @classmethod
    def joined(cls, parts: list["History"]) -> "History":
        drivers = {name: np.concatenate([part.drivers[name] for part in parts]) for name in parts[0].drivers}
        return cls(np.concatenate([part.sales for part in parts]), drivers, np.concatenate([p.launched for p in parts]))

    def take(self, rows: np.ndarray) -> "History":
        return History(
            self.sales[rows], {name: plane[rows] for name, plane in self.drivers.items()}, self.launched[rows]
        )


@dataclass(frozen=True)
class Planes:
    series: pa.Table
    sales: np.ndarray  # [n, known] net sales, NaN where unknown
    drivers: dict[str, np.ndarray]  # each [n, T], NaN where a day has no value
    launched: np.ndarray  # [n] the period of the first sale
    silent: np.ndarray  # [n, known] days on which its store had no feed
    price_planned_today: np.ndarray  # [n] as in `Certainty`

    @property
    def known(self) -> int:
        return self.sales.shape[1]

    def take(self, rows: np.ndarray) -> "Planes":
        """A copy."""
        drivers = {name: plane[rows] for name, plane in self.drivers.items()}
        by_series = (self.launched[rows], self.silent[rows], self.price_planned_today[rows])
        return Planes(self.series.take(rows), self.sales[rows], drivers, *by_series)

    def history(self) -> History:
        drivers = {name: plane[:, : self.known] for name, plane in self.drivers.items()}
        return History(np.where(self.silent, np.nan, self.sales), drivers, self.launched)


def inherit(
    planes: Planes, rows: np.ndarray, earlier: History, days: np.ndarray, first_days: np.ndarray, factors: np.ndarray
) -> None:
    """Give some series the history of those that they succeed, in place. That may go back further than `days`.

    Before its first day a successor has its predecessor's days. From then on it has its own, with whatever the
    predecessor still sells.
    """
    known = planes.known
    is_before = days[:known] < first_days[:, None]
    old = _scaled(earlier.sales[:, -known:], days[:known], factors)
    own = planes.sales[rows]
    planes.sales[rows] = np.where(is_before, old + np.nan_to_num(own), own + np.nan_to_num(old))
    planes.silent[rows] &= ~is_before
    planes.launched[rows] = np.minimum(planes.launched[rows], earlier.launched)
    own_prices = _regular_prices(planes.drivers)[rows] if "price" in planes.drivers else None
    for name, plane in planes.drivers.items():
        values = earlier.drivers[name][:, -known:]
        if name == "price" and own_prices is not None:
            values = values * _price_ratio(
                np.where(is_before, _regular_prices(earlier.drivers)[:, -known:], np.nan), own_prices
            )
        plane[rows, :known] = np.where(is_before, values, plane[rows, :known])


def _scaled(sales: np.ndarray, days: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Counts stay whole. A day is rounded up or down by its date, evenly, so that the mean is kept."""
    scaled = sales * factors[:, None]
    is_count = ~(sales % 1 > 0).any(axis=1, keepdims=True)
    return np.where(is_count, np.floor(scaled + days * GOLDEN_RATIO % 1), scaled)


def _regular_prices(drivers: dict[str, np.ndarray]) -> np.ndarray:
    return np.where(drivers["promo"] > 0, np.nan, drivers["price"]) if "promo" in drivers else drivers["price"]


def _price_ratio(old: np.ndarray, own: np.ndarray) -> np.ndarray:
    """[n, 1]: a successor's first regular price over its predecessor's last. That step is no change of price."""
    rows = np.arange(len(old))
    last = old[rows, -1 - (old[:, ::-1] > 0).argmax(axis=1)]
    first = own[rows, (own > 0).argmax(axis=1)]
    return np.where((first > 0) & (last > 0), first / np.where(last > 0, last, 1), 1)[:, None]
