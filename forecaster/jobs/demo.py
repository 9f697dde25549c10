"""The demo: made-up sales through a first run, a tuning and two more nights."""

import io
from calendar import SATURDAY, WEDNESDAY
from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from forecaster.config import Settings
from forecaster.errors import WarehouseError
from forecaster.jobs.tuning import tune
from forecaster.night.publish import RunResult
from forecaster.night.steps import run_night
from forecaster.periods import WEEK, to_day, weekday
from forecaster.planning.orders.reading.suppliers import DAY_NAMES
from forecaster.sales.series import dates
from forecaster.warehouse.commits import current
from forecaster.warehouse.storage.storage import Storage

STORES = {"Harbour": 1.0, "Old Town": 1.6, "Station": 0.6}
# Daily sales, the day of the year when they peak, how much they swing, the price, and the lift of a promo.
PRODUCTS = {
    ("Bakery", "Sourdough loaf"): (38, 350, 0.10, 3.8, 1.3),
    ("Bakery", "Croissant"): (64, 340, 0.12, 1.4, 1.5),
    ("Bakery", "Fruit cake"): (2.5, 355, 0.90, 9.5, 1.6),
    ("Chilled", "Whole milk"): (90, 20, 0.04, 1.2, 1.1),
    ("Chilled", "Vanilla ice cream"): (14, 200, 0.75, 4.5, 2.2),
    ("Chilled", "Goat cheese"): (1.2, 170, 0.15, 5.9, 2.0),
    ("Drinks", "Lemonade"): (22, 195, 0.50, 1.9, 2.6),
    ("Drinks", "Coffee beans"): (8, 15, 0.15, 8.9, 2.4),
    ("Drinks", "Cold brew"): (9, 190, 0.30, 2.9, 1.8),
    ("Pantry", "Spaghetti"): (17, 30, 0.12, 1.3, 3.0),
    ("Pantry", "Saffron"): (0.15, 350, 0.30, 6.5, 1.5),
    ("Pantry", "Chilli oil"): (4, 100, 0.05, 4.2, 1.9),
}
LAUNCHED_LATE = ("Cold brew", "Chilli oil")
BY_WEEKDAY = np.array([0.85, 0.8, 0.88, 0.97, 1.2, 1.45, 0.85])
FRESH, WHOLESALE = "Valley Farm", "Northern Wholesale"
TERMS = {  # the supplier, the pack and the shelf life
    "Bakery": (FRESH, 1, 2),
    "Chilled": (FRESH, 6, 9),
    "Drinks": (WHOLESALE, 12, None),
    "Pantry": (WHOLESALE, 6, None),
}
COST_SHARE = 0.55  # of the price
FIRST_YEAR = 2024
COMING = "Iced tea"
PRE_ORDERED = "Old Town/Croissant"


SOURCE = "made-up-sales.parquet"
EARLIER_NIGHTS = (8, 1)  # days before the last


def write_demo_sales(storage: Storage, last: date) -> dict[str, str]:
    """And the other tables, as they are at the end of that day. Returns the settings that name them."""
    if current(storage).number and not storage.exists(SOURCE):
        raise WarehouseError(f"{storage.root} holds real forecasts. Give the demo another --warehouse.")
    settings = {}
    tables = {
        "source": made_up_sales,
        "stock": made_up_stock,
        "suppliers": made_up_suppliers,
        "overrides": made_up_overrides,
        "launches": made_up_launches,
    }
    for setting, made_up in tables.items():
        name = SOURCE if setting == "source" else f"made-up-{setting}.parquet"
        pq.write_table(made_up(last), content := io.BytesIO())
        storage.write_bytes(name, content.getvalue())
        settings[setting] = storage.url(name)
    return settings


def prepare_demo(settings: Settings, last: date) -> Settings:
    """All but the night of `last`, so that this has a past to compare with. Returns the settings for it."""
    storage = Storage(settings.warehouse)
    settings = settings.changed(**write_demo_sales(storage, last))
    if current(storage).as_of is None:
        without_stock = settings.model_copy(update={"stock": None, "suppliers": None})
        for days in EARLIER_NIGHTS:
            day = last - timedelta(days)
            run_night(without_stock.changed(overrides=made_up_overrides(day)), to_day(day), views_file=False)
            if days == EARLIER_NIGHTS[0]:
                tune(settings, views_file=False)
    return settings


def run_demo(settings: Settings) -> RunResult:
    last = date.today() - timedelta(days=1)
    return run_night(prepare_demo(settings, last), to_day(last))


def made_up_sales(last: date) -> pa.Table:
    """At least two years up to `last`, with the promos and prices planned for the 28 days after it."""
    days = np.arange(to_day(date(min(FIRST_YEAR, last.year - 2), 1, 1)), to_day(last) + 29)
    rows = []
    n = len(days)
    stamps = days.astype("datetime64[D]")
    of_year = (stamps - stamps.astype("datetime64[Y]")).astype(int)
    month_day = np.array([str(d)[5:] for d in stamps])
    shut = np.isin(month_day, ["12-25", "01-01"])
    common = BY_WEEKDAY[weekday(days)] * np.where(np.isin(month_day, ["12-23", "12-24", "12-31"]), 1.7, 1.0)
    launches = iter(np.linspace(640, 1080, len(STORES) * len(LAUNCHED_LATE)).astype(int))
    for p, ((category, product), (level, peak, swing, price, lift)) in enumerate(PRODUCTS.items()):
        promo = np.repeat(np.random.default_rng(p).random(n // WEEK + 1) < 0.12, WEEK)[:n]
        for s, (store, size) in enumerate(STORES.items()):
            # A stream for each draw, so that more days leave the earlier ones alone.
            when, how_far, wander, weather, buyers = np.random.default_rng([p, s]).spawn(5)
            shifts = (when.random(n) < 1 / 500) * how_far.normal(0, 0.4, n)  # a rival opens, or a product is moved
            drift = np.tanh(np.cumsum(shifts + wander.normal(0, 0.006, n)))
            season = swing * np.cos(2 * np.pi * (of_year - peak) / 365.25)
            mean = level * size * common * np.exp(season + drift) * np.where(promo, lift, 1.0)
            sales = buyers.poisson(mean * weather.gamma(60, 1 / 60, n)).astype(float)
            launch = days[0] + (next(launches) if product in LAUNCHED_LATE else 0)
            listed = (days >= launch) & (launch <= to_day(last))
            columns = {"store": store, "category": category, "product": product, "series_id": f"{store}/{product}"}
            table = {name: pa.repeat(text, n) for name, text in columns.items()} | {
                "date": dates(days),
                "sales": pa.array(sales, mask=shut | (days > to_day(last))),
                "price": np.round(price * np.where(promo, 0.8, 1.0), 2),
                "promo": promo.astype(np.int8),
                "open": (~shut).astype(np.int8),
            }
            rows.append(pa.table(table).filter(listed))
    return pa.concat_tables(rows)


def made_up_stock(last: date) -> pa.Table:
    """At the end of `last`."""
    random = np.random.default_rng(to_day(last))
    rows = []
    products = PRODUCTS | {("Drinks", COMING): (0, 0, 0, 2.2, 0)}
    for (category, product), (level, _, _, price, _) in products.items():
        supplier, pack, shelf_life = TERMS[category]
        for store, size in STORES.items():
            on_hand = round(level * size * (shelf_life or 20) * random.uniform(0.05, 0.6))
            terms = {"supplier": supplier, "pack": pack, "shelf_life": shelf_life}
            money = {"unit_cost": round(COST_SHARE * price, 2), "price": price}
            rows.append({"series_id": f"{store}/{product}", "on_hand": on_hand} | terms | money)
    return pa.Table.from_pylist(rows)


def made_up_suppliers(last: date) -> pa.Table:
    """The wholesaler takes its weekly order on the day after `last`."""
    order_day = DAY_NAMES[0][(last + timedelta(1)).weekday()]
    days = {"order_days": ["daily", order_day], "delivery_days": ["daily", "Mon-Fri"]}
    return pa.table({"supplier": [FRESH, WHOLESALE], **days, "lead_time": [1, 3], "min_value": [None, 400.0]})


def made_up_overrides(last: date) -> pa.Table:
    """For the two weeks after `last`. The pre-orders are close to what will sell, and the market adds nothing."""
    coming = [last + timedelta(days) for days in range(1, 2 * WEEK + 1)]
    sales = made_up_sales(coming[-1])
    sales = sales.filter(pc.equal(sales["series_id"], PRE_ORDERED))
    sold = dict(zip(sales["date"].to_pylist(), sales["sales"].to_pylist(), strict=True))
    rows: list[dict] = []
    for day in coming:
        if day.weekday() == WEDNESDAY and sold[day]:
            rows.append(
                {"series_id": PRE_ORDERED, "date": day, "forecast": round(sold[day], -1), "reason": "Pre-orders"}
            )
        if day.weekday() == SATURDAY:
            rows.append({"store": "Harbour", "category": "Bakery", "date": day, "factor": 1.4, "reason": "Quay market"})
    columns = ("series_id", "store", "category", "date", "forecast", "factor", "reason")
    return pa.table({name: [row.get(name) for row in rows] for name in columns})


def made_up_launches(last: date) -> pa.Table:
    """A product that comes to every store on the Monday of the week after next."""
    monday = last + timedelta(2 * WEEK - last.weekday())
    return pa.table({"product": [COMING], "like": ["Lemonade"], "date": [monday], "factor": [0.6]})
