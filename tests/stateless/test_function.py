"""The user's own function as a model."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import forecaster
from forecaster.config import load_settings
from forecaster.errors import SettingsError
from forecaster.jobs.doctor import doctor
from forecaster.jobs.studies import compare
from forecaster.jobs.tuning import tune
from forecaster.planning.what_if.rerun import what_if
from forecaster.warehouse.commits import current
from forecaster.warehouse.storage.storage import Storage
from tests.shop import LIGHT, ask, assert_same, day, known_on, night, settings_for, shop, view
from tests.stateless.pools import ELEVEN, IN_ELEVENS, latest, with_function, with_model

pytestmark = pytest.mark.scenario

SALES = shop(6, 140)
MOODY = with_function("moody")
LATEST = ("forecasts", "base_forecasts", "lead_time_demand", "models", "why")
VIEWS = (*LATEST, "weights")


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    night(SALES, folder := tmp_path_factory.mktemp("first"), 100, views_file=True, **MOODY)
    return folder


@pytest.fixture
def copy(first, tmp_path):
    return shutil.copytree(first, tmp_path / "copy")


def own(folder, name):
    return latest(folder, name).query("model == 'own'")


def test_a_function_that_knows_better_earns_the_weight_and_one_that_does_not_earns_none(tmp_path):
    night(IN_ELEVENS, tmp_path / "good", 150, **with_function("of_eleven_days") | {"warm_up_days": 70})
    assert own(tmp_path / "good", "weights").weight.min() > 0.9
    forecasts = view(tmp_path / "good", "forecasts").query("series_id == 'a'")
    np.testing.assert_allclose(forecasts.forecast, ELEVEN[np.arange(151, 158) % 11], atol=3)

    night(shop(6, 160, promo=False), tmp_path / "bad", 150, **with_function("of_eleven_days") | {"warm_up_days": 70})
    assert own(tmp_path / "bad", "weights").weight.mean() < 0.15


def test_it_gets_the_sales_up_to_each_day_sparsely_in_the_warm_up_and_once_a_night(tmp_path, monkeypatch):
    (folder := tmp_path / "questions").mkdir()
    monkeypatch.setenv("QUESTIONS", str(folder))
    sales = IN_ELEVENS.query("series_id == 'a'").assign(sales=np.arange(1.0, 201))
    sales.loc[95, "sales"] = np.nan
    settings = with_function("recorded", window=60, warm_up_asks=3) | {"missing": "unknown"}

    def last_days():
        return [int(np.load(path)["history"][0, -1]) - 1 for path in sorted(folder.iterdir())]

    night(sales, tmp_path / "w", 100, **settings)
    assert last_days() == [80, 87, 94, 100]  # Thursdays, and tonight
    tonight = np.load(folder / "003.npz")
    np.testing.assert_array_equal(tonight["history"], [sales.sales[41:101]])
    assert tonight["horizon"] == 7
    night(sales, tmp_path / "w", 102, **settings)
    night(sales, tmp_path / "w", 103, **settings)
    assert last_days()[4:] == [101, 102, 103]


def test_it_has_no_weight_before_any_error_of_it_is_known(tmp_path):
    night(IN_ELEVENS, tmp_path, 150, **with_function("of_eleven_days", warm_up_asks=1))  # which is on that day
    assert set(own(tmp_path, "models").status) == {"active"}
    assert own(tmp_path, "weights").weight.max() == 0


def test_later_sales_the_split_and_the_unit_change_nothing(first, tmp_path):
    changed = SALES.assign(sales=SALES.sales.where(SALES.date <= day(100), 999))
    night(changed.sample(frac=1, random_state=0), tmp_path / "a", 100, **MOODY | {"shards": 3, "threads": 2})
    assert own(first, "weights").weight.mean() > 0.05
    assert_same(first, tmp_path / "a", VIEWS, rtol=0)
    night(SALES.assign(sales=SALES.sales * 1000), tmp_path / "b", 100, **MOODY)
    np.testing.assert_allclose(view(tmp_path / "b", "weights").weight, view(first, "weights").weight, atol=1e-6)


def test_nights_equal_a_catch_up_and_a_rerun(first, copy, tmp_path):
    for as_of in (101, 102, 103, 109, 112):
        night(known_on(SALES, as_of), copy, **MOODY)
    night(SALES, leap := shutil.copytree(first, tmp_path / "leap"), 112, **MOODY)
    assert_same(copy, leap, LATEST)
    assert night(SALES, leap, 112, **MOODY).kind == "unchanged"
    assert night(SALES, leap, 112, rerun=True, **MOODY).kind == "rerun"
    assert_same(copy, leap, LATEST)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mood", "reason"),
    [
        ("raises", "it raised KeyError: 'no such shelf in postgresql://me:***@db/shop'"),
        ("exits", "it raised SystemExit: 3"),
        ("crashes", "its process ended with the code 7"),
        ("text", "it returned a str that is no array of numbers"),
        ("none", "it returned a NoneType that is no array of numbers"),
        ("shape", "it returned the shape"),
        ("nan", "it did not return a finite forecast"),
        ("huge", "its forecast was absurd"),
        ("inflated", "its forecast was absurd"),
    ],
)
def test_a_function_that_fails_sleeps_and_the_night_goes_on(copy, monkeypatch, mood, reason, caplog, capfd):
    monkeypatch.setenv("MOOD", mood)
    result = night(SALES, copy, 102, **MOODY)
    assert result.kind == "night"
    assert "s3cret" not in caplog.text + capfd.readouterr().err
    assert ("Traceback" in caplog.text) == (mood in ("raises", "exits"))
    assert [(alert.kind, alert.scope) for alert in result.alerts] == [("no_answer", "own")]
    assert set(own(copy, "models").status) == {"asleep"}
    assert own(copy, "models").reason.str.contains(reason, regex=False).all()
    assert own(copy, "base_forecasts").empty
    np.testing.assert_allclose(
        latest(copy, "weights").groupby(["series_id", "horizon_from"]).weight.sum(), 1, atol=1e-4
    )

    monkeypatch.delenv("MOOD")
    assert not night(SALES, copy, 103, **MOODY).alerts
    assert set(own(copy, "models").status) == {"active"}
    assert own(copy, "weights").weight.mean() > 0.05


def test_a_rerun_after_a_mend_asks_again_and_a_what_if_starts_from_that(copy, monkeypatch):
    monkeypatch.setenv("MOOD", "none")
    night(SALES, copy, 102, **MOODY)
    monkeypatch.delenv("MOOD")
    assert not night(SALES, copy, 102, rerun=True, **MOODY).alerts
    same_plan = SALES.query(f"date > '{day(102)}' and date <= '{day(109)}'")[["series_id", "date", "promo"]]
    tried = what_if(settings_for(copy), same_plan)[0].to_pandas()
    np.testing.assert_allclose(tried.forecast, tried.baseline, rtol=1e-5)


def test_a_function_that_hangs_is_ended_with_its_workers(copy, tmp_path, monkeypatch):
    monkeypatch.setenv("MOOD", "hangs")
    monkeypatch.setenv("WORKER_PID", str(tmp_path / "pid"))
    result = night(SALES, copy, 102, **with_function("moody", timeout=1))
    assert "no answer within 1 s" in result.alerts[0].message
    assert view(copy, "runs").replayed.sum() == 0
    worker = int((tmp_path / "pid").read_text())
    assert not psutil.pid_exists(worker) or psutil.Process(worker).status() == psutil.STATUS_ZOMBIE


@pytest.mark.slow
def test_what_it_prints_is_no_answer(first, tmp_path, monkeypatch):
    monkeypatch.setenv("MOOD", "prints")
    night(SALES, tmp_path, 100, **MOODY)
    assert_same(first, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (with_function("missing"), "cannot be imported: AttributeError"),
        (with_function("NOT_A_FUNCTION"), "is no function"),
        (with_model(kind="function", function="nowhere:f"), "No module named 'nowhere'"),
        (with_model(kind="function", function="os.system('x')"), "package.module:forecast"),
        (with_function("weekly", every=0), "every"),
        (with_function("weekly", horizon=3), "no option 'horizon'"),
    ],
)
def test_a_mistake_in_the_settings_is_refused(tmp_path, settings, message):
    with pytest.raises(SettingsError, match=message):
        night(SALES, tmp_path, 100, **settings)


def lose_states(folder):
    for file in current(Storage(folder)).files:
        if file.kind == "state":
            (folder / file.path).unlink()


def test_no_code_is_imported_on_the_word_of_a_warehouse(first, copy, tmp_path, monkeypatch):
    monkeypatch.setenv("IMPORT_LOG", str(log := tmp_path / "imported"))
    plan = pd.DataFrame({"series_id": "s00", "date": [day(102)], "promo": 1})
    tried = what_if(settings_for(copy), plan)[0].to_pandas()
    np.testing.assert_allclose(tried.baseline, view(first, "forecasts").query("series_id == 's00'").forecast, rtol=1e-5)
    tune(settings_for(copy))
    lose_states(copy)
    assert any("own was not asked" in line for line in doctor(settings_for(copy)).mended)
    assert set(own(copy, "models").reason) == {"the settings of this run do not name it"}
    night(SALES, copy, 101, **LIGHT)
    assert not log.exists()
    night(SALES, copy, 102, **MOODY)
    assert log.exists()


@pytest.mark.slow
def test_doctor_with_the_users_settings_makes_the_same_forecasts_again(first, copy):
    lose_states(copy)
    assert not any("not asked" in line for line in doctor(settings_for(copy, **MOODY)).mended)
    assert_same(first, copy)


@pytest.mark.slow
def test_it_joins_a_running_warehouse_and_leaves_it_without_cost_to_the_others(tmp_path):
    settings = with_function("of_eleven_days")
    plain = settings | {"models": LIGHT["models"], "model_options": {}}
    night(IN_ELEVENS, tmp_path, 100, **plain)
    night(IN_ELEVENS, tmp_path, 101, **settings)
    night(IN_ELEVENS, tmp_path, 160, **settings)
    assert own(tmp_path, "weights").weight.min() > 0.9
    night(IN_ELEVENS, tmp_path, 161, **plain)
    assert set(view(tmp_path, "models").model) == set(LIGHT["models"])
    assert ask(tmp_path, "SELECT sum(replayed) AS n FROM runs").n[0] == 0


@pytest.mark.slow
def test_it_can_be_the_whole_pool(tmp_path):
    night(IN_ELEVENS, tmp_path, 150, **with_function("of_eleven_days", warm_up_asks=0) | {"models": ["own"]})
    np.testing.assert_allclose(view(tmp_path, "forecasts").forecast[:7], ELEVEN[np.arange(151, 158) % 11])


@pytest.mark.slow
def test_compare_says_what_it_would_add():
    settings = with_function("of_eleven_days", warm_up_asks=1) | {"models": LIGHT["models"]}
    standing = compare(load_settings(source=IN_ELEVENS, **settings), ["own"], days=100)[-1]
    assert standing.model == "own" and not standing.in_pool
    assert standing.alone < 0.01
    assert standing.adds > 0.7
    assert standing.cpu_ms > 0
    inside = compare(
        load_settings(source=IN_ELEVENS, **settings | {"models": [*LIGHT["models"], "own"]}), ["own"], days=100
    )[-1]
    assert inside.in_pool and inside.adds == pytest.approx(standing.adds, abs=0.02)


def test_the_example_of_the_docs_gives_statsforecasts_own_forecast(tmp_path, monkeypatch):
    models = pytest.importorskip("statsforecast.models")
    page = (Path(__file__).parents[2] / "docs" / "models" / "function.md").read_text("utf-8")
    for language, name in (("python", "my_models.py"), ("toml", "shop.toml")):
        (tmp_path / name).write_text(page.split(f"```{language}\n")[1].split("```")[0])
    monkeypatch.chdir(tmp_path)
    sales = shop(1, 80)
    forecaster.run(sales, warehouse="w", config="shop.toml", warm_up_days=7)
    expected = models.AutoETS(season_length=7).forecast(sales.sales.to_numpy(), 28)["mean"]
    np.testing.assert_allclose(view("w", "base_forecasts").query("model == 'ets'").forecast, expected, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("space", ["raw", "drivers"])
def test_a_what_if_moves_it_by_the_multipliers_or_warns_that_it_does_not(tmp_path, space):
    night(
        SALES, tmp_path, 100, **with_function("weekly", space=space) | {"models": ["own", "smooth_slow"], "rule": "avr"}
    )
    plan = pd.DataFrame({"series_id": "s00", "date": [day(102)], "promo": 1})
    assert any("own has over 20%" in line for line in what_if(settings_for(tmp_path), plan).warnings) == (
        space == "raw"
    )
    for name, promo in (("a", 1), ("b", 0)):
        night(
            SALES[SALES.date <= day(100)],
            tmp_path / name,
            plan=plan.assign(promo=promo),
            **with_function("weekly", space=space),
        )
    lift = (
        own(tmp_path / "a", "base_forecasts").forecast.iloc[1] / own(tmp_path / "b", "base_forecasts").forecast.iloc[1]
    )
    assert lift == pytest.approx(1 if space == "raw" else 2, rel=0.2)


@pytest.mark.slow
def test_a_backtest_says_when_it_gave_no_answer(monkeypatch, caplog):
    monkeypatch.setenv("MOOD", "none")
    forecaster.backtest(SALES, windows=1, **MOODY)
    assert "The model own gave no answer" in caplog.text
