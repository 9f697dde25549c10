"""Orders as users ask for them: from tables, by the command, in Python and at night."""

import shutil
import sqlite3

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import forecaster
from forecaster.cli.commands import app
from forecaster.errors import SourceError
from forecaster.jobs.doctor import doctor
from tests.planning.shelves import shelf_rows
from tests.shop import LIGHT, day, night, settings_for, table, view

pytestmark = pytest.mark.scenario

SALES = pd.concat(
    table(x=np.random.default_rng(rate).poisson(rate, 100)).drop(columns="series_id").assign(store=store, sku=sku)
    for store, sku, rate in (("N", "007", 20), ("N", "8", 2), ("S", "007", 9))
)
NAMES = ["N|007", "N|8", "S|007"]
DUE = pd.DataFrame({"store": "N", "sku": "007", "date": [day(99), day(101)], "quantity": [15, 5]})


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    night(SALES, folder := tmp_path_factory.mktemp("orders"), 98, **LIGHT, lead_times=[3], quantiles=[0.97])
    return folder


@pytest.fixture
def w(made, tmp_path):
    return shutil.copytree(made, tmp_path / "w")


def test_an_order_can_be_checked_against_the_lead_time_s_quantile(made):
    found = forecaster.orders(made, shelf_rows(NAMES, on_hand=2, lead_time=0, service_level=0.97))
    assert found.quantity.tolist() == (view(made, "lead_time_demand").p97 - 2).tolist()
    assert set(found.arrives) == {day(99)}


def test_the_command_python_and_the_night_agree(w, tmp_path):
    stock = (
        shelf_rows(NAMES, pack=[6, None, 1])
        .drop(columns="series_id")
        .assign(store=list("NNS"), sku=["007", "8", "007"])
    )
    stock.to_csv(tmp_path / "stock.csv", index=False)
    DUE.to_csv(tmp_path / "due.csv", index=False)
    forecaster.run(SALES, w, as_of=day(98), stock=stock, deliveries=DUE, **LIGHT)
    files = sorted(w.rglob("*"))
    words = ["orders", tmp_path / "stock.csv", "--deliveries", tmp_path / "due.csv", "--warehouse", w]
    assert CliRunner().invoke(app, [*map(str, words), "--out", str(tmp_path / "o.parquet")]).exit_code == 0
    nightly = view(w, "orders")
    for other in (forecaster.orders(w, stock, deliveries=DUE), pd.read_parquet(tmp_path / "o.parquet")):
        pd.testing.assert_frame_equal(other.select_dtypes("number"), nightly.select_dtypes("number"))
    assert nightly.on_order.tolist() == [20, 0, 0] and nightly.quantity[0] % 6 == 0
    assert sorted(w.rglob("*")) == files


@pytest.mark.parametrize(
    ("cells", "problem"),
    [
        ("N|8,,2,3,0.9,,", "on_hand is empty"),
        ("N|8,1e13,2,3,0.9,,", "more than can be meant"),
        ("N|8,lots,2,3,0.9,,", "on_hand cannot be read: lots"),
        ("N|8,1,2.5,3,0.9,,", "lead_time must be a whole number"),
        ("N|8,1,2,3 moons,0.9,,", "review cannot be read"),
        ("N|8,1,2,0,0.9,,", "review must be"),
        ("N|8,1,5,3,0.9,,", "beyond the horizon of 7"),
        ("N|8,1,2,3,95,,", "such as 0.95"),
        ("N|8,1,2,3,,0.2,", "it needs service_level"),
        ("N|8,1,2,3,0.9,0.2,1", "one or the other"),
        ("N|8,1,2,3,,0,1", "holding_cost must be"),
        ("N|8,1,2,3,0.9,,\nN|8,1,2,3,0.9,,", "2 rows for it"),
        ("N|9,1,2,3,0.9,,", "no series has this key"),
        (",1,2,3,0.9,,", "the key is empty"),
    ],
)
def test_a_bad_row_is_reported_and_gets_no_order(made, tmp_path, cells, problem):
    header = "series_id,on_hand,lead_time,review,service_level,holding_cost,shortage_cost"
    (tmp_path / "stock.csv").write_text(f"{header}\nN|007,1,2,3,95%,,\n{cells}\n")
    with pytest.warns(UserWarning, match=problem):
        good, bad, *_ = forecaster.orders(made, tmp_path / "stock.csv").itertuples()
    assert good.quantity > 60 and good.service_level == 0.95
    assert np.isnan(bad.quantity) and problem in bad.problem


def test_series_with_no_stock_row_are_listed_last(made):
    found = forecaster.orders(made, shelf_rows(NAMES[2:]))
    assert found.series_id.tolist() == [NAMES[2], *NAMES[:2]] and found.store.tolist() == list("SNN")
    assert found.problem.fillna("").tolist() == ["", *["the stock has no row for it"] * 2]


def test_stock_from_a_database_goes_by_describing_columns(tmp_path):
    night(SALES.assign(series_id=SALES.store + "/" + SALES.sku), tmp_path / "w", **LIGHT)
    with sqlite3.connect(tmp_path / "erp.db") as con:
        shelf_rows("x").drop(columns="series_id").assign(store="S", sku="007").to_sql("stock", con, index=False)
    assert (
        forecaster.orders(tmp_path / "w", f"sqlite:///{tmp_path}/erp.db").dropna(subset="quantity").series_id.item()
        == "S/007"
    )


def test_a_table_without_a_needed_column_is_refused(made):
    with pytest.raises(SourceError, match='no column "lead_time"'):
        forecaster.orders(made, shelf_rows(NAMES).drop(columns="lead_time"))


@pytest.mark.slow
def test_the_nights_after_never_show_old_orders(w, tmp_path):
    def run(as_of, stock):
        return forecaster.run(SALES, w, as_of=day(as_of), stock=stock, **LIGHT)

    result = run(98, shelf_rows(NAMES[:2], on_hand=[5, None]))
    assert [alert.kind for alert in result.alerts] == ["bad_stock"] and "no row for 1 series" in str(result)
    assert {"bad_stock", "missing_stock"} <= set(view(w, "data_issues").kind)
    assert run(98, shelf_rows(NAMES[:2], on_hand=[5, None])).kind == "unchanged"
    assert run(98, shelf_rows(NAMES, on_hand=500)).kind == "rerun"
    orders = view(w, "orders")
    assert orders.quantity.tolist() == [0, 0, 0]

    max(w.glob("data/*/orders-*.parquet"), key=lambda path: path.stat().st_mtime).write_bytes(b"torn")
    assert not doctor(settings_for(w)).left
    assert view(w, "orders").equals(orders)

    assert "`orders` is empty" in str(run(98, None))
    result = run(99, tmp_path / "gone.csv")
    assert [alert.kind for alert in result.alerts] == ["no_orders"]
    assert view(w, "orders").empty and set(view(w, "forecasts").as_of) == {day(99)}


@pytest.mark.slow
def test_the_backtest_delivers_its_service_level_and_beats_an_average_that_misses_the_weekdays():
    random = np.random.default_rng(0)
    rates = 30 * np.tile([0.5, 0.5, 0.5, 0.5, 1, 3, 1], 20)
    sales = table(**{f"s{i}": random.poisson(rates) for i in range(60)})
    stock = shelf_rows(sales.series_id.unique(), lead_time=1, review=3)
    options = LIGHT | {"warm_up_days": 42}
    scores = forecaster.backtest_orders(sales, stock, periods=19, holding_cost=0.1, shortage_cost=1, **options)
    assert scores.service_level[0] == pytest.approx(0.9, abs=0.04)
    assert scores.cost[0] < 0.7 * scores.cost[1:].min()


def test_the_backtest_leaves_out_a_series_that_is_launched_during_it(caplog):
    sales = table(old=[5] * 60, new=[9] * 60).query("series_id == 'old' or date > @day(57)", local_dict={"day": day})
    stock = shelf_rows(["old", "new"], lead_time=0, review=3)
    with caplog.at_level("INFO"):
        scores = forecaster.backtest_orders(sales, stock, periods=3, **LIGHT)
    assert scores.lost_sales.tolist() == [0, 0, 0, 0]
    assert "1 series that were not on sale" in caplog.text


@pytest.mark.parametrize("days_ago", [0, 3, 30])
def test_a_past_delivery_is_not_counted_again(made, days_ago):
    stock = shelf_rows(NAMES, lead_time=3, review=4)
    due = pd.DataFrame({"series_id": NAMES, "date": day(98 - days_ago), "quantity": 50})
    assert forecaster.orders(made, stock, deliveries=due).quantity.equals(forecaster.orders(made, stock).quantity)
