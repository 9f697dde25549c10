"""Each series' recent out-of-sample errors by band, for the tables. Nothing is forecast from them."""

from typing import NamedTuple

import numpy as np

from forecaster.numerics.kernels import inner_kernel

DISCOUNT = 0.98  # per day


class RunningError(NamedTuple):
    """Of k forecasts in each of b bands."""

    squares: np.ndarray  # [n, b, k] a discounted sum
    days: np.ndarray  # [n, b, k] the discounted count of the days in it

    def rmse(self) -> np.ndarray:
        """NaN before any scored day."""
        with np.errstate(invalid="ignore"):
            return np.sqrt(self.squares / self.days)


class Scores(NamedTuple):
    bases: RunningError  # k is the size of the pool
    blend: RunningError  # k is 1
    naive: RunningError  # k is 1
    blend_errors: np.ndarray  # [n, b] their discounted sum, with its sign

    def bias(self) -> np.ndarray:
        """The blend's mean error [n, b]. NaN before any scored day."""
        with np.errstate(invalid="ignore"):
            return self.blend_errors / self.blend.days[:, :, 0]


def blank_scores(n: int, b: int, p: int) -> Scores:
    def blank(k: int) -> RunningError:
        return RunningError(squares=np.zeros((n, b, k), np.float32), days=np.zeros((n, b, k), np.float32))

    return Scores(bases=blank(p), blend=blank(1), naive=blank(1), blend_errors=np.zeros((n, b), np.float32))


@inner_kernel()
def add_scores(scores: Scores, bases: np.ndarray, blend: np.ndarray, naive: np.ndarray, sales: np.ndarray) -> None:
    """Take in one day: bases [n, b, p], the blend and the naive forecast [n, b], and sales [n]."""
    n, bands, p = bases.shape
    for s in range(n):
        for b in range(bands):
            if np.isnan(blend[s, b] - sales[s]):
                continue
            scores.blend_errors[s, b] = DISCOUNT * scores.blend_errors[s, b] + blend[s, b] - sales[s]
            _add(scores.blend, s, b, 0, blend[s, b] - sales[s])
            _add(scores.naive, s, b, 0, naive[s, b] - sales[s])
            for i in range(p):
                _add(scores.bases, s, b, i, bases[s, b, i] - sales[s])


@inner_kernel()
def _add(running: RunningError, s: int, b: int, k: int, error: float) -> None:
    if not np.isnan(error):
        running.squares[s, b, k] = DISCOUNT * running.squares[s, b, k] + error * error
        running.days[s, b, k] = DISCOUNT * running.days[s, b, k] + 1
