import shutil

import numpy as np
import pytest

from forecaster.errors import SettingsError, WarehouseError
from forecaster.evaluate.tuning import Verdict
from forecaster.jobs.tuning import overrule, tune
from forecaster.periods import to_day
from tests.shop import LIGHT, assert_same, begun, day, finish, night, settings_for, shop, view

pytestmark = pytest.mark.scenario

SALES = shop(12, 230)
POOR = LIGHT | {"warm_up_days": 100, "theta": 0.0, "lambda_": 0.0, "borrow": 0.0}


@pytest.fixture(scope="module")
def untuned(tmp_path_factory):
    night(SALES, folder := tmp_path_factory.mktemp("untuned"), 200, **POOR)
    return folder


@pytest.fixture
def w(untuned, tmp_path):
    return shutil.copytree(untuned, tmp_path / "w")


def in_use(folder):
    return tuple(view(folder, "series_health", 'theta, "lambda"').iloc[0])


def test_new_values_apply_from_the_next_night_and_leave_the_past(w, untuned):
    result = tune(settings_for(w))
    surface = view(w, "tuning")
    assert result.changed and len(surface) == 30
    assert surface[surface.chosen][["theta", "lambda"]].values.tolist() == [[result.theta, result.lambda_]]
    assert surface[surface.chosen].loss.item() < surface[surface.champion].loss.item()
    assert tune(settings_for(w)) == result and view(w, "tuning").equals(surface)
    night(SALES, w, 200, rerun=True, **POOR)
    assert_same(w, untuned, ("forecast_history", "weights"), rtol=0)
    night(SALES, w, 201, **POOR)
    assert in_use(w) == (result.theta, result.lambda_) and view(w, "runs").replayed.sum() == 0


@pytest.mark.slow
def test_a_tuning_during_a_night_waits_for_the_night_after(w, untuned, tmp_path):
    settings = settings_for(w, **POOR)
    run = begun(settings.changed(source=SALES), 201, "prepare")
    result = tune(settings)
    finish(run, "learn")
    night(SALES, plain := shutil.copytree(untuned, tmp_path / "plain"), 201, **POOR)
    assert_same(w, plain)
    assert len(view(w, "tuning")) == 30 and view(w, "parameters").since.max() == day(202)
    night(SALES, w, 202, **POOR)
    assert in_use(w) == (result.theta, result.lambda_) and view(w, "runs").replayed.sum() == 0


@pytest.mark.slow
def test_an_operator_can_pin_and_go_back(w):
    settings = settings_for(w)
    with pytest.raises(SettingsError, match="nothing to go back to"):
        overrule(settings, "revert")
    overrule(settings, "pin", 0.0, 0.01)
    assert "pinned" in tune(settings).reason
    night(SALES, w, 201, **POOR)
    assert in_use(w) == (0.0, 0.01)
    overrule(settings, "unpin")
    assert tune(settings).changed
    night(SALES, w, 202, **POOR)
    overrule(settings, "revert")
    night(SALES, w, 203, **POOR)
    assert in_use(w) == (0.0, 0.01)
    with pytest.raises(SettingsError, match="theta"):
        overrule(settings, "pin", 1.5)


def test_a_past_tuning_only_records_its_surface(w):
    assert not tune(settings_for(w), to_day(day(190))).changed
    assert set(view(w, "tuning").as_of) == {day(190)} and len(view(w, "parameters")) == 1


def test_there_must_be_a_warehouse(tmp_path):
    with pytest.raises(WarehouseError, match="no warehouse"):
        tune(settings_for(tmp_path))


def test_a_tuned_borrow_applies_from_the_next_night_until_the_setting_changes(tmp_path, monkeypatch):
    def borrowing_little(record, champion, *_):
        return Verdict([champion], np.ones(1), np.zeros(1), champion._replace(borrow=0.1), "Changed.")

    night(SALES, plain := tmp_path / "plain", 200, **LIGHT)
    tuned = shutil.copytree(plain, tmp_path / "tuned")
    monkeypatch.setattr("forecaster.jobs.tuning.choose", borrowing_little)
    assert tune(settings_for(tuned)).borrow == 0.1
    for folder in (plain, tuned):
        night(SALES, folder, 201, **LIGHT)
    assert not view(tuned, "weights").equals(view(plain, "weights"))
    assert view(tuned, "runs").replayed.sum() == 0
    night(SALES, tuned, 202, borrow=0.9, **LIGHT)
    assert view(tuned, "parameters").borrow.isna().all()
