"""Items that sell only in a season, or on and off in spells."""

import numpy as np
import pytest

from forecaster.uncertainty import spread
from tests.occasions.shops import Shop
from tests.shop import ask, night

pytestmark = pytest.mark.scenario

FEW = slice(3)
EASTER = ["2021-04-04", "2022-04-17", "2023-04-09", "2024-03-31", "2025-04-20"]


def seasonal(as_of, starts, days, years=3.6, off=0.0):
    shop = Shop(as_of, years)
    shop.mean[FEW] *= np.where(shop.during(shop.each_year(starts) if isinstance(starts, str) else starts, days), 1, off)
    return shop


@pytest.mark.parametrize(
    ("start", "days", "years", "off"),
    [("05-01", 150, 3.6, 0), ("05-01", 20, 3.6, 0), ("05-01", 60, 2.2, 0), ("05-01", 90, 3.6, 0.04)],
)
def test_a_season_starts_when_it_did_before(tmp_path, start, days, years, off):
    shop = seasonal("2024-04-20", start, days, years, off).run(tmp_path)
    assert shop.share("2024-05-01", 18, FEW) == pytest.approx(1, abs=0.15)
    assert shop.column("forecast")[FEW, :9].mean() < 0.1 * shop.mean[FEW].max()
    assert shop.column("p25")[FEW, 12:].min() > 0
    assert "Out of season" in shop.occasions()


def test_a_season_stops_when_it_did_before():
    shop = seasonal("2024-09-15", "05-01", 150).predict()
    assert shop.share("2024-09-16", 11, FEW) == pytest.approx(1, abs=0.15)
    assert shop.column("forecast")[FEW, 14:].max() < 0.5


def test_a_season_follows_a_feast_that_moves():
    starts = [str(np.datetime64(day) - 35) for day in EASTER]
    shop = seasonal("2025-03-01", starts, 35).predict()
    assert shop.share("2025-03-16", 13, FEW) == pytest.approx(1, abs=0.15)
    assert shop.column("forecast")[FEW, :12].max() < 2


def test_an_item_that_missed_its_last_season_is_discontinued():
    shop = seasonal("2024-04-20", ["2021-05-01", "2022-05-01"], 90).predict()
    assert shop.column("forecast")[FEW].mean() < 1


def test_a_season_that_starts_early_is_followed_at_once_and_not_counted_twice():
    shop = seasonal("2024-04-20", ["2021-05-01", "2022-05-01", "2023-05-01", "2024-04-16"], 90).predict()
    assert shop.share("2024-04-21", 10, FEW) == pytest.approx(1, abs=0.25)
    assert shop.share("2024-05-01", 18, FEW) == pytest.approx(1, abs=0.25)


@pytest.mark.slow
def test_nights_across_a_season_s_start_equal_a_catch_up(tmp_path):
    rows = seasonal("2024-05-10", ["2021-05-01", "2022-05-01", "2023-05-01", "2024-04-27"], 90).rows()
    for folder, days in (("nights", ("04-24", "04-27", "04-28", "05-03")), ("leap", ("04-24", "05-03"))):
        for day in days:
            night(rows[rows.date <= f"2024-{day}"], tmp_path / folder, models=["smooth_medium", "arima_011"])
    nights, leap = (ask(tmp_path / folder, "FROM forecasts ORDER BY ALL") for folder in ("nights", "leap"))
    np.testing.assert_allclose(nights.loc[:, "forecast":], leap.loc[:, "forecast":], rtol=1e-9)
    assert ask(tmp_path / "nights", "SELECT sum(replayed) FROM runs").iloc[0, 0] == 0


def test_an_item_on_and_off_sale_has_its_own_chance_of_selling_nothing(monkeypatch):
    shop = Shop("2024-06-01", years=1, levels=[20] * 60)
    on = np.ones(shop.mean.shape, bool)
    for t in range(1, on.shape[1]):
        on[:30, t] = on[:30, t - 1] ^ (shop.random.random(30) < 1 / 25)
    shop.mean *= on
    sold = shop.random.poisson(shop.mean[:30, -28:])

    def pinball_loss():
        shop.random = np.random.default_rng(1)
        shop.predict(models=["smooth_medium", "smooth_fast"], warm_up_days=84)
        errors = {level: sold - shop.column(f"p{100 * level:02.0f}")[:30] for level in (0.1, 0.25, 0.5, 0.75, 0.9)}
        return sum((error * (level - (error < 0))).mean() for level, error in errors.items())

    with_spells = pinball_loss()
    assert shop.column("p05")[30:].min() > 0
    monkeypatch.setattr(spread, "LEAST_SPELLS", np.inf)
    assert with_spells < 0.97 * pinball_loss()


def test_weeks_off_sale_in_earlier_years_do_not_multiply_an_item_that_sells_in_them_now():
    shop = Shop("2024-05-20", years=2.2, levels=[3] * 12)
    shop.columns["category"] = np.repeat(list("abcd"), 3)[:, None]
    shop.mean[FEW] *= ~(
        shop.during(["2022-03-01"], 92) | shop.during(["2023-01-01"], 151) | shop.during(["2024-01-01"], 50)
    )
    shop.predict(models=["smooth_medium"])
    assert shop.share("2024-06-05", 12, FEW) == pytest.approx(1, abs=0.25)


def test_a_season_that_runs_over_is_expected_to_go_on_for_a_while():
    shop = seasonal("2024-09-20", "05-01", 123)
    shop.mean[FEW, -48:] = Shop("2024-09-20", 3.6).mean[FEW, -48:]
    assert shop.predict(models=["smooth_medium"]).share("2024-09-21", 28, FEW) > 0.6


def test_one_stray_day_out_of_season_is_soon_seen_through():
    shop = seasonal("2024-04-12", "05-01", 123)
    shop.mean[FEW, -31] = 40
    assert shop.predict(models=["smooth_medium"]).column("forecast")[FEW, :14].max() < 3


def test_an_early_season_is_not_taken_for_noise():
    shop = seasonal("2024-05-05", ["2021-05-01", "2022-05-01", "2023-05-01", "2024-04-10"], 140)
    shop.predict(models=["smooth_medium"], warm_up_days=56)
    assert (shop.column("p90") / shop.column("forecast"))[FEW, 14:].mean() < 1.6


def test_a_season_s_range_is_wider_before_its_level_has_shown():
    def width(as_of):
        shop = seasonal(as_of, "05-01", 150).predict(models=["smooth_medium"], warm_up_days=56)
        return (shop.column("p90") - shop.column("p10"))[FEW, 14:].sum() / shop.column("forecast")[FEW, 14:].sum()

    assert width("2024-04-25") > 2 * width("2024-08-01")


def test_one_year_s_swings_of_one_series_are_not_its_season():
    shop = Shop("2024-06-01", years=1.15, levels=[30] * 60)
    swings = np.repeat(shop.random.lognormal(0, 0.4, (60, 20)), 28, axis=1)[:, : len(shop.dates)]
    shop.mean *= np.where(shop.dates < "2024-02-01", swings, 1.0)
    shop.predict(models=["smooth_medium"])
    assert np.std([shop.share("2024-06-16", 14, [product]) for product in range(60)]) < 0.08


def test_a_week_whose_pattern_changed_some_months_ago():
    shop = Shop("2024-06-01", levels=[3] * 60)
    shop.mean[:, (shop.dates.day_of_week == 6) & (shop.dates > "2024-02-15")] *= 0.5
    assert 0.9 < shop.predict(models=["smooth_medium"]).share("2024-06-09") < 1.35  # the old pattern gives 1.85
