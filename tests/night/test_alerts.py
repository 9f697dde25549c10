"""Each fault is injected into healthy sales, and must be caught the first night that the data shows it."""

import shutil

import numpy as np
import pytest

from forecaster.checks.alerts import forecast_alerts
from forecaster.checks.forecasts import accuracy_alerts
from forecaster.errors import BlockedError
from forecaster.evaluate.scorecard import Scorecard
from forecaster.jobs.withdraw import withdraw
from forecaster.models.arima.model import Arima
from forecaster.models.smoothing import Smoothing
from tests.shop import LIGHT, assert_same, day, night, settings_for, shop, view

pytestmark = pytest.mark.scenario

ALL, OPTIONS, TODAY = shop(36, 230), LIGHT | {"warm_up_days": 70}, 201
SALES = ALL[ALL.date <= day(TODAY)]
NEW, NUMBER = SALES.date == day(TODAY), SALES.series_id.str[1:].astype(int)


@pytest.fixture(scope="module")
def yesterday(tmp_path_factory):
    assert night(SALES, folder := tmp_path_factory.mktemp("yesterday"), TODAY - 1, **OPTIONS).alerts == []
    return folder


@pytest.fixture
def w(yesterday, tmp_path):
    return shutil.copytree(yesterday, tmp_path / "w")


def raised(sales, w, as_of=TODAY, **settings):
    return {
        alert.kind: alert.severity for alert in night(sales, w, as_of, publish_anyway=True, **OPTIONS | settings).alerts
    }


def times(factor):
    return SALES.assign(sales=SALES.sales * np.where(NEW, factor, 1))


FAULTS = {
    "nothing new": (SALES[~NEW], "stale_feed", "warning"),
    "half the rows": (SALES[~NEW | (NUMBER < 18)], "half_loaded", "blocking"),
    "one store missing": (SALES[~NEW | (SALES.store != "B")], "missing_store", "warning"),
    "most stores missing": (SALES[~NEW | (SALES.store == "B")], "missing_stores", "blocking"),
    "rows sent twice": (SALES.loc[[*SALES.index, *SALES.index[NEW]]], "doubled_rows", "blocking"),
    "doubled": (times(2), "sales_jump", "warning"),
    "grams for kilograms": (times(1000), "sales_jump", "blocking"),
    "zeros": (times(0), "sales_drop", "warning"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_feed_is_caught_that_night(w, fault):
    sales, kind, severity = FAULTS[fault]
    assert raised(sales, w).get(kind) == severity


def test_healthy_nights_and_shut_days_raise_nothing(w):
    assert raised(SALES, w) == {}
    shut = ALL.date.between(day(TODAY + 1), day(TODAY + 5))
    assert raised(ALL.assign(open=1 - shut, sales=ALL.sales.mask(shut)), w, TODAY + 5) == {}


def test_a_planned_promo_is_no_jump(w):
    assert raised(ALL.assign(promo=ALL.promo.mask(ALL.date > day(TODAY), 1)), w) == {}


def test_a_feed_three_days_stale_blocks(w):
    assert raised(SALES[~NEW], w, TODAY + 2)["stale_feed"] == "blocking"


def test_a_jump_in_the_forecast_with_no_cause_blocks(w, monkeypatch):
    for model in (Arima, Smoothing):
        monkeypatch.setattr(model, "forecast", lambda *a, sound=model.forecast: 3 * sound(*a))
    assert raised(SALES, w)["forecast_jump"] == "blocking"


def test_many_failed_fits_block():
    assert [alert.severity for failed in (5, 20, 60) for alert in forecast_alerts({}, {}, failed, 100, True)] == [
        "warning",
        "blocking",
    ]


def test_a_collapse_in_demand_shows_as_bias_and_error(w):
    collapsed = ALL.assign(sales=np.where(ALL.date >= day(TODAY), ALL.sales // 3, ALL.sales))
    assert "sales_drop" in raised(collapsed, w)
    assert {"bias_drift", "error_drift"} <= raised(collapsed, w, TODAY + 2).keys()


def test_a_surge_shows_as_lost_coverage(w):
    assert "coverage" in raised(
        ALL.assign(sales=np.where(ALL.date >= day(TODAY), ALL.sales * 2, ALL.sales)), w, TODAY + 1
    )


def test_weights_with_no_memory_thrash(tmp_path):
    assert "thrashing" in raised(SALES, tmp_path, theta=0.0, lambda_=0.0, borrow=0.0, warm_up_days=14)


def test_a_blend_that_loses_to_last_week_is_reported():
    sums = {"series": 50, "sold": 500, "forecast": 500, "error": 130, "paired_error": 130, "naive_error": 100}
    sums |= {"outcomes": 50, "above_p90": 5, "turnover": 0}
    card = Scorecard(list(range(70)), 0, {name: np.full((70, 1), value) for name, value in sums.items()})
    assert [(alert.kind, alert.value) for alert in accuracy_alerts(card)] == [("worse_than_naive", 1.3)]


def test_a_blocked_run_leaves_the_tables_and_loses_no_rows(w, yesterday, tmp_path):
    with pytest.raises(BlockedError, match="18 rows.*--publish-anyway"):
        night(SALES[NEW & (NUMBER < 18)], w, **OPTIONS)
    assert_same(w, yesterday, ("forecasts", "forecast_history", "sales"))
    assert view(w, "runs", "as_of, status").status.tolist() == ["published", "blocked"]
    assert "blocking" in set(view(w, "alerts").severity)

    night(SALES[NEW & (NUMBER >= 18)], w, **OPTIONS)
    night(SALES, clean := shutil.copytree(yesterday, tmp_path / "clean"), **OPTIONS)
    assert_same(w, clean, ("forecasts", "sales"))


def test_withdrawing_a_blocked_run_forgets_what_it_loaded(w):
    with pytest.raises(BlockedError):
        night(times(1000), w, **OPTIONS)
    assert "forgotten" in withdraw(settings_for(w))
    assert night(SALES[~NEW], w, **OPTIONS).kind == "unchanged"


@pytest.mark.slow
def test_a_blocked_run_with_a_mistyped_date_leaves_no_trace_in_the_sales(w, yesterday, tmp_path):
    with pytest.raises(BlockedError):
        night(SALES, w, TODAY + 300, **OPTIONS)
    for folder in (w, clean := shutil.copytree(yesterday, tmp_path / "clean")):
        night(ALL, folder, TODAY + 1, **OPTIONS)
    assert_same(w, clean, ("forecasts", "sales"))
