"""Ledgers, lines by the case, pivot tables and grouped reports. In each, tea sold 9 and jam 4."""

import pytest

from forecaster.errors import SourceError
from forecaster.sources.options import ReadOptions, Roles
from forecaster.sources.read import read_source, scratch_connection

A, B = "2025-03-03", "2025-03-04"
EXPORTS = {
    "money beside a count": f"Date,Item,Sales,Cups Sold\n{A},tea,12.50,5\n{B},tea,10,4\n{A},jam,13.2,4",
    "whole money": f"Date,Item,Sales,Price,Cups Sold\n{A},tea,15,3,5\n{B},tea,12,3,4\n{A},jam,8,2,4",
    "a price that only shows": f"Date,Item,Sales,Each\n{A},tea,2.5,1\n{A},tea,7.5,3\n{B},tea,12.5,5\n{A},jam,13.2,4",
    "so much for each customer": f"Date,Item,Sales,Customers\n{A},tea,2,1\n{A},tea,4,2\n{B},tea,6,3\n{B},tea,-3,0\n"
    f"{A},jam,4,0",
    "movement types": f"Date,SKU,MvT,Qty\n{A},tea,601,10-\n{A},tea,602,1\n{B},tea,101,48\n{B},jam,601,4-",
    "unsigned movement types": f"Date,SKU,BWART,Qty\n{A},tea,601,10\n{A},tea,602,1\n{B},tea,101,48\n{B},jam,601,4",
    "kinds by their sign": f"Date,SKU,Type,Qty\n{A},tea,Invoice,-10\n{A},tea,Credit Memo,1\n{B},tea,Bill,48\n"
    f"{B},jam,Invoice,-4",
    "daily returns": f"Datum;Artikel;Menge;Retourenmenge\n{A};tea;10;1\n{B};jam;4;0",
    "sales and qty": f"Date,Item,Sales,Qty\n{A},tea,12.50,5\n{B},tea,10,4\n{A},jam,13.2,4",
    "a signed ledger": f"Date,Movement,SKU,Qty\n{A},Goods in,tea,50\n{A},Sale,tea,-10\n{B},Sales Return,tea,1\n"
    f"{B},Transfer,jam,-7\n{B},Sale,jam,-4\n{B},Purchase Return,jam,-2",
    "an unsigned ledger": f"Date,Type,SKU,Qty\n{A},Purchase,tea,50\n{A},Sale,tea,9\n{B},Sale,jam,4",
    "fees": f"date/time,settlement id,type,order id,sku,description,quantity\n{A},1,Order,1,tea,x,9\n"
    f"{A},1,FBA Inventory Reimbursement,,tea,x,3\n{B},1,Order,2,jam,y,4\n{B},1,Fee Adjustment,2,jam,y,4",
    "a factor": f"Date,Item,Qty,UOM,Qty. per Unit of Measure\n{A},tea,1,BOX,6\n{B},tea,3,PCS,1\n{A},jam,4,PCS,1",
    "a case size": f"Date,Item,Qty,Unit,Case Pack\n{A},tea,1,Case,6\n{B},tea,3,Each,6\n{A},jam,4,Each,12",
    "cases within the units": f"Date,Item,Cases,Units,Units per Case\n{A},tea,1,6,6\n{B},tea,0,3,6\n{A},jam,1,4,3",
    "a case size alone": f"Date,Item,Units,Case Pack\n{A},tea,6,12\n{B},tea,3,12\n{A},jam,4,6",
    "sizes in the unit": f"Date,Item,Qty,Unit\n{A},tea,1,Box of 6\n{B},tea,3,Each\n{A},jam,4,Each",
    "partly refunded": f"Order ID,Date,SKU,Qty,Refunded Qty\n1,{A},tea,10,-1\n2,{B},jam,4,0",
    "a quotation": f"Order ID,Date,State,SKU,Qty\n1,{A},sale,tea,9\n2,{B},sent,jam,7\n3,{B},done,jam,4",
    "sent goods": f"Order ID,Date,Status,SKU,Qty\n1,{A},paid,tea,9\n2,{B},sent,jam,4",
    "a first line's status": f"Order ID,Date,Status,SKU,Qty\n1,{A},paid,tea,9\n1,{A},,jam,4\n"
    f"2,{B},void,tea,1\n2,{B},,jam,1",
    "headings": f",Date,Qty\ntea,,\n,{A},5\n,{B},4\nTotal for tea,,9\njam,,\n,{A},4\nTotal for jam,,4",
    "headings among the dates": f"Date,Qty\ntea,\n{A},5\n{B},4\nTotal,9\njam,\n{A},4\nTotal,4",
    "days as headings": f"Product,Qty\n{A},\ntea,5\njam,4\n{B},\ntea,4",
    "names once": f"Product,Date,Qty\ntea,{A},5\n,{B},4\ntea Total,,9\njam,{A},3\n,{B},1\njam Total,,4",
}


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_gives_the_units_sold(read, write, export):
    assert read(write(EXPORTS[export]), max_bad_share=0).totals == {"tea": 9, "jam": 4}


def test_a_pivot_table_names_each_store_once(read, write):
    text = f"Store,Product,{A},{B}\nN,tea,1,2\n,jam,3,4\nN Total,,4,6\n"
    text += "S,tea,5,6\n,jam,7,8\nS Total,,12,14\nGrand Total,,16,20"
    assert read(write(text), max_bad_share=0).totals == {"N|tea": 3, "N|jam": 7, "S|tea": 11, "S|jam": 15}


def test_a_numbered_department_is_part_of_the_key(read, write):
    rows = "".join(f"1,{dept},{day},{dept}.5\n" for dept in (1, 2) for day in (A, B))
    assert read(write(f"Store,Dept,Date,Sales\n{rows}")).totals == {"1|1": 3, "1|2": 5}


DAYS = ",".join(f"2025-03-0{day}" for day in range(1, 7))
LOOSE = f"Date,Item,Cases,Units,Units per Case\n{A},tea,1,2,6\n{B},tea,0,3,6"
MOVES = "".join(f"{A},tea,{quantity}\n" for quantity in [-2] * 30 + [40])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"Row Labels,{DAYS}\nNorth,3,5,7,9,11,13\ntea,1,2,3,4,5,6\njam,2,3,4,5,6,7", "Line 2 is a subtotal"),
        (f"Row Labels,{DAYS}\ntea,1,2,3,4,5,6\njam,2,3,4,5,6,7\nNorth,3,5,7,9,11,13\nx,1,1,1,1,1,1", "Line 4 is a sub"),
        (f"Date,Item,Qty,Unit\n{A},tea,1,Case\n{B},tea,3,Each", '"Unit" has "case", "each"'),
        (f"Date,Item,Qty\n{MOVES}", '"Qty" are negative'),
        (LOOSE, '"Units" is often less than "Cases"'),
        (f"Date,Item,Boxes,Qty\n{A},tea,2,0\n{B},tea,0,3", '"Qty" is often less than "Boxes"'),
    ],
)
def test_what_stays_ambiguous_is_refused(read, write, text, message):
    with pytest.raises(SourceError, match=message):
        read(write(text))


def test_loose_units_are_taken_once_they_are_named(read, write):
    assert read(write(LOOSE), sales_column=["Units"]).totals == {"tea": 5}


@pytest.mark.parametrize(("line", "sold"), [("Sale,tea,-3", 3), ("Sale,tea,2", -2)])
def test_a_ledgers_next_day_keeps_its_sign(write, line, sold):
    with scratch_connection(1) as (con, folder):
        roles = read_source(con, write(EXPORTS["a signed ledger"]), ReadOptions(), folder=folder, settled=Roles()).roles
        path = write(f"Date,Movement,SKU,Qty\n{B},{line}\n{B},Purchase,tea,60")
        read_source(con, path, ReadOptions(), name="next", folder=folder, settled=roles)
        assert con.sql("SELECT sum(sales) FROM next").fetchall() == [(sold,)]
