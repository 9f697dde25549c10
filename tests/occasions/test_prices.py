"""Promos that have a size, and prices that say nothing about demand."""

import numpy as np
import pandas as pd
import pytest

import forecaster
from forecaster.drivers.prices import changeovers
from forecaster.engine import step
from tests.occasions.shops import Shop
from tests.shop import ask, night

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


@pytest.mark.parametrize(("day", "factor"), [("2026-01-01", 1 / 1.95583), ("2025-12-17", 7.5345), ("2026-01-01", 1e-3)])
def test_a_changeover_moves_no_demand(tmp_path, day, factor):
    shop = elastic()
    shop.columns["price"][:, -45:] = 10
    shop.mean[:, -45:] = Shop("2025-12-20", years=1.5).mean[:, -45:]
    shop.columns["price"] = shop.columns["price"] * np.where(shop.dates >= day, factor, 1)
    shop.run(tmp_path, shards=2, **POOL)
    assert shop.share("2026-01-01", 17) == pytest.approx(1, abs=0.1)
    assert f"On {day} nearly all prices change" in str(shop.result)


def test_a_storewide_sale_that_has_happened_before_does_move_demand():
    shop = Shop("2025-12-20", years=1.5)
    on_sale = shop.during(["2024-09-02", "2025-01-06", "2025-04-07", "2025-08-04", "2026-01-05"], 7)
    shop.mean *= np.where(on_sale, 2, 1)
    shop.columns["price"] = np.where(on_sale, 7.0, 10.0)
    assert shop.predict(**POOL).share("2026-01-05", 7) == pytest.approx(1, abs=0.15)


def test_one_price_far_outside_its_past_moves_no_demand():
    shop = elastic()
    shop.columns["price"][0, -20:] /= 10
    assert shop.predict(**POOL).share("2026-01-01", 17, slice(1)) == pytest.approx(1, abs=0.2)


def test_a_planned_promo_with_no_price_gets_the_usual_cut():
    shop = Shop("2025-06-01", years=1.5)
    cut = weekly(shop, [1] * 8 + [0.9, 0.6])
    cut[:, -35:] = np.repeat([1, 1, 0.75, 1, 1], 7)
    shop.mean *= cut**-2.0
    shop.columns = {"promo": (cut < 1).astype(int), "price": np.where(shop.dates > shop.as_of, np.nan, 10 * cut)}
    shop.predict(**POOL)
    assert [shop.share(day, 7) for day in ("2025-06-09", "2025-06-16")] == pytest.approx([1, 1], abs=0.12)


@pytest.mark.parametrize(
    ("earlier", "factor", "is_changeover"),
    [(1, 0.6, False), (1, 1.25, False), (0.7, 0.5, True), (0.5, 0.45, False), (0.5, 0.1, True)],
)
def test_a_cut_that_is_much_deeper_than_any_storewide_sale_is_a_changeover(earlier, factor, is_changeover):
    prices = np.full((8, 200), 10.0)
    prices[:, 20:27] *= earlier
    prices[:, 150:] *= factor
    assert (150 in changeovers(prices, np.zeros(prices.shape, bool), prices.shape[1])) == is_changeover


def test_a_first_storewide_sale_is_extrapolated_from_single_cuts():
    shop = elastic()
    shop.columns["price"][:, -45:] = np.where(shop.during(["2026-01-05"], 7), 8, 10)[-45:]
    shop.mean = Shop("2025-12-20", years=1.5).mean * (shop.columns["price"] / 10) ** -2.0
    assert shop.predict().share("2026-01-05", 7) == pytest.approx(1, abs=0.08)


def test_a_lasting_change_lasts(tmp_path):
    shop = elastic()
    rows = shop.rows().query("date <= @shop.as_of")
    night(rows, tmp_path, horizon=120, **POOL)
    days = pd.date_range("2025-12-21", periods=120)
    usual, dearer = (forecaster.what_if(tmp_path, pd.DataFrame({"date": days, "price": price})) for price in (9, 10))
    assert (dearer.forecast / usual.forecast)[dearer.date == dearer.date.max()].mean() == pytest.approx(0.81, abs=0.03)


@pytest.mark.filterwarnings("ignore:The plan's")
@pytest.mark.parametrize("seed", range(2))
def test_no_base_model_sells_more_at_a_higher_price(tmp_path, seed):
    """Invariant 13. Half of these products did sell more whenever they were dearer."""
    shop = Shop("2025-12-20", years=1, seed=seed)
    price = weekly(shop, [0.8, 1, 1, 1.2])
    shop.mean *= price ** shop.random.choice([-2.0, 2.0], (len(price), 1))
    shop.columns = {"price": 10 * price, "promo": weekly(shop, [0, 0, 0, 1])}
    shop.columns["store"] = np.array(list("ABCDEFGHIJ"))[:, None]  # so that no rival's price rises
    rows = shop.rows()
    is_raised = (rows.date > shop.as_of) & (shop.random.random(len(rows)) < 0.3)
    bases = []
    for name, factor in (("usual", 1), ("dearer", np.where(is_raised, shop.random.uniform(1, 1.4, len(rows)), 1))):
        night(rows.assign(price=rows.price * factor), tmp_path / name, models=["default", "fls", "arima_111_101"])
        bases.append(ask(tmp_path / name, "FROM base_forecasts ORDER BY series_id, date, model"))
    usual, dearer = bases
    assert (dearer.forecast <= usual.forecast * (1 + 1e-6)).all()
    assert (dearer.forecast < 0.9 * usual.forecast).groupby(dearer.model).any().all()


def test_one_price_change_that_met_a_fall_in_demand_leaves_the_group_s_response(tmp_path):
    shop = elastic()
    is_later = shop.dates > "2025-06-01"
    shop.columns["price"][5] = np.where(is_later, 10.5, 10)
    shop.mean[5] = Shop("2025-12-20", years=1.5).mean[5] * np.where(is_later, 0.5, 1)
    shop.run(tmp_path, **POOL)
    tried = forecaster.what_if(
        tmp_path, pd.DataFrame({"series_id": ["p05"], "date": "2025-12-22", "price": 9.45}), on_top=True
    )
    assert (tried.forecast / tried.baseline).max() == pytest.approx(0.9**-2, abs=0.12)


def test_a_share_that_is_seldom_on_keeps_its_effect(tmp_path):
    shop = Shop("2025-06-01", years=2)
    share = weekly(shop, [0, 0, 0.5, 1])
    share[:, -330:] = 0
    share[:, -21:-14] = 1
    shop.mean *= 2**share
    shop.columns["display"] = share
    shop.run(tmp_path, driver_column=["display"], **POOL)
    assert [shop.share(day, 7) for day in ("2025-06-09", "2025-06-16")] == pytest.approx([1, 1], abs=0.1)


def test_a_cut_that_is_shown_works_harder():
    shop = Shop("2025-06-01", years=2)
    cut, is_shown = weekly(shop, [1, 1, 0.7]), weekly(shop, [0, 0, 1])
    cut[:, -28:] = np.repeat([1, 0.7, 0.7, 1], 7)
    is_shown[:, -28:] = np.repeat([1, 1, 0, 0], 7)
    shop.mean *= cut ** (-1.0 - 2 * is_shown)
    shop.columns = {"price": 10 * cut, "flag:leaflet": is_shown}
    shop.predict(**POOL)
    shares = [shop.share(day, 7) for day in ("2025-06-02", "2025-06-09", "2025-06-16")]
    assert shares == pytest.approx([1, 1, 1], abs=0.08)


def test_errors_on_deep_offers_do_not_outweigh_all_other_days(monkeypatch):
    """One day in 20 sells 16 times as much, so its plain squared errors would be most of the sum."""
    squares = []

    def spy(state, bases, blend, sales, scale, theta):
        squares.append(np.nanmean(((blend[:, 0] - sales) / scale) ** 2))
        add_errors(state, bases, blend, sales, scale, theta)

    add_errors = step.add_errors
    monkeypatch.setattr(step, "add_errors", spy)
    shop = Shop("2025-06-01", years=2)
    is_offer = np.arange(len(shop.dates)) % 20 == 0
    shop.mean *= np.where(is_offer, 16 * shop.random.lognormal(0, 0.2, shop.mean.shape), 1)
    shop.columns["promo"] = np.tile(is_offer, (len(shop.mean), 1))
    shop.predict(**POOL)
    last_days = np.sort(squares[-100:])
    assert last_days[-5:].sum() < 0.6 * last_days.sum()
