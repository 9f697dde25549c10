"""What was blocked stays blocked, until it is corrected or someone says to publish it."""

import shutil

import numpy as np
import pandas as pd
import pytest

from forecaster.errors import BlockedError
from forecaster.jobs.withdraw import withdraw
from forecaster.models.arima.model import Arima
from forecaster.models.smoothing import Smoothing
from tests.shop import LIGHT, ask, assert_same, day, night, settings_for, shop, table, view

pytestmark = pytest.mark.scenario

SALES, LAST = shop(36, 130), 100
TABLES = ("forecasts", "sales", "series")


def only(number):
    return SALES[SALES.date == day(number)]


def until(number):
    return SALES[SALES.date <= day(number)]


def other_shop(rows):
    return rows.assign(series_id="other " + rows.series_id, store="Z", price=2.0)


FAULTS = {
    "grams for kilograms": lambda rows: rows.assign(sales=1000 * rows.sales),
    "kilograms for grams": lambda rows: rows.assign(sales=rows.sales / 1000),
    "rows sent twice": lambda rows: pd.concat([rows, rows]),
    "half the rows": lambda rows: rows[:18],
    "most stores missing": lambda rows: rows[rows.store == "A"],
    "reformatted keys": lambda rows: rows.assign(series_id=rows.series_id.str.replace("s", "S-")),
    "another shop's file": other_shop,
    "new codes in one store": lambda rows: rows.assign(series_id=rows.series_id + np.where(rows.store == "B", "x", "")),
}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Healthy warehouses, as of the last published day and of three days later."""
    night(until(LAST), (folder := tmp_path_factory.mktemp("made")) / "before", **LIGHT)
    night(until(LAST + 3), shutil.copytree(folder / "before", folder / "after"), **LIGHT)
    return folder


@pytest.fixture
def w(made, tmp_path):
    return shutil.copytree(made / "before", tmp_path / "w")


def blocked(rows, w, *arguments, **settings):
    with pytest.raises(BlockedError) as raised:
        night(rows, w, *arguments, **LIGHT | settings)
    return str(raised.value)


@pytest.mark.parametrize(
    "kind", [kind if kind == "half the rows" else pytest.param(kind, marks=pytest.mark.slow) for kind in FAULTS]
)
def test_a_bad_day_blocks_every_night_until_it_is_corrected(w, made, kind):
    fault = FAULTS[kind]
    assert str(day(LAST + 1).date()) in (message := blocked(fault(only(LAST + 1)), w)) or "Came" in message
    blocked(fault(only(LAST + 2)), w)
    blocked(only(LAST + 3), w)
    blocked(only(LAST + 2), w)
    assert_same(w, made / "before", TABLES)
    assert night(only(LAST + 1), w, **LIGHT).alerts == []
    assert_same(w, made / "after", TABLES)


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)
def test_a_bad_day_in_a_catch_up_blocks_and_a_full_export_corrects_it(w, made, fault):
    blocked(pd.concat([until(LAST + 1), fault(only(LAST + 2)), only(LAST + 3)]), w)
    night(until(LAST + 3), w, **LIGHT)
    assert_same(w, made / "after", TABLES)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["grams for kilograms", "rows sent twice"])
@pytest.mark.parametrize("as_of", [LAST - 20, LAST, LAST + 1])
def test_a_published_day_that_is_restated_badly_blocks(w, fault, as_of):
    rows = until(LAST + 1)
    blocked(pd.concat([rows[rows.date != day(LAST - 2)], FAULTS[fault](only(LAST - 2))]), w, as_of)


@pytest.mark.slow
def test_a_whole_history_in_other_units_blocks_until_someone_says_so(w):
    in_grams = FAULTS["grams for kilograms"]
    blocked(in_grams(until(LAST + 1)), w)
    night(in_grams(until(LAST + 1)), w, publish_anyway=True, **LIGHT)
    assert night(in_grams(only(LAST + 2)), w, **LIGHT).alerts == []


def test_one_store_or_a_few_series_in_other_units_block(tmp_path):
    sales = table(**{f"s{i}": [1, 2, 3] * 7 if i < 3 else [9000] * 21 for i in range(6)})
    sales["store"] = np.where(sales.series_id < "s3", "small", "large")
    night(sales, tmp_path / "stores", 19, **LIGHT)
    in_grams = sales.sales * np.where((sales.date == day(20)) & (sales.store == "small"), 1000, 1)
    assert "Store small" in blocked(sales.assign(sales=in_grams), tmp_path / "stores")
    night(table(a=[5] * 20), tmp_path / "one", **LIGHT)
    blocked(table(a=[5] * 20 + [5000]), tmp_path / "one")


def test_one_corrected_row_does_not_unblock_a_doubled_day(w):
    blocked(FAULTS["rows sent twice"](only(LAST + 1)), w)
    blocked(only(LAST + 1)[:1], w)


def test_rows_sent_twice_block_again_after_they_were_published_once(w):
    night(FAULTS["rows sent twice"](only(LAST + 1)), w, publish_anyway=True, **LIGHT)
    blocked(FAULTS["rows sent twice"](only(LAST + 2)), w)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["grams for kilograms", "another shop's file"])
@pytest.mark.parametrize("as_of", [LAST - 9, LAST, LAST + 1])
def test_a_run_of_an_earlier_day_neither_publishes_nor_clears_a_blocked_one(w, made, fault, as_of):
    blocked(pd.concat([only(LAST + 1), FAULTS[fault](only(LAST + 2))]), w)
    assert "stay unpublished" in str(night(only(LAST), w, as_of, rerun=True, **LIGHT))
    assert view(w, "sales").date.max() == day(max(as_of, LAST)) and len(view(w, "series")) == 36
    blocked(only(LAST + 3), w)
    night(only(LAST + 2), w, **LIGHT)
    assert_same(w, made / "after", TABLES)


def test_a_jump_in_the_forecast_blocks_the_night_after_too(w, monkeypatch):
    for model in (Arima, Smoothing):
        monkeypatch.setattr(model, "forecast", lambda *a, sound=model.forecast: 3 * sound(*a))
    for as_of in (LAST + 1, LAST + 2):
        assert "no plan says why" in blocked(only(as_of), w)


def test_the_block_names_the_keys_that_came_and_went(w):
    assert 'New: "S-00", "S-01"' in (message := blocked(FAULTS["reformatted keys"](only(LAST + 1)), w))
    assert 'Missing: "s00", "s01"' in message
    assert '36 keys came: "other s00"' in (message := blocked(other_shop(only(LAST + 1)), w))
    assert '36 went: "s00"' in message


def test_a_few_reformatted_keys_in_a_large_file_block(w):
    rows = only(LAST + 1)
    blocked(rows.assign(series_id=rows.series_id.replace({"s00": "S0", "s01": "s-1", "s02": "S02"})), w)


@pytest.mark.slow
@pytest.mark.parametrize("sparse", [False, True])
def test_new_stores_do_not_block_however_large(tmp_path, sparse):
    opened = [SALES.assign(series_id=name + SALES.series_id, store=name, sales=3 * SALES.sales) for name in "YZ"]
    sales = pd.concat([SALES, *(rows[rows.date > day(LAST)] for rows in opened)])
    sales = sales[sales.sales > 0] if sparse else sales
    results = [night(sales, tmp_path, LAST + days, **LIGHT) for days in (0, 1, 2, 9)]
    assert 'New stores: "Y", "Z"' in str(results[1])
    assert not {"changed_keys", "half_loaded", "forecast_jump"} & {a.kind for run in results for a in run.alerts}
    assert len(view(tmp_path, "series")) == 3 * 36


def test_as_many_new_keys_again_beside_the_old_ones_warn(w):
    rows = only(LAST + 1)
    alerts = night(pd.concat([rows, rows.assign(series_id="x" + rows.series_id)]), w, **LIGHT).alerts
    assert [(alert.kind, alert.severity) for alert in alerts] == [("new_keys", "warning")]


def test_two_thirds_of_the_units_warn_on_the_second_night_too(w):
    for as_of in (LAST + 1, LAST + 2):
        rows = only(as_of).assign(sales=lambda rows: np.random.default_rng(0).binomial(rows.sales.astype(int), 2 / 3))
        (alert,) = night(rows, w, **LIGHT).alerts
        assert (alert.kind, alert.value) == ("sales_drop", pytest.approx(1 / 3, abs=0.1))
    assert len(ask(w, "FROM alerts")) == 2


def test_a_new_range_that_outsells_the_shop_does_not_block(w):
    rows = only(LAST + 1)
    bestsellers = rows[:3].assign(series_id=["new a", "new b", "new c"], sales=2.5 * rows.sales.sum())
    assert night(pd.concat([rows, bestsellers]), w, **LIGHT).alerts == []


@pytest.mark.slow
def test_the_right_day_replaces_rows_that_it_does_not_have(tmp_path):
    sold = SALES[SALES.sales > 0]
    right = sold[sold.date == day(LAST + 1)]
    night(sold[sold.date <= day(LAST)], w := tmp_path / "w", **LIGHT)
    night(right, clean := shutil.copytree(w, tmp_path / "clean"), **LIGHT)
    assert len(right) < 36
    blocked(only(LAST + 1).assign(sales=5000), w)
    blocked(right[:1], w)  # one corrected row drops nothing
    night(right, w, **LIGHT)
    assert_same(w, clean, TABLES)


@pytest.mark.slow
@pytest.mark.parametrize(
    "bad",
    [
        pd.concat([only(LAST + 1), other_shop(only(LAST + 1)[:3])]).assign(sales=5000, holiday=1, product="x"),
        other_shop(until(LAST + 1)),
        other_shop(until(LAST)),
    ],
    ids=["foreign rows and columns", "another shop's history", "the same with no new day"],
)
def test_nothing_of_a_bad_file_outlives_its_correction(w, made, bad):
    blocked(bad, w)
    night(SALES[SALES.date.between(day(LAST), day(LAST + 3))], w, **LIGHT)
    assert_same(w, made / "after", TABLES)


@pytest.mark.parametrize(
    "rows",
    [
        pd.concat([until(LAST), other_shop(until(LAST))]),
        pd.concat([only(LAST + 1), other_shop(only(LAST + 1)).assign(sales=5000)]),
    ],
)
def test_a_new_store_with_a_history_or_in_other_units_warns(w, rows):
    assert "new_keys" in {alert.kind for alert in night(rows, w, **LIGHT).alerts}


def test_a_store_that_sends_zeros_before_it_opens_does_not_block(w):
    new = SALES.assign(series_id="Y" + SALES.series_id, store="Y", sales=6 * SALES.sales * (SALES.date > day(LAST + 9)))
    sales = pd.concat([SALES, new[new.date > day(LAST)]])
    for as_of in (9, 10, 11):
        assert not night(sales, w, LAST + as_of, **LIGHT).alerts


@pytest.mark.slow
def test_a_day_after_a_gap_warns_and_one_in_the_future_blocks(w):
    assert "in the future" in blocked(
        only(LAST + 1).assign(date=pd.Timestamp.now().normalize() + pd.Timedelta(days=9)), w
    )
    withdraw(settings_for(w))
    assert [alert.kind for alert in night(only(LAST + 4), w, **LIGHT).alerts] == ["skipped_days"]


@pytest.mark.slow
@pytest.mark.parametrize("stores", [[None], ["A", "B", "C"], ["A", "B"]])
def test_a_closure_in_the_plan_is_no_dead_feed(w, stores):
    plan = pd.DataFrame([{"store": name, "date": day(LAST + n), "open": 0} for name in stores for n in range(1, 6)])
    sales = until(LAST + 5)
    shut = (sales.date > day(LAST)) & (sales.store.isin(stores) | (stores == [None]))
    assert night(sales[~shut], w, LAST + 5, plan=plan, **LIGHT).alerts == []


def test_prices_in_other_units_move_no_forecast_and_are_named(tmp_path):
    price = np.where(np.random.default_rng(0).random(len(SALES)) < 0.2, 1.5, 2.0)
    sales = SALES.assign(price=price, sales=SALES.sales * (price / 2) ** -2)
    night(sales[sales.date <= day(LAST)], tmp_path, **LIGHT | {"models": ["smooth_medium"]})
    rows = sales[sales.date == day(LAST + 1)]
    before = view(tmp_path, "forecasts").forecast.mean()
    result = night(rows.assign(price=rows.price / 100), tmp_path, **LIGHT | {"models": ["smooth_medium"]})
    assert "change of unit" in str(result)
    assert view(tmp_path, "forecasts").forecast.mean() == pytest.approx(before, rel=0.15)
