"""What the trees know of a series' past, and of the day that they forecast.

Sales enter only as ratios, so units drop out. Every feature is stored as one byte. The state keeps the summaries of
the last few days, which lets the engine ask what was forecast for today from an earlier day, given today's drivers.
"""

from typing import NamedTuple

import numpy as np

from forecaster.models.base import Days
from forecaster.numerics.kernels import inner_kernel, kernel
from forecaster.periods import WEEK, weekday

LEVEL_DISCOUNTS = np.array([0.95, 0.5, 0.8, 0.9, 0.98, 0.995])  # the trees correct the first level, and see the others
MAIN_LEVEL = 0
LONGEST_LEVEL = len(LEVEL_DISCOUNTS) - 1
# A touch of the longest level keeps a series that has stopped selling within reach of a correction.
MAIN_SHARE = 0.97
LONGEST_SHARE = 0.03
WEEKDAY_DISCOUNT = 0.8  # per week
WEEKDAY_PRIOR = 0.1  # days of the level, added to both sides of a weekday's ratio
HABIT_DISCOUNT = 0.97  # per day: about a month counts
# `_byte` tells ratios apart best near 1, so these features are first divided by a typical value.
TYPICAL_ZERO_SHARE = 0.5
TYPICAL_ZERO_RUN = 2 * WEEK
TYPICAL_AGE = 60
OLDEST = 120  # days after which age says nothing more
TYPICAL_LOG_EFFECT = 0.5  # an effect or driver of this size takes a byte half way to its end
LONGEST_LEAD = 8 * WEEK
OFF_EDGE = 0.3183  # any odd fraction: a ratio such as 1 must not lie where rounding could tip it into another byte

# The positions of the features. A summary holds the other levels over the main one, then these.
LEVEL_RATIOS = len(LEVEL_DISCOUNTS) - 1
ZERO_SHARE, NOISE, USUAL_FACTOR, ZERO_RUN, AGE = range(LEVEL_RATIOS, LEVEL_RATIOS + 5)
SUMMARY_SIZE = AGE + 1
# A case holds a summary, then these, then the day's effects and drivers.
WEEKDAY_RATIO, LEAD, DAY_OF_WEEK = range(SUMMARY_SIZE, SUMMARY_SIZE + 3)
FIRST_EFFECT = DAY_OF_WEEK + 1
SEASON_EFFECT, EVENT_EFFECT = FIRST_EFFECT + 1, FIRST_EFFECT + 5  # in the order of `Days.effects`


class RunningSums(NamedTuple):
    """Discounted sums over each series' seen days. Weekdays are in the order of day % WEEK."""

    sold: np.ndarray  # [n, level]
    exposure: np.ndarray  # [n, level] the days' multipliers
    weekday_sold: np.ndarray  # [n, weekday]
    weekday_expected: np.ndarray  # [n, weekday]
    zeros: np.ndarray  # [n] days that sold nothing
    error_squares: np.ndarray  # [n] around the main level
    factors: np.ndarray  # [n] multipliers
    days: np.ndarray  # [n]
    zero_run: np.ndarray  # [n] seen days since the last sale; not discounted
    age: np.ndarray  # [n] seen days; not discounted


class Summaries(NamedTuple):
    """Each series as it stood on each of the last few days. A day is at position day % kept."""

    level: np.ndarray  # [n, kept] NaN before the first seen day
    features: np.ndarray  # [n, kept, SUMMARY_SIZE] bytes
    weekday_ratios: np.ndarray  # [n, kept, weekday] bytes


class BoostedState(NamedTuple):
    sums: RunningSums
    summaries: Summaries


class Cases(NamedTuple):
    """Each is a series, as it stood on some day, and a later day to forecast."""

    rows: np.ndarray  # [case]
    positions: np.ndarray  # [case] in the summaries
    columns: np.ndarray  # [case] of the day to forecast
    leads: np.ndarray  # [case]


def blank_boosted(n: int, kept: int) -> BoostedState:
    sums = RunningSums(
        sold=np.zeros((n, len(LEVEL_DISCOUNTS))),
        exposure=np.zeros((n, len(LEVEL_DISCOUNTS))),
        weekday_sold=np.zeros((n, WEEK)),
        weekday_expected=np.zeros((n, WEEK)),
        zeros=np.zeros(n),
        error_squares=np.zeros(n),
        factors=np.zeros(n),
        days=np.zeros(n),
        zero_run=np.zeros(n),
        age=np.zeros(n),
    )
    summaries = Summaries(
        level=np.full((n, kept), np.nan),
        features=np.zeros((n, kept, SUMMARY_SIZE), np.uint8),
        weekday_ratios=np.zeros((n, kept, WEEK), np.uint8),
    )
    return BoostedState(sums, summaries)


@inner_kernel()
def take_in(state: BoostedState, sales: np.ndarray, factor: np.ndarray, days: np.ndarray) -> None:
    """Take in sales [n, T], which were divided by factor [n, T], and summarise the last of those days."""
    kept = state.summaries.level.shape[1]
    for s in range(len(sales)):
        for t in range(len(days)):
            if not np.isnan(sales[s, t]):
                _add_day(state.sums, s, sales[s, t] * factor[s, t], factor[s, t], days[t] % WEEK)
            if t >= len(days) - kept:
                _summarise(state.sums, s, state.summaries, days[t] % kept)


@kernel(inline="always")
def _add_day(sums: RunningSums, s: int, sold: float, factor: float, day_of_week: int) -> None:
    for k in range(len(LEVEL_DISCOUNTS)):
        sums.sold[s, k] = LEVEL_DISCOUNTS[k] * sums.sold[s, k] + sold
        sums.exposure[s, k] = LEVEL_DISCOUNTS[k] * sums.exposure[s, k] + factor
    expected = sums.sold[s, MAIN_LEVEL] / sums.exposure[s, MAIN_LEVEL] * factor
    sums.weekday_sold[s, day_of_week] = WEEKDAY_DISCOUNT * sums.weekday_sold[s, day_of_week] + sold
    sums.weekday_expected[s, day_of_week] = WEEKDAY_DISCOUNT * sums.weekday_expected[s, day_of_week] + expected
    sums.zeros[s] = HABIT_DISCOUNT * sums.zeros[s] + (sold == 0)
    sums.error_squares[s] = HABIT_DISCOUNT * sums.error_squares[s] + (sold - expected) ** 2
    sums.factors[s] = HABIT_DISCOUNT * sums.factors[s] + factor
    sums.days[s] = HABIT_DISCOUNT * sums.days[s] + 1
    sums.zero_run[s] = (sums.zero_run[s] + 1) * (sold == 0)
    sums.age[s] += 1


@kernel(inline="always")
def _summarise(sums: RunningSums, s: int, summaries: Summaries, at: int) -> None:
    level = MAIN_SHARE * sums.sold[s, MAIN_LEVEL] / sums.exposure[s, MAIN_LEVEL]
    level += LONGEST_SHARE * sums.sold[s, LONGEST_LEVEL] / sums.exposure[s, LONGEST_LEVEL]
    summaries.level[s, at] = level
    if not level > 0:
        return
    features = summaries.features
    for k in range(1, len(LEVEL_DISCOUNTS)):
        features[s, at, k - 1] = _byte(sums.sold[s, k] / sums.exposure[s, k] / level)
    usual_factor = sums.factors[s] / sums.days[s]
    features[s, at, ZERO_SHARE] = _byte(sums.zeros[s] / TYPICAL_ZERO_SHARE / sums.days[s])
    features[s, at, NOISE] = _byte(np.sqrt(sums.error_squares[s] / sums.days[s]) / (level * usual_factor))
    features[s, at, USUAL_FACTOR] = _byte(usual_factor)
    features[s, at, ZERO_RUN] = _byte(sums.zero_run[s] / TYPICAL_ZERO_RUN)
    features[s, at, AGE] = _byte(min(sums.age[s], OLDEST) / TYPICAL_AGE)
    prior = WEEKDAY_PRIOR * level
    for day in range(WEEK):
        ratio = (sums.weekday_sold[s, day] + prior) / (sums.weekday_expected[s, day] + prior)
        summaries.weekday_ratios[s, at, day] = _byte(ratio)


@kernel(inline="always")
def _byte(ratio: float) -> np.uint8:
    """A ratio from 0 up, in steps that are finest near 1."""
    return np.uint8(254.0 * ratio / (1.0 + ratio) + OFF_EDGE)


@kernel(error_model="numpy")
def _signed_bytes(values: np.ndarray) -> np.ndarray:
    """Any numbers, in steps that are finest near 0."""
    flat = values.ravel()
    out = np.empty(len(flat), np.uint8)
    for i in range(len(flat)):
        out[i] = np.uint8(127 + OFF_EDGE + 127 * flat[i] / (TYPICAL_LOG_EFFECT + abs(flat[i])))
    return out.reshape(values.shape)


def features_of(cases: Cases, summaries: Summaries, days: Days, has_weekdays: bool) -> np.ndarray:
    """Bytes [feature, case]."""
    assert days.effects is not None and days.drivers is not None
    features = np.empty((FIRST_EFFECT + days.effects.shape[2] + days.drivers.shape[2], len(cases.rows)), np.uint8)
    of_days = _signed_bytes(days.effects), _signed_bytes(np.ascontiguousarray(days.drivers))
    _fill(features, cases, summaries, *of_days, days.days % WEEK, weekday(days.days))
    if not has_weekdays:
        features[[WEEKDAY_RATIO, DAY_OF_WEEK]] = 0
    return features


@inner_kernel()
def _fill(
    out: np.ndarray,
    cases: Cases,
    summaries: Summaries,
    effects: np.ndarray,
    drivers: np.ndarray,
    weekday_positions: np.ndarray,
    weekdays: np.ndarray,
) -> None:
    """Each day's weekday is given twice [T]: as its position in the summaries, and counted from Monday."""
    first_driver = FIRST_EFFECT + effects.shape[2]
    for case in range(len(cases.rows)):
        s = np.uint64(cases.rows[case])
        at = np.uint64(cases.positions[case])
        t = np.uint64(cases.columns[case])
        for k in range(SUMMARY_SIZE):
            out[k, case] = summaries.features[s, at, k]
        out[WEEKDAY_RATIO, case] = summaries.weekday_ratios[s, at, weekday_positions[t]]
        out[LEAD, case] = min(cases.leads[case], LONGEST_LEAD)
        out[DAY_OF_WEEK, case] = weekdays[t]
        for k in range(effects.shape[2]):
            out[FIRST_EFFECT + k, case] = effects[s, t, k]
        for k in range(drivers.shape[2]):
            out[first_driver + k, case] = drivers[s, t, k]
