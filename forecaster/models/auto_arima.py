"""An ARIMA whose orders are chosen per series: d by Dickey-Fuller tests, then p and q by squared error.

After Fadeev et al., "Autoregressive forecasting algorithms". The weekly part has fixed orders.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from forecaster.models import options
from forecaster.models.arima.model import CHECK_LAGS, Arima
from forecaster.models.arima.recursion import Recursion, one_step_errors
from forecaster.models.base import Days, Space
from forecaster.models.history import at_unit, peaks
from forecaster.numerics.arrays import put_rows
from forecaster.numerics.kernels import kernel
from forecaster.periods import WEEK, YEAR

CRITERIA = ("bic", "aic", "holdout", "sse")
HELD_OUT = 0.2  # the share of a series' seen days, from its end
CRITICAL = (-2.86154, -2.8903, -4.234, -40.04)  # MacKinnon's 5% value, as a polynomial in 1 / observations


class AutoArimaState(NamedTuple):
    order: np.ndarray  # [n, 3] the chosen p, d and q
    recursion: Recursion  # as wide as the largest orders need


class AutoArima:
    needs: tuple[str, ...] = ()

    def __init__(
        self,
        criterion: str = "bic",
        seasonal: Sequence[int] = (0, 1, 1),
        max_order: int = 3,
        max_differences: int = 2,
        lags: int = WEEK,
        window: int = 2 * YEAR,
        space: Space = "sales",
    ) -> None:
        self.criterion = options.one_of("criterion", criterion, CRITERIA)
        self.max_order = options.whole("max_order", max_order, 0, 6)
        self.max_differences = options.whole("max_differences", max_differences, 0, 2)
        self.lags = options.whole("lags", lags, 0, 28)
        self.window = options.whole("window", window, 1)
        self.seasonal = options.listed("seasonal", seasonal)
        self.space = space
        self._widest = self._arima(self.max_order, self.max_differences, self.max_order)
        self.min_days = self._widest.min_days

    def blank(self, n: int, drivers: int) -> AutoArimaState:
        return AutoArimaState(order=np.full((n, 3), np.nan), recursion=self._widest.blank(n, drivers).recursion)

    def fit(self, past: Days) -> AutoArimaState:
        sales = past.sales[:, -self.window :]
        unit = at_unit(sales, peaks(sales))
        state = self.blank(len(sales), 0)
        tested = unit[:, WEEK:] - unit[:, :-WEEK] if self.seasonal[1] else unit
        differences = differences_needed(tested, self.lags, self.max_differences)
        pairs = sorted(product(range(self.max_order + 1), repeat=2), key=sum)
        for d in np.unique(differences).tolist():
            rows = np.flatnonzero(differences == d)
            scores = np.array([self._score(self._arima(p, d, q), unit[rows]) for p, q in pairs])
            best = np.nan_to_num(scores, nan=np.inf).argmin(axis=0)
            for choice in np.unique(best):
                p, q = pairs[choice]
                chosen = rows[best == choice]
                fitted = self._arima(p, d, q).fit(_days(sales[chosen])).recursion
                put_rows(state.recursion, chosen, _padded(fitted, like=state.recursion))
                state.order[chosen] = p, d, q
        return state

    def step(self, state: AutoArimaState, today: Days) -> None:
        state.recursion.step(today.sales)

    def forecast(self, state: AutoArimaState, leads: np.ndarray, ahead: Days) -> np.ndarray:
        return state.recursion.forecast(leads)

    def parameters(self, state: AutoArimaState) -> dict[str, np.ndarray]:
        from scipy.special import chdtrc

        p, d, q = state.order.T
        freedom = (CHECK_LAGS - p - q - self.seasonal[0] - self.seasonal[2]).clip(1)
        ljung_box_p = chdtrc(freedom, state.recursion.ljung_box)
        return {"p": p, "d": d, "q": q, "sigma": state.recursion.sigma, "ljung_box_p": ljung_box_p}

    def _arima(self, p: int, d: int, q: int) -> Arima:
        return Arima((p, d, q), self.seasonal, window=self.window)

    def _score(self, model: Arima, unit: np.ndarray) -> np.ndarray:
        """The criterion [n]; less is better."""
        seen = ~np.isnan(unit)
        count = seen.sum(axis=1)
        if self.criterion == "holdout":
            held_out = seen.cumsum(axis=1) > (1 - HELD_OUT) * count[:, None]
            fitted = model.fit(_days(np.where(held_out, np.nan, unit))).recursion
            centred = unit - fitted.mean[:, None]
            return np.nansum(held_out * one_step_errors(fitted.ar, fitted.ma, centred) ** 2, axis=1)
        price = {"sse": 0.0, "aic": 2.0, "bic": np.log(count.clip(1))}[self.criterion]
        sigma = model.fit(_days(unit)).recursion.sigma
        return 2 * count * np.log(sigma + 1e-9) + price * (model.order[0] + model.order[2])


def _padded(fitted: Recursion, like: Recursion) -> Recursion:
    """With zeros for the lags that its own orders do not reach."""

    def widened(lags: np.ndarray, wide: np.ndarray) -> np.ndarray:
        return np.pad(lags, ((0, 0), (0, wide.shape[1] - lags.shape[1])))

    return fitted._replace(
        ar=widened(fitted.ar, like.ar),
        ma=widened(fitted.ma, like.ma),
        recent=widened(fitted.recent, like.recent),
        errors=widened(fitted.errors, like.errors),
    )


def _days(sales: np.ndarray) -> Days:
    return Days(np.arange(sales.shape[1]), sales, np.ones(sales.shape))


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
