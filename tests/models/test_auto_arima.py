import numpy as np
import pytest
from scipy.signal import lfilter

from forecaster.models.arima.model import Arima
from forecaster.models.auto_arima import AutoArima, dickey_fuller
from tests.models.cases import forecast_from, plain

PROCESSES = {
    (1, 0, 0): ([0.7], []),
    (2, 0, 0): ([0.5, -0.4], []),
    (0, 0, 2): ([], [0.6, 0.4]),
    (1, 0, 1): ([0.7], [0.5]),
    (3, 0, 0): ([0.3, -0.3, 0.4], []),
    (0, 1, 1): ([], [-0.6]),
    (1, 1, 0): ([0.5], []),
    (0, 2, 1): ([], [-0.5]),
}


def simulate(order, n=40, days=730):
    ar, ma = PROCESSES[order]
    y = lfilter([1, *ma], [1, *-np.array(ar)], np.random.default_rng(0).normal(size=(n, days)))
    for _ in range(order[1]):
        y = y.cumsum(axis=1)
    return y - y.min(axis=1, keepdims=True)


def orders(sales, **options):
    return AutoArima(seasonal=(0, 0, 0), **options).fit(plain(sales)).order


@pytest.mark.parametrize("order", PROCESSES)
def test_recovers_known_orders(order):
    assert (orders(simulate(order)) == order).all(axis=1).mean() >= 0.75


def test_in_sample_error_prefers_large_orders_and_the_other_criteria_do_not():
    sales = simulate((1, 0, 0))
    size = {name: orders(sales, criterion=name).sum(axis=1).mean() for name in ("bic", "aic", "holdout", "sse")}
    assert size["bic"] < min(size["aic"], size["holdout"]) <= max(size["aic"], size["holdout"]) < size["sse"]
    assert size["sse"] > 4.5


def test_forecasts_as_the_arima_that_it_chose():
    days, model = plain(simulate((1, 0, 1), n=3, days=328)), AutoArima()
    for row, order in enumerate(model.fit(plain(days.sales[:, :300])).order.astype(int).tolist()):
        chosen, past = Arima(order, (0, 1, 1)), plain(days.sales[:, :300])
        p_values = [own.parameters(own.fit(past))["ljung_box_p"][row] for own in (model, chosen)]
        np.testing.assert_allclose(*p_values)
        expected = forecast_from(chosen, days, 300)[row]
        np.testing.assert_allclose(forecast_from(model, days, 300)[row], expected, rtol=1e-12)


def test_finds_a_unit_root_in_a_shop_that_shuts_every_sunday():
    sales = simulate((1, 1, 0))
    sales[:, ::7] = np.nan
    assert (orders(sales)[:, 1] == 1).mean() >= 0.75


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_dickey_fuller_matches_statsmodels():
    from statsmodels.tsa.stattools import adfuller

    sales = np.concatenate([simulate((1, 0, 0), 2, 200), simulate((0, 1, 1), 2, 200)])
    for row, statistic, critical in zip(sales, *dickey_fuller(sales, 7), strict=True):
        expected = adfuller(row, maxlag=7, autolag=None)
        assert (statistic, critical) == pytest.approx((expected[0], expected[4]["5%"]), rel=1e-8)
