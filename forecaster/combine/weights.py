"""The weight rules. The whole past of a series and band is its discounted error matrix, G ← θ G + e eᵀ.

Shapes: n series, b horizon bands, p models. A forecast of NaN means that the model is asleep.
"""

import numpy as np

from forecaster.combine.simplex import solve, workspace
from forecaster.kernels import kernel

RULES = ("nnls", "ls", "ms", "avr", "mlpol")
NNLS, LS, MS, AVR, MLPOL = range(len(RULES))
RECENT = 0.98  # the daily discount of the squared error that λ counts in
RIDGE = 0.05  # added to the diagonal of the borrowed matrix, whose mean diagonal is 1
OWN_DAYS = 14.0  # scored days after which a new series trusts its own errors half as much as it ever will

Memory = dict[str, np.ndarray]


def blank_memory(n: int, b: int, p: int, rule: str) -> Memory:
    experts = p if rule == "mlpol" else 0
    return {
        "g": np.zeros((n, b, p, p)),
        "weights": np.zeros((n, b, p)),
        "recent": np.zeros((n, b, 3)),  # discounted squared error of the mean base, its discounted count, days scored
        "regret": np.zeros((n, b, 3, experts)),  # MLpol: sum, sum of squares, largest square
    }


def remember(memory: Memory, bases: np.ndarray, blend: np.ndarray, sales: np.ndarray, theta: np.ndarray) -> None:
    """Take in one day: bases [n, b, p] and blend [n, b] as forecast for it, sales [n], theta [n]."""
    _remember(memory["g"], memory["recent"], memory["regret"], bases, blend, sales, theta)


@kernel()
def _remember(
    g: np.ndarray,
    recent: np.ndarray,
    regret: np.ndarray,
    bases: np.ndarray,
    blend: np.ndarray,
    sales: np.ndarray,
    theta: np.ndarray,
) -> None:
    n, bands, p = bases.shape
    e = np.empty(p)
    for s in range(n):
        for b in range(bands):
            own = blend[s, b] - sales[s]
            if np.isnan(own):
                continue
            squares = 0.0
            for i in range(p):
                # A sleeping model is charged the blend's error, so that it wakes with neither credit nor debt.
                e[i] = own if np.isnan(bases[s, b, i]) else bases[s, b, i] - sales[s]
                squares += e[i] * e[i] / p
            for i in range(p):
                for j in range(p):
                    g[s, b, i, j] = theta[s] * g[s, b, i, j] + e[i] * e[j]
            recent[s, b, 0] = RECENT * recent[s, b, 0] + squares
            recent[s, b, 1] = RECENT * recent[s, b, 1] + 1
            recent[s, b, 2] += 1
            for i in range(regret.shape[3]):
                r = 2 * own * (own - e[i])
                regret[s, b, 0, i] += r
                regret[s, b, 1, i] += r * r
                regret[s, b, 2, i] = max(regret[s, b, 2, i], r * r)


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
            if size > 1e-250:
                count += 1
                for i in range(p):
                    for j in range(p):
                        mean[b, i, j] += g[s, b, i, j] * (1 / size)
        for i in range(p):
            for j in range(p):
                mean[b, i, j] /= max(count, 1)
    return mean


def reweigh(memory: Memory, awake: np.ndarray, rule: str, lam: np.ndarray, shared: np.ndarray, borrow: float) -> None:
    """Solve tomorrow's weights. awake is [n, b, p], lam [n], and shared [b, p, p] comes from `mean_matrix`."""
    arrays = (memory[name] for name in ("g", "recent", "regret", "weights"))
    _reweigh(*arrays, awake, RULES.index(rule), lam, shared, float(borrow))


@kernel(error_model="numpy")
def _reweigh(
    g: np.ndarray,
    recent: np.ndarray,
    regret: np.ndarray,
    weights: np.ndarray,
    awake: np.ndarray,
    rule: int,
    lam: np.ndarray,
    shared: np.ndarray,
    borrow: float,
) -> None:
    n, bands, p = weights.shape
    work, mixed, w, up = workspace(p), np.empty((p, p)), np.empty(p), np.empty(p, np.bool_)
    for s in range(n):
        for b in range(bands):
            size = 0.0
            for i in range(p):
                size += g[s, b, i, i] / p
                w[i], up[i] = weights[s, b, i] if rule != AVR else 1.0, awake[s, b, i]
            if not restrict(w, up):
                continue
            if size > 1e-250 and rule != AVR:
                days = recent[s, b, 2]
                share = 1 - (1 - borrow) * days / (days + OWN_DAYS) if borrow > 0 else 0.0
                for i in range(p):
                    for j in range(p):
                        mixed[i, j] = (1 - share) / size * g[s, b, i, j] + share * shared[b, i, j]
                    mixed[i, i] += share * RIDGE
                if rule == MS:
                    best = -1
                    for i in range(p):
                        if up[i] and (best < 0 or mixed[i, i] < mixed[best, best]):
                            best = i
                    for i in range(p):
                        w[i] = i == best
                elif rule == MLPOL:
                    for i in range(p):
                        gain = regret[s, b, 0, i]
                        w[i] = gain / (regret[s, b, 1, i] + regret[s, b, 2].max()) * size if gain > 0 else 0.0
                    restrict(w, up)
                else:
                    solve(mixed, lam[s] * recent[s, b, 0] / recent[s, b, 1] / size, up, rule == NNLS, w, work)
            for i in range(p):
                weights[s, b, i] = w[i]


@kernel(inline="always")
def restrict(w: np.ndarray, awake: np.ndarray) -> bool:
    """Rescale w [p] to sum to 1 over the models that are awake, evenly if they hold none. False if all sleep."""
    total, count = 0.0, 0
    for i in range(len(w)):
        total += w[i] * awake[i]
        count += awake[i]
    for i in range(len(w)):
        w[i] = 0.0 if not awake[i] else w[i] / total if total > 1e-12 else 1 / count
    return count > 0


@kernel()
def blend(bases: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted sums [n, b], never below 0, and the weights that they used. NaN where every model sleeps."""
    n, bands, p = bases.shape
    out, used, w, awake = np.empty((n, bands)), np.empty(bases.shape), np.empty(p), np.empty(p, np.bool_)
    for s in range(n):
        for b in range(bands):
            for i in range(p):
                w[i], awake[i] = weights[s, b, i], not np.isnan(bases[s, b, i])
            total = 0.0 if restrict(w, awake) else np.nan
            for i in range(p):
                used[s, b, i] = w[i]
                total += w[i] * bases[s, b, i] if awake[i] else 0.0
            out[s, b] = 0.0 if total < 0 else total
    return out, used
