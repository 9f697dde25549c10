import shutil

import numpy as np
import pandas as pd
import pytest

import forecaster
from forecaster.planning.launches.handover import error_around
from forecaster.sales.planes import History, Planes, inherit
from tests.planner.chain import PRODUCTS, SALES, SETTINGS, STORES, TODAY, ahead, forecasts, run, series
from tests.planning.shelves import shelf_rows
from tests.shop import ask, assert_same, view

pytestmark = pytest.mark.scenario

CHAI = {"store": "North", "product": "chai", "like": "bread", "date": ahead(3)}
VIEWS = ("forecasts", "base_forecasts", "lead_time_demand", "group_forecasts")


def test_a_new_product_follows_its_like_with_a_wider_range_and_can_be_ordered(plain, folder):
    run(folder, launches=[CHAI | {"factor": 0.5}], stock=shelf_rows(["North|chai"], on_hand=0))
    chai, bread = forecasts(folder, "North|chai"), forecasts(folder, "North|bread")
    assert (chai.loc[:2, ["forecast", "p99"]] == 0).all(axis=None)
    np.testing.assert_allclose(chai.forecast[2:], bread.forecast[2:] / 2, rtol=0.02)
    assert (chai.eval("(p90 - p10) / forecast")[2:] > 2.5 * bread.eval("(p90 - p10) / forecast")[2:]).all()
    total = ask(folder, "FROM lead_time_demand WHERE series_id = 'North|chai' AND days = 14").iloc[0]
    assert total.p10 < 0.4 * total.forecast and total.p90 > 1.7 * total.forecast  # days do not average the doubt out
    assert view(folder, "orders").quantity.max() > chai.forecast[2:5].sum()
    listed = ask(folder, "SELECT store, product, category, status FROM series WHERE series_id = 'North|chai'")
    assert listed.values.tolist() == [["North", "chai", "food", "not launched"]]
    assert ask(
        folder, "SELECT launch FROM why WHERE series_id = 'North|chai' ORDER BY date"
    ).launch.tolist() == pytest.approx(chai.forecast.tolist())
    assert forecasts(folder).drop("North|chai").equals(forecasts(plain))


def test_a_category_is_the_mean_of_its_members_in_each_store(folder):
    run(folder, launches=[{"product": "cake", "like": "food", "date": ahead(1)}])
    means = forecasts(folder).forecast.groupby("series_id").mean()
    for store in STORES:
        assert means[f"{store}|cake"] == pytest.approx(means[[f"{store}|bread", f"{store}|salt"]].mean(), rel=0.02)
    assert error_around(np.array([[1.0], [9.0]])) == pytest.approx(0.8 * 2**0.5)  # they differ by 0.8 of their mean


def test_a_groups_plan_lifts_a_launch_as_it_does_its_group(folder):
    plan = [{"category": "drinks", "date": ahead(lead), "promo": int(lead == 4)} for lead in (3, 4, 5)]
    run(folder, launches=[CHAI | {"like": "tea"}], plan=plan)
    chai = forecasts(folder, "North|chai").forecast
    assert chai[3] == pytest.approx(20, rel=0.2) and chai[4] / chai[3] == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize("own_keys", [False, True])
def test_a_new_store_and_the_doubt_that_its_series_share(tmp_path, own_keys):
    sales = SALES.assign(series_id=SALES["product"] + "@" + SALES.store) if own_keys else SALES
    result = run(tmp_path, sales=sales, launches=[{"store": "East", "like": "South", "date": ahead(1), "factor": 0.5}])
    assert 'do not have yet: "East"' in str(result)
    names = ask(tmp_path, "SELECT series_id FROM series WHERE store = 'East' AND category IS NOT NULL").series_id
    assert set(names) == {f"{product}@East" if own_keys else f"East|{product}" for product in PRODUCTS}
    east = ask(tmp_path, "FROM group_lead_time_demand WHERE name = 'East' AND days = 7").iloc[0]
    assert east.forecast == pytest.approx(8 * sum(level for _, level in PRODUCTS.values()), rel=0.15)


def test_many_launches_do_not_average_their_doubt_out(folder):
    run(folder, launches=[CHAI | {"product": f"p{i}", "category": "new", "date": ahead(1)} for i in range(100)])
    total = ask(folder, "FROM group_lead_time_demand WHERE name = 'new' AND days = 7").iloc[0]
    assert total.p90 > 1.3 * total.forecast


@pytest.mark.parametrize("level", [3, pytest.param(120, marks=pytest.mark.slow)])
def test_it_hands_over_to_its_own_sales_whatever_the_shards(folder, tmp_path, level):
    sales = pd.concat([SALES, series("North", "chai", "food", level, first=TODAY + 3, offers=False)])
    split = shutil.copytree(folder, tmp_path / "split")
    weights = []
    for lead in (3, 12, 59):
        assert "keys" not in str(run(folder, TODAY + lead, sales, launches=[CHAI]).alerts)
        members = ask(folder, "FROM base_forecasts WHERE series_id = 'North|chai' AND horizon = 1").set_index("model")
        assert members.weight.sum() == pytest.approx(1)
        assert members.eval("weight * forecast").sum() == pytest.approx(forecasts(folder, "North|chai").forecast[1])
        weights.append(members.weight.get("launch", 0))
        if lead == 12:
            assert forecasts(folder, "North|chai").forecast.mean() == pytest.approx(level * 8 / 7, rel=0.3)
            total = ask(folder, "FROM lead_time_demand WHERE series_id = 'North|chai' AND days = 14").iloc[0]
            assert total.p10 < 0.6 * total.forecast  # its first days may not last
            run(split, TODAY + lead, sales, launches=[CHAI], shards=4)
            assert_same(folder, split, VIEWS)
    assert 1 > weights[0] > weights[1] > weights[2] == 0
    assert view(folder, "launches").status.tolist() == ["on its own"]


def test_a_launch_that_does_not_sell_is_reported_and_fades(folder):
    assert "due and have not sold" in str(run(folder, TODAY + 30, launches=[CHAI]))
    assert forecasts(folder, "North|chai").forecast.mean() == pytest.approx(30 * 8 / 7 / 2, rel=0.15)


def test_successors_take_over_the_history_and_are_no_swap_of_keys(plain, folder):
    rows = [{"product": f"new {name}", "succeeds": name, "date": ahead(3)} for name in PRODUCTS]
    plan = [{"category": "drinks", "date": ahead(4), "promo": 1}]
    run(folder, launches=rows, plan=plan)
    tried = forecaster.what_if(plain, pd.DataFrame(plan)).query("series_id == 'South|tea'").forecast.to_numpy()
    np.testing.assert_allclose(forecasts(folder, "South|tea").forecast, [*tried[:2], *[0] * 12])
    np.testing.assert_allclose(forecasts(folder, "South|new tea").forecast, [0, 0, *tried[2:]], rtol=0.1)

    widths = [
        forecasts(w, name).eval("p90 - p10")[4:].sum()
        for w, name in ((plain, "South|bread"), (folder, "South|new bread"))
    ]
    assert widths[1] > 1.5 * widths[0]

    is_new = SALES.date >= ahead(3)
    renamed = SALES.assign(product=np.where(is_new, "new ", "") + SALES["product"], price=SALES.price * (1 + is_new))
    assert run(folder, TODAY + 5, renamed, plan="none").alerts == []
    assert forecasts(folder, "South|new bread").forecast.mean() == pytest.approx(60 * 8 / 7, rel=0.1)
    assert ask(folder, "SELECT status FROM series WHERE series_id = 'South|bread'").iat[0, 0] == "ended"


def test_a_chain_of_successors_with_a_factor_stays_in_whole_units(tmp_path):
    is_later = (SALES["product"] == "salt") & (SALES.date >= ahead(-2))
    sales = SALES.assign(product=SALES["product"].mask(is_later, "salt 2"))
    first = {"store": "South", "product": "salt 2", "succeeds": "salt", "date": ahead(-2)}
    run(
        tmp_path,
        sales=sales,
        launches=[first, first | {"product": "salt 3", "succeeds": "salt 2", "date": ahead(1), "factor": 0.3}],
    )
    third = forecasts(tmp_path, "South|salt 3")
    assert third.forecast.mean() == pytest.approx(0.3 * 4 * 8 / 7, rel=0.2) and (third.p90 % 1 == 0).all()
    assert ask(tmp_path, "SELECT min(rmse) FROM series_health WHERE series_id = 'South|salt 3'").iat[0, 0] > 0


def test_an_end_date_and_its_removal(plain, folder):
    run(folder, launches=[{"product": "tea", "ends": ahead(5)}, {"store": "North", "product": "tea", "ends": ahead(9)}])
    last = ask(
        folder, "SELECT series_id, max(horizon) FROM forecasts WHERE p99 > 0 AND series_id LIKE '%tea' GROUP BY 1"
    )
    assert dict(last.values) == {"North|tea": 9, "South|tea": 5}
    run(folder, launches="none")
    assert_same(folder, plain, VIEWS)


def test_a_like_that_is_weighed_gives_fractions(tmp_path):
    run(tmp_path, sales=SALES.assign(sales=SALES.sales / 100), launches=[CHAI])
    assert 0.05 < forecasts(tmp_path, "North|chai").p25[4] < 0.3


def test_each_row_that_cannot_be_used_is_reported(folder):
    rows = {
        "is called": CHAI | {"like": "brad"},
        "date is empty": CHAI | {"date": None},
        "like itself": CHAI | {"product": "bread"},
        "above 0": CHAI | {"factor": 0},
        "needs like": CHAI | {"like": None},
        "several series": CHAI | {"like": None, "succeeds": "food"},
        "no series or group": {"product": "nothing", "ends": ahead(1)},
        "they differ": CHAI | {"product": "twice"},
    }
    result = run(folder, launches=[*rows.values(), CHAI | {"product": "twice", "like": "tea"}])
    problems = ask(folder, "FROM launches ORDER BY line").problem
    assert all(words in problem for words, problem in zip(rows, problems, strict=True))
    assert "bad_launches" in str(result.alerts) and len(view(folder, "series")) == 8


def test_an_announced_opening_raises_no_alarm(folder):
    new = [series("North", f"p{i}", "food", 30, first=TODAY + 1) for i in range(6)]
    launches = [CHAI | {"product": f"p{i}", "date": ahead(1)} for i in range(6)]
    assert run(folder, TODAY + 1, pd.concat([SALES, *new]), launches=launches).alerts == []


def test_a_like_that_no_longer_sells_is_named(tmp_path):
    sales = SALES.assign(sales=SALES.sales.mask((SALES["product"] == "bread") & (SALES.date > ahead(-40)), 0))
    result = run(tmp_path, sales=sales, launches=[CHAI, CHAI | {"product": "cake", "like": "food"}])
    assert 'next to 0: "North|chai".' in str(result)
    assert forecasts(tmp_path, "North|cake").forecast[3:].sum() == pytest.approx(
        forecasts(tmp_path, "North|salt").forecast[3:].sum(), rel=0.05
    )


@pytest.mark.slow
def test_no_later_sale_reaches_a_launch(folder, tmp_path):
    later = pd.concat(
        [
            SALES,
            series("North", "chai", "tisanes", 500, first=TODAY + 3),
            series("North", "jam", "food", 900, first=TODAY + 1),
        ]
    )
    launches = pd.DataFrame([CHAI | {"like": "food"}])
    columns = ["store", "product", "category", "date", "sales"]
    both = [
        forecaster.forecast(rows[columns], as_of=ahead(0), launches=launches, **SETTINGS)
        for rows in (later, SALES[SALES.date <= ahead(0)])
    ]
    pd.testing.assert_frame_equal(*both)


def test_by_the_week(tmp_path):
    overrides = [{"series_id": "North|chai", "date": ahead(17), "factor": 2}]
    run(
        tmp_path, launches=[CHAI | {"date": ahead(8), "ends": ahead(21)}], overrides=overrides, period="week", horizon=4
    )
    np.testing.assert_allclose(forecasts(tmp_path, "North|chai").forecast, [0, 240, 480, 0], rtol=0.15)


@pytest.mark.parametrize("succession", [2, pytest.param(5, marks=pytest.mark.slow), 8])
def test_a_new_store_sells_one_of_a_product_and_its_successor_on_any_day(folder, succession):
    rows = [
        {"store": "East", "like": "North", "date": ahead(5)},
        {"product": "rye", "succeeds": "bread", "date": ahead(succession)},
        CHAI | {"product": "later", "date": ahead(9)},
    ]
    sales = pd.concat([SALES, series("North", "unannounced", "food", 5, first=TODAY + 6)])
    sales["product"] = sales["product"].mask((sales["product"] == "bread") & (sales.date >= ahead(succession)), "rye")
    for today in (TODAY, TODAY + 7):
        assert "bad_launches" not in str(run(folder, today, sales, launches=rows).alerts)
        east = ask(folder, "FROM forecasts JOIN series USING (series_id) WHERE store = 'East'")
        loaves = east[east["product"].isin(["bread", "rye"]) & (east.date >= ahead(5))].groupby("date").forecast.sum()
        assert loaves.between(20, 75).all() and not {"later", "unannounced"} & set(east["product"])


@pytest.mark.parametrize("ending", [{"product": "tea"}, {"store": "South"}])
def test_an_announced_end_raises_no_alarm(folder, ending):
    ((column, name),) = ending.items()
    sales = SALES[(SALES[column] != name) | (SALES.date <= ahead(1))]
    for today in (TODAY + 2, TODAY + 6):
        assert run(folder, today, sales, launches=[ending | {"ends": ahead(1)}]).alerts == []


def test_a_hand_worked_inheritance():
    prices = {"price": np.array([[np.nan, np.nan, 6, 6]])}
    planes = Planes(None, np.array([[0.0, 1, 5, 7]]), prices, np.array([1]), np.zeros((1, 4), bool), None)
    old = History(np.array([[4.0, 3, 1, 0]]), {"price": np.array([[1.0, 2, 2, 2]])}, np.array([0]))
    inherit(planes, np.array([0]), old, np.arange(4), first_days=np.array([2]), factors=np.array([2.0]))
    assert [planes.sales.tolist(), prices["price"].tolist()] == [[[8, 7, 7, 7]], [[3, 6, 6, 6]]]


def test_a_file_as_a_spreadsheet_pads_it(folder, tmp_path):
    lines = [
        "store;product;like;date;factor;ends",
        "North\u00a0;chai;\u00a0bread;24.05.2023;5,0E+00; ",
        "North;salt;;;;30.05.2023",
    ]
    (path := tmp_path / "launches.csv").write_text("\n".join(lines), "utf-8")
    run(folder, launches=str(path))
    assert view(folder, "launches", "series_id, status").values.tolist() == [
        ["North|chai", "upcoming"],
        ["North|salt", "ending"],
    ]
    assert forecasts(folder, "North|chai").forecast[3] == pytest.approx(150, rel=0.15)


def test_the_successor_of_a_launch_keeps_borrowing_when_that_one_starts_to_sell(tmp_path):
    """One poor first day of the predecessor is all the history that its successor has."""
    first_day = series("North", "chai", "food", 1, first=TODAY, last=TODAY, offers=False).assign(sales=1.0)
    chai = CHAI | {"date": ahead(0), "factor": 0.5}
    heir = {"store": "North", "product": "chai 2", "succeeds": "chai", "date": ahead(3), "factor": 2.0}
    run(tmp_path, sales=pd.concat([SALES, first_day]), launches=[chai, heir])
    borrowed = ask(tmp_path, "FROM base_forecasts WHERE series_id = 'North|chai 2' AND horizon = 3").set_index("model")
    assert borrowed.forecast["launch"] == pytest.approx(forecasts(tmp_path, "North|bread").forecast[3], rel=0.02)
    assert borrowed.forecast.drop("launch").max() == pytest.approx(2 * 1.0, rel=0.3)


def test_a_backfill_does_not_read_the_planners_tables(folder):
    result = run(folder, TODAY - 3, launches=str(folder / "absent.csv"))
    assert result.kind == "backfill" and "A backfill has no overrides or launches." in result.notes


def test_tidying_a_succession_away_does_not_revive_the_old_product(folder):
    old = (SALES.store == "North") & (SALES["product"] == "tea")
    sales = SALES.assign(product=SALES["product"].mask(old & (SALES.date > ahead(0)), "green tea"))
    succession = {"store": "North", "product": "green tea", "succeeds": "tea", "date": ahead(1)}
    run(folder, TODAY + 2, sales, launches=[succession, CHAI])
    for today in (TODAY + 3, TODAY + 4):
        run(folder, today, sales, launches=[CHAI])
        assert forecasts(folder, "North|tea").forecast.sum() == 0 < forecasts(folder, "North|green tea").forecast.min()


def test_a_backtest_does_not_know_todays_launches(tmp_path):
    (tmp_path / "l.csv").write_text(f"store,product,ends\nNorth,tea,{ahead(-40).date()}\n")
    sales = SALES[SALES.date <= ahead(0)]
    plain = forecaster.backtest(sales, windows=2, **SETTINGS)
    assert str(forecaster.backtest(sales, windows=2, launches=tmp_path / "l.csv", **SETTINGS)) == str(plain)
