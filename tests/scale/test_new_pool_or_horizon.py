"""Another pool or horizon goes on from the saved states."""

import shutil

import numpy as np
import pandas as pd
import pytest

import forecaster
from forecaster.engine.carrying.change import SpecChange
from forecaster.pipeline.repair.withdraw import withdraw
from forecaster.pipeline.specs import make_spec
from forecaster.warehouse.commits import current
from forecaster.warehouse.journal import read_rows
from forecaster.warehouse.manifest import of_kind
from forecaster.warehouse.storage.storage import Storage
from tests.shop import LIGHT, ask, assert_same, day, night, settings_for, shop, view

pytestmark = pytest.mark.scenario

SALES = shop(8, 230)
POOL = ["arima_drivers", "smooth_medium"]
OPTIONS = LIGHT | {"models": POOL, "horizon": 10, "warm_up_days": 21}
TREES = {"lightgbm": {"rounds": 8, "cases": 8000}}


@pytest.fixture(scope="module")
def grown(tmp_path_factory):
    """So old that a rebuild would lose most of its scorecard. Beside it, the next night with the same settings."""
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


def old_scores(w):
    return ask(w, f"SELECT date, series, wape FROM scorecard WHERE horizon_from = 1 AND date < '{day(180)}' ORDER BY 1")


def running_errors(w):
    rows = read_rows(Storage(w), current(Storage(w)).files, "errors")
    return [row["bases"][name] for row in rows for name in POOL]


def test_a_new_model_leaves_the_others_forecasts_and_records_as_they_were(grown, w):
    options = OPTIONS | {"models": ["smooth_fast", *POOL]}
    assert "keep their records, though `models` changed" in str(night(SALES, w, 201, **options))
    assert latest_run(w).rebuilt == 0
    bases = f"SELECT series_id, model, date, forecast FROM base_forecasts WHERE model IN {POOL} ORDER BY ALL"
    pd.testing.assert_frame_equal(ask(w, bases), ask(grown / "plain", bases), rtol=1e-12)
    assert running_errors(w) == running_errors(grown / "plain") != []
    storage = Storage(w)
    state = storage.read_arrays(of_kind(current(storage).files, "state")[-1])
    days_scored = state["state/scores/bases/days"][:, 0, 0]  # the new model's, a day ahead
    assert days_scored.min() == days_scored.max() > 12  # from the oldest saved state on
    assert len(old_scores(w)) > 70 and old_scores(w).equals(old_scores(grown / "plain"))
    assert ask(w, "SELECT max(weight) FROM weights WHERE model = 'smooth_fast'").iat[0, 0] > 0.05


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
    night(SALES, w, 201, **options)
    assert latest_run(w).rebuilt == 0 and old_scores(w).equals(old_scores(grown / "plain"))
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
    assert "not yet" not in str(forecaster.tune(w, threads=1))


def test_withdrawing_a_change_brings_back_the_states(grown, w):
    night(SALES, w, 201, **OPTIONS | {"horizon": 3})
    withdraw(settings_for(w))
    night(SALES, w, 201, **OPTIONS)
    assert_same(w, grown / "plain")


def test_a_pool_with_no_model_in_common_starts_afresh(w):
    assert "was rebuilt from the sales" in str(night(SALES, w, 201, **OPTIONS | {"models": ["smooth_slow"]}))


def test_a_new_model_is_charged_the_blends_errors():
    earlier, spec = (
        make_spec(settings_for("w", models=pool, model_options={})) for pool in (POOL, ["ssa", *POOL[::-1]])
    )
    errors = np.random.default_rng(0).normal(size=(30, 2))
    weights = np.array([0.25, 0.75])
    change = SpecChange(earlier, spec, tuple(POOL))
    expected = np.column_stack([errors @ weights, errors[:, ::-1]])
    np.testing.assert_allclose(change.error_matrix(errors.T @ errors, weights), expected.T @ expected)
    assert change.weights(weights).tolist() == [0, 0.75, 0.25]


def test_a_model_that_is_added_just_after_a_first_run_has_a_record_at_once(tmp_path):
    """The days that are replayed for it are those of the warm-up, in which most series have no refit."""
    night(SALES, tmp_path, 120, **OPTIONS)
    night(SALES, tmp_path, 120, **OPTIONS | {"models": [*POOL, "arima_011"]})
    assert set(view(tmp_path, "models").query("model == 'arima_011'").status) == {"active"}
    assert ask(tmp_path, "SELECT count(base_rmse['arima_011']) AS n FROM accuracy WHERE horizon_from = 4").n[0] == 8
