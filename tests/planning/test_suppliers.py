"""Fresh goods and suppliers as users give them, and what the buyer gets."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import forecaster
from forecaster.cli.commands import app
from tests.shop import LIGHT, day, table, view

pytestmark = [pytest.mark.scenario, pytest.mark.filterwarnings("ignore::UserWarning")]

TODAY = 118  # a Sunday, so the orders are for a Monday
RATES = {"bread": 30, "tea": 10, "saffron": 0.3}
RANDOM = np.random.default_rng(0)
SALES = pd.concat(
    table(x=RANDOM.poisson(rate, TODAY + 1)).drop(columns="series_id").assign(store=store, product=product, open=1)
    for store in ("N", "S")
    for product, rate in RATES.items()
)
OPTIONS = LIGHT | {"horizon": 28, "plan": pd.DataFrame({"store": ["S"], "date": day(TODAY + 2), "open": 0})}
STOCK = (
    SALES[["store", "product"]]
    .drop_duplicates()
    .assign(on_hand=[60, 40, 9] * 2, supplier="Mill", unit_cost=2.0, price=3.0)
)


def csv(text):
    return pd.read_csv(io.StringIO(text))


TERMS = csv("supplier,order_days,lead_time\nMill,Mon Thu,1")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    forecaster.run(SALES, folder := tmp_path_factory.mktemp("suppliers"), **OPTIONS)
    return folder


def orders(made, stock=STOCK, suppliers=TERMS, **more):
    return forecaster.orders(made, stock, suppliers=suppliers, **more).set_index("series_id")


def test_terms_fill_the_empty_cells_and_goods_wait_for_a_shut_day(made):
    found = orders(made)
    plain = forecaster.orders(made, STOCK.drop(columns="supplier").assign(lead_time=1, review=3)).set_index("series_id")
    assert found.quantity["N|bread"] == plain.quantity["N|bread"] > 60
    assert (found.arrives["S|bread"], found.review["S|bread"]) == (day(TODAY + 3), 2)
    assert orders(made, STOCK.assign(lead_time=2)).arrives["N|tea"] == day(TODAY + 3)


def test_a_store_s_own_row_comes_first_and_another_day_orders_nothing(made):
    found = orders(made, suppliers=csv("Vendor,Store,Order days,Lead time\nMILL,,Mon Thu,1\nmill,s,Wed,"))
    assert found.quantity["N|bread"] > 0 == found.quantity["S|bread"]
    assert (found.order_on["S|bread"], found.arrives["S|bread"]) == (day(TODAY + 3), day(TODAY + 4))


def test_profit_is_the_least_cost_with_the_margin_and_the_cost(made):
    given = STOCK.assign(shelf_life=3, holding_cost=2 * 0.25 / 365, shortage_cost=1.0, waste_cost=2.0)
    by_profit = orders(made, STOCK.assign(shelf_life=3))
    assert by_profit.quantity.equals(orders(made, given.drop(columns=["unit_cost", "price"])).quantity)
    assert by_profit.quantity["N|bread"] < orders(made).quantity["N|bread"]
    assert (by_profit.value == 2 * by_profit.quantity).all()


def test_a_service_level_says_what_it_wastes(made):
    row = orders(made, STOCK.assign(on_hand=0, shelf_life=1, service_level=0.99)).loc["N|tea"]
    assert row.expected_waste == pytest.approx(row.quantity - 10, abs=1.5)
    assert "are expected to expire" in row.caution and "expires before the next order" in row.caution
    assert row.stockout_chance > 0.99


def test_the_cost_of_a_case_is_divided_among_its_units(made):
    in_cases = STOCK.assign(unit="box of 10", on_hand=STOCK.on_hand / 10, unit_cost=20, price=30)
    assert orders(made, in_cases).value.equals(orders(made).value)


@pytest.mark.parametrize(
    ("cells", "terms", "problem"),
    [
        ({"supplier": "Nill"}, {}, 'the suppliers have no row for "Nill"'),
        ({"shelf_life": 0}, {}, "shelf_life must be a whole number, 1 or more"),
        ({"price": 1.5}, {}, "its price is below its unit_cost"),
        ({"unit_cost": None, "service_level": 0.9}, {"min_value": 10}, "so it needs unit_cost"),
        ({}, {"order_days": "Mon Thr"}, "order_days cannot be read: Mon Thr"),
        ({}, {"min_value": "a lot"}, "min_value cannot be read"),
        ({}, {"minimum pallets": 2}, "is not understood"),
        ({}, {"store": "South"}, "none for this store"),
        ({}, {"Blocked": "yes"}, "its status is Blocked"),
        ({}, {"Minimum order": 400}, "may be money or units"),
        ({}, {"min_quantity": "80 cases"}, "has to count single units"),
        ({}, {"min_quantity": "$400"}, "min_quantity cannot be read"),
    ],
)
def test_a_doubt_withholds_that_line_alone(made, cells, terms, problem):
    stock = pd.concat([STOCK.iloc[:1].assign(**{"supplier": "Farm"} | cells), STOCK.iloc[1:]])
    found = orders(made, stock, pd.concat([TERMS, TERMS.assign(supplier="Farm", **terms)]))
    assert problem in found.problem["N|bread"] and np.isnan(found.quantity["N|bread"])
    assert found.quantity.drop("N|bread").equals(orders(made).quantity.drop("N|bread"))


def test_working_days_leave_the_weekend_out_and_a_minimum_in_euros_is_money(made):
    found = orders(made, suppliers=csv("supplier,order_days,lead_time,Minimum order (EUR)\nMill,Fri,2 working days,5"))
    assert (found.arrives["N|tea"], found.min_value["N|tea"]) == (day(TODAY + 9), 5)


def test_what_a_minimum_does_to_a_line_is_said_and_counted(made):
    stock = STOCK.assign(on_hand=[0, 40, None] * 2, shelf_life=3)
    alone = orders(made, stock)
    filled, put_off = (orders(made, stock, TERMS.assign(min_value=least)).loc["N|bread"] for least in (300, 3000))
    assert "expected to expire" in filled.caution and "without the withheld lines" in filled.caution
    assert filled.at_stake == pytest.approx(filled.lost_until_arrival + 2 * filled.expected_waste)
    assert put_off.quantity == 0 and "it is put off" in put_off.caution
    assert put_off.at_stake > alone.at_stake["N|bread"] + 60


def test_one_half_roll_in_the_past_orders_no_half_rolls(tmp_path):
    forecaster.run(table(rolls=[100.5, *RANDOM.poisson(100, 60)]), tmp_path, **LIGHT)
    stock = csv("series_id,on_hand,lead_time,review,unit_cost,price\nrolls,0,0,1,1,2")
    assert forecaster.orders(tmp_path, stock).quantity[0] % 1 == 0


def test_sheets_replace_today_s_earlier_ones_and_nothing_else(made, tmp_path):
    def write(on_hand, out):
        STOCK.assign(on_hand=on_hand, lead_time=2, review=7).to_excel(tmp_path / "stock.xlsx", index=False)
        words = ["orders", tmp_path / "stock.xlsx", "--warehouse", made, "--sheets", tmp_path / out]
        return CliRunner().invoke(app, list(map(str, words))).exit_code

    assert (write(0, "."), write(0, "sheets.xlsx"), write(9, "sheets.xlsx")) == (0, 0, 0)
    (sheet,) = tmp_path.glob("*.csv")
    (notes := sheet.with_stem(f"{sheet.stem} notes")).write_text("mine")
    assert write(900, ".") == 0 and list(tmp_path.glob("*.csv")) == [notes]
    assert write(0, "stock.xlsx") != 0 and "on_hand" in pd.read_excel(tmp_path / "stock.xlsx", engine="openpyxl")


def test_finished_deliveries_teach_the_lead_time(made, caplog):
    ordered = [day(TODAY - 7 * weeks) for weeks in range(2, 8)]
    past = pd.DataFrame({"store": "N", "product": "tea", "quantity": 50, "ordered_on": ordered})
    past["received_on"] = past.ordered_on + pd.to_timedelta([3, 3, 3, 3, 3, 6], "D")
    found, steady = (orders(made, deliveries=rows).loc["N|bread"] for rows in (past, past[:5]))
    assert (found.arrives, found.delay, found.lead_time) == (day(TODAY + 4), 2, 3)
    assert (
        steady.quantity == orders(made, suppliers=TERMS.assign(lead_time=3)).quantity["N|bread"] < found.quantity - 40
    )
    assert "from +2 to +5 days after the stated lead time" in caplog.text and "+2 days" in found.caution
    assert orders(made, deliveries=past[:2]).quantity.equals(orders(made).quantity)


def test_the_night_meets_minimums_across_shards_and_ranks_the_morning_list(made, tmp_path):
    stock = STOCK.assign(on_hand=[10, 40, 90, 118, 900, 9], shelf_life=[None, None, None, None, 20, None])
    terms = TERMS.assign(min_value=1500)
    late = pd.DataFrame({"store": ["N"], "product": "tea", "quantity": 5, "date": day(TODAY - 2), "status": "open"})
    forecaster.run(SALES, tmp_path, stock=stock, suppliers=terms, deliveries=late, shards=3, **OPTIONS)
    lines = view(tmp_path, "orders").set_index("series_id")
    assert lines.quantity.equals(orders(made, stock, terms, deliveries=late).quantity)
    north, south = view(tmp_path, "supplier_orders").itertuples()
    assert (north.minimum, north.value, north.lines, south.minimum, south.quantity) == (
        "filled up",
        1500,
        2,
        "put off",
        0,
    )
    assert north.added == lines.for_minimum["N|bread"] + lines.for_minimum["N|tea"] and south.put_off > 0
    outlook = forecaster.query("FROM stock_outlook", tmp_path).set_index("series_id")
    assert outlook.concern[:3].to_dict() == {"S|tea": "expires", "N|saffron": "excess", "N|bread": "runs out"}
    assert outlook.runs_out_on["N|bread"] == day(TODAY + 1) and outlook.late["N|tea"] == 5
    assert outlook.lost_sales["N|bread"] == pytest.approx(20, abs=3) == outlook.at_stake["N|bread"]
    assert outlook.cover["N|tea"] == pytest.approx(4, abs=0.5)


def test_order_sheets_keep_names_as_text_and_out_of_paths(made, tmp_path):
    names = ["../=Mill", "../=Mill", "../=Mill", "MILL", "mill?", "mill?"]
    stock = STOCK.assign(supplier=names, on_hand=0, lead_time=2, review=7, pack=6, supplier_item="=1+1")
    stock.assign(Description="Loose").to_csv(tmp_path / "stock.csv", index=False)
    for out in ("sheets", "sheets.xlsx"):
        words = ["orders", tmp_path / "stock.csv", "--warehouse", made, "--sheets", tmp_path / out]
        assert CliRunner().invoke(app, list(map(str, words))).exit_code == 0
    sheets = [pd.read_csv(path) for path in (tmp_path / "sheets").iterdir()]
    assert sorted(map(len, sheets)) == [1, 2, 3]
    sent = pd.concat(sheets).sort_values(["store", "product"])
    assert sent.quantity.tolist() == forecaster.orders(made, stock).quantity.tolist() == (6 * sent.packs).tolist()
    assert set(sent.supplier_item) == {"'=1+1"} and set(sent.description) == {"Loose"}
    book = openpyxl.load_workbook(tmp_path / "sheets.xlsx")
    assert len(book.sheetnames) == 3 and not any(
        cell.data_type == "f" for sheet in book for row in sheet for cell in row
    )


def test_the_backtest_counts_waste_and_profit_on_the_supplier_s_days():
    sales = table(bread=[20] * 70, rolls=[10] * 70)
    stock = pd.DataFrame({"series_id": ["bread", "rolls"], "on_hand": 0, "supplier": "Mill", "shelf_life": 4})
    scores = forecaster.backtest_orders(
        sales, stock.assign(unit_cost=2, price=3), suppliers=TERMS, periods=14, cover=[8], **LIGHT
    )
    ours, rule = scores.itertuples()
    assert ours.waste < 10 < 100 < rule.waste and rule.waste_cost == 2 * rule.waste
    assert ours.profit == pytest.approx(13 * 30 - ours.cost) and ours.profit > 370 > rule.profit
