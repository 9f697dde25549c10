"""Offers that take their sales from the other products of a category, and offers that do not."""

import numpy as np
import pandas as pd
import pytest

import forecaster
from forecaster.engine import rivals
from tests.occasions.shops import Shop
from tests.shop import ask, assert_same, night

pytestmark = pytest.mark.scenario

POOL = {"models": ["smooth_medium", "smooth_slow"], "model_options": {}}
PASTA, SOAP = slice(1, 5), slice(6, 10)  # the rivals of the first product of each
WEEK_OF_PROMOS = "2025-06-09"


def shop():
    """Promos treble a product. Pasta sells the same in all whatever is on promo, and each soap has its own buyers."""
    shop = Shop("2025-06-01", years=2, levels=[40] * 10)
    promo = np.repeat(shop.random.random((10, len(shop.dates))) < 0.06, 7, axis=1)[:, : len(shop.dates)]
    promo[:, -28:] = False
    promo[[0, 5]] |= shop.during([WEEK_OF_PROMOS], 7)
    lift = 1.0 + 2 * promo
    lift[:5] /= lift[:5].mean(axis=0)
    shop.mean *= lift
    shop.columns = {"promo": promo.astype(int), "category": np.repeat(["pasta", "soap"], 5)[:, None]}
    return shop


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rivals")
    return shop().run(folder, **POOL), folder


def test_a_promo_takes_from_its_rivals_only_where_it_has_done_so(published):
    shop, folder = published
    for others in (PASTA, SOAP):
        assert shop.share(WEEK_OF_PROMOS, 7, others) / shop.share("2025-06-16", 7, others) == pytest.approx(1, abs=0.15)
    assert (shop.column("rivals")[PASTA, 7:14] < -0.15 * shop.column("forecast")[PASTA, 7:14]).all()
    assert not shop.column("rivals")[SOAP].any()
    np.testing.assert_allclose(ask(folder, "SELECT totals FROM why").totals, 0, atol=0.01)


def test_what_if_shows_what_the_rivals_lose_as_a_run_does(published, tmp_path):
    before, folder = published
    days = pd.date_range("2025-06-17", periods=3)
    tried = forecaster.what_if(folder, pd.DataFrame({"series_id": "p02", "date": days, "promo": 1}), on_top=True)
    after = shop()
    after.columns["promo"][2, after.during(days)] = 1
    gain = after.run(tmp_path, **POOL).column("forecast") - before.column("forecast")
    np.testing.assert_allclose(tried.forecast - tried.baseline, gain[2], atol=0.01)
    np.testing.assert_allclose(tried.rivals, gain.sum(axis=0) - gain[2], atol=0.01)
    assert -tried.rivals.sum() > 0.6 * gain[2].sum() > 0


def test_rivals_never_make_a_series_gain_from_its_own_price():
    random = np.random.default_rng(0)
    usual = random.lognormal(size=6)
    sales = usual[:, None] * random.lognormal(size=(6, 200))
    dearer = sales.copy()
    dearer[0] *= random.random(200)
    factors = []
    for units in (sales, dearer):
        offers = rivals.Offers(np.zeros((6, 2), int), usual, usual**2, units - usual[:, None])
        factors.append(rivals.Rivals.of(rivals.summed([offers]), np.zeros(1, int), np.ones(1)).factor(offers))
    assert (dearer * factors[1] <= sales * factors[0])[0].all()
    assert (factors[1] > factors[0])[1:].mean() > 0.95


def test_the_split_does_not_matter(published, tmp_path):
    night(shop().rows(), tmp_path, shards=3, **POOL)
    assert_same(published[1], tmp_path, views=("forecasts", "why"), rtol=1e-6)


@pytest.mark.parametrize(("shortfall", "has_rivals"), [(0.05, False), (0.3, True)])
def test_a_small_shortfall_of_the_total_is_not_blamed_on_rivals(shortfall, has_rivals):
    offers = rivals.Offers(np.zeros((3, 2), int), np.ones(3), np.ones(3), np.array([[2.0], [0], [0]]))
    factor = rivals.Rivals.of(rivals.summed([offers]), np.zeros(1, int), np.array([shortfall])).factor(offers)
    assert factor[0] == 1 and (factor[1] < 1) == has_rivals
