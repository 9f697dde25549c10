"""Recent sales for the models that work on windows: kept as they were seen, and read at unit size with no gaps.

Arrays are [n, m, T]: a series' own sales, then its companion if it has one.
"""

import numpy as np

from forecaster.models.base import Days
from forecaster.numerics.kernels import kernel
from forecaster.periods import WEEK

LOOK_BACK = 4 * WEEK  # days that a gap is filled from
HEADROOM = 1.5  # times its peak: the most that a forecast which is fed back on itself may reach


def last_days(values: np.ndarray, count: int) -> np.ndarray:
    """A copy of the last `count` days, with NaN in front where there are fewer."""
    kept = np.full((*values.shape[:-1], count), np.nan)
    kept[..., max(count - values.shape[-1], 0) :] = values[..., -count:]
    return kept


def _stacked(days: Days, companion: bool) -> np.ndarray:
    if not companion:
        return days.sales[:, None]
    return np.stack([days.sales, np.full(days.sales.shape, np.nan) if days.companion is None else days.companion], 1)


def since_launch(past: Days, companion: bool, window: int) -> np.ndarray:
    """The last `window` days. A companion counts only from the series' own first seen day."""
    values = last_days(_stacked(past, companion), window)
    return np.where(np.arange(window) < launches(values)[:, None, None], np.nan, values)


def push(recent: np.ndarray, today: Days) -> None:
    recent[:, :, :-1] = recent[:, :, 1:]
    recent[:, :, -1] = _stacked(today, recent.shape[1] > 1)[:, :, 0]


def peaks(values: np.ndarray) -> np.ndarray:
    """The largest value along the last axis, or NaN if none was seen."""
    return np.fmax.reduce(values, axis=-1)


def at_unit(values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Values over their scale, rounded to single precision so that ties fall the same way in any unit of sales."""
    return (values / np.where(scale == 0, np.inf, scale)[..., None]).astype(np.float32).astype(float)


def launches(values: np.ndarray) -> np.ndarray:
    """The column [n] in which each series is first seen."""
    return np.isnan(values[:, 0]).argmin(axis=1)


def gapless(values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """At unit size, with gaps filled. A series stands in for a companion that is unknown or never sold."""
    unit = at_unit(values, scale)
    unit = _filled(unit.reshape(-1, unit.shape[-1])).reshape(unit.shape)
    return np.where(np.isnan(unit) | (scale == 0)[..., None], unit[:, :1], unit)


@kernel(error_model="numpy")
def _seen_mean(values: np.ndarray, start: int, stop: int, stride: int) -> float:
    total = 0.0
    count = 0
    for t in range(start, stop, stride):
        if t >= 0 and not np.isnan(values[t]):
            total = total + values[t]
            count = count + 1
    return total / count


@kernel()
def _filled(values: np.ndarray) -> np.ndarray:
    """A gap in [rows, T] takes the first of these that exists.

    Its weekday's mean over four weeks; the mean of those weeks; the day a week before; the mean of the row.
    """
    out = values.copy()
    for s in range(len(values)):
        row = values[s]
        mean = np.nan
        for t in range(len(row)):
            if np.isnan(out[s, t]):
                out[s, t] = _seen_mean(row, t - LOOK_BACK, t, WEEK)
            if np.isnan(out[s, t]):
                out[s, t] = _seen_mean(row, t - LOOK_BACK, t, 1)
            if np.isnan(out[s, t]):
                mean = _seen_mean(row, 0, len(row), 1) if t == 0 else mean
                out[s, t] = out[s, t - WEEK] if t >= WEEK else mean
    return out
