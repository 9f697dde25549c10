"""From an ARIMA's partial autocorrelations to the coefficients of its recursion.

An order is (p, d, q, P, D, Q). The partial autocorrelations are those of the four polynomials, in the order AR, MA,
seasonal AR, seasonal MA. With each inside (−1, 1), the model is stationary and invertible.
"""

import numpy as np

from forecaster.numerics.kernels import inner_kernel, kernel
from forecaster.periods import WEEK

Order = tuple[int, int, int, int, int, int]


@kernel(inline="always")
def durbin_levinson(partial: np.ndarray, start: int, count: int, out: np.ndarray) -> None:
    """out[:count] = c, where 1 − Σ c[i] B^(i+1) has the partial autocorrelations partial[start : start + count]."""
    for k in range(count):
        r = out[k] = partial[start + k]
        for i in range((k + 1) // 2):
            low = out[i]
            high = out[k - 1 - i]
            out[i] = low - r * high
            out[k - 1 - i] = high - r * low


@kernel(inline="always")
def _multiply(poly: np.ndarray, degree: int, factor: np.ndarray, count: int, gap: int) -> int:
    """poly *= 1 − Σ factor[i] B^(gap (i+1)), in place. Returns the new degree."""
    for lag in range(degree, -1, -1):
        if poly[lag] != 0:
            for i in range(count):
                poly[lag + gap * (i + 1)] -= factor[i] * poly[lag]
    return degree + gap * count


@inner_kernel()
def expand(partial: np.ndarray, order: Order, ar: np.ndarray, ma: np.ndarray, work: np.ndarray) -> None:
    """The full polynomials in B, constant first, differences included: ar(B) y = ma(B) error."""
    p, d, q, sp, sd, sq = order
    for i in range(len(ar)):
        ar[i] = i == 0
    for i in range(len(ma)):
        ma[i] = i == 0
    durbin_levinson(partial, 0, p, work)
    degree = _multiply(ar, 0, work, p, 1)
    work[0] = 1.0
    for i in range(d + sd):
        degree = _multiply(ar, degree, work, 1, 1 if i < d else WEEK)
    durbin_levinson(partial, p + q, sp, work)
    _multiply(ar, degree, work, sp, WEEK)
    durbin_levinson(partial, p, q, work)
    degree = _multiply(ma, 0, work, q, 1)
    durbin_levinson(partial, p + q + sp, sq, work)
    _multiply(ma, degree, work, sq, WEEK)


@kernel()
def polynomials(partial: np.ndarray, order: Order) -> tuple[np.ndarray, np.ndarray]:
    """Partial autocorrelations [n, k] as the `ar` and `ma` of the recursion."""
    p, d, q, sp, sd, sq = order
    ar = np.empty((len(partial), 1 + p + d + WEEK * (sp + sd)))
    ma = np.empty((len(partial), 1 + q + WEEK * sq))
    work = np.empty(partial.shape[1] + 1)
    for s in range(len(partial)):
        expand(partial[s], order, ar[s], ma[s], work)
    return -ar[:, 1:], ma[:, 1:].copy()
