"""Stock and open orders as shops export them. Each gives the order of the plain table that means the same, or none."""

import random
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest

import forecaster
from forecaster.errors import SourceError
from tests.planning.shelves import shelf_rows
from tests.shop import LIGHT, day, night, table, view

pytestmark = [pytest.mark.scenario, pytest.mark.filterwarnings("ignore::UserWarning")]

TODAY = 160
NAMES = ["007", "AB-1", "Rye bread", "Z9"]
RANDOM = np.random.default_rng(0)
SALES = table(**{name: RANDOM.poisson(20, TODAY + 8) for name in NAMES})
OPTIONS = LIGHT | {"horizon": 28}
TERMS = {"on_hand": 100, "lead_time": 3, "review": 7, "service_level": 0.95}


def on(days_ahead):
    return f"{day(TODAY + days_ahead):%Y-%m-%d}"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    night(SALES, folder := tmp_path_factory.mktemp("orders"), TODAY, **OPTIONS)
    return folder


@pytest.fixture
def w(made, tmp_path):
    return shutil.copytree(made, tmp_path / "w")


@pytest.fixture
def order(made, tmp_path):
    """The row of AB-1, from the texts of a stock and of open orders, or from what a plain stock has otherwise."""

    def order(stock=None, deliveries=None, **given):
        if stock:
            (tmp_path / "stock.csv").write_text(f"{stock}\n")
        if isinstance(deliveries, str):
            (tmp_path / "due.csv").write_text(f"{deliveries}\n")
            deliveries = tmp_path / "due.csv"
        source = tmp_path / "stock.csv" if stock else shelf_rows(NAMES, **TERMS | given)
        return forecaster.orders(made, source, deliveries=deliveries).set_index("series_id").loc["AB-1"]

    return order


def with_terms(header, *rows):
    """Adds the terms that the header does not speak of."""
    terms = {name: value for name, value in TERMS.items() if name[:4] not in header.lower() and name != "on_hand"}
    lines = [["AB-1", row, *map(str, terms.values())] for row in rows]
    return "\n".join(map(",".join, [["SKU", header, *terms], *lines]))


def test_the_plain_order_is_ten_days_demand_and_a_margin_less_the_stock(order):
    assert order().quantity == pytest.approx(130, abs=15)


SAME_STOCK = [
    (("Qty on Hand,Lead Time (weeks)", "100,2"), {"lead_time": 14}),
    (("SOH,Lead Time (days)", "100,5"), {"lead_time": 5}),
    (("Stock,Lead time", "100,2 weeks"), {"lead_time": 14}),
    (("Stock,Lead time (working days)", "100,5"), {"lead_time": 7}),
    (("On Hand,Order Multiple", "100,48"), {"pack": 48}),
    (("On Hand,MOQ", "100,500"), {"min_order": 500}),
    (("On Hand,Committed", "100,30"), {"on_hand": 70}),
    (("On hand,Committed,Unavailable,Available", "100,20,10,70"), {"on_hand": 70}),
    (("Available", "70"), {"on_hand": 70}),
    (("On Hand,Bin", "60,A1", "40,B7"), {}),
    (("On Hand,Lot No.,Status", "100,1,Available", "40,2,Quarantine"), {}),
    (("On Hand", "-12"), {"on_hand": 0}),
    (("On Hand,Case Pack", "8 cases,12"), {"on_hand": 96, "pack": 12}),
    (("On Hand,UoM", "8,Box of 12"), {"on_hand": 96}),
    (("On Hand,Unit Cost,Reorder Point,Description,Barcode", "100,2.5,40,Nice,4006381333931"), {}),
    (("Stock,Bin", "60,A1", "40,A2", "100,Total"), {}),
    (("Stock,Bin", "60,A1", "40,A2", "100,"), {}),
    (("Stock,Location", "100,Main", "40,WH/Quarantine", "900,Partners/Customers"), {}),
    (("Location On Hand,Stock (€),Minimum order ($),Forecasted Quantity", "100,600,5000,130"), {}),
    (("Stock,Review", "100,weekly"), {}),
    (("On Hand,Best before", f"100,{on(200)}", f"40,{on(-1)}"), {}),
]


@pytest.mark.parametrize(("export", "plain"), SAME_STOCK, ids=[export[0] for export, _ in SAME_STOCK])
def test_an_export_gives_the_order_of_the_plain_stock(order, export, plain):
    assert order(with_terms(*export)).quantity == order(**plain).quantity


@pytest.mark.parametrize("header", ["Incoming", "Qty on Purch. Order", "In transit", "on_order"])
def test_a_column_of_open_orders_is_not_ordered_again(order, header):
    assert order(with_terms(f"On Hand,{header}", "100,60")).quantity == order(on_hand=160).quantity


@pytest.mark.parametrize(
    ("export", "cause"),
    [
        (("On Hand", "100", "100"), "2 rows"),
        (("On Hand", "8 cases"), "whose size is not known"),
        (("On Hand,Qty awaiting putaway", "100,50"), "not understood"),
        (("On Hand,Comitted", "100,50"), "not understood"),
        (("On Hand,Status", "100,X3"), "not understood"),
        (("On Hand,Bin,Lead time", "60,A,3", "40,B,9"), "differ in lead_time"),
        (("On Hand", "$600"), "cannot be read"),
        (("On Hand,Available", "100,130"), "available is more"),
    ],
)
def test_a_doubt_withholds_the_order(order, export, cause):
    found = order(with_terms(*export))
    assert np.isnan(found.quantity) and cause in found.problem


@pytest.mark.parametrize("export", [("On Hand,Status", "0,Discontinued"), ("On Hand,Blocked", "0,Yes")])
def test_a_stopped_item_gets_nothing(order, export):
    found = order(with_terms(*export))
    assert found.quantity == 0 and "nothing is ordered" in found.caution


def test_odd_stock_has_a_caution(order):
    assert "counts as 0" in order(on_hand=-5).caution
    with pytest.warns(UserWarning, match='"AB-1": check on_hand'):
        assert "check on_hand" in order(on_hand=100_000).caution
    assert pd.isna(order().caution)
    assert '"Back room" is not known' in order(with_terms("On Hand,Back room", "100,40")).caution


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("No.,Description", "AB-1,Coffee"),
        ("Code,Product Name", "ab 1,Coffee"),
        ("Item,Material", "10,AB-1"),
        ("Product", "[AB-1] Coffee"),
    ],
)
def test_the_key_is_the_column_that_has_the_sales_products(order, header, cells):
    assert (
        order(f"{header},Inventory,lead_time,review,service_level\n{cells},100,3,7,0.95").quantity == order().quantity
    )


def test_a_title_may_date_the_stock(order):
    title = f"Inventory summary\nAs of {day(TODAY - 2):%B %d, %Y}\n"
    assert order(title + with_terms("On Hand", "100")).quantity == order(as_of=on(-2)).quantity


COMING = {
    "case and spaces": f"sku,date,quantity\n ab-1 ,{on(2)},60",
    "two dates": f"SKU,Date,Expected Date,Quantity\nAB-1,{on(-9)},{on(2)},60",
    "only an order date": f"SKU,Order Date,Quantity\nAB-1,{on(-1)},60",
    "partly received": f"SKU,ETA,Qty Ordered,Qty Received\nAB-1,{on(2)},100,40",
    "in packs": f"SKU,ETA,Qty,Unit,Units per case\nAB-1,{on(2)},5,Case,12",
    "overdue and open": f"SKU,ETA,Qty,Status\nAB-1,{on(-4)},60,Open",
    "locked, and not come": f"Product,Expected Arrival,Quantity,Received Qty,State\nAB-1,{on(2)},60,0,done",
    "paid in advance": f"SKU,ETA,Qty,Status\nAB-1,{on(2)},60,Billed",
    "a return": f"Document Type,SKU,ETA,Qty\nOrder,AB-1,{on(2)},60\nReturn Order,AB-1,{on(2)},9",
    "an order's later line": f"PO,Status,SKU,ETA,Qty\nP1,Cancelled,Z9,{on(2)},5\n,,AB-1,,9\n"
    f"P2,Open,Z9,{on(2)},5\n,,AB-1,,60",
    "a line twice": f"PO,SKU,ETA,Qty\nP1,AB-1,{on(2)},60\nP1,AB-1,{on(2)},60",
    "two orders alike": f"PO,SKU,ETA,Qty\nP1,AB-1,{on(2)},30\nP2,AB-1,{on(2)},30",
    "lines that are over": f"SKU,ETA,Qty,Phase\nAB-1,{on(2)},60,Confirmed\n"
    + "\n".join(f"AB-1,{on(2)},9,{word}" for word in ("Draft", "Declined", "Deleted", "Done", "Fulfilled", "Canceled")),
}


@pytest.mark.parametrize("case", COMING)
def test_open_orders_are_read_as_the_sixty_that_are_coming(order, case):
    found = order(deliveries=COMING[case])
    assert found.on_order == 60 and found.quantity == pytest.approx(order(on_hand=160).quantity, abs=2)


def test_a_key_without_its_zeros_is_the_one_series_that_fits(made):
    due = pd.DataFrame({"sku": [7], "date": on(2), "quantity": 60})
    assert forecaster.orders(made, shelf_rows(NAMES, **TERMS), deliveries=due).on_order.tolist() == [60, 0, 0, 0]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (f"sku,date,quantity\nZ9,{on(2)},5\nAB-l,{on(2)},60", "may be meant for this one"),
        (f"sku,date,quantity\nZ9,{on(2)},5\n,{on(2)},60", "has no key"),
        (f"date,quantity\n{on(2)},60", "has no key"),
        (f"sku,date,quantity\nAB-1,{on(2)},60\nAB-1,{on(2)},60", "given twice"),
        (f"sku,date,quantity,status\nAB-1,{on(2)},60,Wibble", "not understood"),
        (f"sku,date,quantity,status\nAB-1,{on(2)},60,Partially received", "no column says how much"),
        ("sku,date,quantity\nAB-1,,60", "date is empty"),
        (f"sku,date,quantity\nZ9,{on(2)},5\nAB-1,1900-01-01,60", "date"),
    ],
)
def test_a_doubt_about_open_orders_withholds_the_order(order, lines, cause):
    found = order(deliveries=lines)
    assert np.isnan(found.quantity) and cause in found.problem


def sold_after(days_ago):
    return SALES[(SALES.series_id == "AB-1") & SALES.date.between(day(TODAY - days_ago + 1), day(TODAY))].sales.sum()


def test_a_dated_stock_is_rolled_forward_by_sales_and_deliveries(order):
    assert order(as_of=on(-3)).quantity == order(on_hand=100 - sold_after(3)).quantity
    came = pd.DataFrame({"sku": "AB-1", "date": [on(-3), on(-2)], "quantity": [500, 30]})
    assert order(deliveries=came, as_of=on(-3)).on_hand == 130 - sold_after(3)
    assert "far more has sold" in order(as_of=on(-20)).problem


def test_a_stock_that_is_newer_than_the_sales_orders_for_its_own_day(order):
    found = order(as_of=on(5))
    assert (found.order_on, found.arrives) == (day(TODAY + 6), day(TODAY + 9))
    assert found.quantity == pytest.approx(order().quantity, abs=8)
    with pytest.raises(SourceError, match="Do a run"):
        order(as_of=on(90))


def test_the_same_undated_stock_is_stale_until_it_moves(w):
    def problems(days, **given):
        forecaster.run(SALES, w, as_of=day(TODAY + days), stock=shelf_rows(NAMES, **TERMS | given), **OPTIONS)
        return view(w, "orders").problem.fillna("").str[:18].tolist()

    assert problems(0) == problems(0, review=6) == [""] * 4
    assert problems(1) == problems(2) == ["the stock is stale"] * 4
    assert problems(3, on_hand=[40, 100, 41, 42]) == ["", "the stock is stale", "", ""]
    assert problems(4, on_hand=[40, 100, 41, 42], as_of=on(4)) == [""] * 4


def test_an_item_that_stopped_selling_is_not_ordered(tmp_path):
    night(table(gone=[*RANDOM.poisson(20, 200), *[0] * 125], other=RANDOM.poisson(20, 325)), tmp_path, **OPTIONS)
    gone, other = forecaster.orders(tmp_path, shelf_rows(["gone", "other"], **TERMS | {"on_hand": 0})).itertuples()
    assert gone.quantity == 0 and other.quantity > 100


def test_the_order_falls_smoothly_as_holding_gets_dearer(order):
    costs = {"on_hand": 0, "lead_time": 0, "service_level": None, "shortage_cost": 0.65}
    found = [order(**costs, holding_cost=holding).quantity for holding in (0.01, 0.1, 0.11, 0.2, 0.3, 0.7)]
    # A unit that sells on day d is held for d - 1 nights, so it pays while (d - 1) * holding < 0.65.
    assert found[0] > 140 and found[1:] == pytest.approx([130, 120, 80, 60, 15], abs=12)


STOCK = [["sku", "on_hand", "committed", "lead_time", "review", "service_level", "pack"]]
STOCK += [[name, str(120 + 7 * i), str(11 + i), "3", "7", "0.95", "12"] for i, name in enumerate(NAMES)]
DUE = [["po", "sku", "date", "status", "received", "quantity"]]
DUE += [[f"P{i}", name, on(2), "open", "10", str(120 + i)] for i, name in enumerate(NAMES[:3])]


def mistyped(text, chance):
    """No slip that leaves another figure or date, since nothing could show it."""
    i = chance.randrange(len(text))
    if text[0].isdigit() and text != NAMES[0]:
        return chance.choice([f"{text[:i]}x{text[i:]}", "?", f"{text} heaps", f" {text} ", f"#{text}!"])
    return chance.choice([text.upper(), f" {text} ", text[:i] + text[i + 1 :], f"{text[:i]}q{text[i:]}", f"{text}_x"])


@pytest.mark.parametrize("seed", range(40))
def test_one_spoilt_thing_leaves_each_order_as_it_was_or_withholds_it(made, tmp_path, seed):
    def quantities(stock, due):
        (tmp_path / "stock.csv").write_text(stock)
        (tmp_path / "due.csv").write_text(due)
        with warnings.catch_warnings(action="ignore"):
            found = forecaster.orders(made, tmp_path / "stock.csv", deliveries=tmp_path / "due.csv")
        return found.set_index("series_id").quantity.dropna()

    def text(rows):
        return "".join(",".join(row) + "\n" for row in rows)

    chance = random.Random(seed)
    files = [[list(row) for row in rows] for rows in (STOCK, DUE)]
    clean = quantities(*map(text, files))
    side, kind = seed % 2, seed // 2 % 4
    rows = files[side]
    row = 0 if kind == 0 else chance.randrange(2 if kind == 3 else 1, len(rows))
    column = rows[0].index("sku") if kind == 1 else chance.randrange(len(rows[0]))
    if kind < 3:
        rows[row][column] = mistyped(rows[row][column], chance)
    texts = list(map(text, files))
    if kind == 3:
        texts[side] = text(rows[:row]) + text(rows[row : row + 1])[: chance.randrange(1, len(",".join(rows[row])))]
    try:
        spoilt = quantities(*texts)
    except SourceError:
        return
    assert len(clean) == 4 and spoilt.equals(clean[spoilt.index]), texts[side]
