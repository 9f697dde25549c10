import shutil

import numpy as np
import pandas as pd
import pytest

from forecaster.errors import SettingsError, SourceError
from tests.shop import LIGHT, ask, assert_same, day, night, view

pytestmark = pytest.mark.scenario

DAYS = 200
AS_OF, OPTIONS = DAYS - 1, LIGHT | {"models": ["smooth_medium"], "horizon": 21}
PRICES = np.where(np.arange(DAYS) // 6 % 4 == 2, 5.0, 10.0)
# Sales are 1000 / price, with no noise. The series "1" is in store 2.
SALES = pd.concat(
    pd.DataFrame(
        {"series_id": name, "store": store, "category": "tea", "date": pd.date_range(day(0), periods=DAYS)}
    ).assign(price=PRICES, sales=1000 / PRICES)
    for name, store in (("a", "1"), ("b", "1"), ("1", "2"))
)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    night(SALES, folder := tmp_path_factory.mktemp("made"), **OPTIONS)
    return folder


@pytest.fixture
def w(made, tmp_path):
    return shutil.copytree(made, tmp_path / "w")


def planned(w, *rows, leads=(1,)):
    plan = pd.DataFrame([row | {"date": day(AS_OF + lead)} for row in rows for lead in leads])
    return str(night(SALES, w, plan=plan, **OPTIONS))


def forecast(w, lead=1):
    return dict(ask(w, f"SELECT series_id, forecast FROM forecasts WHERE horizon = {lead}").values)


def near(a, b, one):
    return pytest.approx({"a": a, "b": b, "1": one}, rel=0.06)


def on_offer(w, lead):
    """Halving the price doubles the sales, and the estimate of that is shrunk."""
    return [name for name, value in forecast(w, lead).items() if value != pytest.approx(100, rel=0.1)]


def test_a_stores_row_holds_for_that_store_alone(w):
    planned(w, {"store": 1, "open": 0})
    assert forecast(w) == near(0, 0, 100)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "prices"),
    [
        ([{"store": "1", "price": 10}, {"series_id": "a", "price": 6.25}], (6.25, 10, 10)),
        ([{"price": 5}, {"store": "1", "price": 10}, {"series_id": "a", "price": 8}], (8, 10, 5)),
        ([{"store": "1", "price": 5}, {"store": "1", "category": "tea", "price": 8}], (8, 8, 10)),
        ([{"store": "1", "price": 5}, {"series_id": "a", "open": 1}], (5, 5, 10)),
        ([{"series_id": "tea", "price": 5}, {"series_id": "a", "price": 10}], (10, 5, 5)),
    ],
)
def test_the_most_specific_row_wins_driver_by_driver(w, made, tmp_path, rows, prices):
    assert "disagree" not in planned(w, *rows)
    by_hand = shutil.copytree(made, tmp_path / "by hand")
    planned(by_hand, *({"series_id": name, "price": price} for name, price in zip("ab1", prices, strict=True)))
    assert forecast(w) == pytest.approx(forecast(by_hand), rel=0.02)
    assert forecast(w) != near(100, 100, 100)


def test_a_weeks_cut_ends_with_the_week_on_every_night(w):
    planned(w, {"series_id": "a", "price": 5}, leads=range(1, 8))
    assert [on_offer(w, lead) for lead in (7, 8, 21)] == [["a"], [], []]
    week = pd.concat(SALES[SALES.date == day(AS_OF)].assign(date=day(AS_OF + lead)) for lead in range(1, 8))
    week.loc[week.series_id == "a", ["price", "sales"]] = 5, 200
    night(week[week.date <= day(AS_OF + 3)], w, **OPTIONS)
    assert forecast(w, 4)["a"] > 1.3 * forecast(w, 5)["a"]
    night(week, w, **OPTIONS)
    assert ask(w, "SELECT max(price) AS lift FROM why WHERE series_id = 'a'").lift[0] < 1


def test_a_stored_plan_is_named_and_can_be_cleared(w, made):
    assert "earlier run" not in planned(w, {"store": "1", "open": 0}, {"price": 5}, leads=(1, 9))
    assert f"in force until {day(AS_OF + 9).date()}" in str(night(SALES, w, **OPTIONS))
    assert "cleared" in str(night(SALES, w, plan="none", **OPTIONS))
    assert_same(w, made, ("forecasts", "sales"))
    assert night(SALES, w, plan="none", **OPTIONS).kind == night(SALES, w, **OPTIONS).kind == "unchanged"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "leads", "words"),
    [
        ([{"store": "9", "price": 5}], (1,), 'name no series, store, product or category of the sales: "9"'),
        ([{"store": "2", "category": "milk", "price": 5}], (1,), '"2|milk"'),
        ([{"series_id": "a", "price": 10, "rebate": 0.2}], (1,), 'not used: "rebate"'),
        ([{"series_id": "a", "rebate": 0.2}], (1,), "changes nothing"),
        ([{"series_id": "a", "promo": 1}], (1,), 'No past day has the plan\'s "promo"'),
        ([{"series_id": "a", "price": 9}, {"series_id": "a", "price": 11}], (1,), 'disagree on "price"'),
        ([{"series_id": "a", "price": 0}], (1,), "A price of 0 or less"),
        ([{"series_id": "a", "price": 5}], (-3,), "says nothing about the days to come"),
    ],
)
def test_what_a_plan_cannot_do_is_said(w, rows, leads, words):
    assert words in planned(w, *rows, leads=leads)
    assert forecast(w) == near(100, 100, 100)


def test_a_plan_by_code_holds_where_the_sales_have_a_name_too(tmp_path):
    sales = SALES.rename(columns={"series_id": "sku"}).assign(product=lambda rows: "Name of " + rows.sku)
    night(sales, tmp_path, plan=pd.DataFrame({"sku": ["b"], "date": day(AS_OF + 1), "price": 5}), **OPTIONS)
    assert view(tmp_path, "forecasts").query("horizon == 1 and forecast > 120").series_id.tolist() == ["1|b"]


def test_a_backfill_leaves_the_live_plan_alone(w):
    planned(w, {"store": "1", "open": 0}, leads=(5,))
    past = pd.DataFrame({"date": [day(AS_OF - 3)], "price": 5})
    for back, plan in ((5, past), (6, "none")):
        night(SALES, w, AS_OF - back, plan=plan, **OPTIONS)
    night(SALES, w, rerun=True, **OPTIONS)
    assert forecast(w, 5) == near(0, 0, 100)


@pytest.mark.parametrize("seed", range(6))
def test_a_corrected_plan_is_seen_however_its_values_moved(w, made, tmp_path, seed):
    random = np.random.default_rng(seed)
    plan = pd.DataFrame({"series_id": ["a", "b", "1"] * 2, "date": np.repeat([day(AS_OF + 1), day(AS_OF + 2)], 3)})
    plan = plan.assign(price=[5.0, 10, 10, 10, 5, 5], open=[1, 1, 0, 1, 1, 1])
    corrected = plan.assign(**{name: random.permutation(plan[name]) for name in ("price", "open")[: 1 + seed % 2]})
    night(SALES, w, plan=plan, **OPTIONS)
    for folder in (w, fresh := shutil.copytree(made, tmp_path / "fresh")):
        night(SALES, folder, plan=corrected, **OPTIONS)
    assert_same(w, fresh, ("forecasts",))


@pytest.mark.parametrize(
    "headers",
    [{"store": "category", "category": "store"}, {"promo": "event"}, {"promo": "holiday", "holiday": "promo"}],
)
def test_swapped_or_renamed_headers_are_a_change(tmp_path, headers):
    sales = SALES.assign(promo=(SALES.price < 9).astype(int), holiday=(SALES.date.dt.day == 1).astype(int))
    night(sales, tmp_path, **OPTIONS)
    assert night(sales.rename(columns=headers), tmp_path, **OPTIONS).kind != "unchanged"


def test_a_plan_whose_header_is_corrected_is_read_again(w):
    planned(w, {"series_id": "a", "promo": 5})
    planned(w, {"series_id": "a", "price": 5})
    assert forecast(w)["a"] == pytest.approx(200, rel=0.06)


def test_a_plan_to_the_year_9999_is_refused_for_its_end(w, tmp_path):
    days = np.arange(np.datetime64("2023-07-25"), np.datetime64("9999-12-31"), 7).astype(str)
    pd.DataFrame({"date": days, "price": 5}).to_csv(tmp_path / "plan.csv", index=False)
    with pytest.raises(SourceError, match="hundreds of years"):
        night(SALES, w, plan=tmp_path / "plan.csv", **OPTIONS)


def test_an_as_of_in_the_future_is_refused(w):
    with pytest.raises(SettingsError, match="in the future"):
        night(SALES, w, (pd.Timestamp.now() - day(0)).days + 3, publish_anyway=True, **OPTIONS)
