"""Daily sales and drivers, added up to weeks or months. Shapes: n series, T days, P periods."""

import numpy as np

from forecaster.numerics.arrays import divide_or_zero
from forecaster.periods import WEEK, weekday

USUAL_DAYS = 26 * WEEK
PRIOR_SALES = 2.0  # selling days' worth of belief that all weekdays are alike
LEAST_SEEN = 0.5  # the share of a period's open days that its demand can be worked out from


def summed_demand(demand: np.ndarray, is_shut: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """[n, P] from demand [n, T] that is NaN where unseen. `starts` [P + 1] holds the periods' first columns.

    A shut day sold nothing. Any other unseen day, such as one out of stock, is taken to be like those that were seen.
    """
    if len(starts) < 2:
        return np.empty((len(demand), 0))

    def summed(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values[:, : starts[-1]], starts[:-1], axis=1, dtype=float)

    seen = summed(~np.isnan(demand))
    open_days = summed(~is_shut | ~np.isnan(demand))
    sold = summed(np.nan_to_num(demand))
    whole = sold * divide_or_zero(open_days, seen)
    is_counted = (sold == np.rint(sold)) & (whole != sold)  # counts stay whole numbers
    return np.where((seen > 0) & (seen >= LEAST_SEEN * open_days), np.where(is_counted, np.rint(whole), whole), np.nan)


def summed_drivers(drivers: dict[str, np.ndarray], starts: np.ndarray) -> dict[str, np.ndarray]:
    """Each [n, P], NaN where no day has a value. A period is open if any day is, and a flag becomes a share of days."""
    lengths = np.diff(starts)
    summed = {}
    for name, values in drivers.items():
        given = np.add.reduceat(~np.isnan(values), starts[:-1], axis=1, dtype=float)
        if name == "open":
            merged = np.fmax.reduceat(np.nan_to_num(values, nan=1.0), starts[:-1], axis=1)
        elif name in ("holiday", "event"):
            merged = np.fmax.reduceat(values, starts[:-1], axis=1)
        else:
            total = np.add.reduceat(np.nan_to_num(values), starts[:-1], axis=1, dtype=float)
            merged = total / (given.clip(1) if name == "price" or name.startswith("number:") else lengths)
        summed[name] = np.where(given > 0, merged, np.nan).astype(np.float32)
    summed.pop("stockout", None)
    return summed


def share_left(demand: np.ndarray, days: np.ndarray, days_of_period: np.ndarray) -> np.ndarray:
    """[n]: how much of a period's demand falls after the known `days` [T], going by each series' recent weekdays."""
    recent = demand[:, -USUAL_DAYS:]
    is_weekday = (weekday(days[-USUAL_DAYS:])[:, None] == np.arange(WEEK)).astype(float)
    typical = divide_or_zero(np.nansum(recent, axis=1), (recent > 0).sum(axis=1))
    prior = PRIOR_SALES / WEEK * np.where(typical > 0, typical, 1.0)[:, None]
    usual = (np.nan_to_num(recent) @ is_weekday + prior) / (~np.isnan(recent) @ is_weekday).clip(1)
    by_day = usual[:, weekday(days_of_period)]
    return by_day[:, days_of_period > days[-1]].sum(axis=1) / by_day.sum(axis=1)
