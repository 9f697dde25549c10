import warnings

import numpy as np
import pandas as pd
import pytest

import forecaster
from forecaster.errors import SourceError, WarehouseError
from forecaster.report.page_data import PageData
from forecaster.report.planner import tried_out
from forecaster.warehouse.storage.storage import Storage
from tests.planner.chain import QUANTILES, SALES, TODAY, ahead, forecasts, run
from tests.shop import QUICK, view

pytestmark = pytest.mark.scenario

PROMO = [{"store": "North", "product": "tea", "date": ahead(lead), "promo": 1} for lead in (3, 4)]
BASELINES = ["baseline", "baseline_revenue"]
PLANS = {
    "promo": PROMO,
    "price": [{"category": "drinks", "date": ahead(2), "price": 1.6}],
    "closure": [{"store": "South", "date": ahead(5), "open": 0}],
    "all prices": [{"date": ahead(lead), "price": 1.6} for lead in range(1, 15)],
}


def what_if(folder, rows, **options):
    return forecaster.what_if(folder, pd.DataFrame(rows), **options)


def assert_is_published(tried, folder):
    published = forecasts(folder).loc[tried.series_id.unique()]
    np.testing.assert_allclose(tried[["forecast", *QUANTILES]], published[["forecast", *QUANTILES]], rtol=1e-9)


@pytest.mark.filterwarnings("ignore:The plan's")
@pytest.mark.parametrize("name", PLANS)
def test_it_equals_a_run_with_that_plan_and_writes_nothing(folder, name):
    files = {path: path.stat().st_mtime_ns for path in folder.rglob("*")}
    tried = what_if(folder, PLANS[name])
    assert {path: path.stat().st_mtime_ns for path in folder.rglob("*")} == files
    assert tried.baseline.tolist() == forecasts(folder).forecast[tried.series_id.unique()].tolist()
    run(folder, plan=PLANS[name])
    assert_is_published(tried, folder)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The plan's")
@pytest.mark.parametrize("period", ["day", "week"])
@pytest.mark.parametrize("name", PLANS)
def test_it_equals_a_run_with_the_default_pool(tmp_path, name, period):
    settings = QUICK | {"models": ["default"], "period": period, "shards": 2}
    run(tmp_path, **settings)
    tried = what_if(tmp_path, PLANS[name])
    run(tmp_path, plan=PLANS[name], **settings)
    assert_is_published(tried, tmp_path)


def test_it_equals_a_run_with_overrides_launches_and_an_earlier_plan(folder):
    launch = {"store": "North", "product": "chai", "like": "South|tea", "date": ahead(1)}
    run(
        folder,
        plan=[PROMO[0] | {"date": ahead(9)}, {"store": "South", "date": ahead(2), "open": 0}],
        overrides=[
            {"category": "drinks", "date": ahead(3), "forecast": 300},
            {"product": "tea", "date": ahead(4), "factor": 2},
        ],
        launches=[launch, {"store": "North", "product": "mate", "succeeds": "coffee", "date": ahead(2)}],
    )
    plan = [*PROMO, PROMO[0] | {"product": "chai"}]
    on_top = what_if(folder, plan, on_top=True).set_index(["series_id", "date"]).forecast
    tried = what_if(folder, plan)
    assert on_top["North|tea", ahead(9)] > 1.5 * tried.set_index(["series_id", "date"]).forecast["North|tea", ahead(9)]
    run(folder, plan=plan)
    assert_is_published(tried, folder)
    run(folder, plan="none")  # with no plan to replace, the others in the group are taken as published
    pd.testing.assert_frame_equal(
        what_if(folder, plan).drop(columns=BASELINES), tried.drop(columns=BASELINES), rtol=1e-3
    )


def test_a_price_cut_in_units_and_in_revenue(plain):
    with warnings.catch_warnings(action="error"):
        rows = what_if(plain, [{"series_id": "South|coffee", "date": ahead(2), "price": 1.6}])
    day = rows.iloc[1]
    last_price = SALES.query("store == 'South' and product == 'coffee'").price.iloc[TODAY]
    assert len(rows) == 14 and day.forecast / day.baseline == pytest.approx((1.6 / last_price) ** -1.5, rel=0.1)
    assert [day.price, day.revenue, day.baseline_revenue] == [1.6, 1.6 * day.forecast, last_price * day.baseline]


@pytest.mark.filterwarnings("ignore:The plan's")
def test_a_cut_for_a_few_series_is_no_change_of_currency(tmp_path):
    sales = pd.concat(SALES.assign(store=SALES.store + str(copy)) for copy in range(3))
    run(tmp_path, sales=sales)
    rows = what_if(tmp_path, [{"product": "coffee", "date": ahead(1), "price": 1.0}])
    assert rows.forecast[0] > 1.5 * rows.baseline[0]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"product": "tea", "price": 0.2}, '"price" is outside'),
        ({"product": "tea", "price": 20}, "moves no demand"),
        ({"price": 1.0}, "change of unit.*bread"),
        ({"product": "tea", "price": 3}, '"price" is outside'),
        ({"product": "bread", "promo": 1}, '"promo" is outside.*"North\\|bread"'),
        ({"product": "tea", "promo": 5}, '"promo" is outside'),
        ({"product": "tea", "holiday": 1}, "has no effect"),
    ],
)
def test_it_warns_of_what_has_never_been_seen(plain, row, words):
    with pytest.warns(UserWarning, match=words):
        what_if(plain, [row | {"date": ahead(1)}])


def test_it_warns_where_a_price_moves_nothing(tmp_path):
    run(tmp_path, sales=SALES.assign(price=4 - SALES.price))  # the days that sold more were dearer
    with pytest.warns(UserWarning, match="no response to the price.*tea"):
        rows = what_if(tmp_path, [{"product": "tea", "date": ahead(1), "price": 2.3}])
    assert rows.forecast[0] == pytest.approx(rows.baseline[0])


def test_what_its_group_has_seen_needs_no_warning(tmp_path):
    run(tmp_path, sales=SALES.assign(category="all one"))
    with warnings.catch_warnings(action="error"):
        rows = what_if(tmp_path, [{"product": "bread", "date": ahead(1), "promo": 1, "price": 1.6}])
    assert rows.forecast[0] > rows.baseline[0]


def test_clear_errors_and_notes(plain, tmp_path, caplog):
    with pytest.raises(SourceError, match='names no series.*"te"'):
        what_if(plain, [{"product": "te", "date": ahead(1), "promo": 1}])
    with pytest.raises(WarehouseError):
        what_if(tmp_path, PROMO)
    what_if(plain, [PROMO[0] | {"date": ahead(lead)} for lead in (0, 15)])
    assert "which are past" in caplog.text and "beyond the horizon" in caplog.text


@pytest.mark.parametrize("period", ["day", "week"])
def test_the_pages_form_covers_whole_periods(tmp_path, period):
    run(tmp_path, period=period, horizon=4)
    first = ahead(8 if period == "week" else 2).date()
    rows = tried_out(PageData(Storage(tmp_path)), "North|tea", first, first, {"open": 0})["rows"]
    (row,) = rows
    assert row["forecast"] == 0 and row["date"] == view(tmp_path, "forecasts", "DISTINCT date").date[1].date()


def test_a_closure_tomorrow_makes_today_an_eve_as_in_a_run(tmp_path):
    sales = SALES.assign(open=(SALES.date.dt.day != 9).astype(int), sales=SALES.sales * (1 + (SALES.date.dt.day == 8)))
    run(tmp_path, sales=sales)
    tried = what_if(tmp_path, plan := [{"store": "South", "date": ahead(1), "open": 0}])
    run(tmp_path, sales=sales, plan=plan)
    np.testing.assert_allclose(tried.forecast, forecasts(tmp_path).forecast[tried.series_id.unique()], rtol=1e-9)


@pytest.mark.filterwarnings("ignore:The plan's")
def test_an_opening_offer_is_not_a_new_series_regular_price(folder):
    new = {"store": "North", "date": ahead(1)}
    run(folder, launches=[new | {"product": "chai", "like": "tea"}, new | {"product": "mate", "succeeds": "coffee"}])
    offer = [new | {"product": name, "date": ahead(2), "promo": 1, "price": 1.5} for name in ("chai", "mate")]
    prices = what_if(folder, offer).pivot(index="date", columns="series_id", values="price")[:3]
    np.testing.assert_equal(prices["North|chai"].tolist(), [np.nan, 1.5, np.nan])
    assert prices["North|mate"].tolist()[1:] == [1.5, 2]


def test_a_span_is_a_row_for_each_of_its_days(plain, tmp_path):
    rows = f"Store;Product;Date;From;To;Promo\nNorth;tea;;{ahead(3):%d %b %Y};{ahead(4):%d %b %Y};1\n"
    (tmp_path / "plan.csv").write_text(f"{rows}North;tea;{ahead(6):%d %b %Y};;;1\n")
    tried = forecaster.what_if(plain, tmp_path / "plan.csv", only_these_days=True)
    each_day = what_if(plain, [*PROMO, PROMO[0] | {"date": ahead(6)}], on_top=True)
    pd.testing.assert_frame_equal(tried, each_day.iloc[[2, 3, 5]].reset_index(drop=True))


@pytest.mark.parametrize("last", [None, ahead(1)])
def test_a_span_without_a_later_end_is_refused(plain, last):
    with pytest.raises(SourceError, match="two dates, in order"):
        what_if(plain, [{"product": "tea", "from": ahead(3), "to": last, "promo": 1}])
