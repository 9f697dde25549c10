"""Exports of tills and web shops. The totals are worked out by hand from the rows."""

from datetime import date

import duckdb
import numpy as np
import pytest

from forecaster.errors import SourceError
from forecaster.sources.columns.known_exports import known_exports
from forecaster.sources.options import ReadOptions, Roles
from forecaster.sources.read import read_source

SHOPIFY = """Name,Financial Status,Paid at,Created at,Lineitem quantity,Lineitem name,Lineitem price,Lineitem sku,\
Lineitem taxable,Cancelled at,Payment Method,Location,Total
#1,paid,2025-03-04 09:00:00 -0500,2025-03-03 23:52:00 -0500,2,Bun,1.5,B1,true,,Card,,9
#1,,,2025-03-03 23:52:00 -0500,1,Special,6,,true,,,,
#2,paid,,2025-03-04 10:00:00 -0500,10,Bun,1.5,B1,true,2025-03-05 10:00:00 -0500,Card,Quay,75
#2,,,2025-03-04 10:00:00 -0500,10,Special,6,,true,,,,
#3,refunded,,2025-03-04 11:00:00 -0500,20,Bun,1.5,B1,true,,Card,,30
#4,paid,,2025-03-04 12:00:00 -0500,40,Bun,1.5,B1,true,,(for testing) Bogus Gateway,,60
#5,partially_refunded,,2025-03-04 13:00:00 -0500,3,Bun,1.5,B1,false,,Card,,4.5
"""
TOAST = """Order Id,Sent Date,Item Id,SKU,Menu Item,Net Price,Qty,Void?,Tax Exempt
1,3/13/25 9:43 AM,31,,Bun,3,2.0,false,false
2,3/14/25 9:50 AM,31,,Bun,9,6.0,true,false
"""
KNOWN = {
    "Shopify or Squarespace orders": (SHOPIFY, {"B1": 5, "Special": 1}),
    "Shopify sales by product": (
        "Day,Product title,Total sales,Net items sold\n"
        "2025-03-03,Bun,82.5,5\n2025-03-03,,4.9,0\n2025-03-04,Bun,-16.5,-1\n",
        {"Bun": 4},
    ),
    "Shopify sales by product, from the older reports": (
        "day,product_title,variant_sku,orders,net_quantity,total_sales\n2025-03-03,Bun,B1,2,5,82.5\n",
        {"B1": 5},
    ),
    "Square item details": (
        "Date,Time,Item,Qty,Price Point Name,SKU,Net Sales,Event Type,Location,Count\n"
        "2025-03-03,10:10:00,Bun,3.0,Regular,B1,$9.00,Payment,Quay,3\n"
        "2025-03-03,10:20:00,Special,2.0,Regular,,$8.00,Payment,Quay,2\n"
        "2025-03-04,10:30:00,Bun,-1.0,Regular,B1,-$3.00,Refund,Quay,-1\n",
        {"Quay|B1": 2, "Quay|Special": 2},
    ),
    "Toast item selection details": (TOAST, {"Bun": 2}),
    "Amazon orders": (
        "amazon-order-id\tpurchase-date\tlast-updated-date\torder-status\tproduct-name\tsku\titem-status\tquantity\n"
        "1\t2025-03-03T13:18:00+00:00\t2025-03-05T13:18:00+00:00\tShipped\tBun\tB1\tShipped\t2\n"
        "1\t2025-03-03T13:18:00+00:00\t2025-03-05T13:18:00+00:00\tShipped\tPie\tP1\tCancelled\t4\n"
        "2\t2025-03-04T14:18:00+00:00\t2025-03-05T13:18:00+00:00\tCancelled\tBun\tB1\t\t\n",
        {"B1": 2, "P1": 0},
    ),
    "Amazon business report": (
        "Date,Ordered Product Sales,Units Ordered,Units Ordered - B2B,Sessions - Total\n3/13/25,$67.50,37,3,272\n",
        {"all": 37},
    ),
    "Odoo orders": (
        "Order Reference,Order Date,Status,Order Lines/Product,Order Lines/Quantity\n"
        "S1,2025-03-03 09:05:00,Sales Order,Bun,1\n,,,Pie,2\nS2,2025-03-04 09:05:00,Cancelled,Bun,10\n,,,Pie,20\n"
        "S3,2025-03-04 10:05:00,Quotation Sent,Bun,40\n,,,Total,73\n",
        {"Bun": 1, "Pie": 2},
    ),
    "Odoo orders, exported for import": (
        "name,date_order,state,order_line/product_id,order_line/product_uom_qty\n"
        "S1,2025-03-03 09:05:00,sale,Bun,1\n,,,Pie,2\nS2,2025-03-04 09:05:00,cancel,Bun,10\n",
        {"Bun": 1, "Pie": 2},
    ),
    "1C daily sales": (
        "date,date_block_num,shop_id,item_id,item_price,item_cnt_day\n03.03.2025,0,25,2553,1650.0,4.0\n",
        {"25|2553": 4},
    ),
    "Amazon transactions": (
        "date/time,settlement id,type,order id,sku,description,quantity\n2025-03-03 01:11,1,Order,1,B1,Bun,3\n"
        "2025-03-03 02:11,1,Refund,1,B1,Bun,1\n2025-03-03 03:11,1,Adjustment,,B1,Reimbursement,10\n",
        {"B1": 2},
    ),
    "eBay orders": (
        "Sales Record Number,Item Number,Item Title,Custom Label,Quantity,Sale Date,Paid On Date\n"
        "1,,,,3,Nov-01-25,Nov-02-25\n1,771,Bun,B1,2,Nov-01-25,\n1,772,Pie,,1,Nov-01-25,\n",
        {"B1": 2, "Pie": 1},
    ),
    "Lightspeed sales history": (
        "Date,Receipt Number,Line Type,Quantity,Details,Status,Sku\n2025-03-03,1,Sale,2,2 X Bun,CLOSED,\n"
        "2025-03-03,1,Sale Line,2,Bun,CLOSED,B1\n2025-03-03,1,Payment,,Cash,CLOSED,\n",
        {"B1": 2},
    ),
    "Magento order items": (
        "order_id,created_at,item_id,parent_item_id,product_type,sku,name,qty_ordered,price\n"
        "1,2025-03-03,1,,configurable,T-M,Tee,2,20\n1,2025-03-03,2,1,simple,T-M,Tee M,2,0\n",
        {"T-M": 2},
    ),
    "Etsy sold order items": (
        "Sale Date,Item Name,Buyer,Quantity,Price,Date Paid,Order ID,SKU\n10/13/25,Vase,ann,2,12.50,10/14/25,1,\n",
        {"Vase": 2},
    ),
}


@pytest.mark.parametrize("name", [export.name for export in known_exports()])
def test_a_known_export_is_named_and_read_the_same_on_the_night_after(read, write, name):
    content, totals = KNOWN[name]
    first = read(path := write(content), max_bad_share=0)
    assert (first.reading.how["Layout"], first.totals) == (name, totals)
    assert set(first.reading.drivers) <= {"price"}
    rows = first.rows
    read_source(first.con, path, ReadOptions(), settled=first.reading.roles)
    assert first.rows == rows


def test_an_order_counts_on_the_day_it_was_made(read, write):
    assert ("Special", date(2025, 3, 3), 1) in read(write(SHOPIFY)).rows


def test_a_warehouse_from_before_keeps_its_keys_and_loses_its_voids(write):
    def totals(content, settled):
        with duckdb.connect() as con:
            reading = read_source(con, write(content), ReadOptions(), settled=settled)
            return con.sql("SELECT series_id, sum(sales) FROM incoming GROUP BY 1").fetchall(), reading.drivers

    drivers = {"void": "Void?", "tax_exempt": "Tax Exempt"}
    toast = Roles(sales=["Qty"], drivers=drivers, flags=list(drivers), describing={"product": "Item Id"})
    assert totals(TOAST.replace("SKU", "Server"), toast) == ([("31", 2)], ("tax_exempt",))
    one_series = Roles(sales=["qty"], unused=["Item description"])
    assert totals("date,Item description,qty\n2025-03-03,Bun,3\n", one_series)[0] == [("all", 3)]


@pytest.mark.parametrize(
    ("column", "sale", "no_sale"),
    [
        ("Order Status", "wc-completed", "wc-cancelled"),
        ("state", "complete", "CANCELED"),
        ("Financial Status", "partially refunded", "Refunded"),
        ("Status", "open", "Test"),
        ("Status", "Cancellation requested", "Cancelled by customer"),
        ("État", "Payé", "Annulé"),
        ("IsVoided", "0", "1"),
        ("Storno", "nein", "ja"),
        ("cancelled_at", "", "2025-03-05"),
        ("Void Reason", "", "Wrong table"),
        ("test", "false", "true"),
        ("Refunded", "", "x"),
        ("Transaction Type", "Sale", "Void"),
    ],
)
def test_rows_that_are_no_sale_in_any_source(read, write, column, sale, no_sale):
    path = write(f"Order #,Date,Item,Qty,{column}\n1,2025-03-03,Bun,2,{sale}\n2,2025-03-04,Bun,9,{no_sale}\n")
    result = read(path)
    assert result.select("sales") == [(0,), (2,)]
    assert (result.issues, result.reading.drivers) == ([("not_sold", None)], ())
    assert read(path, status_column=["none"]).totals == {"Bun": 11}


@pytest.mark.parametrize(
    ("column", "rows", "total"),
    [
        ("Receipt type", ["5,Sale", "2,Refund"], 3),
        ("Belegart", ["5,Rechnung", "2,Gutschrift"], 3),
        ("Type", ["5,Cash", "2,Credit card"], 7),
        ("Status", ["5,Completed", "-2,Refunded"], 3),
        ("Status", ["5,Completed", "2,Refunded", "-2,Refunded"], 5),
        ("returned", ["5,0", "2,1"], 7),
        ("test", ["5,False", "2,True"], 7),
        ("Product status", ["5,active", "2,cancelled"], 7),
        ("type", ["5,Bottle", "2,Test"], 7),
    ],
)
def test_returns_and_words_that_mean_something_else(read, write, column, rows, total):
    lines = "".join(f"2025-03-0{i},Bun,{row}\n" for i, row in enumerate(rows, 1))
    assert read(write(f"Date,Item,Qty,{column}\n{lines}")).totals == {"Bun": total}


def test_a_column_that_would_cancel_most_rows_has_to_be_named(read, write):
    path = write("Date,Item,Qty,Cancelled on\n" + "2025-03-03,Bun,1,2025-04-01\n" * 20 + "2025-03-03,Bun,1,\n")
    with pytest.raises(SourceError, match="20 of 21 rows.*--status-column none"):
        read(path)
    result = read(path, status_column=["Cancelled on"])
    read_source(result.con, path, ReadOptions(), settled=result.reading.roles)
    assert result.totals == {"Bun": 1}


def till_roll(**columns):
    """300 lines on 150 receipts. Each further column is made from a line's number and its product's."""
    products = np.random.default_rng(0).integers(3, size=300)
    lines = [
        [f"2025-03-{1 + i // 20:02}", f"{9 + i % 20 // 2}:00", f"item {p}", *(make(i, p) for make in columns.values())]
        for i, p in enumerate(products)
    ]
    return "".join(",".join(map(str, line)) + "\n" for line in [["Date", "Time", "Item", *columns], *lines])


@pytest.mark.parametrize(
    "columns",
    [
        {},
        {"TransactionNo": lambda i, p: 5000 + i // 2},
        {"Vorgang": lambda i, p: (i // 2 * 7919) % 10007},
        {"Seq": lambda i, p: i % 20},
        {"Cena": lambda i, p: 2.5 + p},
        {"Amount": lambda i, p: 2.5 + p, "Price": lambda i, p: 2.5 + p},
    ],
    ids=["alone", "receipt", "scattered receipt", "restarting", "price", "amount"],
)
def test_a_till_roll_with_no_quantity_has_a_unit_in_each_row(read, write, columns):
    result = read(path := write(till_roll(**columns)))
    assert (len(result.totals), sum(result.totals.values())) == (3, 300)
    assert "each row counts as one unit" in result.notes
    read_source(result.con, path, ReadOptions(), settled=result.reading.roles)
    assert sum(result.totals.values()) == 300
    read_source(result.con, write(till_roll(Qty=lambda i, p: 2)), ReadOptions(), settled=result.reading.roles)
    assert sum(result.totals.values()) == 600


def test_a_quantity_is_told_by_its_words_and_is_not_replaced_by_counting(read, write):
    further = {"Qty in stock": lambda i, p: 300 - i, "Net total": lambda i, p: 7}
    result = read(write(till_roll(**{"Item Quantity Sold": lambda i, p: 2}, **further)))
    assert sum(result.totals.values()) == 600
    with pytest.raises(SourceError, match='was in the column "Item Quantity Sold"'):
        read_source(result.con, write(till_roll()), ReadOptions(), settled=result.reading.roles)
    assert read(write("Date,Pieces shipped,Visitors,Avg price\n2025-03-03,4,90,2.5\n")).totals == {"all": 4}


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (till_roll(Amount=lambda i, p: (2.5 + p) * (1 + i % 3)), "--sales-column Amount.*--sales-column none"),
        ("Date,Tea,Oat milk,Visitors\n2025-03-03,1,2,90\n", "--sales-column Tea --sales-column 'Oat milk'"),
        ("Date,Tea,Takings\n2025-03-03,1,$9.00\n", '"Takings" does not look like a product'),
        ("Date,Cash,Card\n2025-03-03,100,900\n", '"Cash" does not look like a product'),
        ("Order #,Date,Item #,Item Name,Qty\n1,2025-03-03,1,Bun,2\n2,2025-03-03,1,Pie,1\n", "several.*--key-column"),
        (till_roll(item_id=lambda i, p: 900 + i, Qty=lambda i, p: 1), "in two rows.*--key-column"),
        ("Date,Item,Page views\n2025-03-03,Bun,90\n", "--sales-column NAME"),
        (
            "Date,Shipped,Item,Qty\n" + "2025-03-03,2025-03-04,Bun,1\n" * 9 + ",2025-03-04,Bun,1\n",
            '--date-column.*"Shipped"',
        ),
        ("Date,Item,Sales\n2025-03-03,Bun,good\n2025-03-04,Bun,1\n", "wrong column.*--sales-column"),
    ],
    ids=["multiples", "visitors", "money", "tenders", "positions", "line ids", "views", "dates", "words"],
)
def test_weak_evidence_is_refused_with_the_flags_that_settle_it(read, write, content, flags):
    with pytest.raises(SourceError, match=flags) as caught:
        read(write(content))
    assert "--max-bad-share" not in str(caught.value)


def test_later_lines_take_their_own_order_s_date_where_numbers_repeat(read, write):
    rows = "1,2025-03-03,Bun,1\n1,,Pie,2\n2,2025-03-03,Bun,1\n1,2025-03-04,Bun,1\n1,,Pie,4\n"
    result = read(write(f"Receipt No.,Date,Lines/Product,Qty\n{rows}"), max_bad_share=0)
    assert result.rows[-2:] == [("Pie", date(2025, 3, 3), 2), ("Pie", date(2025, 3, 4), 4)]


@pytest.mark.parametrize(
    "header",
    [
        ",North,,South,\nDate,tea,jam,tea,jam",
        "Date,North,North,South,South\n,tea,jam,tea,jam",
        "store,North,North,South,South\nproduct,tea,jam,tea,jam\ndate,,,,",
        "product,tea,jam,tea,jam\nstore,North,North,South,South\ndate,,,,",
    ],
    ids=["spanning", "repeated", "pandas", "products above"],
)
def test_stores_and_products_in_two_header_rows(read, write, header):
    result = read(write(f"{header}\n2024-01-01,1,2,3,4\n2024-01-02,1,2,3,4\n"), max_bad_share=0)
    assert result.totals == {"North|tea": 2, "North|jam": 4, "South|tea": 6, "South|jam": 8}
    assert result.select("DISTINCT store") == [("North",), ("South",)]


@pytest.mark.parametrize(
    "content",
    [
        ",2024-01-31,,2024-02-01,\nItem,Qty,Sales,Qty,Sales\ntea,1,9,2,18\njam,3,9,4,12\n",
        ",tea,,jam,\nDate,Units,Revenue,Units,Revenue\n2024-01-31,1,9,3,9\n2024-02-01,2,18,4,12\n",
        ",Revenue,,Qty,\nDate,tea,jam,tea,jam\n2024-01-31,9,9,1,3\n2024-02-01,18,12,2,4\n",
        ",Jan 2024,,Feb 2024\nItem,30,31,1\ntea,,1,2\njam,,3,4\n",
    ],
    ids=["days over measures", "products over measures", "measures over products", "months over days"],
)
def test_measures_and_months_in_two_header_rows(read, write, content):
    days = [date(2024, 1, 31), date(2024, 2, 1)]
    assert read(write(content), max_bad_share=0).rows == list(
        zip(["jam"] * 2 + ["tea"] * 2, days * 2, [3, 4, 1, 2], strict=True)
    )


def test_a_till_roll_s_refunds_totals_and_payments(read, write):
    lines = ["Bun,3.00", "Bun,3.00", "SUBTOTAL,6.00", "Cash,20.00", "Bun,-3.00", "Cash,-3.00", "Bun,3.00", "Total,3.00"]
    rows = "".join(f"2025-03-03,1,{line}\n" for line in lines)
    assert read(write(f"Date,Receipt,Item,Amount\n{rows}")).totals == {"Bun": 2}


def test_without_a_code_a_product_goes_by_its_name_and_variant(read, write):
    rows = "2025-03-03,Latte,Small,,2,1,2\n2025-03-03,Latte,Large,,1,1,2\n2025-03-03,Bun,,B1,4,1,2\n"
    result = read(write(f"Date,Name,Variant,SKU,Quantity,Price (net),Price (gross)\n{rows}"))
    assert result.totals == {"Latte - Small": 2, "Latte - Large": 1, "B1": 4}
    assert "could each be the price" in result.notes
