from dataclasses import replace

import numpy as np
import pytest

from forecaster.models.shelf import Shelf
from tests.models.cases import plain
from tests.occasions.shops import Shop

LEADS = np.array([1, 14, 28])


def forecast_of(sales, learned=None):
    past = plain(sales)
    return Shelf().forecast(Shelf().fit(past), LEADS, replace(past, learned=learned))


def catalogue(spell_days):
    """Each of 200 items sells 20 a day, and is off the shelf once, from a day of its own."""
    random = np.random.default_rng(0)
    since = np.arange(500) - random.integers(100, 200, (200, 1))
    return random.poisson(20, since.shape) * ~((since >= 0) & (since < spell_days))


def test_an_item_that_is_back_sells_as_before_its_spell():
    assert forecast_of([20] * 300 + [0] * 30 + [20] * 2)[0, 0] == pytest.approx(20, rel=0.02)


def test_an_item_that_is_often_off_the_shelf_will_be_again():
    near, _, far = forecast_of(([20] * 30 + [0] * 30) * 6 + [20] * 3)[0]
    assert near > 19 and 10 < far < 15


def test_a_slow_mover_s_zeros_are_its_demand():
    sales = np.random.default_rng(0).poisson(0.1, (300, 400))
    assert forecast_of(sales).mean() == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize(("spell_days", "truth"), [(21, [0, 20, 20]), (500, [0, 0, 0])], ids=["come back", "end"])
def test_an_item_that_is_off_the_shelf_does_as_the_others_did(spell_days, truth):
    learned = Shelf().learn(plain(catalogue(spell_days)), np.ones(200))
    assert forecast_of([20] * 300 + [0] * 14, learned)[0] == pytest.approx(truth, abs=1)


def test_the_first_item_that_a_small_shop_drops_is_below_a_tenth_after_six_weeks():
    sales = np.full((10, 342), 20)
    sales[0, 300:] = 0
    learned = Shelf().learn(plain(sales), np.ones(10))
    assert forecast_of(sales[0], learned).max() < 2


def shop_with_spells(days, last):
    """As `catalogue`. The first item has been off for the `last` days."""
    shop = Shop("2024-06-01", years=1.5, levels=[20] * 100)
    since = np.arange(len(shop.dates)) - shop.random.integers(100, 350, (100, 1))
    since[0] = np.arange(len(shop.dates)) - (len(shop.dates) - 28 - last)
    shop.mean[(since >= 0) & (since < days)] = 0
    shop.mean[1:30] = shop.mean.max(axis=0)  # so that the shop stays open
    return shop


def test_the_blend_expects_an_item_back_where_items_come_back():
    assert shop_with_spells(21, last=14).predict().share("2024-06-16", 14, slice(1)) == pytest.approx(1, abs=0.25)


def test_the_blend_gives_up_an_item_that_sold_nothing_for_90_days_where_none_came_back():
    assert shop_with_spells(999, last=90).predict().column("forecast")[0].max() < 0.1


def test_the_blend_is_back_at_the_old_level_on_the_first_night():
    shop = Shop("2024-06-01", years=1.5)
    shop.scale(["2024-04-01"], [0] * 61, slice(1))
    assert shop.predict().share("2024-06-02", 7, slice(1)) == pytest.approx(1, abs=0.35)
