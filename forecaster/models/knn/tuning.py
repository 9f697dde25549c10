"""Choosing each series' options for `knn` by its errors from earlier days, and forecasting with them.

Shapes: n series, each m rows of T days: itself, then its companions.
"""

from typing import NamedTuple

import numpy as np

from forecaster.models.knn.search import Reach, sequels
from forecaster.numerics.kernels import kernel


class Choice(NamedTuple):
    """NaN for a series that was never fitted."""

    neighbours: np.ndarray  # [n] k
    length: np.ndarray  # [n] l
    absolute: np.ndarray  # [n] 1 for the absolute metric, 0 for the squared
    omegas: np.ndarray  # [n, m] ω


class Grid(NamedTuple):
    """The values to choose from."""

    neighbours: np.ndarray
    lengths: np.ndarray
    absolute: np.ndarray
    omegas: np.ndarray
    trials: int  # how many earlier days each is tried from, about half a horizon apart


@kernel()
def blank_choice(n: int, m: int) -> Choice:
    return Choice(np.full(n, np.nan), np.full(n, np.nan), np.full(n, np.nan), np.full((n, m), np.nan))


@kernel()
def paths(values: np.ndarray, starts: np.ndarray, choice: Choice, reach: Reach) -> np.ndarray:
    """[n, m, steps] after values [n, m, T], each series from its column in `starts`."""
    n, m, end = values.shape
    out = np.full((n, m, reach.steps), np.nan)
    for s in range(n):
        if np.isnan(choice.neighbours[s]):
            continue
        length = int(choice.length[s])
        count = int(choice.neighbours[s])
        found = sequels(values[s], starts[s], end, length, choice.omegas[s], choice.absolute[s] > 0, count, reach)
        for j in range(m):
            for h in range(reach.steps):
                out[s, j, h] = found[:, j, h].mean()
    return out


@kernel()
def tuned(values: np.ndarray, starts: np.ndarray, grid: Grid, reach: Reach) -> Choice:
    """The grid is searched with one ω for all rows. Then each companion's own ω is searched, in turn."""
    n, m, _ = values.shape
    best = blank_choice(n, m)
    least = np.full(n, np.inf)
    for s in range(n):
        for length in grid.lengths:
            for absolute in grid.absolute:
                for omega in grid.omegas:
                    _try(values, starts, s, length, absolute, np.full(m, omega), grid, reach, best, least)
        for companion in range(1, m):
            for omega in grid.omegas:
                omegas = best.omegas[s].copy()
                omegas[companion] = omega
                _try(values, starts, s, int(best.length[s]), best.absolute[s] > 0, omegas, grid, reach, best, least)
    return best


@kernel()
def _try(
    values: np.ndarray,
    starts: np.ndarray,
    s: int,
    length: int,
    absolute: bool,
    omegas: np.ndarray,
    grid: Grid,
    reach: Reach,
    best: Choice,
    least: np.ndarray,
) -> None:
    """Score one setting of series s with each count of neighbours. Keep it in `best` if its error is below `least`."""
    steps = reach.steps
    most = grid.neighbours.max()
    errors = np.zeros(most)  # by the count of neighbours, less one
    for back in range(grid.trials):
        end = values.shape[2] - steps - back * (steps // 2 + 1)
        if end - starts[s] < grid.lengths.max() + steps + most:
            break
        found = sequels(values[s], starts[s], end, length, omegas, absolute, most, reach)
        for h in range(steps):
            total = 0.0
            for k in range(most):
                total += found[k, 0, h]
                errors[k] += (total / (k + 1) - values[s, 0, end + h]) ** 2
    for count in grid.neighbours:
        if errors[count - 1] < least[s]:
            least[s] = errors[count - 1]
            best.neighbours[s] = count
            best.length[s] = length
            best.absolute[s] = absolute
            for j in range(len(omegas)):
                best.omegas[s, j] = omegas[j]
