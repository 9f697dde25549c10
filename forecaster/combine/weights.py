"""The weight rules. The whole past of a series and band is its discounted error matrix, G ← θ G + e eᵀ.

Shapes: n series, b horizon bands, p models. A forecast of NaN means that the model is asleep.
"""

from typing import NamedTuple

import numpy as np

from forecaster.combine.simplex import NO_MODEL, solve, workspace
from forecaster.numerics.kernels import inner_kernel, kernel

RULES = ("nnls", "ls", "ms", "avr", "mlpol")
NNLS, LS, MS, AVR, MLPOL = range(len(RULES))
RECENT = 0.98  # the daily discount of the squared error that λ counts in
RIDGE = 0.05  # added to the diagonal of the borrowed matrix, whose mean diagonal is 1
OWN_DAYS = 14.0  # scored days after which a new series trusts its own errors half as much as it ever will
NO_ERROR = 1e-250  # a mean diagonal below this cannot be divided by
NO_WEIGHT = 1e-12  # nor can a sum of weights below this


class Weighting(NamedTuple):
    """The weights, and all that they are solved from."""

    weights: np.ndarray  # [n, b, p]
    error_matrix: np.ndarray  # [n, b, p, p] G
    recent_squares: np.ndarray  # [n, b] the models' mean squared error, as a discounted sum
    recent_days: np.ndarray  # [n, b] the discounted count of the days in that sum
    days_scored: np.ndarray  # [n, b]
    # For the rule `mlpol`, which weighs a model by how much better than the blend it has done. Otherwise [n, b, 0].
    regret: np.ndarray  # [n, b, p]
    regret_squares: np.ndarray  # [n, b, p]
    largest_regret_square: np.ndarray  # [n, b, p]


def blank_weighting(n: int, b: int, p: int, rule: str) -> Weighting:
    regret_shape = (n, b, p if rule == "mlpol" else 0)
    return Weighting(
        weights=np.zeros((n, b, p)),
        error_matrix=np.zeros((n, b, p, p)),
        recent_squares=np.zeros((n, b)),
        recent_days=np.zeros((n, b)),
        days_scored=np.zeros((n, b)),
        regret=np.zeros(regret_shape),
        regret_squares=np.zeros(regret_shape),
        largest_regret_square=np.zeros(regret_shape),
    )


@kernel(error_model="numpy")
def add_errors(
    state: Weighting, bases: np.ndarray, blend: np.ndarray, sales: np.ndarray, scale: np.ndarray, theta: np.ndarray
) -> None:
    """Take in one day: bases [n, b, p] and blend [n, b] as forecast for it. Errors count in units of `scale` [n]."""
    n, bands, p = bases.shape
    g = state.error_matrix
    e = np.empty(p)
    for s in range(n):
        for b in range(bands):
            blend_error = (blend[s, b] - sales[s]) / scale[s]
            if np.isnan(blend_error):
                continue
            mean_square = 0.0
            for i in range(p):
                # A sleeping model is charged the blend's error, so that it wakes with neither credit nor debt.
                e[i] = blend_error if np.isnan(bases[s, b, i]) else (bases[s, b, i] - sales[s]) / scale[s]
                mean_square += e[i] * e[i] / p
            forgetting = theta[s]
            for i in range(p):
                error = e[i]
                for j in range(p):
                    g[s, b, i, j] = forgetting * g[s, b, i, j] + error * e[j]
            state.recent_squares[s, b] = RECENT * state.recent_squares[s, b] + mean_square
            state.recent_days[s, b] = RECENT * state.recent_days[s, b] + 1
            state.days_scored[s, b] += 1
            for i in range(state.regret.shape[2]):
                regret = 2 * blend_error * (blend_error - e[i])
                state.regret[s, b, i] += regret
                state.regret_squares[s, b, i] += regret * regret
                state.largest_regret_square[s, b, i] = max(state.largest_regret_square[s, b, i], regret * regret)


@kernel()
def mean_matrix(g: np.ndarray) -> np.ndarray:
    """The mean [b, p, p] of the series' matrices, each scaled to a mean diagonal of 1. Zero before any errors."""
    n, bands, p, _ = g.shape
    mean = np.zeros((bands, p, p))
    for b in range(bands):
        count = 0
        for s in range(n):
            size = 0.0
            for i in range(p):
                size += g[s, b, i, i] / p
            if size > NO_ERROR:
                count += 1
                for i in range(p):
                    for j in range(p):
                        mean[b, i, j] += g[s, b, i, j] * (1 / size)
        for i in range(p):
            for j in range(p):
                mean[b, i, j] /= max(count, 1)
    return mean


def reweigh(state: Weighting, awake: np.ndarray, rule: str, lam: np.ndarray, shared: np.ndarray, borrow: float) -> None:
    """Solve tomorrow's weights. awake is [n, b, p], lam [n], and shared [b, p, p] comes from `mean_matrix`."""
    _reweigh(state, awake, RULES.index(rule), lam, shared, float(borrow))


@kernel(error_model="numpy")
def _reweigh(
    state: Weighting, awake: np.ndarray, rule: int, lam: np.ndarray, shared: np.ndarray, borrow: float
) -> None:
    n, bands, p = state.weights.shape
    g = state.error_matrix
    work = workspace(p)
    mixed = np.empty((p, p))  # the series' own G and the borrowed one, both at a mean diagonal of 1
    w = np.empty(p)
    is_awake = np.empty(p, np.bool_)
    for s in range(n):
        for b in range(bands):
            size = 0.0
            for i in range(p):
                size += g[s, b, i, i] / p
                w[i] = 1.0 if rule == AVR else state.weights[s, b, i]
                is_awake[i] = awake[s, b, i]
            if not restrict(w, is_awake):
                continue
            if size > NO_ERROR and rule != AVR:
                days = state.days_scored[s, b]
                borrowed = 1 - (1 - borrow) * days / (days + OWN_DAYS) if borrow > 0 else 0.0
                _mix(g[s, b], (1 - borrowed) / size, shared[b], borrowed, mixed)
                if rule == MS:
                    _all_on_the_best(mixed, is_awake, w)
                elif rule == MLPOL:
                    _by_regret(state, s, b, size, w)
                    restrict(w, is_awake)
                else:
                    penalty = lam[s] * state.recent_squares[s, b] / state.recent_days[s, b] / size
                    solve(mixed, penalty, is_awake, rule == NNLS, w, work)
            for i in range(p):
                state.weights[s, b, i] = w[i]


@inner_kernel()
def _mix(own: np.ndarray, own_share: float, shared: np.ndarray, borrowed: float, mixed: np.ndarray) -> None:
    for cell in range(mixed.size):
        mixed.flat[cell] = own_share * own.flat[cell] + borrowed * shared.flat[cell]
    for i in range(len(mixed)):
        mixed[i, i] += borrowed * RIDGE


@kernel()
def _all_on_the_best(g: np.ndarray, awake: np.ndarray, w: np.ndarray) -> None:
    best = NO_MODEL
    for i in range(len(w)):
        if awake[i] and (best == NO_MODEL or g[i, i] < g[best, best]):
            best = i
    for i in range(len(w)):
        w[i] = i == best


@kernel(error_model="numpy")
def _by_regret(state: Weighting, s: int, b: int, size: float, w: np.ndarray) -> None:
    """Each model's positive regret times its own learning rate. `size` takes the unit of sales out."""
    largest = max(state.largest_regret_square[s, b])
    for i in range(len(w)):
        regret = state.regret[s, b, i]
        w[i] = regret / (state.regret_squares[s, b, i] + largest) * size if regret > 0 else 0.0


@kernel(inline="always")
def restrict(w: np.ndarray, awake: np.ndarray) -> bool:
    """Rescale w [p] to sum to 1 over the models that are awake, evenly if they hold none. False if all sleep."""
    total = 0.0
    count = 0
    for i in range(len(w)):
        total += w[i] * awake[i]
        count += awake[i]
    for i in range(len(w)):
        w[i] = 0.0 if not awake[i] else w[i] / total if total > NO_WEIGHT else 1 / count
    return count > 0


@kernel()
def blend(bases: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted sums [n, b], never below 0, and the weights that they used. NaN where every model sleeps."""
    n, bands, p = bases.shape
    out = np.empty((n, bands))
    used = np.empty(bases.shape)
    w = np.empty(p)
    awake = np.empty(p, np.bool_)
    for s in range(n):
        for b in range(bands):
            for i in range(p):
                w[i] = weights[s, b, i]
                awake[i] = not np.isnan(bases[s, b, i])
            total = 0.0 if restrict(w, awake) else np.nan
            for i in range(p):
                used[s, b, i] = w[i]
                total += w[i] * bases[s, b, i] if awake[i] else 0.0
            out[s, b] = 0.0 if total < 0 else total
    return out, used


@kernel()
def weighted_sum(bases: np.ndarray, weights: np.ndarray, bands: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The `chosen` [p] models' part [n, h] of the blend of bases [n, p, h], whose days lie in `bands` [h]."""
    out = np.zeros((bases.shape[0], bases.shape[2]))
    for s in range(len(bases)):
        for i in range(bases.shape[1]):
            if chosen[i] and not np.isnan(bases[s, i, 0]):
                for h in range(len(bands)):
                    part = weights[s, np.uint64(bands[h]), i] * bases[s, i, h]
                    out[s, h] += 0.0 if np.isnan(bases[s, i, h]) else part
    return out
