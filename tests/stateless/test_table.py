"""Forecasts that were made elsewhere as a model."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from forecaster.errors import SettingsError, SourceError
from tests.shop import LIGHT, ask, assert_same, begun, day, finish, night, settings_for, table, view
from tests.stateless.pools import latest, with_model

pytestmark = pytest.mark.scenario

RANDOM = np.random.default_rng(0)
MEANS = {"a": RANDOM.uniform(20, 200, 220), "b": RANDOM.uniform(20, 200, 220)}  # which only the other system knows
SALES = table(**{name: RANDOM.poisson(means[:200]) for name, means in MEANS.items()})


def made_on(days, leads=range(1, 8)):
    rows = [
        (name, day(made), day(made + lead), round(means[made + lead], 2))
        for name, means in MEANS.items()
        for made in days
        for lead in leads
    ]
    return pd.DataFrame(rows, columns=["series_id", "as_of", "date", "forecast"])


def run(folder, rows, as_of=100, sales=SALES, **settings):
    folder.mkdir(exist_ok=True)
    if rows is not None:
        rows.to_csv(folder / "old.csv", index=False)
    settings = with_model("old", 56, kind="table", source=str(folder / "old.csv")) | settings
    return night(sales, folder / "w", as_of, **settings)


def old(folder, name):
    return latest(folder / "w", name).query("model == 'old'")


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    run(folder := tmp_path_factory.mktemp("first"), made_on(range(40, 101)))
    return folder


@pytest.fixture
def copy(first, tmp_path):
    return shutil.copytree(first, tmp_path / "copy")


def test_its_rows_are_the_base_forecasts_and_accuracy_says_which_was_better(first):
    np.testing.assert_allclose(old(first, "base_forecasts").forecast, made_on([100]).forecast, rtol=1e-6)
    assert old(first, "weights").weight.min() > 0.85
    errors = ask(
        first / "w", "SELECT avg(base_rmse['old']) AS old, avg(base_rmse['smooth_medium']) AS ours FROM accuracy"
    )
    assert errors.old[0] == pytest.approx(np.sqrt(110), rel=0.25)  # Poisson noise
    assert errors.old[0] < 0.3 * errors.ours[0]


def test_rows_made_later_and_hindsight_change_nothing(first, tmp_path):
    later = made_on(range(101, 110)).assign(forecast=1.0)
    hindsight = made_on(range(40, 101), leads=[-3, 0]).assign(forecast=2.0)
    result = run(tmp_path, pd.concat([later, hindsight, made_on(range(40, 101))]))
    assert_same(first / "w", tmp_path / "w", ("forecasts", "weights", "accuracy"), rtol=0)
    assert any("244 rows with a `date` that is not after `as_of`" in note for note in result.notes)


def test_a_forecast_is_scored_at_the_lead_at_which_it_was_made(tmp_path):
    rows = made_on(range(40, 101))
    rows.loc[rows.date - rows.as_of > pd.Timedelta(days=3), "forecast"] = 500.0
    run(tmp_path, rows)
    weights = old(tmp_path, "weights").groupby("horizon_from").weight.mean()
    assert weights[1] > 0.85 and weights[4] < 0.05


def test_a_table_that_is_overwritten_each_night_equals_one_that_grows(first, copy, tmp_path):
    for as_of in (101, 102, 103):
        run(copy, made_on([as_of]), as_of)
    run(grown := shutil.copytree(first, tmp_path / "grown"), made_on(range(40, 104)), 103)
    assert_same(copy / "w", grown / "w")


def test_a_short_table_counts_in_the_bands_that_it_fills(tmp_path):
    run(tmp_path, made_on(range(40, 101), leads=range(1, 6)))
    assert old(tmp_path, "base_forecasts").date.max() == day(103)
    sums = ask(tmp_path / "w", "SELECT series_id, date, sum(weight * forecast) AS f FROM base_forecasts GROUP BY ALL")
    np.testing.assert_allclose(
        sums.sort_values(["series_id", "date"]).f, view(tmp_path / "w", "forecasts").forecast, 1e-3
    )
    assert np.isfinite(view(tmp_path / "w", "lead_time_demand").p90).all()
    assert view(tmp_path / "w", "why").select_dtypes("number").notna().all(axis=None)


@pytest.mark.slow
def test_alone_a_short_table_is_followed_by_the_fallback(tmp_path):
    run(tmp_path, made_on(range(40, 101), leads=range(1, 4)), models=["old"])
    bases = view(tmp_path / "w", "base_forecasts").query("series_id == 'a' and weight > 0").sort_values("date")
    assert list(bases.model) == ["old"] * 3 + ["recent_mean"] * 4


def test_changed_rows_make_a_rerun_and_the_same_rows_do_not(copy):
    rows = made_on(range(40, 101))
    assert run(copy, rows.sample(frac=1, random_state=0)).kind == "unchanged"
    rows.loc[rows.as_of == day(100), "forecast"] = 77.0
    assert run(copy, rows).kind == "rerun"
    assert set(old(copy, "base_forecasts").forecast) == {77.0}


def test_when_the_table_goes_missing_its_last_forecasts_run_out(copy):
    (copy / "old.csv").unlink()
    for as_of, status in ((101, "active"), (106, "asleep")):
        (alert,) = [alert for alert in run(copy, None, as_of).alerts if alert.kind == "no_answer"]
        assert "old.csv" in alert.message
        assert set(old(copy, "models").status) == {status}
    assert not [alert for alert in run(copy, made_on([107]), 107).alerts if alert.kind == "no_answer"]
    assert old(copy, "weights").weight.min() > 0.5


def test_bad_rows_are_named_and_not_used(copy):
    rows = made_on(range(40, 102)).astype({"forecast": object})
    twin = made_on([101], leads=[1]).query("series_id == 'a'").assign(forecast=1.0)
    stranger = twin.assign(series_id="c")
    rows.loc[0, "forecast"] = "soon"
    result = run(copy, pd.concat([rows, twin, stranger]), 101)
    assert any("3 rows cannot be used" in note for note in result.notes)
    assert any("keys that the sales do not have" in note and "c" in note for note in result.notes)
    issues = view(copy / "w", "data_issues").query("kind == 'bad_forecasts'")
    assert sorted(issues.line)[0] == 2 and len(issues) == 3
    assert old(copy, "base_forecasts").forecast.iloc[0] == pytest.approx(MEANS["a"][102], abs=0.01)  # yesterday's


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (None, "old.csv"),
        (made_on([100]).drop(columns="as_of"), "no column .as_of."),
        (made_on([100]).assign(series_id=lambda rows: rows.series_id + "1"), "None of its keys"),
        (pd.concat([made_on([100]), made_on([100]).assign(forecast=3)]), "another row has the same key"),
    ],
)
def test_a_new_table_that_cannot_be_used_is_refused(tmp_path, rows, message):
    with pytest.raises(SourceError, match=f"The model old cannot be used.*{message}"):
        run(tmp_path, rows)


def test_it_needs_a_source(tmp_path):
    with pytest.raises(SettingsError, match="needs the option `source`"):
        night(SALES, tmp_path, 100, **with_model("old", kind="table"))


@pytest.mark.slow
def test_a_database_table_with_the_sources_own_keys_and_nixtlas_names(tmp_path):
    sales = SALES.rename(columns={"series_id": "item"}).assign(store="north")
    rows = made_on(range(40, 101)).set_axis(["item", "cutoff", "ds", "yhat"], axis=1).assign(store="north")
    with closing(sqlite3.connect(tmp_path / "old.db")) as con:
        rows.to_sql("legacy", con, index=False)
    source = f"sqlite:///{tmp_path}/old.db"
    night(sales, tmp_path / "w", 100, **with_model("old", 56, kind="table", source=source, table="legacy"))
    np.testing.assert_allclose(old(tmp_path, "base_forecasts").forecast, made_on([100]).forecast, rtol=1e-6)
    stored = [path.read_bytes() for path in (tmp_path / "w").rglob("*.json")]
    assert stored and not any(b"old.db" in content for content in stored)


@pytest.mark.slow
@pytest.mark.parametrize("period", ["week", "month"])
def test_days_are_added_up_to_whole_periods(tmp_path, period):
    as_of = 179 if period == "month" else 181  # 30 June, and a Sunday
    rows = made_on([as_of], leads=range(1, 39))
    pool = {"models": [LIGHT["models"][1], "old"], "horizon": 1 if period == "month" else 4}
    run(tmp_path, rows, as_of, period=period, **pool)
    length = 31 if period == "month" else 7
    assert old(tmp_path, "base_forecasts").forecast.iloc[0] == pytest.approx(rows.forecast[:length].sum(), rel=1e-6)
    run(
        tmp_path,
        rows[rows.date != day(as_of + 2)],
        as_of,
        period=period,
        sales=SALES.assign(sales=SALES.sales + 1),
        **pool,
    )
    assert set(old(tmp_path, "models").status) == {"asleep"}


@pytest.mark.parametrize("factor", [0, 0.001, 12])
def test_an_export_of_nonsense_is_not_published_however_much_weight_the_table_has(copy, factor):
    rows = made_on([101])
    (alert,) = run(copy, rows.assign(forecast=rows.forecast * factor), 101).alerts
    assert "The model old gave no answer: its forecast was absurd for 2 series" in alert.message
    np.testing.assert_allclose(view(copy / "w", "forecasts").forecast[:3], MEANS["a"][102:105], rtol=0.25)


@pytest.mark.slow
def test_a_long_table_fills_the_horizon_on_a_night_without_it(tmp_path):
    run(tmp_path, made_on(range(90, 101), leads=range(1, 15)))
    (tmp_path / "old.csv").unlink()
    run(tmp_path, None, 102)
    np.testing.assert_allclose(old(tmp_path, "base_forecasts").forecast, made_on([102]).forecast, rtol=1e-6)


def test_weekly_sales_that_are_dated_by_their_monday_take_sundays_forecasts(tmp_path):
    weekly = (
        SALES[SALES.date <= day(181)]
        .groupby(["series_id", pd.Grouper(key="date", freq="7D")])
        .sales.sum()
        .reset_index()
    )
    rows = made_on([181])
    run(tmp_path, rows, None, sales=weekly, models=["smooth_medium", "old"], horizon=1)
    assert old(tmp_path, "base_forecasts").forecast.iloc[0] == pytest.approx(rows.forecast[:7].sum(), rel=1e-6)


@pytest.mark.slow
def test_it_is_not_read_with_the_spelling_of_the_sales_but_with_its_own(tmp_path):
    rows = made_on([100]).assign(forecast=lambda rows: rows.forecast.map("{:.3f}".format))
    run(tmp_path, rows, decimal_mark="comma")
    np.testing.assert_allclose(old(tmp_path, "base_forecasts").forecast, made_on([100]).forecast, rtol=1e-6)

    rows = made_on([91]).assign(as_of="04/03/2023")
    options = {"kind": "table", "source": str(tmp_path / "other" / "old.csv")}
    with pytest.raises(SourceError, match="the model's option date_order"):
        run(tmp_path / "other", rows, 91, date_order="dmy")
    run(tmp_path / "other", rows, 91, model_options={"old": options | {"date_order": "mdy"}})
    assert len(old(tmp_path / "other", "base_forecasts")) == 14


@pytest.mark.slow
def test_old_forecasts_and_negative_ones_are_noted(tmp_path):
    rows = made_on([90], leads=range(1, 20))
    rows.loc[12, "forecast"] = -1
    notes = " ".join(run(tmp_path, rows).notes)
    assert f"its newest forecasts are as of {day(90).date()}" in notes and "1 row with a forecast below 0" in notes


def test_a_database_without_its_driver_does_not_stop_a_later_night(copy):
    options = {"old": {"kind": "table", "source": "mysql://me:s3cret@127.0.0.1/shop"}}
    (alert,) = run(copy, None, 101, model_options=options).alerts
    assert alert.kind == "no_answer" and "s3cret" not in alert.message


def test_the_dags_steps_in_shards_equal_one_process(first, tmp_path):
    SALES.to_parquet(tmp_path / "sales.parquet")
    pool = with_model("old", 56, kind="table", source=str(first / "old.csv"))
    settings = settings_for(tmp_path / "w", source=tmp_path / "sales.parquet", shards=4, **pool)
    finish(begun(settings, 100, "stage"), "load")
    assert_same(first / "w", tmp_path / "w", ("forecasts", "base_forecasts", "weights"), rtol=0)
