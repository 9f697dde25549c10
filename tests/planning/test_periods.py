"""Weekly and monthly sales through the whole job."""

from datetime import date

import duckdb
import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter

import forecaster
from forecaster.errors import BlockedError, SettingsError, SourceError
from forecaster.periods import LAST_DAY, Period, to_date, to_day
from tests.planning.shelves import shelf_rows
from tests.shop import ask, assert_same, view

pytestmark = pytest.mark.scenario

QUICK = {"threads": 1, "warm_up_days": 140, "model_options": {"lightgbm": {"rounds": 8, "cases": 8000}}}
LIGHT = {"threads": 1, "warm_up_days": 70, "models": ["smooth_medium", "arima_101"]}
PERIODS = {
    "W-MON": Period("week", 1, LAST_DAY),
    "W-SAT": Period("week", 6, LAST_DAY),
    "MS": Period("month"),
    "ME": Period("month", label=LAST_DAY),
}


def rows(dates, mean, series=8, seed=0):
    sales = np.random.default_rng(seed).poisson(np.broadcast_to(mean, (series, len(dates))))
    index = pd.MultiIndex.from_product([[f"s{i:02}" for i in range(series)], dates], names=["series_id", "date"])
    return pd.DataFrame({"sales": sales.ravel().astype(float)}, index).reset_index()


def by_date(forecasts):
    return forecasts.groupby("date").forecast.mean()


@pytest.mark.parametrize("frequency", PERIODS)
def test_periods_agree_with_pandas_in_python_and_in_sql(frequency):
    period = PERIODS[frequency]
    days = pd.date_range("2019-12-01", "2021-03-10")
    offset = pd.tseries.frequencies.to_offset(frequency)
    expected = [(offset.rollback if frequency == "MS" else offset.rollforward)(day) for day in days]
    assert [period.to_date(period.number(to_day(day))) for day in days] == [day.date() for day in expected]
    with duckdb.connect() as con:
        con.register("days", pd.DataFrame({"day": days}))
        later = con.sql(f"SELECT {period.dated_sql('day::DATE', '2')} FROM days").fetchall()
    assert [day for (day,) in later] == [(day + 2 * offset).date() for day in expected]


@pytest.mark.slow
def test_christmas_week_is_found_after_a_year_of_53_weeks(tmp_path):
    weeks = pd.date_range("2018-01-01", "2021-11-15", freq="W-MON")
    has_christmas = ((weeks + pd.Timedelta(days=6)).strftime("%m-%d") >= "12-25") | (weeks.strftime("%m-%d") >= "12-19")
    has_christmas &= (weeks.strftime("%m-%d") <= "12-25") & (weeks.month == 12)
    forecaster.run(rows(weeks, np.where(has_christmas, 300, 100)), tmp_path, **QUICK)
    forecast = by_date(view(tmp_path, "forecasts"))
    assert list(forecast.index) == list(pd.date_range("2021-11-22", periods=13, freq="W-MON"))
    assert forecast.pop("2021-12-20") == pytest.approx(300, rel=0.15)
    assert forecast.to_numpy() == pytest.approx(100, rel=0.2)
    assert view(tmp_path, "lead_time_demand").days.unique().tolist() == [2, 4, 8]
    parts = ask(tmp_path, "SELECT date, sum(weight * forecast) / 8 AS forecast FROM base_forecasts GROUP BY 1")
    assert by_date(parts).to_dict() == pytest.approx(by_date(view(tmp_path, "forecasts")).to_dict())


def test_one_product_s_own_week_comes_back_and_a_single_promo_does_not():
    weeks = pd.date_range("2020-01-06", "2024-07-29", freq="W-MON")
    mean = np.full((8, len(weeks)), 60)
    mean[0, ((weeks + pd.Timedelta(days=3)).day_of_year - 1) // 7 == 35] = 240
    mean[1, weeks == "2023-09-04"] = 400
    forecasts = forecaster.forecast(rows(weeks, mean), **LIGHT).query("horizon == 5")  # the week of 2 September
    assert forecasts.forecast[:2].tolist() == pytest.approx([240, 60], rel=0.3)


@pytest.mark.parametrize(("frequency", "last"), [("W-MON", "2024-09-23"), ("MS", "2024-09-01")])
def test_an_item_with_a_season_comes_back_and_stops(frequency, last):
    dates = pd.date_range("2021-11-01", last, freq=frequency)
    mean = np.vstack([np.where(dates.month >= 11, 50, 0), np.full((7, len(dates)), 20)])
    forecast = by_date(forecaster.forecast(rows(dates, mean), **LIGHT, horizon=20).query("series_id == 's00'"))
    assert forecast["2024-11-10":"2024-12-20"].to_numpy() == pytest.approx(50, rel=0.25)
    assert forecast[:"2024-10-20"].max() < 1 and forecast["2025-01-15":"2025-09-01"].max() < 1


def test_months_have_their_season_their_dates_and_a_backtest():
    months = pd.date_range("2018-01-31", "2023-12-31", freq="ME")
    season = 200 * (1 + 0.5 * np.sin(np.arange(12) * np.pi / 6))
    tested = forecaster.backtest(rows(months, np.tile(season, 6)), windows=1, threads=1)
    forecast = by_date(tested.forecasts)
    assert list(forecast.index) == list(months[-12:])
    assert forecast.to_numpy() == pytest.approx(season, rel=0.1)
    scores = tested.scores.query("by == 'all'").set_index("model").wape
    assert scores["blend"] < 0.1 < scores["naive"]


WEEKS = pd.date_range("2023-01-07", periods=70, freq="W-SAT")
WEEKLY = rows(WEEKS, 40, series=24)


@pytest.mark.slow
def test_single_weeks_equal_a_catch_up_and_are_checked_tuned_and_ordered_from(tmp_path):
    nights, once = tmp_path / "nights", tmp_path / "once"
    for folder in (nights, once):
        forecaster.run(WEEKLY[WEEKLY.date <= WEEKS[-4]], folder, **LIGHT)
    for week in WEEKS[-3:]:
        assert forecaster.run(WEEKLY[WEEKLY.date == week], nights, **LIGHT).alerts == []
    forecaster.run(WEEKLY, once, **LIGHT)
    assert_same(nights, once, ("forecasts", "lead_time_demand", "group_forecasts"))
    assert len(ask(nights, "FROM forecast_vs_actual WHERE actual > 0")) == 24 * (3 + 2 + 1)
    assert forecaster.run(WEEKLY, nights, as_of=WEEKS[-1] + pd.Timedelta(days=9), **LIGHT).kind == "unchanged"
    assert "change" in forecaster.tune(nights).reason.lower() and view(nights, "tuning").loss.notna().all()
    found = forecaster.orders(nights, shelf_rows(["s00"], on_hand=0, review=1, service_level=0.5))
    assert found.arrives[0] == WEEKS[-1] + pd.Timedelta(weeks=3) and found.quantity[0] == pytest.approx(40, abs=5)

    week = rows([WEEKS[-1] + pd.Timedelta(weeks=1)], 40, series=24)
    with pytest.raises(BlockedError, match="rows"):
        forecaster.run(week[:8], nights, **LIGHT)
    with pytest.raises(SourceError, match="warehouse's sales are weekly"):
        forecaster.run(rows(pd.date_range(WEEKS[-1], periods=7), 6), nights, **LIGHT)


def test_the_week_that_is_under_way_is_not_taken_for_a_slump(tmp_path):
    weeks = pd.date_range(end=date.today(), periods=30, freq="W-MON")
    result = forecaster.run(rows(weeks, [*[70] * 29, 5]), tmp_path, **LIGHT)
    assert result.as_of == weeks[-2].date() and "is not over" in str(result)
    assert by_date(view(tmp_path, "forecasts")).to_numpy() == pytest.approx(70, rel=0.1)


def test_daily_sales_by_week_equal_their_weekly_sums(tmp_path):
    daily = rows(pd.date_range("2023-01-01", "2023-10-31"), 10)  # from a Sunday to a Tuesday
    weekly = daily.groupby(["series_id", pd.Grouper(key="date", freq="W-SUN", closed="left", label="left")]).sales.sum()
    weekly = weekly.reset_index().query("date < '2023-10-29'")
    settings = LIGHT | {"week_start": "sunday"}
    result = forecaster.run(daily[daily.date < "2023-10-31"], tmp_path, period="week", **settings)
    assert "The week of 2023-10-29 is not over" in str(result)
    forecaster.run(daily[daily.date == "2023-10-31"], tmp_path, **LIGHT)  # the warehouse remembers the period
    ours, theirs = view(tmp_path, "forecasts"), forecaster.forecast(weekly, **settings)
    pd.testing.assert_frame_equal(ours.drop(columns="as_of"), theirs.drop(columns="as_of"))
    found = forecaster.orders(tmp_path, shelf_rows(["s00"], lead_time=0, review=1))
    assert found.review_demand[0] == pytest.approx(ours.forecast[0] * 4 / 7, rel=0.1)

    forecaster.run(rows(pd.date_range("2023-11-01", "2023-11-04"), 10), tmp_path, **LIGHT)
    sold = ask(tmp_path, "SELECT sum(sales) AS units FROM sales WHERE date >= '2023-10-29'").units[0]
    assert ask(tmp_path, "FROM forecast_vs_actual WHERE as_of = '2023-10-31'").actual.sum() == sold
    with pytest.raises(SettingsError, match="use a new warehouse"):
        forecaster.run(daily, tmp_path, period="day", **LIGHT)


def test_in_a_week_shut_days_sold_nothing_and_days_out_of_stock_are_made_up():
    daily = rows(pd.date_range("2023-01-02", periods=140), 100, series=4)
    weekday = daily.date.dt.day_of_week
    daily = daily.assign(stockout=(weekday < 2).astype(int), sales=daily.sales * (weekday >= 2))[weekday < 6]
    assert by_date(forecaster.forecast(daily, period="week", **LIGHT)).to_numpy() == pytest.approx(600, rel=0.05)


@pytest.mark.parametrize(
    ("settings", "why"),
    [
        ({"period": "day"}, "weekly, so they cannot be forecast by day"),
        ({"models": ["six_arimas"]}, "needs daily forecasts"),
        ({"events": "spike"}, "needs daily forecasts"),
    ],
)
def test_what_needs_days_says_so(settings, why):
    with pytest.raises(forecaster.ForecasterError, match=why):
        forecaster.forecast(WEEKLY, **settings)


def test_wide_months_and_numbered_weeks_are_read(tmp_path):
    (tmp_path / "wide.csv").write_text("product,Jan 2024,Feb 2024,Mar 2024\ntea,5,5,5\n")
    (tmp_path / "weeks.csv").write_text("year,week,product,sales\n2020,52,tea,5\n2020,53,tea,5\n2021,1,tea,5\n")
    for name, first in (("wide.csv", date(2024, 4, 1)), ("weeks.csv", date(2021, 1, 11))):
        forecasts = forecaster.forecast(tmp_path / name, **LIGHT)
        assert (to_date(to_day(forecasts.date[0])), round(forecasts.forecast[0])) == (first, 5)


def test_an_order_in_mid_week_goes_by_the_weekdays_that_are_left_in_any_unit(tmp_path):
    days = pd.date_range("2023-01-02", "2023-09-01")  # to a Friday
    daily = rows(days, np.array([[10] * 5 + [100] * 2, [50] * 5 + [0] * 2])[:, days.day_of_week], series=2)
    forecaster.run(daily.assign(sales=daily.sales * 1.01), tmp_path / "week", period="week", **LIGHT)
    found = forecaster.orders(tmp_path / "week", shelf_rows(["s00", "s01"], on_hand=0, lead_time=0, review=1))
    assert found.review_demand.tolist() == pytest.approx([202, 0], abs=10)
    forecaster.run(daily[:-248].assign(sales=daily.sales * 1.01), tmp_path / "month", period="month", **LIGHT)
    found = forecaster.orders(tmp_path / "month", shelf_rows(["s00"], on_hand=0, lead_time=0, review=1))
    assert 0 < found.review_demand[0] < found.quantity[0] < 100


@pytest.mark.parametrize(
    ("column", "period", "first"),
    [("week", "auto", "2025-02-24"), ("date", "week", "2025-02-24"), ("date", "auto", "2025-09-01")],
)
def test_small_numbers_after_a_year_are_weeks_where_something_says_so(column, period, first):
    sales = pd.DataFrame({column: range(202501, 202509), "product": "tea", "sales": 5})
    assert forecaster.forecast(sales, period=period, **LIGHT).date[0] == pd.Timestamp(first)


def test_three_weeks_that_are_read_as_days_get_a_hint(tmp_path):
    assert "set `period` to week" in str(forecaster.run(WEEKLY[WEEKLY.date <= WEEKS[2]], tmp_path / "days", **LIGHT))
    forecaster.run(WEEKLY[WEEKLY.date <= WEEKS[2]], tmp_path / "weeks", period="week", **LIGHT)
    assert view(tmp_path / "weeks", "forecasts").forecast.mean() == pytest.approx(40, rel=0.1)


def test_easter_is_found_in_a_week_that_it_never_had():
    weeks = pd.date_range("2019-01-07", "2024-02-26", freq="W-MON")
    has_easter = weeks.isin([pd.Timestamp(easter(year)) - pd.Timedelta(days=6) for year in range(2019, 2024)])
    forecast = by_date(forecaster.forecast(rows(weeks, np.where(has_easter, 200, 100)), **LIGHT))
    assert forecast.pop("2024-03-25") == pytest.approx(200, rel=0.15)
    assert forecast.max() < 125


def test_one_odd_week_leaves_a_series_range_narrow():
    sales = rows(WEEKS, 100)
    sales.loc[(sales.series_id == "s00") & (sales.date == WEEKS[-40]), "sales"] = 600
    first = forecaster.forecast(sales, **LIGHT | {"warm_up_days": 350}).query("horizon == 1")
    widths = (first.p90 - first.p10).to_numpy()
    assert widths[0] < 3.5 * widths[1:].mean(), widths


def test_some_days_of_a_week_count_for_their_share_of_it(tmp_path):
    weeks = pd.date_range("2022-01-03", periods=100, freq="7D")
    promo = np.arange(100) % 5 == 2
    sales = rows(weeks, 140 * (1 + promo), series=2).assign(promo=np.tile(promo, 2).astype(int))
    first = weeks[-1] + pd.Timedelta(days=7)
    plan = pd.DataFrame({"series_id": ["s00"], "date": first + pd.Timedelta(days=2), "promo": 1})
    override = {"series_id": "s01", "from": first + pd.Timedelta(days=3), "to": first + pd.Timedelta(days=9)}
    forecaster.run(sales, tmp_path, plan=plan, overrides=pd.DataFrame([override | {"factor": 2}]), **LIGHT)
    found = ask(tmp_path, "FROM forecasts WHERE horizon < 3 ORDER BY series_id, date")
    assert found.forecast[0] == pytest.approx(160, rel=0.05)
    assert (found.forecast / found.model_forecast)[2:].tolist() == pytest.approx([1 + 4 / 7, 1 + 3 / 7])
