"""Totals of groups, and sums over any lead time, against made-up sales whose distribution is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from forecaster.errors import SettingsError
from forecaster.numerics.arrays import take_rows
from forecaster.uncertainty.quantiles import CLASSES, EDGES, Units, calibrated_for_sums
from forecaster.uncertainty.totals import Scored, Totals, TotalsRecord, record_of
from tests.planning.shelves import UNCALIBRATED
from tests.shop import LIGHT, ask, assert_same, night, table, view

OPTIONS = LIGHT | {
    "models": ["smooth_slow"],
    "warm_up_days": 200,
    "horizon": 14,
    "lead_times": [10, 7],
    "quantiles": [0.97],
}
VIEWS = ("group_forecasts", "group_lead_time_demand")


def shop(weather):
    """Each store's 20 series sell 10 a day, times that day's weather in the store."""
    random = np.random.default_rng(0)
    factors = 1 + weather * random.uniform(-1, 1, (3, 400)) * 3**0.5
    rows = table(**{f"{i % 3}-{i:02}": random.poisson(10 * factors[i % 3]) for i in range(60)})
    return rows.assign(store=rows.series_id.str[0], category=rows.series_id.map({"0-00": "alone", "1-01": None}.get))


@pytest.fixture(scope="module")
def stormy(tmp_path_factory):
    night(shop(0.3), folder := tmp_path_factory.mktemp("totals"), **OPTIONS)
    return folder


def test_means_add_up_at_every_level(stormy):
    total = view(stormy, "forecasts").groupby("date").forecast.sum()
    for level, rows in view(stormy, "group_forecasts").groupby("level"):
        assert rows.groupby("date").forecast.sum().to_numpy() == pytest.approx(total.to_numpy(), rel=1e-12), level
    sums = ask(stormy, "FROM group_lead_time_demand WHERE level = 'all' ORDER BY days")
    assert sums.forecast.tolist() == pytest.approx([total[:7].sum(), total[:10].sum()])


def test_a_group_of_one_is_its_series(stormy):
    columns = "date, forecast, p10, p97"
    own = ask(stormy, f"SELECT {columns} FROM forecasts WHERE series_id = '0-00' ORDER BY date")
    pd.testing.assert_frame_equal(
        ask(stormy, f"SELECT {columns} FROM group_forecasts WHERE name = 'alone' ORDER BY date"), own
    )


@pytest.mark.parametrize("weather", [0.0, 0.3])
def test_ranges_allow_for_series_that_miss_together(stormy, tmp_path, weather):
    folder = stormy if weather else tmp_path
    if not weather:
        night(shop(weather), folder, **OPTIONS)
    widths = ask(folder, "SELECT level, avg(p90 - p10) / 2.56 AS deviation FROM group_forecasts GROUP BY 1")
    deviation = widths.set_index("level").deviation
    of_store = (200 + (200 * weather) ** 2) ** 0.5
    assert deviation["store"] == pytest.approx(of_store, rel=0.2)
    assert deviation["all"] == pytest.approx(3**0.5 * of_store, rel=0.2)


@pytest.mark.slow
def test_the_shards_do_not_matter(stormy, tmp_path):
    night(shop(0.3), tmp_path, **OPTIONS, shards=4)
    assert_same(stormy, tmp_path, VIEWS)


def test_any_lead_time_has_any_quantile(stormy):
    random = np.random.default_rng(1)
    truth = random.poisson(10 * (1 + 0.3 * random.uniform(-1, 1, (50_000, 10)) * 3**0.5)).sum(axis=1)
    sums = ask(stormy, "FROM lead_time_demand WHERE days = 10")
    assert 0.01 < np.mean([(truth > p97).mean() for p97 in sums.p97]) < 0.05


def test_a_lead_time_beyond_the_horizon_is_refused(tmp_path):
    with pytest.raises(SettingsError, match="30 is beyond the horizon of 7 days"):
        night(table(a=[1] * 30), tmp_path, **LIGHT, lead_times=[30])


def test_a_total_s_quantiles_follow_where_past_totals_fell():
    random, n = np.random.default_rng(0), 40
    units = Units(np.ones(n), np.ones(n, bool))
    groups = np.arange(n)[None] // 4
    record = TotalsRecord.blank(1, 1)
    for _ in range(200):  # the forecast is 10 a series, and 11 sell
        day = record_of(
            [Scored(np.full(n, 10.0), np.full(n, 10.0), random.poisson(11, n) * 1.0)], groups, units, record
        )
        record = TotalsRecord(*map(np.add, record, day))
    totals = Totals(*(np.full((1, 1), 4 * part) for part in Totals.of_series(10.0, 10.0)))
    found = totals.quantiles(record.shared_variance()[0], record.outcomes, take_rows(units, [0]), [0.1, 0.5, 0.9])
    assert found.ravel() == pytest.approx(stats.poisson.ppf([0.1, 0.5, 0.9], 44), abs=1)


def test_a_lead_time_takes_its_calibration_from_the_records_on_either_side():
    def fell_below(point):
        return np.tile(1e6 * np.diff(np.minimum(EDGES, point)), (CLASSES, 1))

    calibration = UNCALIBRATED._replace(lead_times=np.array([7, 28]), sums=np.stack([fell_below(0.8), fell_below(0.4)]))
    medians = calibrated_for_sums(calibration, np.array([1, 7, 14, 28, 60]), np.array([0.5]))[:, 0, 0]
    assert medians == pytest.approx([0.5, 0.4, 0.3, 0.2, 0.2], abs=0.005)


@pytest.mark.parametrize(("shared", "variance"), [(0, 13), (0.01, 13 + 2 * 0.01 * 10 * 20), (1, (2 + 3) ** 2)])
def test_the_variance_of_a_total_worked_by_hand(shared, variance):
    parts = Totals.of_series(np.array([[10.0], [20.0]]), np.array([[4.0], [9.0]]))
    total = Totals(*(part.sum(axis=0, keepdims=True) for part in parts))
    assert total.moments(shared).variance.item() == pytest.approx(variance)
