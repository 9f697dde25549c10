"""An ARIMA whose orders are chosen per series: d by Dickey-Fuller tests, then p and q by squared error.

After Fadeev et al., "Autoregressive forecasting algorithms". The weekly part has fixed orders.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from forecaster.models import options
from forecaster.models.arima.model import Arima
from forecaster.models.arima.recursion import Recursion, one_step_errors
from forecaster.models.arima.unit_root import differences_needed
from forecaster.models.base import Days, Space
from forecaster.models.history import at_unit, peaks
from forecaster.numerics.arrays import put_rows
from forecaster.periods import WEEK, YEAR

CRITERIA = ("bic", "aic", "holdout", "sse")
HELD_OUT = 0.2  # the share of a series' seen days, from its end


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
        return dict(zip("pdq", state.order.T, strict=True)) | {"sigma": state.recursion.sigma}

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
