"""An exact active-set solver for the weights: minimise wᵀ G w + penalty · ‖w − previous‖² with Σw = 1."""

import numpy as np

from forecaster.kernels import kernel

# With no penalty and a singular G there are many minima. This floor, a share of G's mean diagonal, picks the one
# nearest to the previous weights: the limit λ → 0.
LEAST_PENALTY = 1e-9


@kernel()
def workspace(p: int) -> tuple[np.ndarray, np.ndarray]:
    return np.empty((p + 4, p)), np.empty((2, p), np.int64)


@kernel(error_model="numpy", fastmath={"contract"})
def solve(g: np.ndarray, penalty: float, awake: np.ndarray, non_negative: bool, w: np.ndarray, work: tuple) -> None:
    """Replace w [p], which sums to 1 over the `awake` models and is 0 elsewhere, by the minimum. g is [p, p]."""
    p = len(w)
    scratch, index = work
    previous, slope, unit, descent = p, p + 1, p + 2, p + 3  # rows of scratch, after the factorisation
    free, members = 0, 1  # rows of index
    size = 0.0
    for i in range(p):
        size += g[i, i] / p
        scratch[previous, i] = w[i]
        index[free, i] = awake[i] and (w[i] > 0 or not non_negative)
    if not size > 0:
        return
    penalty = max(penalty, LEAST_PENALTY * size)
    at_face_minimum = False
    for _ in range(20 * p):
        level = 0.0
        for i in range(p):
            total = penalty * (w[i] - scratch[previous, i])
            for j in range(p):
                total += g[i, j] * w[j]
            scratch[slope, i] = total
            level += w[i] * total
        if at_face_minimum:
            entering, steepest = -1, level - 1e-13 * (size + penalty)
            for i in range(p):
                if awake[i] and not index[free, i] and scratch[slope, i] < steepest:
                    entering, steepest = i, scratch[slope, i]
            if entering < 0:
                break
            index[free, entering] = 1
        k = 0
        for i in range(p):
            index[members, k] = i
            k += index[free, i]
        # LDLᵀ of the free block. Adding size · 11ᵀ changes nothing on the plane Σw = 1, and conditions it better.
        ones = along = 0.0
        for a in range(k):
            i = index[members, a]
            pivot, u, v = g[i, i] + penalty + size, 1.0, level - scratch[slope, i]
            for b in range(a):
                total = g[i, index[members, b]] + size
                for c in range(b):
                    total -= scratch[c, a] * scratch[b, c]
                scratch[b, a] = total
                lower = scratch[a, b] = total * scratch[b, b]
                pivot -= lower * total
                u -= lower * scratch[unit, b]
                v -= lower * scratch[descent, b]
            inverse = scratch[a, a] = 1 / max(pivot, 0.5 * penalty)
            scratch[unit, a], scratch[descent, a] = u, v
            ones += u * u * inverse
            along += u * v * inverse
        length, leaving, multiplier = 1.0, -1, along / ones
        for a in range(k - 1, -1, -1):
            move = (scratch[descent, a] - multiplier * scratch[unit, a]) * scratch[a, a]
            for b in range(a + 1, k):
                move -= scratch[b, a] * scratch[descent, b]
            scratch[descent, a] = move
            if non_negative and w[index[members, a]] + length * move < 0:
                leaving = index[members, a]
                length = -w[leaving] / move
        for a in range(k):
            w[index[members, a]] += length * scratch[descent, a]
        at_face_minimum = leaving < 0
        if leaving >= 0:
            w[leaving], index[free, leaving] = 0.0, 0
    total = 0.0
    for i in range(p):
        w[i] = max(w[i], 0.0) if non_negative else w[i]
        total += w[i]
    for i in range(p):
        w[i] /= total
