"""What came back each year comes back again, on the right days. The feasts' dates here are from published calendars."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.occasions.shops import Shop
from tests.shop import WEEK, night, view

pytestmark = pytest.mark.scenario

BAKERY = Path(__file__).resolve().parents[3] / "shared/data/panels/german_bakery.parquet"
FEW = slice(3)
OTHERS = slice(3, None)
DIWALI = ["2021-11-04", "2022-10-24", "2023-11-12", "2024-10-31"]
RAMADAN = ["2023-03-23", "2024-03-11", "2025-03-01", "2026-02-18"]
ORTHODOX_EASTER = ["2021-05-02", "2022-04-24", "2023-04-16", "2024-05-05"]
PASSOVER = ["2021-03-28", "2022-04-16", "2023-04-06", "2024-04-23"]
BLACK_FRIDAY = ["2021-11-26", "2022-11-25", "2023-11-24", "2024-11-29"]
THIRD_SATURDAY_OF_AUGUST = ["2021-08-21", "2022-08-20", "2023-08-19", "2024-08-17"]


def before(dates, days):
    return [str(np.datetime64(date) - days) for date in dates]


@pytest.mark.parametrize(
    ("country", "starts", "shape", "products", "name"),
    [
        ("IN", before(DIWALI, 12), np.linspace(1.3, 3.5, 13), slice(None), "Diwali"),
        ("GB", RAMADAN, [2.5] * 29, FEW, "Ramadan"),
        ("GR", before(ORTHODOX_EASTER, 5), [1.5, 2, 3, 3, 4], slice(None), "Easter"),
        ("IL", before(PASSOVER, 7), [2.5] * 7 + [0.3] * 6, FEW, "Pesach"),
        ("DE-Augsburg", BLACK_FRIDAY, [5, 2, 1.5, 3], slice(None), "Black Friday"),
        (None, THIRD_SATURDAY_OF_AUGUST, [4, 3], slice(None), "third Saturday of August"),
        (None, [f"{year}-09-09" for year in range(2021, 2025)], [15], FEW, "Same dates"),
        (None, [f"{year}-09-09" for year in range(2021, 2025)], [10], slice(1), "Same dates"),
    ],
    ids=["diwali", "ramadan", "orthodox", "passover", "black friday", "weekday rule", "date", "one product"],
)
def test_a_peak_comes_back(tmp_path, country, starts, shape, products, name):
    shop = Shop(before(starts, 5)[-1]).scale(starts, shape, products).run(tmp_path, country=country)
    busy = int(np.sum(np.array(shape) > 1))
    tolerance = 0.15 if busy > 1 else 0.25  # a single day is learned from only three, on three different weekdays
    assert shop.share(starts[-1], busy, products) == pytest.approx(1, abs=tolerance)
    assert shop.share(before(starts, 4)[-1], 3) == pytest.approx(1, abs=0.15)
    assert shop.share(shop.as_of, 29) == pytest.approx(1, abs=0.1)
    if products != slice(None):
        assert shop.share(starts[-1], busy, OTHERS) == pytest.approx(1, abs=tolerance)
    assert any(name in occasion for occasion in shop.occasions()), shop.occasions()
    assert "missed_peak" not in {alert.kind for alert in shop.result.alerts}
    assert "spike" not in set(view(tmp_path, "data_issues").kind)


def test_two_years_are_enough():
    shop = Shop("2024-09-01", years=2.1)
    shop.scale(shop.each_year("09-09"), [8], FEW).predict()
    assert shop.share("2024-09-09", 1, FEW) == pytest.approx(1, abs=0.3)


def test_slow_movers_share_in_a_peak_that_none_of_them_could_show():
    shop = Shop("2024-09-01", levels=[0.4] * 80)
    shop.scale(shop.each_year("09-09"), [3, 3, 3]).predict(models=["smooth_medium"])
    assert shop.share("2024-09-09", 3) == pytest.approx(1, abs=0.2)


def test_a_peak_does_not_lift_the_level_after_it():
    shop = Shop("2024-12-25")
    shop.scale(shop.each_year("12-11"), np.linspace(1.5, 3.5, 14)).predict()
    assert shop.share("2024-12-26", 28) == pytest.approx(1, abs=0.06)


def test_a_date_that_sells_alike_on_any_weekday_is_not_lifted_again_by_a_saturday():
    shop = Shop("2022-12-10")
    eve = shop.during(shop.each_year("12-23"), 2)
    shop.mean[:, eve] = 3 * shop.mean.mean(axis=1, keepdims=True)
    assert shop.predict().share("2022-12-23", 2) == pytest.approx(1, abs=0.12)


def test_a_peak_takes_the_place_of_a_busy_saturday_and_leaves_a_short_sunday_short():
    shop = Shop("2024-09-01", levels=[200] * 10)
    shop.mean[:, shop.dates.day_of_week == 6] *= 0.3
    peak = shop.during(shop.each_year("09-04"), 7)
    shop.mean[:, peak] = 3 * np.minimum(shop.mean[:, peak], 200 * np.median(WEEK))
    shop.predict()
    assert shop.share("2024-09-07") == pytest.approx(1, abs=0.15)  # Saturday
    assert shop.share("2024-09-08") == pytest.approx(1, abs=0.15)


@pytest.mark.skipif(not BAKERY.exists(), reason="the german_bakery panel is not beside the repository")
def test_a_bakery_s_last_open_day_before_christmas_is_its_busiest_on_a_monday_too(tmp_path):
    rows = pd.read_parquet(BAKERY).astype({"date": "datetime64[s]"})
    sold = rows.groupby("date").sales.sum()
    night(rows.assign(sales=rows.sales.where(rows.date <= "2018-12-09")), tmp_path)
    forecast = view(tmp_path, "forecasts").groupby("date").forecast.sum()
    assert forecast["2018-12-24"] > forecast["2018-12-22"]
    for day in ("2018-12-22", "2018-12-24"):
        assert forecast[day] == pytest.approx(sold[day], rel=0.2)


@pytest.mark.parametrize(("shape", "years"), [([0.1] * 50, 2.3), ([0.2] * 40, 3.2), ([3.5] * 6, 2.3)])
def test_what_came_once_does_not_come_back(shape, years):
    shop = Shop("2021-03-10", years).scale(["2020-03-16"], shape).predict()
    assert shop.share("2021-03-16", min(len(shape), 22)) == pytest.approx(1, abs=0.08)


def test_a_slump_too_long_for_an_episode_does_not_come_back():
    shop = Shop("2021-03-10", 2.3).scale(["2020-03-16"], [0.15] * 90).predict()
    assert shop.share("2021-03-16", 22) == pytest.approx(1, abs=0.05)


def test_a_mistyped_day_does_not_come_back(tmp_path):
    shop = Shop("2024-12-10", years=1.3).scale(["2023-12-20"], [300], slice(1)).run(tmp_path)
    assert shop.share("2024-12-18", 5, slice(1)) == pytest.approx(1, abs=0.25)
    assert "spike" in set(view(tmp_path, "data_issues").kind)


def test_ordinary_sales_have_next_to_no_peaks(tmp_path):
    shop = Shop("2024-12-10", levels=np.geomspace(0.2, 60, 60)).run(tmp_path, models=["smooth_medium"])
    assert shop.forecasts.occasion.notna().mean() < 0.01


def test_the_user_s_own_days(tmp_path):
    fair = ["2021-06-12", "2022-07-09", "2023-05-27", "2024-06-22"]
    shop = Shop("2024-06-10").scale(before(fair, 2), [2, 2, 4, 3]).run(tmp_path, calendar={"<Fair>": fair})
    assert shop.share("2024-06-20", 4) == pytest.approx(1, abs=0.15)
    assert "<Fair>" in shop.occasions()


def test_a_long_named_event_does_not_sink_into_the_level(tmp_path):
    starts = ["2021-08-02", "2022-03-07", "2023-10-09", "2024-06-17"]
    shop = Shop("2024-06-10").scale(starts, [3] * 35, FEW)
    shop.columns["event"] = np.where(shop.during(starts, 35), "Works", None)
    assert shop.run(tmp_path).share("2024-06-17", 21, FEW) == pytest.approx(1, abs=0.1)
    assert "Works" in shop.occasions()


@pytest.mark.parametrize(("rule", "day"), [("ME", "2025-02-28"), ("BME", "2025-05-30"), ("BMS", "2025-03-03")])
def test_days_count_from_a_month_s_end_and_by_working_days(rule, day):
    shop = Shop(before([day], 10)[0])
    shop.scale(pd.date_range("2021", "2026", freq=rule), [2.5]).predict()
    assert shop.share(day) == pytest.approx(1, abs=0.15)


def test_a_peak_that_the_forecast_misses_raises_a_warning(tmp_path):
    shop = Shop("2024-11-20").scale(BLACK_FRIDAY, [3]).run(tmp_path, models=["arima_011_011"], model_options={})
    (alert,) = [alert for alert in shop.result.alerts if alert.kind == "missed_peak"]
    assert alert.severity == "warning" and "Black Friday is on 2024-11-29" in alert.message


def test_a_peak_has_a_wider_range_than_an_ordinary_day_that_sells_as_much():
    shop = Shop("2024-09-01", levels=[100] * 5 + [400] * 5)
    shop.scale(shop.each_year("09-09"), [4], slice(5)).predict()
    width = ((shop.column("p90") - shop.column("p10")) / shop.column("forecast"))[:, 7]
    assert width[:5].mean() > 1.4 * width[5:].mean()


def test_what_came_once_on_a_holiday_does_not_come_back(tmp_path):
    shop = Shop("2025-06-25").scale(["2024-07-02"], [4] * 4).run(tmp_path, country="US")
    assert shop.share("2025-07-02", 4) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("height", [1, 6])
def test_a_peak_that_is_unlike_other_years_is_followed_and_leaves_the_level_alone(height):
    shop = Shop("2024-09-15", levels=[60] * 6)
    shop.scale(shop.each_year("09-06")[:-1], [3] * 10).scale(["2024-09-06"], [height] * 10)
    shop.predict(models=["smooth_medium", "smooth_fast"], warm_up_days=112)
    assert shop.share("2024-09-16", 7) == pytest.approx(1, abs=0.08)
    assert ((shop.column("p90") - shop.column("p10")) / shop.column("forecast"))[:, 3:].mean() < 0.75


def test_a_run_up_has_its_feast_s_name_and_not_that_of_the_holiday_after_it(tmp_path):
    shop = Shop("2024-12-01")
    shop.scale(shop.each_year("12-13"), np.linspace(1.5, 3, 14)).run(tmp_path, country="DE", models=["smooth_medium"])
    assert set(shop.forecasts[shop.forecasts.date == "2024-12-20"].occasion) == {"Christmas"}


def test_a_peak_that_spans_two_feasts_has_the_name_of_the_one_at_its_height(tmp_path):
    shop = Shop("2024-12-10")
    shape = np.interp(range(12), [0, 4, 11], [2, 4, 2])
    shop.scale(shop.each_year("12-20"), shape).run(tmp_path, models=["smooth_medium"])
    assert set(shop.forecasts[shop.forecasts.date == "2024-12-24"].occasion) == {"Christmas"}


def test_an_own_occasion_with_no_next_date_gets_a_note(tmp_path):
    calendar = {"Fair": ["2023-06-24"], "Market": ["2023-06-24", "2024-06-22"], "Later": ["2023-10-01"]}
    shop = Shop("2024-06-01", years=0.2).run(tmp_path, calendar=calendar, models=["smooth_medium"])
    assert 'no next date for "Fair", so' in str(shop.result)


def test_slow_movers_of_one_category_share_in_a_peak_that_the_total_does_not_show():
    seeds, tools = slice(40), slice(40, None)
    shop = Shop("2024-08-10", levels=[1] * 160)
    shop.columns["category"] = np.array(["seeds"] * 40 + ["tools"] * 120)[:, None]
    shop.scale(THIRD_SATURDAY_OF_AUGUST, [2.5] * 3, seeds).scale(THIRD_SATURDAY_OF_AUGUST, [0.5] * 3, tools)
    shop.predict(models=["smooth_medium"])
    assert [shop.share("2024-08-17", 3, part) for part in (seeds, tools)] == pytest.approx([1, 1], abs=0.2)


def test_a_dip_that_was_seen_once_and_at_no_feast_is_not_forecast():
    shop = Shop("2025-09-01", years=1.2, levels=[200] * 10)
    shop.mean *= shop.random.lognormal(0, 0.02, len(shop.dates))
    shop.scale(["2024-09-17"], [0.85] * 3).predict()
    assert shop.share("2025-09-17", 3) == pytest.approx(1, abs=0.04)


def shop_of_twelve_groups(as_of):
    shop = Shop(as_of, years=2.1, levels=[20] * 120)
    shop.columns["category"] = np.repeat(list("abcdefghijkl"), 10)[:, None]
    return shop


def test_the_days_on_which_one_group_was_once_shut_are_ordinary_a_year_later():
    shop = shop_of_twelve_groups("2025-06-08").scale(["2024-06-19"], [0] * 3, slice(10))
    assert shop.predict().share("2025-06-19", 3, slice(10)) == pytest.approx(1, abs=0.1)


def test_a_closure_on_the_date_of_last_year_s_whit_monday_makes_no_feast_of_this_year_s():
    shop = Shop("2025-06-08", years=2, levels=[20] * 60)
    shop.columns["category"] = np.repeat(list("abc"), 20)[:, None]
    shop.scale(["2025-05-20"], [0], slice(20)).predict()
    assert shop.share("2025-06-09", 1, slice(20)) == pytest.approx(1, abs=0.1)
    assert shop.share("2025-06-10", 1, slice(20)) == pytest.approx(1, abs=0.04), "Tuesdays are as they were"


def test_a_rush_just_before_the_pooled_effects_are_learned_leaves_whit_monday_alone():
    shop = Shop("2025-06-08", years=2, levels=[20] * 60).scale(["2025-05-19"], [2.5] * 3)
    assert shop.predict().share("2025-06-09") == pytest.approx(1, abs=0.1)
