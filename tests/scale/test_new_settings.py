"""Another pool or horizon starts every series afresh."""

import shutil

import numpy as np
import pandas as pd
import pytest

import forecaster
from forecaster.jobs.withdraw import withdraw
from tests.shop import LIGHT, ask, assert_same, day, night, settings_for, shop, view

pytestmark = pytest.mark.scenario

SALES = shop(8, 230)
POOL = ["arima_drivers", "smooth_medium"]
OPTIONS = LIGHT | {"models": POOL, "horizon": 10, "warm_up_days": 21}
TREES = {"lightgbm": {"rounds": 8, "cases": 8000}}


@pytest.fixture(scope="module")
def grown(tmp_path_factory):
    """Beside it, the next night with the same settings."""
    root = tmp_path_factory.mktemp("grown")
    for number in (120, 200):
        night(SALES, root / "w", number, **OPTIONS)
    night(SALES, shutil.copytree(root / "w", root / "plain"), 201, **OPTIONS)
    return root


@pytest.fixture
def w(grown, tmp_path):
    return shutil.copytree(grown / "w", tmp_path / "w")


def latest_run(w):
    return ask(w, "FROM runs ORDER BY finished DESC LIMIT 1").iloc[0]


@pytest.mark.parametrize(
    "change",
    [
        {"horizon": 35},
        pytest.param({"horizon": 3, "lead_times": [2]}, marks=pytest.mark.slow),
        pytest.param({"models": [*POOL, "lightgbm"], "model_options": TREES}, marks=pytest.mark.slow),
        pytest.param({"models": ["smooth_slow", "smooth_medium"], "horizon": 14}, marks=pytest.mark.slow),
        pytest.param({"model_options": {"smooth_medium": {"alpha": 0.1}}}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_the_nights_after_a_change_equal_one_catch_up(grown, w, tmp_path, change):
    options = OPTIONS | change
    assert "was rebuilt from the sales" in str(night(SALES, w, 201, **options))
    near = "SELECT sum(forecast), sum(p90) FROM forecasts WHERE horizon <= 3"
    np.testing.assert_allclose(ask(w, near), ask(grown / "plain", near), rtol=0.1)
    plan = pd.DataFrame(
        {"series_id": ["s01"], "date": day(202), "promo": SALES.query("series_id == 's01'").promo.iat[202]}
    )
    tried = forecaster.what_if(w, plan)
    assert tried.forecast[0] == pytest.approx(tried.baseline[0])

    corrected = SALES.assign(sales=SALES.sales + ((SALES.series_id == "s02") & (SALES.date == day(195))))
    caught_up = shutil.copytree(w, tmp_path / "caught_up")
    for number in (202, 215):
        night(corrected, w, number, **options)
        assert latest_run(w).rebuilt == 0
    night(corrected, caught_up, 215, **options | {"shards": 2})
    assert_same(w, caught_up)
    assert view(w, "forecasts").horizon.max() == options["horizon"] and view(w, "lead_time_demand").p90.notna().all()


def test_withdrawing_a_change_brings_back_the_states(grown, w):
    night(SALES, w, 201, **OPTIONS | {"horizon": 3})
    withdraw(settings_for(w))
    night(SALES, w, 201, **OPTIONS)
    assert_same(w, grown / "plain")
