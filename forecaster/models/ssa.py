"""Singular spectrum analysis ("Caterpillar") of one series or several.

After Fadeev et al., "Autoregressive forecasting algorithms". Z holds the lagged windows of m series, stacked. The
kept eigenvectors of Z Zᵀ give the components, and a linear recurrence that continues them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forecaster.models import history, options
from forecaster.models.base import Days, Space
from forecaster.numerics.kernels import kernel
from forecaster.periods import YEAR

NEGLIGIBLE = 1e-13  # of the largest eigenvalue: below it an eigenvector is rounding noise


def ssa_components(series: np.ndarray, length: int, components: int | Sequence[int]) -> np.ndarray:
    """Split a series into components. A trend is usually the first, and a cycle is a pair.

    Args:
        series: One series [T], or several [m, T] that are analysed together. No gaps.
        length: Days in a lagged window. It should cover the longest cycle.
        components: How many, strongest first, or a list of their ranks from 0.

    Returns:
        [component, T], or [component, m, T]. All of a series' components together sum to it.

    Example:
        >>> sales = 10 + np.sin(np.arange(70) * 2 * np.pi / 7)
        >>> parts = ssa_components(sales, length=14, components=3)
        >>> np.allclose(parts.sum(axis=0), sales)
        True
    """
    values, kept = _checked(series, length, components)
    vectors = _eigenvectors(values[None], np.zeros(1, np.int64), length, kept)[0]
    windows = sliding_window_view(values, length, axis=1).swapaxes(1, 2).reshape(len(values) * length, -1)
    counts = np.convolve(np.ones(length), np.ones(windows.shape[1]))
    # Convolving the two sides of a rank-one matrix sums its anti-diagonals.
    sums = [[np.convolve(block, u @ windows) for block in u.reshape(-1, length)] for u in vectors.T]
    return (np.array(sums) / counts).reshape(len(kept), *np.shape(series))


def ssa_forecast(series: np.ndarray, length: int, components: int | Sequence[int], steps: int) -> np.ndarray:
    """Continue a series by the linear recurrence of some of its components.

    Args:
        series: One series [T], or several [m, T] that are analysed together. No gaps.
        length: Days in a lagged window. It should cover the longest cycle.
        components: How many to keep, strongest first, or a list of their ranks from 0.
        steps: Days to forecast.

    Returns:
        [steps], or [m, steps].

    Example:
        >>> ssa_forecast(np.arange(30.0), length=5, components=2, steps=3).round(3).tolist()
        [30.0, 31.0, 32.0]
    """
    values, kept = _checked(series, length, components)
    recurrence = _recurrence(_eigenvectors(values[None], np.zeros(1, np.int64), length, kept), length)
    path = _continued(recurrence, values[None], steps, -np.inf, np.inf)
    return path.reshape(*np.shape(series)[:-1], steps)


class SsaState(NamedTuple):
    """m is 1, or 2 with a companion."""

    recurrence: np.ndarray  # [n, m, m · (length − 1)] the weights of the earlier days in the next one
    recent: np.ndarray  # [n, m, days] as seen
    scale: np.ndarray  # [n, m] the peak of the fitted window


class Ssa:
    """With `companion`, the series and its group's mean are analysed together."""

    def __init__(
        self,
        length: int = 56,
        components: int | Sequence[int] = 7,
        companion: bool = False,
        window: int = 2 * YEAR,
        space: Space = "sales",
    ) -> None:
        self.length = options.whole("length", length, 2, 366)
        self.space = space
        self.kept = _ranks(components, self.length - 1)
        self.companion = options.flag("companion", companion)
        self.needs: tuple[str, ...] = ("companion",) if companion else ()
        self.min_days = 2 * self.length
        self.window = options.whole("window", window, self.min_days)

    def blank(self, n: int, drivers: int) -> SsaState:
        m = 1 + self.companion
        return SsaState(
            recurrence=np.zeros((n, m, m * (self.length - 1))),
            recent=np.full((n, m, self.length + history.LOOK_BACK), np.nan),
            scale=np.full((n, m), np.nan),
        )

    def fit(self, past: Days) -> SsaState:
        values = history.since_launch(past, self.companion, self.window)
        scale = history.peaks(values)
        starts = history.launches(values).clip(max=self.window - self.min_days)
        vectors = _eigenvectors(np.nan_to_num(history.gapless(values, scale)), starts, self.length, self.kept)
        recent = history.last_days(values, self.length + history.LOOK_BACK)
        return SsaState(recurrence=_recurrence(vectors, self.length), recent=recent, scale=scale)

    def step(self, state: SsaState, today: Days) -> None:
        history.push(state.recent, today)

    def forecast(self, state: SsaState, leads: np.ndarray, ahead: Days) -> np.ndarray:
        # The recurrence may have roots outside the unit circle, so its path is held within reach of past sales.
        path = _continued(
            state.recurrence, history.gapless(state.recent, state.scale), leads.max(), 0.0, history.HEADROOM
        )
        return path[:, 0, leads - 1] * state.scale[:, :1]

    def parameters(self, state: SsaState) -> dict[str, np.ndarray]:
        return {"persistence": state.recurrence[:, 0].sum(axis=1), "peak": state.scale[:, 0]}


def _ranks(components: int | Sequence[int], most: int) -> list[int]:
    if not isinstance(components, Sequence):
        return list(range(options.whole("components", components, 1, most)))
    ranks = [options.whole("components", rank, 0, most - 1) for rank in options.listed("components", components)]
    return list(dict.fromkeys(ranks))


def _checked(series: np.ndarray, length: int, components: int | Sequence[int]) -> tuple[np.ndarray, list[int]]:
    values = np.array(series, float, ndmin=2, order="C")
    if values.ndim != 2 or not np.isfinite(values).all():
        raise ValueError("series must be [days] or [series, days], with no gaps")
    return values, _ranks(components, len(values) * options.whole("length", length, 2, values.shape[1]))


@kernel()
def _lag_products(values: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """Z Zᵀ [n, m · length, m · length] of values [n, m, T], each series from its column in `starts`."""
    n, m, days = values.shape
    out = np.empty((n, m * length, m * length))
    for s in range(n):
        count = days - starts[s] - length + 1
        for a in range(m * length):
            for b in range(m * length):
                x = values[s, a // length, starts[s] + a % length :]
                y = values[s, b // length, starts[s] + b % length :]
                if a % length and b % length:  # the sum above and to the left, moved on by a day
                    before = values[s, a // length, starts[s] + a % length - 1]
                    before *= values[s, b // length, starts[s] + b % length - 1]
                    out[s, a, b] = out[s, a - 1, b - 1] - before + x[count - 1] * y[count - 1]
                else:
                    out[s, a, b] = 0.0
                    for t in range(count):
                        out[s, a, b] += x[t] * y[t]
    return out


def _eigenvectors(values: np.ndarray, starts: np.ndarray, length: int, kept: list[int]) -> np.ndarray:
    """[n, m · length, r]. Those that carry nothing are zero."""
    sizes, vectors = np.linalg.eigh(_lag_products(values, starts, length))
    columns = -1 - np.array(kept)
    return vectors[:, :, columns] * (sizes[:, columns] > NEGLIGIBLE * sizes[:, -1:])[:, None]


def _recurrence(vectors: np.ndarray, length: int) -> np.ndarray:
    """W (VᵀV)⁻¹ Vᵀ [n, m, m · (length − 1)], where W is the last row of each series' block and V the other rows."""
    last = np.arange(vectors.shape[1]) % length == length - 1
    return np.ascontiguousarray(vectors[:, last]) @ np.linalg.pinv(vectors[:, ~last], 1e-6)


@kernel()
def _continued(recurrence: np.ndarray, values: np.ndarray, steps: int, least: float, most: float) -> np.ndarray:
    """[n, m, steps] after values [n, m, T]."""
    n, m, days = values.shape
    lags = recurrence.shape[2] // m
    path = np.empty((n, m, lags + steps))
    for s in range(n):
        for i in range(m):
            for lag in range(lags):
                path[s, i, lag] = values[s, i, days - lags + lag]
        for t in range(steps):
            for i in range(m):
                total = 0.0
                for j in range(m):
                    for lag in range(lags):
                        total += recurrence[s, i, j * lags + lag] * path[s, j, t + lag]
                path[s, i, lags + t] = least if total < least else most if total > most else total
    return path[:, :, lags:]
