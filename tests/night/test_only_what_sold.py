"""A feed without zero rows shows its drivers only on days that sold. The truth here is planted."""

import shutil

import numpy as np
import pandas as pd
import pytest

import forecaster
from tests.shop import LIGHT, ask, assert_same, day, night

DAYS, AS_OF, RATE = 420, 399, 0.4
OPTIONS = LIGHT | {"models": ["smooth_slow"], "horizon": 14}


def slow_movers(driver="promo", lift=1.0, shared=False):
    """Sixty series. The driver is on for whole weeks of each series, or with `shared` on single days of them all."""
    random, frames = np.random.default_rng(0), []
    for s in range(60):
        on = np.arange(DAYS) % 9 == 0 if shared else np.repeat(random.random(DAYS // 7) < 0.25, 7)
        columns = {"series_id": f"s{s}", "date": pd.date_range(day(0), periods=DAYS), driver: on.astype(int)}
        frames.append(pd.DataFrame(columns).assign(sales=random.poisson(RATE * np.where(on, lift, 1)).astype(float)))
    return pd.concat(frames, ignore_index=True)


def on_and_off(sales, driver, folder):
    plan = sales[sales.date > day(AS_OF)].drop(columns="sales")
    night(sales[(sales.sales > 0) & (sales.date <= day(AS_OF))], folder, plan=plan, **OPTIONS)
    means = ask(folder, "FROM forecasts").merge(plan).groupby(driver).forecast.mean()
    return means[1], means[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("driver", "shared"), [("promo", False), ("leaflet", False), ("holiday", True), ("promo", True)]
)
def test_a_driver_that_does_nothing_shows_no_effect(tmp_path, driver, shared):
    assert on_and_off(slow_movers(driver, shared=shared), driver, tmp_path) == pytest.approx((RATE, RATE), rel=0.1)


@pytest.mark.parametrize(("driver", "shared"), [("promo", False), ("holiday", True)])
def test_a_driver_that_doubles_sales_still_shows(tmp_path, driver, shared):
    found = on_and_off(slow_movers(driver, 2, shared), driver, tmp_path)
    assert found == pytest.approx((2 * RATE, RATE), rel=0.15)


@pytest.mark.slow
def test_later_rows_change_nothing_in_a_run_or_a_backfill(tmp_path):
    sold = slow_movers(lift=2).query("sales > 0")
    night(sold[sold.date <= day(AS_OF)], tmp_path / "without", **OPTIONS)
    night(sold, tmp_path / "with", AS_OF, **OPTIONS)
    assert_same(tmp_path / "with", tmp_path / "without", rtol=0)
    shutil.rmtree(tmp_path / "with")
    for as_of in (DAYS - 1, AS_OF):
        night(sold, tmp_path / "with", as_of, **OPTIONS)
    backfilled = ask(tmp_path / "with", f"FROM forecast_history WHERE as_of = '{day(AS_OF)}' ORDER BY ALL")
    pd.testing.assert_frame_equal(backfilled, ask(tmp_path / "without", "FROM forecasts ORDER BY ALL"))


@pytest.mark.slow
def test_a_promo_that_does_nothing_does_not_improve_the_backtest():
    sold = slow_movers().query("sales > 0")
    with_it, without = (
        forecaster.backtest(rows, windows=2, **OPTIONS).scores.query("by == 'all' and model == 'blend'").rmsse.item()
        for rows in (sold, sold.drop(columns="promo"))
    )
    assert with_it == pytest.approx(without, rel=0.01)
