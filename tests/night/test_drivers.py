import numpy as np
import pandas as pd
import pytest

from forecaster.errors import SettingsError
from tests.shop import WEEK, ask, assert_same, day, known_on, night, view

pytestmark = pytest.mark.scenario

DAYS, AS_OF = 728, 699


def planted(**effects):
    """Six series of 100 a day, times each driver's multiplier."""
    random, frames = np.random.default_rng(0), []
    for s in range(6):
        frame = pd.DataFrame({"series_id": f"s{s}", "date": pd.date_range(day(0), periods=DAYS)})
        mean = 100 * WEEK[np.arange(DAYS) % 7]
        for name, (values, multiplier) in effects.items():
            frame[name], mean = values, mean * multiplier
        frames.append(frame.assign(truth=mean, sales=random.poisson(mean).astype(float)))
    sales = pd.concat(frames, ignore_index=True)
    return known_on(sales.drop(columns="truth"), AS_OF), sales[sales.date > day(AS_OF)].truth.to_numpy()


T = np.arange(DAYS)
ON, CHEAP, FAIR = T // 7 % 6 == 5, T // 5 % 7 == 1, T % 31 == 25
DRIVERS = {
    "promo": (ON.astype(int), 1 + ON),
    "price": (np.where(CHEAP, 1.5, 2.0), np.where(CHEAP, 0.75**-2, 1)),
    "event": (np.where(FAIR, "fair", None), 1 + 0.8 * FAIR),
}


@pytest.fixture(scope="module")
def driven(tmp_path_factory):
    sales, truth = planted(**DRIVERS)
    night(sales, folder := tmp_path_factory.mktemp("driven"), warm_up_days=84)
    return folder, truth


def test_planned_promos_prices_and_events_are_forecast(driven):
    folder, truth = driven
    assert np.abs(view(folder, "forecasts").forecast / truth - 1).max() < 0.15


def test_why_names_the_causes_and_sums_to_the_forecast(driven):
    why = view(driven[0], "why")
    np.testing.assert_allclose(why.loc[:, "usual":"events"].sum(axis=1), view(driven[0], "forecasts").forecast)
    assert why.usual.between(90, 130).all()
    for part, on in (("promo", ON), ("price", CHEAP), ("events", FAIR)):
        on = np.tile(on[AS_OF + 1 :], 6)
        assert why[part][on].mean() > 40 and why[part][~on].abs().mean() < 15, part


@pytest.mark.slow
def test_a_separate_plan_gives_what_future_rows_give(tmp_path):
    sales, _ = planted(promo=DRIVERS["promo"])
    past, future = sales[sales.date <= day(AS_OF)], sales[sales.date > day(AS_OF)].drop(columns="sales")
    night(sales, tmp_path / "rows")
    night(past, tmp_path / "table", plan=future)
    night(past, tmp_path / "all", plan=future.drop(columns="series_id").drop_duplicates())
    assert_same(tmp_path / "rows", tmp_path / "table")
    assert_same(tmp_path / "rows", tmp_path / "all")
    assert view(tmp_path / "table", "series").plan_assumed_from.isna().all()

    night(past, tmp_path / "table", plan=future.assign(promo=0))
    assert view(tmp_path / "table", "why").promo.abs().max() < 5


def test_with_no_plan_the_usual_is_assumed_and_said(tmp_path):
    sales, _ = planted(promo=DRIVERS["promo"])
    result = night(sales.dropna(), tmp_path, warm_up_days=84)
    assert "other driver for 6 series" in str(result)
    assert (view(tmp_path, "series").plan_assumed_from == day(AS_OF + 1)).all()
    assert view(tmp_path, "forecasts").forecast.mean() == pytest.approx(100 * (1 + 1 / 6), rel=0.07)


def test_a_planned_shut_day_is_forecast_as_zero(tmp_path):
    sales, _ = planted(open=((T != AS_OF + 3).astype(int), 1))
    night(sales, tmp_path)
    rows = view(tmp_path, "forecasts")
    assert (rows[rows.horizon == 3].loc[:, "forecast":] == 0).all(axis=None) and rows[rows.horizon != 3].p05.min() > 0


def test_a_countrys_holidays_are_learned(tmp_path):
    import holidays

    off = np.isin(pd.date_range(day(0), periods=DAYS).date, list(holidays.country_holidays("IT", years=[2023, 2024])))
    sales, _ = planted(x=(0, np.where(off, 0.4, 1)))
    night(sales.drop(columns="x").dropna(), tmp_path, country="IT", warm_up_days=84)
    christmas, before = (ask(tmp_path, f"FROM forecasts WHERE date = '2024-12-{d}'").forecast.mean() for d in (25, 18))
    assert christmas / before == pytest.approx(0.4, abs=0.1)
    with pytest.raises(SettingsError, match="ISO code"):
        night(sales, tmp_path, country="Atlantis")


def test_a_plan_by_product_holds_in_every_store(tmp_path):
    sales, _ = planted(promo=DRIVERS["promo"])
    number = sales.series_id.str[1].astype(int)
    sales = sales.assign(store=number % 2, product="p" + (number // 2).astype(str)).drop(columns="series_id").dropna()
    plan = pd.DataFrame({"product": ["p1", "p9"], "date": day(AS_OF + 2), "promo": 1})
    assert "1 rows of the plan name no series" in str(night(sales, tmp_path, plan=plan))
    lifted = ask(tmp_path, f"SELECT series_id FROM why WHERE date = '{day(AS_OF + 2)}' AND promo > 40 ORDER BY 1")
    assert lifted.series_id.tolist() == ["0|p1", "1|p1"]
