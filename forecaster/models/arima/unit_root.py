"""The augmented Dickey-Fuller test with a constant, for many series at once. Days with a gap in reach are left out."""

import numpy as np

from forecaster.numerics.kernels import kernel

CRITICAL = (-2.86154, -2.8903, -4.234, -40.04)  # MacKinnon's 5% value, as a polynomial in 1 / observations


@kernel()
def _moments(y: np.ndarray, lags: int) -> np.ndarray:
    """Σ z zᵀ [n, lags + 3, lags + 3] for z = (1, the lagged changes, yesterday's level, today's change)."""
    sums = np.zeros((len(y), lags + 3, lags + 3))
    z = np.ones(lags + 3)
    for s in range(len(y)):
        for t in range(lags + 1, y.shape[1]):
            for lag in range(1, lags + 1):
                z[lag] = y[s, t - lag] - y[s, t - lag - 1]
            z[-2] = y[s, t - 1]
            z[-1] = y[s, t] - y[s, t - 1]
            if not np.isnan(z.sum()):
                for a in range(len(z)):
                    for b in range(len(z)):
                        sums[s, a, b] += z[a] * z[b]
    return sums


def dickey_fuller(y: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """The statistic [n] and its 5% critical value. The statistic is NaN for too few days or a series with no noise."""
    sums = _moments(np.ascontiguousarray(y), lags)
    count = sums[:, 0, 0]
    known = sums[:, :-2, :-2]
    cross = sums[:, :-2, -2:]
    left = sums[:, -2:, -2:] - cross.swapaxes(1, 2) @ np.linalg.pinv(known, 1e-12, hermitian=True) @ cross
    level = left[:, 0, 0]
    both = left[:, 0, 1]
    change = left[:, 1, 1]
    freedom = count - lags - 2
    usable = (freedom >= 10) & (level > 1e-10 * sums[:, -2, -2]) & (change > 1e-10 * sums[:, -1, -1])
    with np.errstate(all="ignore"):
        statistic = both / np.sqrt((level * change - both**2) / freedom)
    return np.where(usable, statistic, np.nan), np.polyval(CRITICAL[::-1], 1 / count.clip(1))


def differences_needed(y: np.ndarray, lags: int, most: int) -> np.ndarray:
    """How often [n] to difference y [n, T] until the test rejects a unit root, or cannot be made."""
    needed = np.zeros(len(y), np.int64)
    going = np.ones(len(y), bool)
    for _ in range(most):
        statistic, critical = dickey_fuller(y, lags)
        # A weekday that is always shut leaves no unbroken run of a week, so such series are tested with fewer lags.
        gapped = np.isnan(statistic) & np.isnan(y).any(axis=1)
        statistic[gapped], critical[gapped] = dickey_fuller(y[gapped], min(lags, 2))
        going &= statistic > critical
        needed += going
        y = np.diff(y)
    return needed
