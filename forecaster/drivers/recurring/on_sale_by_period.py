"""Items that sell only in a season, in weekly or monthly sales. Shapes: n series, T periods.

An item has a season if it is off sale for long at the same time of two years, and sells in most periods otherwise.
"""

import numpy as np

from forecaster.drivers.recurring.on_sale import LEAST_MULTIPLIER, Availability
from forecaster.numerics.kernels import kernel

LEAST_YEAR_OFF = 0.25  # the share of a year that a run of zeros has to last
LEAST_SELLING = 0.8  # the share of the other periods that sell. A slow mover has long runs of zeros by chance
LEAST_AGREEMENT = 0.85  # the share of periods that are on or off sale as they were a year before
LEAST_YEARS = 1.25


@kernel()
def availability_by_period(sales: np.ndarray, length: int, year: int) -> Availability:
    """The periods to come are on or off sale as they were a year before."""
    n, known = sales.shape
    found = Availability(np.zeros((n, length), np.float32), np.zeros((n, known), np.bool_))
    for s in range(n):
        off = np.zeros(length, np.bool_)
        launch = _mark_long_runs(sales[s], off, LEAST_YEAR_OFF * year)
        if not _has_a_season(sales[s, launch:], off[launch:known], year):
            continue
        for t in range(known, length):
            off[t] = off[t - year]
        # A run that has only just begun is not long yet, and one that came a year before shows what it is.
        t = known - 1
        while not sales[s, t] > 0 and t >= year and off[t - year]:
            off[t] = True
            t -= 1
        for t in range(length):
            if off[t] and (t >= known or (t >= year and off[t - year]) or (t + year < length and off[t + year])):
                found.logs[s, t] = np.log(LEAST_MULTIPLIER)
    return found


@kernel()
def _mark_long_runs(sales: np.ndarray, off: np.ndarray, least: float) -> int:
    """Returns the column of the first sale."""
    launch = -1
    start = 0
    for t in range(len(sales) + 1):
        if t == len(sales) or sales[t] > 0:
            if launch < 0:
                launch = t
            elif (sales[start:t] == 0).sum() >= least:
                off[start:t] = True
            start = t + 1
    return launch


@kernel()
def _has_a_season(sales: np.ndarray, off: np.ndarray, year: int) -> bool:
    """Both start at the first sale. One that missed its latest season has none, and counts as discontinued."""
    if len(sales) < LEAST_YEARS * year or not (off[year:] & off[:-year]).any() or not (sales[-year:] > 0).any():
        return False
    has_come_back = (sales[off.argmax() :] > 0).any()
    sells_otherwise = (sales > 0).sum() >= LEAST_SELLING * (~off & (sales >= 0)).sum()
    return bool(has_come_back and sells_otherwise and (off[year:] == off[:-year]).mean() >= LEAST_AGREEMENT)
