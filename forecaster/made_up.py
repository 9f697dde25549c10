"""Made-up but lifelike sales for the demo. A day's figures stay the same as the data grows."""

from datetime import date

import numpy as np
import pyarrow as pa

from forecaster.days import to_day
from forecaster.drivers.terms import weekday
from forecaster.ledger.series import dates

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
WEEK = np.array([0.85, 0.8, 0.88, 0.97, 1.2, 1.45, 0.85])
DAYS = 3 * 366 + 28


def made_up_sales(last: date) -> pa.Table:
    """From 1 January two years before `last`, with the promos and prices planned for the 28 days after it."""
    days, rows = to_day(date(last.year - 2, 1, 1)) + np.arange(DAYS), []
    stamps = days.astype("datetime64[D]")
    of_year, month_day = (stamps - stamps.astype("datetime64[Y]")).astype(int), np.array([str(d)[5:] for d in stamps])
    shut = np.isin(month_day, ["12-25", "01-01"])
    common = WEEK[weekday(days)] * np.where(np.isin(month_day, ["12-23", "12-24", "12-31"]), 1.7, 1.0)
    launches = iter(np.linspace(640, 1080, len(STORES) * len(LAUNCHED_LATE)).astype(int))
    for p, ((category, product), (level, peak, swing, price, lift)) in enumerate(PRODUCTS.items()):
        promo = np.repeat(np.random.default_rng(p).random(DAYS // 7 + 1) < 0.12, 7)[:DAYS]
        for s, (store, size) in enumerate(STORES.items()):
            random = np.random.default_rng([p, s])
            shifts = (random.random(DAYS) < 1 / 500) * random.normal(0, 0.4, DAYS)  # a rival opens, or a shelf moves
            drift = np.cumsum(shifts + random.normal(0, 0.006, DAYS))
            season = swing * np.cos(2 * np.pi * (of_year - peak) / 365.25)
            mean = level * size * common * np.exp(season + drift) * np.where(promo, lift, 1.0)
            sales = random.poisson(mean * random.gamma(60, 1 / 60, DAYS)).astype(float)
            launch = next(launches) if product in LAUNCHED_LATE else 0
            listed = (days >= days[launch]) & (days <= to_day(last) + 28) & (days[launch] <= to_day(last))
            columns = {"store": store, "category": category, "product": product, "series_id": f"{store}/{product}"}
            table = {name: pa.repeat(text, DAYS) for name, text in columns.items()} | {
                "date": dates(days),
                "sales": pa.array(sales, mask=shut | (days > to_day(last))),
                "price": np.round(price * np.where(promo, 0.8, 1.0), 2),
                "promo": promo.astype(np.int8),
                "open": (~shut).astype(np.int8),
            }
            rows.append(pa.table(table).filter(listed))
    return pa.concat_tables(rows)
