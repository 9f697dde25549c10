"""Promos that have a size, and prices that say nothing about demand."""

import numpy as np
import pytest

from forecaster.drivers.prices import changeovers
from tests.occasions.shops import Shop

pytestmark = pytest.mark.scenario

POOL = {"models": ["smooth_medium", "arima_drivers"], "model_options": {}}


def weekly(shop, choices):
    """A value for each product and week."""
    return np.repeat(shop.random.choice(choices, (len(shop.mean), len(shop.dates))), 7, axis=1)[:, : len(shop.dates)]


def elastic(**options):
    """A shop whose price cuts of a fifth sell half as much again."""
    shop = Shop("2025-12-20", years=1.5, **options)
    cut = weekly(shop, [1, 1, 1, 1, 0.8])
    shop.mean *= cut**-2.0
    shop.columns["price"] = 10 * cut
    return shop


def test_a_deeper_promo_sells_more(tmp_path):
    shop = Shop("2025-06-01", years=2)
    depth = weekly(shop, [0] * 6 + [0.1, 0.2, 0.5])
    depth[:, -28:] = np.repeat([0.1, 0, 0.5, 0], 7)
    shop.mean *= 1 + 4 * depth
    shop.columns["promo"] = depth
    shop.run(tmp_path, **POOL)
    assert [shop.share(day, 7) for day in ("2025-06-02", "2025-06-16")] == pytest.approx([1, 1], abs=0.13)


@pytest.mark.parametrize(("day", "factor"), [("2026-01-01", 1 / 1.95583), ("2025-12-17", 1.25), ("2026-01-01", 1e-3)])
def test_a_changeover_moves_no_demand(tmp_path, day, factor):
    shop = elastic()
    shop.columns["price"][:, -45:] = 10
    shop.mean[:, -45:] = Shop("2025-12-20", years=1.5).mean[:, -45:]
    shop.columns["price"] = shop.columns["price"] * np.where(shop.dates >= day, factor, 1)
    shop.run(tmp_path, shards=2, **POOL)
    assert shop.share("2026-01-01", 17) == pytest.approx(1, abs=0.1)
    assert f"On {day} nearly all prices change" in str(shop.result)


def test_a_storewide_sale_that_has_happened_before_does_move_demand(tmp_path):
    shop = Shop("2025-12-20", years=1.5)
    on_sale = shop.during(["2024-09-02", "2025-01-06", "2025-04-07", "2025-08-04", "2026-01-05"], 7)
    shop.mean *= np.where(on_sale, 2, 1)
    shop.columns["price"] = np.where(on_sale, 7.0, 10.0)
    assert shop.run(tmp_path, **POOL).share("2026-01-05", 7) == pytest.approx(1, abs=0.15)


def test_one_price_far_outside_its_past_moves_no_demand(tmp_path):
    shop = elastic()
    shop.columns["price"][0, -20:] /= 10
    assert shop.run(tmp_path, **POOL).share("2026-01-01", 17, slice(1)) == pytest.approx(1, abs=0.2)


def test_a_planned_promo_with_no_price_gets_the_usual_cut(tmp_path):
    shop = Shop("2025-06-01", years=1.5)
    cut = weekly(shop, [1] * 8 + [0.9, 0.6])
    cut[:, -35:] = np.repeat([1, 1, 0.75, 1, 1], 7)
    shop.mean *= cut**-2.0
    shop.columns = {"promo": (cut < 1).astype(int), "price": np.where(shop.dates > shop.as_of, np.nan, 10 * cut)}
    shop.run(tmp_path, **POOL)
    assert [shop.share(day, 7) for day in ("2025-06-09", "2025-06-16")] == pytest.approx([1, 1], abs=0.12)


@pytest.mark.parametrize(("factor", "is_changeover"), [(0.7, False), (0.62, False), (0.5, True)])
def test_a_cut_that_is_much_deeper_than_any_storewide_sale_is_a_changeover(factor, is_changeover):
    prices = np.full((8, 200), 10.0)
    prices[:, 20:27] *= 0.7
    prices[:, 150:] *= factor
    assert (150 in changeovers(prices, np.zeros(prices.shape, bool), prices.shape[1])) == is_changeover
