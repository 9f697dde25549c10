"""The first nine invariants, on the default pool with drivers. Killing a run is in night/test_faults.py."""

import shutil
import subprocess
import sys

import duckdb
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import forecaster
from forecaster.engine import step
from forecaster.jobs.tuning import tune
from forecaster.models.smoothing import Smoothing
from forecaster.warehouse.commits import current
from forecaster.warehouse.storage.storage import Storage
from tests.shop import LIGHT, QUICK, ask, assert_same, day, known_on, night, settings_for, shop, table, view

SALES = shop(series=18, days=300)
SALES = SALES[~((SALES.series_id == "s05") & (SALES.date < day(245)))]  # launched during the nights below
AS_OF = 240
EVERYTHING = ("forecasts", "base_forecasts", "lead_time_demand", "weights", "models", "why", "series_health")


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    night(SALES, folder := tmp_path_factory.mktemp("first"), AS_OF, views_file=True)
    return folder


@pytest.fixture
def copy(first, tmp_path):
    return shutil.copytree(first, tmp_path / "copy")


def test_the_whole_pool_is_awake_in_these_tests(first):
    assert set(view(first, "models").status) == {"active"}
    assert "lightgbm" in set(view(first, "models").model)


@pytest.mark.parametrize(
    "later", [lambda sales: sales * 7 + 3, lambda sales: sales * np.nan], ids=["changed", "hidden"]
)
def test_1_later_sales_change_nothing(first, tmp_path, later):
    night(SALES.assign(sales=SALES.sales.where(SALES.date <= day(AS_OF), later(SALES.sales))), tmp_path, AS_OF)
    assert_same(first, tmp_path, (*EVERYTHING, "sales", "scorecard"), rtol=0)


@pytest.mark.slow
def test_1_later_sales_change_no_tuning(tmp_path):
    other = SALES.assign(sales=SALES.sales.where(SALES.date <= day(AS_OF), 99))
    for name, sales in (("a", SALES), ("b", other)):
        night(sales, tmp_path / name, AS_OF, **LIGHT | {"warm_up_days": 70})
        tune(settings_for(tmp_path / name), views_file=False)
    assert view(tmp_path / "a", "tuning").loss.notna().sum() > 20
    assert_same(tmp_path / "a", tmp_path / "b", ("tuning", "parameters"), rtol=0)


def test_1_the_last_known_day_does_count(first, tmp_path):
    night(SALES.assign(sales=SALES.sales + 5 * (SALES.date == day(AS_OF))), tmp_path, AS_OF)
    assert (view(tmp_path, "forecasts").forecast - view(first, "forecasts").forecast).mean() > 0.05


def test_2_nights_equal_a_catch_up_and_a_backtest(first, tmp_path):
    nights, leap = (shutil.copytree(first, tmp_path / name) for name in ("nights", "leap"))
    for as_of in (241, 242, 243, 246, 247, 256, 271):
        night(known_on(SALES, as_of), nights)
    night(SALES, leap, 271)
    assert "s05" in set(view(leap, "forecasts").series_id)
    assert_same(nights, leap, ("forecasts", "base_forecasts", "lead_time_demand", "models", "why"))
    assert view(nights, "runs").replayed.sum() == 0

    tested = forecaster.backtest(SALES, windows=2, step=31, **QUICK).forecasts
    published = ask(nights, f"FROM forecast_history WHERE as_of IN ('{day(240)}', '{day(271)}') ORDER BY ALL")
    pd.testing.assert_frame_equal(tested, published, rtol=1e-9)


def test_3_a_rerun_changes_nothing(first, copy):
    assert night(SALES.sample(frac=1, random_state=0), copy, AS_OF).kind == "unchanged"
    assert_same(first, copy, (*EVERYTHING, "forecast_history", "sales", "runs"), rtol=0)
    assert night(SALES, copy, AS_OF, rerun=True).kind == "rerun"
    assert_same(first, copy, (*EVERYTHING, "forecast_history", "sales"), rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize("survived", range(0, 30, 4))
def test_4_a_run_that_dies_at_any_write_is_all_or_nothing(tmp_path, monkeypatch, survived):
    class Killed(BaseException):
        pass

    sales, folder, clean = shop(4, 60), tmp_path / "w", tmp_path / "clean"
    night(sales, folder, 50, **LIGHT)
    before = view(folder, "forecast_history")
    night(sales, shutil.copytree(folder, clean), 51, **LIGHT)
    writes, create = iter(range(survived)), Storage.write_bytes
    with monkeypatch.context() as patch, pytest.raises(Killed):

        def dying(store, path, *content, **options):
            if next(writes, None) is None or path.startswith("forecasts.duckdb"):
                raise Killed
            return create(store, path, *content, **options)

        patch.setattr(Storage, "write_bytes", dying)
        patch.setattr(Storage, "delete", lambda *_: None)  # a killed process tidies nothing
        night(sales, folder, 51, views_file=True, **LIGHT)
    after = view(folder, "forecast_history")
    assert after.equals(before) or after.equals(view(clean, "forecast_history"))
    night(sales, folder, 51, **LIGHT)
    assert_same(folder, clean, ("forecasts", "forecast_history", "weights", "sales"))


@pytest.mark.parametrize("read_only", [True, False])
def test_5_a_reader_neither_blocks_a_run_nor_sees_half_of_one(copy, read_only):
    (copy / "forecasts.duckdb").chmod(0o644)
    script = (
        f"import duckdb, sys; con = duckdb.connect(sys.argv[1], read_only={read_only})\n"
        + ("" if read_only else "con.execute('CREATE TABLE mine AS SELECT 1')\n")
        + "for _ in sys.stdin: print(*con.execute('SELECT max(as_of), count(*) FROM forecasts').fetchone(), flush=True)"
    )
    command = [sys.executable, "-c", script, copy / "forecasts.duckdb"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as reader:

        def seen():
            print(file=reader.stdin, flush=True)
            return reader.stdout.readline()

        before = seen()
        night(SALES, copy, AS_OF + 1, views_file=True)
        assert seen() == before == f"{day(AS_OF).date()} {17 * 28}\n"
        with duckdb.connect(copy / "forecasts.duckdb", read_only=True) as con:
            assert con.execute("SELECT DISTINCT as_of FROM forecasts").fetchall() == [(day(AS_OF + 1).date(),)]


@pytest.mark.parametrize(("shards", "threads"), [(3, 1), (8, 2)])
def test_6_the_split_does_not_matter(first, tmp_path, shards, threads):
    night(SALES.sample(frac=1, random_state=shards), tmp_path, AS_OF, shards=shards, threads=threads)
    assert view(tmp_path, "runs").shards[0] == shards
    assert_same(first, tmp_path, EVERYTHING, rtol=0)


@pytest.mark.slow
def test_6_nor_does_it_when_the_sample_is_a_part_of_the_catalogue(tmp_path, monkeypatch):
    monkeypatch.setattr("forecaster.night.learn.SAMPLE", 6)
    for shards in (1, 4):
        for as_of in (AS_OF, AS_OF + 9):
            night(SALES, tmp_path / str(shards), as_of, shards=shards)
    assert view(tmp_path / "1", "scorecard").series.max() <= 7
    assert_same(tmp_path / "1", tmp_path / "4", EVERYTHING, rtol=0)


@pytest.mark.parametrize("unit", [1000.0, 0.37])
def test_7_units_do_not_matter(first, tmp_path, unit):
    night(SALES.assign(sales=SALES.sales * unit), tmp_path, AS_OF)
    np.testing.assert_allclose(
        view(tmp_path, "forecasts").forecast / unit, view(first, "forecasts").forecast, rtol=1e-6
    )
    np.testing.assert_allclose(view(tmp_path, "weights").weight, view(first, "weights").weight, atol=1e-6)


AWKWARD = st.sampled_from([0.0, 0.0, 0.0, 1.0, 2.0, 7.5, 1e-6, 1e9, -3.0, np.nan])
SERIES = st.tuples(st.lists(AWKWARD, min_size=1, max_size=9), st.integers(1, 120)).map(lambda x: np.resize(*x))


@pytest.mark.slow
@settings(max_examples=8)
@given(st.lists(SERIES, min_size=1, max_size=12))
def test_8_every_series_gets_a_sound_forecast(tmp_path_factory, series):
    folder = tmp_path_factory.mktemp("awkward")
    night(table(steady=[3] * 120, **{f"s{i}": sales for i, sales in enumerate(series)}), folder)
    forecasts = view(folder, "forecasts")
    assert len(forecasts) == 28 * (len(series) + 1)
    for rows in (forecasts, view(folder, "lead_time_demand")):
        values = rows.loc[:, "forecast":"p99"].to_numpy()
        assert np.isfinite(values).all() and (values >= 0).all() and (np.diff(values[:, 1:]) >= 0).all()
    weights = view(folder, "weights")
    assert (weights.weight >= 0).all()
    np.testing.assert_allclose(weights.groupby(["series_id", "horizon_from"]).weight.sum(), 1)
    sums = ask(
        folder, "SELECT series_id, date, sum(weight * forecast) AS f FROM base_forecasts GROUP BY ALL ORDER BY ALL"
    )
    largest = ask(folder, "SELECT series_id, date, max(forecast) AS f FROM base_forecasts GROUP BY ALL ORDER BY ALL")
    assert ((sums.f - forecasts.forecast).abs() <= 1e-6 * largest.f).all()  # both are rounded


@pytest.mark.parametrize("value", [np.nan, 1e12])
def test_8_a_failing_model_sleeps_and_the_tables_say_so(tmp_path, monkeypatch, value):
    sound = Smoothing.forecast
    monkeypatch.setattr(Smoothing, "forecast", lambda m, *a: sound(m, *a) + (value if m.alpha == 0.2 else 0))
    result = night(shop(3, 90), tmp_path, models=["smooth_fast", "arima_011"], model_options={})
    failed = view(tmp_path, "models").query("model == 'smooth_fast'")
    assert set(failed.status) == {"asleep"} and "absurd" in failed.reason.iloc[0]
    assert set(view(tmp_path, "base_forecasts").model) == {"arima_011"}
    assert "failed_fits" in {alert.kind for alert in result.alerts}


def test_8_a_series_too_short_for_the_pool_gets_the_fallback_under_its_own_name(tmp_path):
    night(table(a=[4, 6, 5]), tmp_path, models=["six_arimas"], model_options={})
    models = view(tmp_path, "models").set_index("model")
    assert models.status.value_counts().to_dict() == {"asleep": 6, "fallback": 1}
    assert models.status["recent_mean"] == "fallback"
    assert set(view(tmp_path, "base_forecasts").model) == {"recent_mean"}


def test_9_a_night_does_the_same_work_in_year_five_and_year_nine(tmp_path, monkeypatch):
    def work(days):
        sales, folder, read, advanced = shop(3, days, promo=False), tmp_path / str(days), [], []
        night(sales, folder, days - 2, **LIGHT)
        with monkeypatch.context() as patch:
            read_bytes, outcome_of = Storage.read_bytes, step.outcome_of
            patch.setattr(Storage, "read_bytes", lambda store, path: read.append(path) or read_bytes(store, path))
            patch.setattr(step, "outcome_of", lambda *a: advanced.append(a[1].panel.sales.shape) or outcome_of(*a))
            night(sales, folder, days - 1, **LIGHT)
        states = (Storage(folder).read_arrays(file) for file in current(Storage(folder)).files if file.kind == "state")
        state = max(sum(array.nbytes for array in arrays.values()) for arrays in states)
        return sum("/sales-" in path for path in read), advanced, state

    (files, advanced, state), (later_files, later_advanced, later_state) = work(1500), work(1500 + 4 * 364)
    assert len(advanced) == 1  # the pooled sample is the whole catalogue
    assert (advanced, state) == (later_advanced, later_state)
    assert abs(files - later_files) <= 2
