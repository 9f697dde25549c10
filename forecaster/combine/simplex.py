"""An exact solver for the weights: minimise wᵀ G w + penalty · ‖w − previous‖² with Σw = 1, and optionally w ≥ 0.

It is an active-set method. Some models are free to have weight, and the others are fixed at 0. A Newton step goes to
the minimum over the free ones. A model whose weight reaches 0 on the way is fixed there. At the minimum, the fixed
model that would lower the error fastest is freed, and if there is none, the solution is found.
"""

from typing import NamedTuple

import numpy as np

from forecaster.numerics.kernels import inner_kernel, kernel

# With no penalty and a singular G there are many minima. This floor, a share of G's mean diagonal, picks the one
# nearest to the previous weights: the limit λ → 0.
LEAST_PENALTY = 1e-9
ROUNDING = 1e-13  # a gain in slope below this share of the problem's size is noise, and could cycle for ever
MOST_STEPS_PER_MODEL = 20  # only a guard: from yesterday's weights, one or two steps in all are usual
NO_MODEL = -1


class Workspace(NamedTuple):
    """Arrays for p models, made once and used for many solves. The last four are in the order of `free`."""

    previous: np.ndarray  # [p] the weights before the solve
    slope: np.ndarray  # [p] half the gradient
    is_free: np.ndarray  # [p]
    free: np.ndarray  # [p] the free models, listed first. Unsigned, which spares the test for a negative index
    factors: np.ndarray  # [p, p] of L D Lᵀ: L below the diagonal, 1 / D on it, and D Lᵀ above it
    ones: np.ndarray  # [p] L⁻¹ 1
    direction: np.ndarray  # [p] L⁻¹ (mean slope − slope), and then the Newton step


@kernel()
def workspace(p: int) -> Workspace:
    return Workspace(
        previous=np.empty(p),
        slope=np.empty(p),
        is_free=np.empty(p, np.bool_),
        free=np.empty(p, np.uint64),
        factors=np.empty((p, p)),
        ones=np.empty(p),
        direction=np.empty(p),
    )


@inner_kernel(fastmath={"contract"})
def solve(g: np.ndarray, penalty: float, awake: np.ndarray, non_negative: bool, w: np.ndarray, work: Workspace) -> None:
    """Replace w [p], which sums to 1 over the `awake` models and is 0 elsewhere, by the minimum. g is [p, p]."""
    p = len(w)
    size = 0.0  # the mean of g's diagonal
    for i in range(p):
        size += g[i, i] / p
        work.previous[i] = w[i]
        work.is_free[i] = awake[i] and (w[i] > 0 or not non_negative)
    if not size > 0:
        return
    penalty = max(penalty, LEAST_PENALTY * size)
    at_minimum = False
    for _ in range(MOST_STEPS_PER_MODEL * p):
        mean_slope = _find_slopes(g, penalty, w, work)
        if at_minimum:
            entering = _steepest_fixed_model(mean_slope - ROUNDING * (size + penalty), awake, work)
            if entering == NO_MODEL:
                break
            work.is_free[entering] = True
        free_count = _list_free_models(work)
        multiplier = _factorise(g, penalty, size, mean_slope, free_count, work)
        _back_substitute(multiplier, free_count, work)
        leaving = _move(w, non_negative, free_count, work)
        at_minimum = leaving == NO_MODEL
    _remove_rounding(w, non_negative)


@inner_kernel(fastmath={"contract"})
def _find_slopes(g: np.ndarray, penalty: float, w: np.ndarray, work: Workspace) -> float:
    """Returns their mean under the weights. At the minimum, every free model has that slope."""
    mean_slope = 0.0
    for i in range(len(w)):
        slope = penalty * (w[i] - work.previous[i])
        for j in range(len(w)):
            slope += g[i, j] * w[j]
        work.slope[i] = slope
        mean_slope += w[i] * slope
    return mean_slope


@inner_kernel(fastmath={"contract"})
def _steepest_fixed_model(below: float, awake: np.ndarray, work: Workspace) -> int:
    steepest = NO_MODEL
    for i in range(len(awake)):
        if awake[i] and not work.is_free[i] and work.slope[i] < below:
            steepest = i
            below = work.slope[i]
    return steepest


@inner_kernel(fastmath={"contract"})
def _list_free_models(work: Workspace) -> int:
    count = 0
    for i in range(len(work.is_free)):
        if work.is_free[i]:
            work.free[count] = i
            count += 1
    return count


@inner_kernel(fastmath={"contract"})
def _factorise(g: np.ndarray, penalty: float, size: float, mean_slope: float, count: int, work: Workspace) -> float:
    """Factorise G + penalty · I over the free models, and substitute forward. Returns the multiplier of Σw = 1.

    Adding `size` to every cell changes nothing on the plane Σw = 1, and conditions the matrix better.

    With that matrix A = L D Lᵀ, `work.factors` gets L below its diagonal, D Lᵀ above it, and 1 / D on it. The same loop
    solves L x = 1 into `work.ones`, and L x = descent into `work.direction`. The multiplier is 1ᵀA⁻¹descent / 1ᵀA⁻¹1.
    """
    factors = work.factors
    ones_by_ones = 0.0
    ones_by_direction = 0.0
    for a in range(count):
        i = work.free[a]
        pivot = g[i, i] + penalty + size
        one = 1.0
        descent = mean_slope - work.slope[i]
        for b in range(a):
            upper = g[i, work.free[b]] + size
            for c in range(b):
                upper -= factors[c, a] * factors[b, c]
            lower = upper * factors[b, b]
            factors[b, a] = upper
            factors[a, b] = lower
            pivot -= lower * upper
            one -= lower * work.ones[b]
            descent -= lower * work.direction[b]
        inverse = 1 / max(pivot, 0.5 * penalty)  # only rounding can take a pivot below the penalty
        factors[a, a] = inverse
        work.ones[a] = one
        work.direction[a] = descent
        ones_by_ones += one * one * inverse
        ones_by_direction += one * descent * inverse
    return ones_by_direction / ones_by_ones


@inner_kernel(fastmath={"contract"})
def _back_substitute(multiplier: float, count: int, work: Workspace) -> None:
    """Leaves the Newton step in `work.direction`. Its parts sum to 0."""
    for a in range(count - 1, -1, -1):
        move = (work.direction[a] - multiplier * work.ones[a]) * work.factors[a, a]
        for b in range(a + 1, count):
            move -= work.factors[b, a] * work.direction[b]
        work.direction[a] = move


@inner_kernel(fastmath={"contract"})
def _move(w: np.ndarray, non_negative: bool, count: int, work: Workspace) -> int:
    """Take the Newton step, or as much of it as keeps w ≥ 0. Returns the model that stopped it, now fixed at 0."""
    length = 1.0
    leaving = NO_MODEL
    for a in range(count - 1, -1, -1):
        if non_negative and w[work.free[a]] + length * work.direction[a] < 0:
            leaving = int(np.int64(work.free[a]))
            length = -w[leaving] / work.direction[a]
    for a in range(count):
        w[work.free[a]] += length * work.direction[a]
    if leaving != NO_MODEL:
        w[leaving] = 0.0
        work.is_free[leaving] = False
    return leaving


@inner_kernel(fastmath={"contract"})
def _remove_rounding(w: np.ndarray, non_negative: bool) -> None:
    total = 0.0
    for i in range(len(w)):
        if non_negative:
            w[i] = max(w[i], 0.0)
        total += w[i]
    for i in range(len(w)):
        w[i] /= total
