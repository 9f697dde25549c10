"""Smoothing over the days on which an item was on the shelf, and what the catalogue shows of items that were off it.

A run of zeros is a spell off the shelf as far as the item's usual zeros cannot explain it. The level passes over a
spell. While one lasts, the forecast is the share of their levels that other items went on to sell after as long.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from forecaster.models.base import Days, Space
from forecaster.numerics.arrays import divide_or_zero
from forecaster.numerics.kernels import inner_kernel
from forecaster.periods import WEEK

SHORTEST_SPELL = WEEK  # fewer zeros may be a shut shop, and count as any other days
ODDS_ON_SHELF = 500.0  # that a sale is not the last one before a spell
HABIT_DISCOUNT = 0.98  # per day, of the share of days that sell nothing
SPELLS_DISCOUNT = 0.997  # likewise, of the share of days off the shelf
STAYING = 0.97  # per day ahead: what is left of knowing that it is on the shelf today
FORGETTING = 0.95  # per day back on the shelf: what is left of a spell's zeros in the other models' levels
PRIOR_ZEROS = 1.0  # days that sold nothing, which every item is taken to have had
LENGTHS = np.rint(SHORTEST_SPELL * np.sqrt(2) ** np.arange(11))  # of the spells that are learned from, up to 224 days
WEEKS_AHEAD = 8  # later ones are like the last
PRIOR_SPELLS = 10.0  # the weight of the belief that a longer spell's share fades as a plain smoothed level would
LARGEST_SHARE = 3.0  # of its level, that an item's week counts for


class ShelfState(NamedTuple):
    """Each is [n]. The first four are discounted sums over the days on the shelf, up to the latest sale."""

    sold: np.ndarray
    exposure: np.ndarray  # the days' multipliers
    zeros: np.ndarray
    days: np.ndarray
    on_shelf: np.ndarray  # a count of such days that forgets more slowly, as does the next
    off_shelf: np.ndarray
    run: np.ndarray  # seen days since that sale
    run_exposure: np.ndarray  # the sum of their multipliers
    was_off: np.ndarray  # the chance that the last long run was a spell, fading with each day on the shelf


class Comebacks(NamedTuple):
    """Sums [length, week ahead] over the spells that reached each of LENGTHS."""

    shares: np.ndarray  # of its level that the item then sold
    spells: np.ndarray


class Shelf:
    min_days = 1
    needs: tuple[str, ...] = ()
    learned_type = Comebacks

    def __init__(self, alpha: float = 0.05, space: Space = "season") -> None:
        if not 0 < alpha < 1:
            raise ValueError(f"alpha must be above 0 and below 1, not {alpha}")
        self.discount = 1 - float(alpha)
        self.space = space

    def blank(self, n: int, drivers: int) -> ShelfState:
        return ShelfState(*np.zeros((len(ShelfState._fields), n)))

    def fit(self, past: Days) -> ShelfState:
        state = self.blank(len(past.sales), 0)
        self.step(state, past)
        return state

    def step(self, state: ShelfState, today: Days) -> None:
        _take_in(state, np.ascontiguousarray(today.sales), np.ascontiguousarray(today.factor), self.discount)

    def forecast(self, state: ShelfState, leads: np.ndarray, ahead: Days) -> np.ndarray:
        kept = self.discount**state.run
        exposure = kept * state.exposure + divide_or_zero(state.run_exposure, state.run) * (1 - kept) / (
            1 - self.discount
        )
        plain = np.divide(kept * state.sold, exposure, out=np.full(len(kept), np.nan), where=exposure > 0)
        share = _share_on_shelf(state)[:, None]
        forecast = plain[:, None] * (share + (1 - share) * STAYING**leads)
        if ahead.learned is not None:
            off = self.off_chance(state)
            rows = np.flatnonzero(off)
            by_length = _nearness(np.log(state.run[rows]), np.log(LENGTHS))
            by_week = _nearness(leads, WEEK * np.arange(WEEKS_AHEAD) + (WEEK + 1) / 2)
            shares = by_length @ self._shares_after_spells(ahead.learned) @ by_week.T
            after_spell = _long_run_level(state)[rows, None] * shares
            forecast[rows] += off[rows, None] * (after_spell - forecast[rows])
        return forecast

    def _shares_after_spells(self, found: Comebacks) -> np.ndarray:
        """[length, week ahead]. Long spells are few, so each length leans on the one before it."""
        shares = np.empty_like(found.shares)
        shorter = np.ones(WEEKS_AHEAD)
        for length, further_days in enumerate(np.diff(LENGTHS, prepend=0)):
            belief = shorter * self.discount**further_days
            shares[length] = (found.shares[length] + PRIOR_SPELLS * belief) / (found.spells[length] + PRIOR_SPELLS)
            shorter = shares[length]
        return shares

    def off_chance(self, state: ShelfState) -> np.ndarray:
        """[n]: that the present run of zeros is a spell."""
        return _off_chance(state.zeros, state.days, state.run)

    def head_start(self, state: ShelfState) -> np.ndarray:
        """[n]: its least share of the blend. The other models take a spell's zeros for demand, and earn weight so."""
        return np.maximum(self.off_chance(state), state.was_off * _by_chance(state.zeros, state.days, state.run))

    def parameters(self, state: ShelfState) -> dict[str, np.ndarray]:
        return {"level": divide_or_zero(state.sold, state.exposure), "off_shelf": self.off_chance(state)}

    def learn(self, past: Days, dispersion: np.ndarray) -> Comebacks:
        n, days = past.sales.shape
        is_seen = ~np.isnan(past.sales)
        sold_until = np.cumsum(np.nan_to_num(past.sales) * past.factor, axis=1)
        exposure_until = np.cumsum(is_seen * past.factor, axis=1)
        state = self.blank(n, 0)
        found = Comebacks(*np.zeros((2, len(LENGTHS), WEEKS_AHEAD)))
        for t in range(days):
            _take_in(state, past.sales[:, [t]], past.factor[:, [t]], self.discount)
            length = np.searchsorted(LENGTHS[:-1], state.run)
            rows = np.flatnonzero((LENGTHS[length] == state.run) & is_seen[:, t])
            if not len(rows):
                continue
            week_ends = np.ix_(rows, np.minimum(t + WEEK * np.arange(WEEKS_AHEAD + 1), days - 1))
            expected = np.diff(exposure_until[week_ends]) * _long_run_level(state)[rows, None]
            counts = self.off_chance(state)[rows, None] * (expected > 0)
            shares = divide_or_zero(np.diff(sold_until[week_ends]), expected).clip(max=LARGEST_SHARE)
            np.add.at(found.shares, length[rows], counts * shares)
            np.add.at(found.spells, length[rows], counts)
        return found


def _long_run_level(state: ShelfState) -> np.ndarray:
    """With the earlier spells counted in: an item that is seldom on the shelf will not stay for long."""
    return divide_or_zero(state.sold, state.exposure) * _share_on_shelf(state)


def _share_on_shelf(state: ShelfState) -> np.ndarray:
    return 1 - divide_or_zero(state.off_shelf, state.on_shelf + state.off_shelf)


def _nearness(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The weights [value, knot] of a straight line between the knots."""
    position = np.interp(values, knots, np.arange(len(knots)))
    return (1 - np.abs(position[:, None] - np.arange(len(knots)))).clip(0)


@register_jitable  # plain NumPy, which a kernel can also call
def _by_chance(zeros: np.ndarray, days: np.ndarray, run: np.ndarray) -> np.ndarray:
    """That an item on the shelf has such a run of zeros."""
    return ((zeros + PRIOR_ZEROS) / (days + PRIOR_ZEROS)) ** run


@register_jitable
def _off_chance(zeros: np.ndarray, days: np.ndarray, run: np.ndarray) -> np.ndarray:
    return (run >= SHORTEST_SPELL) * (days > 0) / (1 + ODDS_ON_SHELF * _by_chance(zeros, days, run))


@inner_kernel()
def _take_in(state: ShelfState, sales: np.ndarray, factor: np.ndarray, discount: float) -> None:
    """Take in sales [n, T], which were divided by factor [n, T]. A sale settles what the zeros before it were."""
    for s in range(len(sales)):
        sold, exposure, zeros, days = state.sold[s], state.exposure[s], state.zeros[s], state.days[s]
        run, run_exposure = state.run[s], state.run_exposure[s]
        for t in range(sales.shape[1]):
            if sales[s, t] == 0:
                run += 1
                run_exposure += factor[s, t]
            elif sales[s, t] > 0:
                off = 0.0 if run < SHORTEST_SPELL else _off_chance(zeros, days, run)
                on_shelf = np.rint(run * (1 - off))
                is_back = min(sales[s, t] * exposure / sold, 1.0) if sold > 0 else 0.0
                state.was_off[s] = max(off * is_back, state.was_off[s] * FORGETTING * _by_chance(zeros, days, run))
                for _ in range(int(on_shelf)):
                    sold, exposure = discount * sold, discount * exposure + run_exposure / run
                    zeros, days = HABIT_DISCOUNT * zeros + 1, HABIT_DISCOUNT * days + 1
                sold, exposure = discount * sold + sales[s, t] * factor[s, t], discount * exposure + factor[s, t]
                zeros, days = HABIT_DISCOUNT * zeros, HABIT_DISCOUNT * days + 1
                kept = SPELLS_DISCOUNT ** (run + 1) if run else SPELLS_DISCOUNT
                state.on_shelf[s] = kept * state.on_shelf[s] + on_shelf + 1
                state.off_shelf[s] = kept * state.off_shelf[s] + run - on_shelf
                run = run_exposure = 0.0
        state.sold[s], state.exposure[s], state.zeros[s], state.days[s] = sold, exposure, zeros, days
        state.run[s], state.run_exposure[s] = run, run_exposure
