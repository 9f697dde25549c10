"""Peaks are found in the catalogue's total, then in each group's, then in each series.

Each inherits those before it, and scales them to its own sales. So a slow mover shares in a feast that its few sales
could not show, and bread does not share in a run on roses. Shapes: n series, T days.
"""

from typing import NamedTuple

import numpy as np

from forecaster.drivers.recurring.anniversaries import Clocks
from forecaster.drivers.recurring.episodes import History, Noise, histories_of, noise_of
from forecaster.drivers.recurring.peaks import MOST_EPISODES, Peaks, Search, blank_peaks, find_peaks, row_of
from forecaster.numerics.kernels import kernel
from forecaster.periods import WEEK, YEAR

# Added to the log odds that an episode comes back. There are many groups and series, and so many accidents.
GROUP_ODDS = -2.5
SERIES_ODDS = -2.5
STRENGTH_SPREAD = 0.5  # the standard deviation of a member's strength of a peak, around the inherited 1
YEAR_SPREAD = 0.1  # and that of one year's, around the usual. The tails let a year that is far off through
STRENGTH_BOUNDS = (-0.5, 6.0)
STRENGTH_STEPS = 6
TAILS = 4.0  # degrees of freedom of that spread: a few products have most of a feast
LARGEST_STEP = 0.7  # in a peak's largest log multiplier
THIS_YEAR = 10 * WEEK  # days on either side of today
NUMBERS_PER_STAGE = MOST_EPISODES + 1


class PeakDays(NamedTuple):
    """The days that have anything in the `Peaks` of some groups, as lists. That is how they are stored."""

    group: np.ndarray
    day: np.ndarray
    logs: np.ndarray
    damping: np.ndarray
    number: np.ndarray
    name: np.ndarray
    one_off: np.ndarray


def listed(peaks: Peaks, first_day: int) -> PeakDays:
    group, column = np.nonzero((peaks.logs != 0) | (peaks.damping != 0) | peaks.one_off)
    return PeakDays(np.ascontiguousarray(group), first_day + column, *(field[group, column] for field in peaks))


def inherited(tables: tuple[PeakDays, ...], group_rows: np.ndarray, first_day: int, days: int) -> Peaks:
    """The peaks [n, days] of the catalogue, whose table is the first, and of each series' groups."""
    peaks = blank_peaks(len(group_rows), days)
    rows = np.column_stack([np.zeros(len(group_rows), np.int64), group_rows])
    for stage, table in enumerate(tables):
        _add_table(peaks, table, np.ascontiguousarray(rows[:, stage]), first_day)
    return peaks


@kernel()
def _add_table(peaks: Peaks, table: PeakDays, groups: np.ndarray, first_day: int) -> None:
    for s in range(len(groups)):
        for i in range(np.searchsorted(table.group, groups[s]), np.searchsorted(table.group, groups[s] + 1)):
            t = table.day[i] - first_day
            if 0 <= t < peaks.logs.shape[1]:
                peaks.logs[s, t] += table.logs[i]
                peaks.damping[s, t] = max(peaks.damping[s, t], table.damping[i])
                peaks.number[s, t] = table.number[i] or peaks.number[s, t]
                peaks.name[s, t] = peaks.name[s, t] or table.name[i]
                peaks.one_off[s, t] |= table.one_off[i]


def log_multipliers(peaks: Peaks, weekday_lifts: np.ndarray, first_day: int) -> np.ndarray:
    """[n, days], given each series' weekday lifts [n, WEEK] by day % WEEK."""
    return _log_multipliers(peaks.logs, peaks.damping, weekday_lifts, first_day)


@kernel()
def _log_multipliers(logs: np.ndarray, damping: np.ndarray, weekday_lifts: np.ndarray, first_day: int) -> np.ndarray:
    out = logs.copy()
    for s in range(len(out)):
        for t in range(out.shape[1]):
            if damping[s, t] > 0:
                out[s, t] -= damping[s, t] * weekday_lifts[s, (first_day + t) % WEEK]
    return out


def group_peaks(
    sales: np.ndarray,
    factor: np.ndarray,
    dispersion: np.ndarray,
    weekday_lifts: np.ndarray,
    before: Peaks,
    group: np.ndarray,
    stage: int,
    first_day: int,
    clocks: Clocks,
) -> Peaks:
    """What each group [n] adds to the peaks that its series have `before`, and that `factor` [n, T] holds already."""
    sold, expected = histories_of(sales, factor)
    sold *= expected > 0
    is_member = (group == np.arange(group.max() + 1)[:, None]) / dispersion  # in which every series' noise is alike
    weights = is_member * expected.sum(axis=1)
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    leaders = weights.argmax(axis=1)
    found = Peaks(*(field[leaders] for field in before))
    found.logs[:] = weights @ before.logs
    shared = found.logs.copy()
    totals = History(is_member @ sold, is_member @ expected)
    odds = GROUP_ODDS if stage else 0.0
    _refine(found, totals, weights @ weekday_lifts, first_day, clocks, odds, stage, follows_this_year=False)
    found.logs[:] -= shared
    return found


def add_own_peaks(
    peaks: Peaks,
    sales: np.ndarray,
    factor: np.ndarray,
    weekday_lifts: np.ndarray,
    stage: int,
    first_day: int,
    clocks: Clocks,
) -> None:
    """Turn the inherited `peaks`, which `factor` [n, T] holds already, into each series' own."""
    histories = histories_of(sales, factor)
    _refine(peaks, histories, weekday_lifts, first_day, clocks, SERIES_ODDS, stage, follows_this_year=True)


@kernel(error_model="numpy")
def _refine(
    all_peaks: Peaks,
    histories: History,
    weekday_lifts: np.ndarray,
    first_day: int,
    clocks: Clocks,
    odds: float,
    stage: int,
    follows_this_year: bool,
) -> None:
    """Scale each row's inherited peaks to its history, and add those that are its own."""
    first_number = 1 + stage * NUMBERS_PER_STAGE
    for row in range(len(histories.sold)):
        history = History(histories.sold[row], histories.expected[row])
        if not history.expected.sum() > 0:
            continue
        noise = noise_of(history)
        peaks = row_of(all_peaks, row)
        for t in range(len(history.sold)):  # what came once says nothing about an inherited peak on the same days
            if peaks.one_off[t] and peaks.number[t]:
                histories.sold[row, t] = histories.expected[row, t] = 0.0  # numba may drop a store through `history`
        _scale_to_own_sales(history, noise, peaks, first_number, len(history.sold) / YEAR, STRENGTH_SPREAD)
        find_peaks(Search(history, noise, first_day, weekday_lifts[row], clocks, odds), peaks, first_number)
        if follows_this_year:
            _scale_to_this_year(history, noise, peaks, stage)


@kernel(error_model="numpy")
def _scale_to_this_year(history: History, noise: Noise, peaks: Peaks, stage: int) -> None:
    """A peak that is on, or just over, takes this year's height. Otherwise its miss would go into the level."""
    days = len(history.sold)
    number = np.zeros(len(peaks.number), np.int32)
    for t in range(max(days - THIS_YEAR, 0), min(days + THIS_YEAR, len(number))):
        number[t] = peaks.number[t]
    recent = Peaks(peaks.logs, peaks.damping, number, peaks.name, peaks.one_off)
    _scale_to_own_sales(history, noise, recent, 1 + (stage + 1) * NUMBERS_PER_STAGE, 1.0, YEAR_SPREAD)


@kernel(error_model="numpy")
def _scale_to_own_sales(
    history: History, noise: Noise, peaks: Peaks, numbers: int, years: float, spread: float
) -> None:
    """Multiply the logs of each peak below `numbers` by a strength, which Newton's method fits to this history."""
    sold, expected = history
    columns = np.flatnonzero(peaks.number)
    if not len(columns):
        return
    strength = np.ones(numbers)
    is_present = np.zeros(numbers, np.bool_)
    for t in columns:
        if t < len(sold) and peaks.number[t] < numbers:
            is_present[peaks.number[t]] = True
    present = np.flatnonzero(is_present)
    for _ in range(STRENGTH_STEPS):
        slope = np.zeros(numbers)
        curvature = np.zeros(numbers)
        size = np.zeros(numbers)
        largest = np.full(numbers, 1e-9)
        for t in columns:
            number = peaks.number[t]
            log = peaks.logs[t]
            if t < len(sold) and expected[t] > 0:
                fitted = expected[t] * np.exp((strength[number] - 1) * log)
                slope[number] += log * (sold[t] - fitted)
                curvature[number] += log * log * fitted
                size[number] += fitted
                largest[number] = max(largest[number], abs(log))
        for number in present:
            variance = noise.dispersion + noise.lasting * size[number] / years
            precision = (TAILS + 1) / (TAILS * spread**2 + (strength[number] - 1) ** 2)
            pull = precision * (strength[number] - 1)
            step = (slope[number] / variance - pull) / (curvature[number] / variance + precision)
            step = min(max(step, -LARGEST_STEP / largest[number]), LARGEST_STEP / largest[number])
            strength[number] = min(max(strength[number] + step, STRENGTH_BOUNDS[0]), STRENGTH_BOUNDS[1])
    for t in columns:
        change = (strength[peaks.number[t]] - 1) * peaks.logs[t]
        peaks.logs[t] += change
        if t < len(sold):
            expected[t] *= np.exp(change)
