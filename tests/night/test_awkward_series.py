"""Kinds of series that trip forecasting tools up, with the default settings."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import forecaster
from tests.shop import WEEK, ask, day, night, shop, table, view

CASES = Path(__file__).parents[3] / "shared" / "cases"
RANDOM = np.random.default_rng(0)


def mean(rows, series="a"):
    return rows[rows.series_id == series].forecast.mean()


def noisy(level, days):
    return np.random.default_rng(days).poisson(level, days).astype(float)


def promo_weeks():
    promo = (np.arange(228) // 7 % 5 == 2) & (np.arange(228) < 200) | (np.arange(228) >= 207) & (np.arange(228) < 214)
    sales = np.where(np.arange(228) < 200, RANDOM.poisson(20 + 40 * promo), np.nan)
    return table(a=sales).assign(promo=promo.astype(int))


def is_sunday(rows):
    return rows.date.dt.day_of_week == 6


KINDS = {
    "constant": (lambda: table(a=[2] * 21), lambda f: np.allclose(f.forecast, 2, rtol=0.02)),
    "one_early_sale": (lambda: table(a=[3] + [0] * 146, b=[4] * 147), lambda f: mean(f) < 0.15),
    "straight_line": (lambda: table(a=range(1, 91)), lambda f: 86 <= f.forecast[0] <= 96),
    "first_day": (lambda: table(a=[0] * 59 + [7], b=noisy(30, 60)), lambda f: 2 <= mean(f) <= 14),
    "under_a_week": (lambda: table(a=[9, 12, 8, 11, 10]), lambda f: 6 <= mean(f) <= 15),
    "fading": (
        lambda: table(a=np.linspace(100, 0, 100).round()),
        lambda f: f.forecast.min() >= 0 and f.forecast.mean() < 15,
    ),
    "billions": (lambda: table(a=[7_100_000_003] * 60), lambda f: (abs(f.forecast - 7_100_000_003) < 1).all()),
    "lumpy": (lambda: table(a=np.bincount([0, 11, 19, 33], [30, 12, 45, 20], 40)), lambda f: 0.3 <= mean(f) <= 8),
    "no_zero_rows": (
        lambda: table(a=[4, 0, 0, 0] * 30, b=[5] * 120).query("sales > 0"),
        lambda f: 0.7 <= mean(f) <= 1.3,
    ),
    "till_lines": (
        lambda: pd.concat(table(a=[q] * 40) for q in (3, 5, -1)),
        lambda f: np.allclose(f.forecast, 7, rtol=0.02),
    ),
    "leading_zeros": (
        lambda: table(**{"0042": [3] * 40, "42": [30] * 40}),
        lambda f: np.allclose([mean(f, "0042"), mean(f, "42")], [3, 30], rtol=0.02),
    ),
    "shut_on_sundays": (
        lambda: table(a=noisy(20, 140) * (np.arange(140) % 7 != 6)),
        lambda f: f[is_sunday(f)].forecast.max() < 0.3 and f[~is_sunday(f)].forecast.min() > 10,
    ),
    "stockout": (
        lambda: table(a=[*noisy(20, 100), *[0] * 14]).assign(stockout=[0] * 100 + [1] * 14),
        lambda f: 17 <= f.forecast.mean() <= 23,
    ),
    "fixed_drivers": (
        lambda: table(a=noisy(20, 120)).assign(price=2.5, promo=1),
        lambda f: 17 <= f.forecast.mean() <= 23,
    ),
    "planned_promo": (
        promo_weeks,
        lambda f: (
            50 <= f[f.horizon.between(8, 14)].forecast.mean() <= 70
            and 16 <= f[~f.horizon.between(8, 14)].forecast.mean() <= 25
        ),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_gets_the_right_forecast(kind, tmp_path):
    build, right = KINDS[kind]
    night(build(), tmp_path, warm_up_days=112, model_options={})
    assert right(rows := view(tmp_path, "forecasts")), rows.groupby("series_id").forecast.describe()


@pytest.mark.slow
@pytest.mark.skipif(not CASES.exists(), reason="../shared/cases is absent")
@pytest.mark.parametrize("kind", KINDS)
def test_so_does_the_file_of_that_kind(kind):
    assert KINDS[kind][1](rows := forecaster.forecast(CASES / f"{kind}.csv")), rows.groupby(
        "series_id"
    ).forecast.describe()


@pytest.fixture(scope="module")
def hard(tmp_path_factory):
    week = WEEK[np.arange(300) % 7]
    usual = RANDOM.poisson(40 * week).astype(float)
    series = {
        "up": np.r_[usual[:286], RANDOM.poisson(120 * week[286:])],
        "down": np.r_[usual[:286], RANDOM.poisson(10 * week[286:])],
        "usual": usual,
        "absurd": np.r_[usual[:298], 9000, usual[299:]],
        "delisted": np.r_[usual[:180], [0] * 120],
        "new": np.r_[[0] * 297, 30 * week[297:]],
        "never": [0] * 300,
    }
    folder = tmp_path_factory.mktemp("hard")
    night(
        pd.concat([table(**series), shop(12, 300, promo=False)[["series_id", "date", "sales"]]]),
        folder,
        warm_up_days=112,
    )
    return folder


@pytest.mark.slow
def test_a_lasting_shift_is_followed_within_two_weeks(hard):
    rows = view(hard, "forecasts")
    assert mean(rows, "up") == pytest.approx(120, rel=0.15)
    assert mean(rows, "down") == pytest.approx(10, abs=4.5)


def test_one_absurd_value_is_reported_and_not_followed(hard):
    rows = view(hard, "forecasts")
    assert mean(rows, "absurd") == pytest.approx(mean(rows, "usual"), rel=0.03)
    assert ask(hard, "SELECT series_id, date FROM data_issues WHERE kind = 'spike'").values.tolist() == [
        ["absurd", day(298)]
    ]


def test_new_delisted_and_unlaunched_series_are_marked(hard):
    status, rows = view(hard, "series").set_index("series_id").status, view(hard, "forecasts")
    assert status[["new", "delisted", "never", "usual"]].tolist() == ["new", "dormant", "not launched", "active"]
    assert mean(rows, "delisted") < 0.5 and mean(rows, "never") == 0


def test_a_new_product_starts_with_the_catalogues_week(hard):
    rows = view(hard, "forecasts").query("series_id == 'new'")
    by_weekday = rows.groupby(rows.date.dt.day_of_week).forecast.mean()
    assert by_weekday.to_numpy() == pytest.approx(30 * WEEK, rel=0.15)
