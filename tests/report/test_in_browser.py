"""The offline files in Chromium."""

import csv
import re
from datetime import datetime, timedelta
from urllib.parse import quote

import pandas as pd
import pytest
from playwright.sync_api import expect

import forecaster
from forecaster.report import offline
from forecaster.report.document import write_experiment
from tests.planning.shelves import shelf_rows
from tests.planning.test_periods import LIGHT, rows
from tests.report import shop, study
from tests.report.browser import assert_no_markup_ran, complaints, needs_chromium, opened_page, tooltips, visit

pytestmark = [pytest.mark.slow, needs_chromium]
VIEWS = ("overview", "search", "accuracy", "planning", "tuning", "runs")


@pytest.fixture
def page():
    with opened_page() as page:
        found = complaints(page)
        yield page
        assert found == []


@pytest.fixture
def show(page, tmp_path):
    def show(warehouse):
        offline.write_report(str(warehouse), out := tmp_path / "report.html")
        page.goto(out.as_uri())

    return show


def test_every_view_draws_and_names_stay_text(page, show, warehouse):
    show(warehouse)
    for view in VIEWS:
        visit(page, view)
        assert page.locator("table").count() > 0
        assert all(tooltips(page))
        assert_no_markup_ran(page)
    for name in shop.NAMES[:3]:
        visit(page, f"series/{quote(name, safe='')}")
        expect(page.locator(".title h2")).to_have_text(name)
        assert shop.MODEL in tooltips(page)[-1]
        for button in page.locator(".choices button").all():
            button.click()
        assert_no_markup_ran(page)


@pytest.mark.parametrize(
    ("frequency", "period", "unit"), [("W-MON", "auto", "week"), ("ME", "auto", "month"), ("D", "week", "week")]
)
def test_weeks_months_and_orders_draw(page, show, tmp_path, frequency, period, unit):
    sales = rows(pd.date_range(end="2024-05-31", periods=300 if frequency == "D" else 60, freq=frequency), 40)
    stock = shelf_rows(["s00", "s01", "<img src=x onerror=alert(1)>"], on_hand=[0, 9000, 0])
    for as_of, counted in ((sales.date.unique()[-9], None), (None, stock)):
        forecaster.run(sales, tmp_path / "w", as_of=as_of, period=period, stock=counted, **LIGHT)
    show(tmp_path / "w")
    for view in (*VIEWS[:4], "orders", "series/s00"):
        visit(page, view)
        assert all(tooltips(page)) and not re.search(r"NaN|undefined|[Nn]ext-day", page.locator("main").inner_text())
        assert_no_markup_ran(page)
    quantity = forecaster.query("SELECT quantity FROM orders WHERE series_id = 's00'", tmp_path / "w").quantity[0]
    expect(page.get_by_role("heading", name=f"Order {quantity:,.0f}")).to_be_visible()
    expect(page.get_by_text(f"Next 2 {unit}s")).to_be_visible()


def test_search_leads_to_a_series_and_back(page, show, warehouse):
    show(warehouse)
    page.get_by_label("Search series").fill("żółw food")
    expect(page.locator("td a")).to_have_text([shop.AWKWARD])
    page.keyboard.press("Enter")
    expect(page.locator(".title h2")).to_have_text(shop.AWKWARD)
    page.go_back()
    expect(page.get_by_label("Search series")).to_have_value("żółw food")


def test_accuracy_leads_to_a_series_with_its_override_and_its_change(page, show, warehouse):
    show(warehouse)
    visit(page, "accuracy")
    expect(page.get_by_role("cell", name=shop.REASON)).to_be_visible()
    page.get_by_role("link", name=shop.IMAGE).click()
    expect(page.locator("td a")).to_have_count(2)
    page.get_by_role("link", name=shop.SCRIPT).click()
    expect(page.get_by_text(f"Overridden, {shop.REASON}")).to_be_visible()
    expect(page.get_by_text(re.compile(r"units since .*: new sales"))).to_be_visible()
    assert_no_markup_ran(page)


def test_a_download_holds_what_is_shown_and_no_formula(page, show, warehouse):
    def downloaded(view):
        visit(page, view)
        with page.expect_download() as download:
            page.get_by_role("button", name="Download CSV").first.click()
        return list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))

    show(warehouse)
    assert {row["series_id"] for row in downloaded("search")} == set(shop.NAMES)
    assert downloaded("planning")[0]["reason"] == f"'{shop.REASON}"
    published = forecaster.query("SELECT forecast FROM forecasts WHERE series_id = 'Milk' ORDER BY date", warehouse)
    shown = [float(row["forecast"]) for row in downloaded("series/Milk") if row["forecast"]]
    assert shown == published.forecast.tolist()


def test_the_download_of_a_long_order_list_is_whole_and_exact(page, show, tmp_path):
    days = pd.date_range(end=shop.LAST, periods=30)
    sales = pd.DataFrame([("North", f"p{i}", day, 5000 + i) for i in range(251) for day in days])
    sales.columns = ["store", "product", "date", "sales"]
    stock = pd.DataFrame({"store": "North", "product": [f"p{i}" for i in range(250)], "on_hand": 0, "pack": 0.25})
    forecaster.run(
        sales, tmp_path, stock=stock.assign(lead_time=1, review=7, service_level=0.9), models=["smooth_slow"]
    )
    show(tmp_path)
    visit(page, "orders")
    expect(page.get_by_text("Nor do 1 series with no stock row")).to_be_visible()
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").last.click()
    found = pd.read_csv(download.value.path()).set_index("product").quantity.sort_index()
    orders = forecaster.query("FROM orders", tmp_path).set_index("product").quantity.sort_index()
    assert len(found) == 251 and found.max() > 10_000 and found.equals(orders)


@pytest.mark.parametrize("width", [360, 1000, 1370])
def test_no_list_of_series_is_cut_off(page, show, warehouse, width):
    page.set_viewport_size({"width": width, "height": 900})
    show(warehouse)
    for view in VIEWS[:3]:
        visit(page, view)
        assert page.evaluate(
            "[...document.querySelectorAll('html, .scroll')].every(e => e.scrollWidth <= e.clientWidth)"
        )


def test_one_run_with_no_tuning(page, show, one_run):
    show(one_run)
    expect(page.locator(".legend").first).to_contain_text("simulated, never published")
    visit(page, "series/Milk")
    expect(page.locator(".empty").last).to_contain_text("from the second night")
    visit(page, "tuning")
    expect(page.locator(".empty")).to_contain_text("No tuning has run yet")


def test_only_a_blocked_run(page, show, only_blocked):
    show(only_blocked)
    expect(page.locator(".verdict.stop")).to_contain_text("Nothing is published yet")
    expect(page.locator(".alert")).to_contain_text("Trading days missing")
    for view, words in (("search", "Nothing is published"), ("tuning", "nothing to tune"), ("runs", "blocked")):
        visit(page, view)
        expect(page.locator("main")).to_contain_text(words)


def test_a_file_says_what_it_leaves_out_and_how_old_it_is(page, show, warehouse, monkeypatch):
    monkeypatch.setattr(offline, "EMBEDDED", 2)
    page.clock.set_fixed_time(datetime.now() + timedelta(10))
    show(warehouse)
    expect(page.locator("main > .note")).to_contain_text("details for 2 of 5 series")
    expect(page.locator("main > .note")).to_contain_text("days old")
    expect(page.locator(".verdict.good")).to_have_count(0)


def test_the_experiment(page, tmp_path):
    write_experiment(study.result(), out := tmp_path / "experiment.html")
    page.goto(out.as_uri())
    expect(page.locator("canvas")).to_have_count(3)
    expect(page.locator("tbody tr")).to_have_count(3)
    assert shop.MODEL in tooltips(page)[1]
    assert_no_markup_ran(page)
