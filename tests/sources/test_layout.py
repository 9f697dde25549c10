from datetime import date

import pytest

from forecaster.errors import SourceError

ONE, TWO = date(2024, 1, 1), date(2024, 1, 2)


@pytest.mark.parametrize(
    "content",
    [
        "Date,tea,1001,Total\n2024-01-01,1,,1\n2024-01-02,2,3,5\nTotal,3,3,6\n",
        ",tea,1001\n2024-01-01,1,\n2024-01-02,2,3\n",
        "Item,2024-01-01,2024-01-02,Total\ntea,1,2,3\n1001,,3,3\nTotal,1,5,6\n",
        "Report\n,01.01.2024,02.01.2024\ntea,1,2\n1001,-,3\n",
        "year,month,day,item,units\n2024,1,1,tea,1\n2024,1,2,tea,2\n2024,1,2,1001,3\n",
        "when,flavour,scoops\n2024-01-01,tea,1\n2024-01-02,tea,2\n2024-01-02,1001,3\n2024-01-02,Total,5\n2024-01-01,Total,1\n",
        "unique_id,ds,y\ntea,2024-01-01,1\n tea ,2024-01-02,2\n1001,2024-01-02,3\n",
    ],
    ids=["products across", "no corner", "days across", "days, no corner", "split date", "unusual names", "nixtla"],
)
def test_layouts(read, write, content):
    assert read(write(content), max_bad_share=0).rows == [("1001", TWO, 3), ("tea", ONE, 1), ("tea", TWO, 2)]


def test_a_wide_file_keeps_its_stores_and_its_plan(read, write):
    result = read(write("date,store,tea,jam,promo\n2024-01-01,N,1,0,0\n2024-01-02,N,,,1\n"))
    assert result.select("series_id, sales, promo") == [
        ("N|jam", 0, 0),
        ("N|jam", None, 1),
        ("N|tea", 1, 0),
        ("N|tea", None, 1),
    ]


def test_composite_keys_never_collide(read, write):
    pairs = [("a|b", "c"), ("a", "b|c"), ("a\\", "b|c"), ("a\\|b", "c")]
    result = read(write("store,sku,date,qty\n" + "".join(f"{s},{p},2024-01-01,1\n" for s, p in pairs)))
    assert len(result.totals) == 4
    assert result.select("store, product") == sorted(pairs)


def test_a_key_does_not_depend_on_column_order_type_or_company(read, write):
    assert read(write("qty,sku,date,store\n1,42,2024-01-01,7\n")).totals == {"7|42": 1}
    assert read("SELECT 7 AS store, 42.0::DOUBLE AS sku, DATE '2024-01-01' AS date, 1 AS qty").totals == {"7|42": 1}


def test_keys_that_look_alike_stay_apart_with_a_note(read, write):
    result = read(write("sku,date,qty\nOat milk,2024-01-01,1\nOat\xa0milk,2024-01-02,1\noat milk,2024-01-03,1\n"))
    assert result.totals == {"Oat milk": 2, "oat milk": 1}
    assert "look alike" in result.notes


def test_a_plan_s_keys_in_two_letter_cases_are_not_said_to_stay_apart(read, write):
    assert "look alike" not in read(write("sku,date,promo\ntea,2024-01-01,1\nTEA,2024-01-02,1\n"), plan=True).notes


def test_keys_that_differ_only_in_the_kind_of_apostrophe_look_alike(read, write):
    assert "look alike" in read(write("sku,date,qty\nBen's,2024-01-01,1\nBEN’S,2024-01-02,1\n")).notes
    assert "look alike" not in read(write("sku,date,qty\nBen's,2024-01-01,1\nBén's,2024-01-02,1\n")).notes


def test_a_product_called_total_is_kept(read, write):
    assert read(write("sku,date,qty\nTotal,2024-01-01,1\ntea,2024-01-01,9\n")).totals == {"Total": 1, "tea": 9}


def test_drivers_and_describing_columns(read, write):
    result = read(
        write(
            "series_id,date,sales,Unit Price,On Promotion,closed,holiday,event,Snap,slot,stock,status,Brand Name\n"
            "a,2024-01-01,3,1.5,yes,0,New Year,Fair,1,0,9,live,Acme\n"
            "a,2024-01-02,4,2,no,1,no,,0,1,8,live,Acme\n"
        )
    )
    assert result.reading.drivers == ("price", "promo", "open", "event", "holiday", "snap", "source_slot")
    assert result.reading.describing == ("source_status", "brand_name")
    assert result.select("price, promo, open, event, holiday") == [(1.5, 1, 1, "Fair", 1), (2, 0, 0, None, 0)]


@pytest.mark.parametrize(
    "content, options, message",
    [
        ("date,sales,qty\n2024-01-01,1,2\n", {}, "--sales-column"),
        ("date,sku,a,b\n2024-01-01,x,5,2\n", {}, "--sales-column"),
        ("date,tea,jam,mean_temp\n2024-01-01,1,2,3\n", {}, "mean_temp"),
        ("made,sent,sales\n2024-01-01,2024-01-02,1\n", {}, "--date-column"),
        ("date,sales,sales\n2024-01-01,1,2\n", {}, "--sales-column|same name"),
        ("date,colour,size,qty\n2024-01-01,red,S,1\n2024-01-01,blue,M,1\n", {}, "--key-column"),
        ("date,sales\n2024-01-01,1\n", {"key_column": ["sku"]}, 'no column "sku".*"date", "sales"'),
        ("date,sales,sky\n2024-01-01,1,blue\n", {"driver_column": ["sky"]}, "needs numbers"),
        ("date,sku,stock_level\n2024-01-01,x,5\n", {}, "--sales-column"),
        ("date,tea,jam\n2024-01-01,1,2\n2024-01-01,1,4\n", {}, "--sales-column"),
        ("Item,15 Jan,16 Jan,17 Jan\ntea,1,2,3\n", {}, "no year"),
        ("Item,2024-01-30,2024-01-31,2024-01-32\ntea,1,2,3\n", {}, '"2024-01-32" is not a date'),
        ("Item,Jan,Feb,Mar\ntea,1,2,3\n", {}, "monthly"),
        ("date,sales\n2024-01-01,\n", {}, "no sales"),
    ],
)
def test_ambiguity_names_the_cause_and_the_flag(read, write, content, options, message):
    with pytest.raises(SourceError, match=message):
        read(write(content), **options)


def test_a_plan_needs_no_sales_and_no_key(read, write):
    path = write("store,sku,date,promo\nN,tea,2030-01-01,1\n,,2030-01-08,0\n")
    assert read(path, plan=True, sales_column=["qty"], driver_column=["heat"]).select("series_id, sales, promo") == [
        ("N|tea", None, 1),
        (None, None, 0),
    ]
    path = write("date,event\n2030-01-01,Fair\n")
    assert read(path, plan=True, key_column=["sku"], date_column="Tag").select("series_id, event") == [(None, "Fair")]
    assert read(write("date,promo\n"), plan=True).rows == []


def test_key_columns_keep_their_own_names(read, write):
    result = read(write("Date,Store,sku,qty\n2024-01-01,01,007,3\n2024-01-02,01,007,4\n"))
    assert result.reading.describing == ("store", "product", "sku")
