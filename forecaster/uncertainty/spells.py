"""Items that are on and off sale in spells, such as fresh produce. Each has its own chance of selling nothing.

A hidden Markov chain follows whether a series is on sale. A run of zeros that its usual rate cannot explain means that
it is off, and the series' own past spells say how soon that changes. Shapes: n series, h days.
"""

from typing import NamedTuple

import numpy as np

from forecaster.numerics.arrays import take_rows
from forecaster.numerics.kernels import inner_kernel
from forecaster.periods import WEEK

DISCOUNT = 0.997  # per day: spells are few, so about a year counts
RATE_DISCOUNT = 0.93  # per day on sale
SHAPE = 2.5  # of the negative binomial that gives the chance of a zero on a day on sale
# Until a series has spells of its own, it stops and starts this often.
PRIOR_STOPS = 0.1
PRIOR_DAYS_ON = 150.0
PRIOR_STARTS = 1.0
PRIOR_DAYS_OFF = 30.0
SURE_OFF = 0.9  # a spell is counted once the chance of being off sale has passed this
# An item sells in spells if it has had these. For others, the calibration of the quantiles deals better with zeros.
LEAST_SPELLS = 1.5
LEAST_SPELL_DAYS = 4.0  # on average
LEAST_SHARE_OFF = 0.15
LEAST_RATE = 4.0  # times its least sale. A slower mover's spells cannot be told from its ordinary zeros
LONGEST_SPELL = 8 * WEEK  # by then it may well be discontinued, and the blend has fallen to that
SEASON_DISCOUNT = 0.85  # per day: the first week or so of a season is less sure


class Spells(NamedTuple):
    """Each is [n]. The sums are discounted."""

    off: np.ndarray  # the chance that it was off sale on the latest seen day
    sold: np.ndarray  # the sum of its sales on days on sale, as of its latest sale
    days_sold_in: np.ndarray  # the count of those days
    zeros: np.ndarray  # seen days since its latest sale
    stops: np.ndarray
    days_on: np.ndarray
    starts: np.ndarray
    days_off: np.ndarray
    season_is_new: np.ndarray  # 1 out of season, and falling from a season's first day


def blank_spells(n: int) -> Spells:
    return Spells(*np.zeros((len(Spells._fields), n)))


@inner_kernel()
def add_days(spells: Spells, sales: np.ndarray, is_out_of_season: np.ndarray, least: np.ndarray) -> None:
    """Take in sales [n, T], of series whose least sale is `least` [n]. A season's end is no spell."""
    for s in range(len(sales)):
        for t in range(sales.shape[1]):
            spells.season_is_new[s] = 1.0 if is_out_of_season[s, t] else SEASON_DISCOUNT * spells.season_is_new[s]
            if is_out_of_season[s, t]:
                spells.off[s] = 0.0
                spells.zeros[s] = 0.0
            elif sales[s, t] > 0:
                _add_sale(spells, s, sales[s, t])
            elif sales[s, t] == 0 and spells.sold[s] > 0:
                _add_zero(spells, s, least[s])


@inner_kernel()
def _add_sale(spells: Spells, s: int, sold: float) -> None:
    """A sale ends a run of zeros, and settles what that was."""
    zeros = spells.zeros[s]
    was_off = spells.off[s] > SURE_OFF
    days_on = 1.0 if was_off else 1.0 + zeros
    kept = DISCOUNT ** (1.0 + zeros)
    spells.stops[s] = kept * spells.stops[s] + was_off
    spells.starts[s] = kept * spells.starts[s] + was_off
    spells.days_on[s] = kept * spells.days_on[s] + days_on
    spells.days_off[s] = kept * spells.days_off[s] + was_off * zeros
    kept = RATE_DISCOUNT**days_on
    spells.sold[s] = kept * spells.sold[s] + sold
    spells.days_sold_in[s] = kept * spells.days_sold_in[s] + (1 - kept) / (1 - RATE_DISCOUNT)
    spells.off[s] = 0.0
    spells.zeros[s] = 0.0


@inner_kernel()
def _add_zero(spells: Spells, s: int, least: float) -> None:
    stop = (spells.stops[s] + PRIOR_STOPS) / (spells.days_on[s] + PRIOR_DAYS_ON)
    start = (spells.starts[s] + PRIOR_STARTS) / (spells.days_off[s] + PRIOR_DAYS_OFF)
    off = spells.off[s] * (1 - start) + (1 - spells.off[s]) * stop
    zero_on_sale = (1 + spells.sold[s] / spells.days_sold_in[s] / least / SHAPE) ** -SHAPE
    spells.off[s] = off / (off + (1 - off) * zero_on_sale)
    spells.zeros[s] += 1


def rate_on_sale(spells: Spells) -> np.ndarray:
    return spells.sold / np.maximum(spells.days_sold_in, 1.0)


def _sells_in_spells(spells: Spells, least: np.ndarray) -> np.ndarray:
    has_spells = (spells.stops >= LEAST_SPELLS) & (spells.days_off >= LEAST_SPELL_DAYS * spells.stops)
    is_often_off = spells.days_off >= LEAST_SHARE_OFF * (spells.days_on + spells.days_off)
    return has_spells & is_often_off & (rate_on_sale(spells) >= LEAST_RATE * least) & (spells.zeros < LONGEST_SPELL)


def off_chance(spells: Spells, least: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """[n, len(leads)]. The longer a spell has lasted, the longer it is expected to go on."""
    chance = np.zeros((len(least), len(leads)))
    rows = np.flatnonzero(_sells_in_spells(spells, least))
    spells = take_rows(spells, rows)
    stop = ((spells.stops + PRIOR_STOPS) / (spells.days_on + PRIOR_DAYS_ON))[:, None]
    start = ((spells.starts + PRIOR_STARTS) / (spells.days_off + spells.off * spells.zeros + PRIOR_DAYS_OFF))[:, None]
    in_the_long_run = stop / (stop + start)
    remaining = np.exp(leads * np.log1p(-(stop + start).clip(max=0.99)))
    chance[rows] = in_the_long_run + (spells.off[:, None] - in_the_long_run) * remaining
    return chance
