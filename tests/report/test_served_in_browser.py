"""The page as Airflow serves it, for daily and for weekly sales."""

import re
import shutil
from datetime import UTC, datetime
from types import SimpleNamespace
from urllib.parse import quote

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import forecaster
from forecaster.evaluate import tuning
from forecaster.jobs.withdraw import withdraw
from forecaster.report import offline
from tests.report.browser import needs_chromium, opened_page, tooltips, visit
from tests.report.served import Served
from tests.shop import settings_for

pytestmark = [pytest.mark.slow, needs_chromium, pytest.mark.filterwarnings("ignore::UserWarning")]
PRODUCTS = {"Green Tea": 40, "Tea": 10, "Crème brûlée": 20}
TEA = f"series/{quote('North|Tea')}"
LAST = pd.Timestamp("2025-01-04")  # a Saturday, which names the weeks


class Shop:
    def __init__(self, unit, folder):
        self.is_daily, self.folder = unit == "day", folder
        self.step = pd.Timedelta(days=1 if self.is_daily else 7)
        self.dates = pd.date_range(end=LAST + self.step, periods=200, freq=self.step)
        random = np.random.default_rng(0)
        promo = (np.arange(200) // 3 % 4 == 1).astype(int)
        self.sales = pd.concat(
            pd.DataFrame({"date": self.dates, "sales": random.poisson(level * (1 + promo)), "promo": promo}).assign(
                store="North", product=name, price=2.5
            )
            for name, level in PRODUCTS.items()
        )
        self.stock = pd.DataFrame({"store": "North", "product": list(PRODUCTS), "on_hand": ["0", "5", "x" * 40]})
        self.stock = self.stock.assign(lead_time=0, review=2, service_level=0.999, supplier="Leaf", unit_cost=1.0)
        self.stock["Description"] = ["", "Ceylon blend", "Aux Œufs"]

    def run(self, periods_later=0, **more):
        settings = {"models": ["smooth_medium", "smooth_fast"], "horizon": 12, "publish_anyway": True}
        settings |= {} if self.is_daily else {"week_start": "sunday"}
        return forecaster.run(self.sales, self.folder, as_of=LAST + periods_later * self.step, **settings | more)

    def ask(self, sql):
        return forecaster.query(sql, self.folder)


@pytest.fixture(scope="module", params=["day", "week"])
def made(request, tmp_path_factory):
    shop = Shop(request.param, tmp_path_factory.mktemp(request.param))
    shop.run(-2)
    shop.run(-1)
    shop.run(stock=shop.stock)
    return shop


@pytest.fixture
def shop(made, tmp_path):
    return Shop("day" if made.is_daily else "week", shutil.copytree(made.folder, tmp_path / "w"))


@pytest.fixture(scope="module")
def browser_page():
    with opened_page() as page:
        yield page


@pytest.fixture
def page(browser_page):
    with browser_page.context.browser.new_page(viewport={"width": 1440, "height": 900}) as page:
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        assert errors == []


@pytest.fixture
def served(page, monkeypatch):
    return Served(page, monkeypatch)


def downloaded(page, card):
    with page.expect_download() as download:
        page.locator(".card", has_text=card).get_by_role("button", name="Download CSV").first.click()
    return pd.read_csv(download.value.path())


def test_a_promo_on_one_date_raises_that_date(page, served, shop):
    served.open(shop.folder, TEA)
    chosen = LAST + 9 * shop.step
    page.get_by_label("To", exact=True).select_option(f"{chosen:%Y-%m-%d}")
    page.get_by_label("From").select_option(f"{chosen:%Y-%m-%d}")
    expect(page.get_by_label("Price, now 2.50")).to_be_visible()
    page.get_by_label("Promo", exact=True).select_option("On")
    plan = pd.DataFrame({"series_id": ["North|Tea"], "date": chosen, "promo": 1})
    (row,) = forecaster.what_if(shop.folder, plan, only_these_days=True).itertuples()
    span = "13 Jan 2025" if shop.is_daily else "2 Mar 2025 to 8 Mar 2025"
    outcome = f"{span}: Units {row.baseline:.1f} → {row.forecast:.1f} (+"
    expect(page.locator(".outcome")).to_contain_text(outcome, timeout=60_000)
    expect(page.locator(".outcome")).to_contain_text(f"→ {row.revenue:.1f} (+")


def test_an_order_says_when_it_is_needed_and_leads_to_its_sheet(page, served, shop):
    served.open(shop.folder, "orders")
    expect(page.locator(".card", has_text="All lines").locator("tr", has_text="North|Tea")).to_contain_text(
        "5 Jan 2025"
    )
    page.get_by_role("link", name="Leaf").click()
    sheet = downloaded(page, "Order sheet for Leaf")
    assert sheet.quantity.tolist() == shop.ask("FROM orders WHERE quantity > 0 ORDER BY product").quantity.tolist()
    assert set(sheet.needed_on) == {"2025-01-05"}
    visit(page, TEA)
    expect(page.get_by_text("Safety stock for 99.9%")).to_be_visible()
    assert ("to" in tooltips(page)[0].splitlines()[0].split()) != shop.is_daily
    stock = downloaded(page, "Projected stock")
    forecast = shop.ask("FROM forecasts WHERE series_id = 'North|Tea' ORDER BY date").forecast
    assert stock.stock[0] == pytest.approx(5 + sheet.quantity[1] - forecast[0], abs=1)


def test_the_page_keeps_to_its_run_and_offers_the_next(page, served, shop):
    served.open(shop.folder)
    before = shop.ask("FROM forecasts WHERE series_id = 'North|Tea' ORDER BY date").forecast.tolist()
    shop.run(1)
    visit(page, TEA)
    assert downloaded(page, "Sales and forecast").forecast.dropna().tolist() == before
    page.get_by_label("Promo", exact=True).select_option("On")
    expect(page.locator(".answer")).to_contain_text("Another run has published")
    page.get_by_role("button", name="Show it").click()
    expect(page.get_by_text("Projected stock")).to_have_count(0)
    assert downloaded(page, "Sales and forecast").forecast.dropna().tolist() != before


def test_an_open_page_says_that_its_run_was_withdrawn_or_its_warehouse_is_gone(page, served, shop):
    served.open(shop.folder, TEA)
    withdraw(settings_for(shop.folder))
    page.get_by_label("Promo", exact=True).select_option("On")
    expect(page.locator(".newer")).to_contain_text("This run was withdrawn")
    shutil.rmtree(shop.folder)
    visit(page, f"series/{quote('North|Green Tea')}")
    expect(page.locator(".verdict")).to_contain_text("backup")


def test_the_price_beside_the_what_if_is_not_that_of_a_promo(page, served, shop):
    shop.sales.loc[shop.sales.date > LAST, ["promo", "price"]] = 1, 1.5
    shop.run(1)
    served.open(shop.folder, TEA)
    expect(page.get_by_label("Price, now 2.50 without a promo")).to_be_visible()


@pytest.mark.parametrize("is_file", [False, True])
def test_search_finds_what_was_meant(page, served, made, tmp_path, is_file):
    served.open(made.folder)
    if is_file:
        offline.write_report(str(made.folder), out := tmp_path / "report.html")
        page.unroute("**/*")
        page.goto(out.as_uri())
    for text, name in {
        "north tea": "Tea",
        "CREME brulee": "Crème brûlée",
        "ceylon": "Tea",
        "oeufs": "Crème brûlée",
        "green": "Green Tea",
    }.items():
        page.get_by_label("Search series").fill(text)
        page.keyboard.press("Enter")
        expect(page.locator(".title h2")).to_have_text(f"North|{name}")
        visit(page, "runs")


def test_a_file_links_only_to_what_it_holds_and_denies_nothing(page, made, tmp_path, monkeypatch):
    monkeypatch.setattr(offline, "EMBEDDED", 1)
    offline.write_report(str(made.folder), out := tmp_path / "report.html")
    page.goto(out.as_uri())
    worst = made.ask("FROM series_health ORDER BY greatest(rmse - naive_rmse, 0) DESC, against_naive DESC").series_id
    visit(page, "group/" + quote('{"store":"North"}'))
    expect(page.locator("tbody td:first-child")).to_have_text(worst.tolist())
    for view in ("overview", "search", "orders"):
        visit(page, view)
        assert set(page.locator("a[href^='#series']").all_inner_texts()) <= {worst[0]}
    visit(page, f"series/{quote(worst[2])}")
    expect(page.locator("main")).to_contain_text("are not in this file")


def test_figures_equal_the_views(page, served, made):
    served.open(made.folder, "accuracy")
    bands = made.ask("FROM group_accuracy WHERE level = 'all' ORDER BY horizon_from")
    counts = [f"{band.worse_than_naive} of {band.series} worse" for band in bands.itertuples()]
    expect(page.locator("tbody tr").first.locator("small")).to_have_text(counts)
    visit(page, TEA)
    page.get_by_role("button", name="Past", exact=True).click()
    past = downloaded(page, "Why this forecast").set_index("date")
    published = made.ask("FROM forecast_history WHERE series_id = 'North|Tea' AND horizon = 1 ORDER BY date")
    assert past.Forecast.tolist() == pytest.approx(published.forecast[:2].tolist())
    assert past.drop(columns=["Sold", "Forecast"]).sum(axis=1).tolist() == pytest.approx(past.Forecast.tolist())
    assert past.Sold.tolist() == made.sales.query("product == 'Tea'").sales[-3:-1].tolist()


def test_a_stock_that_cannot_be_read_is_not_called_a_missing_setting(page, served, shop):
    shop.run(stock=shop.stock.drop(columns="on_hand"))
    served.open(shop.folder, "orders")
    expect(page.locator(".empty")).to_contain_text('has no column "on_hand"')


def test_nothing_is_off_a_phone_s_screen(page, served, made):
    page.set_viewport_size({"width": 360, "height": 740})
    served.failures["nightly"] = SimpleNamespace(started=datetime(2100, 1, 1), cause="/a" * 100)
    served.open(made.folder)
    for view in ("overview", "orders", "orders/Leaf", "runs", "planning", "tuning", TEA):
        visit(page, view)
        assert page.evaluate(
            "[...document.querySelectorAll('html, .scroll')].every(e => e.scrollWidth <= e.clientWidth)"
        ), view


def test_tuning_shows_every_candidate_and_a_change_of_borrow(page, served, shop, monkeypatch):
    real = tuning.weekly_losses

    def favouring_borrowing(record, candidates, *rest):
        return (
            real(record, candidates, *rest)
            * np.array([1 - (own.borrow > 0.8) / 2 for own in candidates])[:, None, None]
        )

    monkeypatch.setattr(tuning, "weekly_losses", favouring_borrowing)
    assert forecaster.tune(shop.folder).borrow == 0.9
    served.open(shop.folder, "tuning")
    assert len(downloaded(page, "With other values of borrow")) == len(shop.ask("FROM tuning"))
    expect(page.locator(".card", has_text="Loss surface").locator("tr", has_text="chosen")).to_contain_text("0.9")
    expect(page.locator(".card", has_text="New values apply").locator("tbody td:last-child")).to_have_text(
        ["0.9", "0.5"]
    )


def test_a_tuning_that_could_not_record_its_failure_shows(page, served, made):
    served.failures["weekly"] = SimpleNamespace(
        started=datetime.now(UTC).replace(tzinfo=None), cause="It is read-only."
    )
    served.open(made.folder)
    expect(page.locator(".verdict")).to_contain_text("θ and λ stay as they were. It is read-only.")
    visit(page, "runs")
    expect(page.locator("tbody tr").first).to_contain_text(re.compile("failed.*tuning"))


def test_a_failure_that_is_over_says_so(page, served, shop):
    with pytest.raises(forecaster.ForecasterError):
        forecaster.run(shop.folder / "gone.csv", shop.folder)
    served.open(shop.folder, "runs")
    expect(page.locator(".verdict")).to_have_count(0)
    assert shop.run(stock=shop.stock).kind == "unchanged"
    served.open(shop.folder, "runs")
    expect(page.locator(".verdict.good")).to_contain_text("The latest failure is over")


@pytest.mark.parametrize(
    ("state", "cause", "words"),
    [
        ("idle", None, "Nothing has run yet.*Turn the nightly DAG on"),
        ("running", None, "The first run is under way"),
        ("idle", "No sales.", "The first run failed.*No sales"),
        ("has published", None, "The warehouse is gone.*restore it"),
    ],
)
def test_there_is_a_verdict_without_a_warehouse(page, served, tmp_path, state, cause, words):
    served.state, served.failures = state, {"nightly": cause and SimpleNamespace(cause=cause)}
    served.open(tmp_path / "none")
    expect(page.locator(".verdict")).to_contain_text(re.compile(words))
    expect(page.locator("main")).not_to_contain_text("Make one")


def test_a_stopped_server_and_an_expired_login_say_what_to_do(page, served, made):
    served.open(made.folder)
    served.is_up = False
    visit(page, TEA)
    expect(page.locator(".verdict.stop")).to_contain_text("API server does not answer")
    served.is_up, served.is_logged_in = True, False
    visit(page, TEA)
    expect(page.locator(".verdict.stop")).to_contain_text("login has expired")
    page.reload()
    expect(page.locator("body")).to_have_text(re.compile("^Your Airflow login has expired"))
