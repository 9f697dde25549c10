"""Two stores whose demand is known: Saturdays sell double, a promo doubles, and the price elasticity is -1.5."""

import numpy as np
import pandas as pd

from tests.shop import LIGHT, ask, day, night

TODAY = 139  # a Sunday
DAYS = 200
STORES = {"North": 1.0, "South": 2.0}
PRODUCTS = {"tea": ("drinks", 20), "coffee": ("drinks", 40), "bread": ("food", 30), "salt": ("food", 2)}
SETTINGS = LIGHT | {"horizon": 14, "models": ["smooth_medium", "smooth_slow"]}
QUANTILES = ["p05", "p10", "p25", "p50", "p75", "p90", "p95", "p99"]


def series(store, product, category, level, first=0, last=DAYS - 1, offers=True):
    random = np.random.default_rng([ord(letter) for letter in store + product])
    promo = np.repeat(random.random(DAYS // 5) < 0.2, 5) * offers
    price = np.where(np.repeat(random.random(DAYS // 4) < 0.2, 4) * offers, 1.6, 2.0)
    mean = level * (1 + (np.arange(DAYS) % 7 == 5)) * (1 + promo) * (price / 2) ** -1.5
    columns = {"store": store, "product": product, "category": category, "date": pd.date_range(day(0), periods=DAYS)}
    rows = pd.DataFrame(columns | {"sales": random.poisson(mean) + 0.0, "promo": promo.astype(int), "price": price})
    return rows[first : last + 1]


SALES = pd.concat(
    series(store, product, category, size * level, offers=category == "drinks")
    for store, size in STORES.items()
    for product, (category, level) in PRODUCTS.items()
)


def run(folder, today=TODAY, sales=SALES, plan=None, overrides=None, launches=None, stock=None, **settings):
    """On the rows up to `today`. A table may be a list of rows."""
    plan, overrides, launches = (pd.DataFrame(t) if isinstance(t, list) else t for t in (plan, overrides, launches))
    tables = {"plan": plan, "stock": stock, "overrides": overrides, "launches": launches}
    return night(sales[sales.date <= day(today)], folder, today, **SETTINGS | tables | settings)


def ahead(lead):
    return day(TODAY + lead)


def forecasts(folder, name=None):
    """Of one series by its lead, or of all by series and lead."""
    rows = ask(folder, "FROM forecasts").set_index(["series_id", "horizon"]).sort_index()
    return rows if name is None else rows.loc[name]
