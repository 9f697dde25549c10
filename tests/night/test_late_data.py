"""However the last two weeks' sales arrive, the tables end up as clean data would have left them."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule

from tests.shop import LIGHT, ask, assert_same, day, night, shop, table, view

pytestmark = pytest.mark.scenario

SALES, FIRST = shop(9, 400), 120
TABLES = ("forecasts", "base_forecasts", "lead_time_demand", "sales")


def until(number, sales=SALES):
    return sales[sales.date <= day(number)]


class Deliveries(RuleBasedStateMachine):
    """`truth` is what really sold. The warehouse gets it late, wrong at first, twice, or a day at a time."""

    def __init__(self):
        super().__init__()
        self.folder, self.truth, self.today, self.shards = Path(tempfile.mkdtemp()), SALES.copy(), FIRST, 1
        self.published = pd.DataFrame()
        self.deliver(until(FIRST))

    def deliver(self, rows):
        if rows.date.min() == day(0):
            self.last_full = self.today
        night(rows, self.folder / "w", self.today, shards=self.shards, publish_anyway=True, **LIGHT)
        history = view(self.folder / "w", "forecast_history")
        earlier = history[history.as_of < day(self.today)].reset_index(drop=True)
        if len(earlier):
            assert earlier.equals(self.published[self.published.as_of < day(self.today)].reset_index(drop=True))
        self.published = history

    @rule(days=st.integers(1, 4), only_new=st.booleans())
    def days_pass(self, days, only_new):
        self.today += days
        rows = until(self.today, self.truth)
        only_new &= self.today - self.last_full < 8  # or what is missing would be more than two weeks late
        self.deliver(rows[rows.date > day(self.today - days)] if only_new else rows)

    @rule()
    def the_day_is_late(self):
        self.today += 1
        self.deliver(until(self.today - 1, self.truth))

    @rule(store=st.sampled_from("ABC"))
    def a_store_is_missing(self, store):
        self.today += 3
        rows = until(self.today, self.truth)
        self.deliver(rows[(rows.store != store) | (rows.date <= day(self.today - 3))])

    @rule(series=st.integers(0, 8), back=st.sampled_from([0, 3, 9, 13]))
    def a_day_is_restated(self, series, back):
        self.truth.loc[
            (self.truth.series_id == f"s{series:02}") & (self.truth.date == day(self.today - back)), "sales"
        ] += 2
        self.deliver(until(self.today, self.truth))

    @rule(back=st.sampled_from([0, 10]))
    def a_product_appears(self, back):
        rows = SALES[(SALES.series_id == "s01") & (SALES.date >= day(self.today - back))]
        self.truth = pd.concat([self.truth, rows.assign(series_id=f"n{len(self.truth)}")], ignore_index=True)
        self.deliver(until(self.today, self.truth))

    @rule(series=st.integers(0, 2))
    def a_product_vanishes(self, series):
        self.truth = self.truth[(self.truth.series_id != f"s{series:02}") | (self.truth.date <= day(self.today))].copy()

    @rule(shards=st.sampled_from([1, 2, 4]))
    def the_shards_change(self, shards):
        self.shards = shards

    def teardown(self):
        self.deliver(until(self.today, self.truth))
        for as_of in (FIRST, self.today):
            night(until(as_of, self.truth), self.folder / "clean", publish_anyway=True, **LIGHT)
        assert_same(self.folder / "w", self.folder / "clean", TABLES)
        shutil.rmtree(self.folder)


TestDeliveries = pytest.mark.slow(Deliveries.TestCase)
TestDeliveries.settings = settings(max_examples=6, stateful_step_count=7, phases=[Phase.generate])


def test_a_correction_replays_only_its_series_and_is_recorded(tmp_path):
    night(until(FIRST), tmp_path, **LIGHT)
    before = view(tmp_path, "forecasts")
    corrected = until(FIRST).assign(sales=lambda s: s.sales + 9 * ((s.series_id == "s02") & (s.date == day(FIRST - 4))))
    night(corrected, tmp_path, **LIGHT)
    assert ask(tmp_path, "SELECT kind, replayed, rebuilt FROM runs ORDER BY finished").values.tolist() == [
        ["first", 0, 0],
        ["rerun", 1, 0],
    ]
    assert set(before.series_id[view(tmp_path, "forecasts").forecast != before.forecast]) == {"s02"}
    assert view(tmp_path, "superseded_forecasts").drop(columns="superseded_by").equals(before)
    assert view(tmp_path, "data_issues", "kind, rows").values.tolist() == [["correction", 1]]


def test_a_missing_store_is_not_three_days_of_zero_sales(tmp_path):
    rows = until(FIRST).drop(columns="promo")
    gap = (rows.store == "B") & (rows.date > day(FIRST - 3))
    result = night(rows[~gap], tmp_path / "absent", **LIGHT)
    night(rows.assign(sales=rows.sales.mask(gap)), tmp_path / "unknown", **LIGHT)
    assert_same(tmp_path / "absent", tmp_path / "unknown")
    assert [alert.scope for alert in result.alerts if alert.kind == "missing_store"] == ["store B"]
    assert (view(tmp_path / "absent", "data_issues").kind == "missing_store").sum() == 3


@pytest.mark.slow
@pytest.mark.parametrize("change", [{"models": ["smooth_fast", "arima_011"]}, {"rule": "ms"}])
def test_new_settings_rebuild_the_state_and_keep_the_history(tmp_path, change):
    night(until(FIRST), tmp_path / "w", **LIGHT)
    before = view(tmp_path / "w", "forecasts")
    assert "rebuilt" in str(night(until(FIRST + 1), tmp_path / "w", **LIGHT | change))
    night(until(FIRST + 1), tmp_path / "fresh", **LIGHT | change)
    assert_same(tmp_path / "w", tmp_path / "fresh")
    assert ask(tmp_path / "w", f"FROM forecast_history WHERE as_of = '{day(FIRST)}' ORDER BY ALL").equals(before)


@pytest.fixture(scope="module")
def aged(tmp_path_factory):
    """Its first run was 70 days ago. Of its checkpoints, the oldest is 18 days old."""
    folder = tmp_path_factory.mktemp("aged")
    for as_of in (FIRST, FIRST + 70):
        night(until(as_of), folder, **LIGHT)
    return folder


def one_more(rows, back, names):
    return rows.assign(sales=rows.sales + (rows.date == day(FIRST + 70 - back)) * rows.series_id.isin(names))


@pytest.mark.parametrize("back", [25, *(pytest.param(back, marks=pytest.mark.slow) for back in (16, 150))])
def test_an_old_correction_touches_only_its_series(aged, tmp_path, back):
    ours, untouched = (shutil.copytree(aged, tmp_path / name) for name in ("ours", "untouched"))
    for as_of, replayed in ((FIRST + 71, 1), (FIRST + 72, 0)):
        night(one_more(until(as_of), back, ["s02"]), ours, **LIGHT)
        night(until(as_of), untouched, **LIGHT)
        assert ask(ours, "FROM runs ORDER BY finished").replayed.iloc[-1] == replayed
        now, otherwise = view(ours, "forecasts"), view(untouched, "forecasts")
        moved = ~np.isclose(now.forecast, otherwise.forecast, rtol=1e-3 * (back < 18), atol=0)  # by what they borrow
        assert set(now.series_id[moved]) == {"s02"}
        np.testing.assert_allclose(now.forecast, otherwise.forecast, rtol=0.25)
    assert view(ours, "scorecard", "date, warm_up, series").equals(
        view(untouched, "scorecard", "date, warm_up, series")
    )


def test_an_old_and_a_recent_correction_in_one_night_and_a_product_with_a_history(aged, tmp_path):
    rows = one_more(one_more(until(FIRST + 71), 40, ["s02"]), 3, ["s03"])
    rows = pd.concat([rows, rows[rows.series_id == "s01"].assign(series_id="new")])
    night(rows, folder := shutil.copytree(aged, tmp_path / "w"), **LIGHT)
    assert ask(folder, "FROM runs ORDER BY finished")[["replayed", "rebuilt"]].iloc[-1].tolist() == [3, 2]
    assert view(folder, "scorecard").date.min() == view(aged, "scorecard").date.min()


def test_another_history_rebuilds_what_is_pooled(aged, tmp_path):
    corrected = until(FIRST + 71).assign(sales=lambda s: s.sales + (s.date < day(50)))
    assert "rebuilt" in str(night(corrected, folder := shutil.copytree(aged, tmp_path / "w"), **LIGHT))
    night(corrected, tmp_path / "fresh", **LIGHT)
    assert_same(folder, tmp_path / "fresh", TABLES)


@pytest.mark.slow
def test_a_past_day_goes_to_the_history_and_leaves_the_live_tables(tmp_path):
    live, untouched, alone = tmp_path / "live", tmp_path / "untouched", tmp_path / "alone"
    night(SALES, live, FIRST, **LIGHT)
    shutil.copytree(live, untouched)
    assert night(SALES, live, FIRST - 20, **LIGHT).kind == "backfill"
    assert night(SALES, live, FIRST - 20, **LIGHT).kind == "unchanged"
    assert_same(live, untouched, TABLES)
    night(SALES, alone, FIRST - 20, **LIGHT)
    assert ask(live, f"FROM forecast_history WHERE as_of < '{day(FIRST)}' ORDER BY ALL").equals(
        view(alone, "forecasts")
    )
    for folder in (live, untouched):
        night(SALES, folder, FIRST + 1, **LIGHT)
    assert_same(live, untouched, TABLES)


def test_an_old_export_with_a_plan_wipes_no_sales(tmp_path):
    sales = shop(3, 90)
    night(sales, tmp_path, **LIGHT)
    night(sales.assign(sales=sales.sales.where(sales.date <= day(70))), tmp_path, **LIGHT)
    assert view(tmp_path, "sales").sales.tolist() == sales.sales.tolist()


def test_a_first_sale_that_is_corrected_away_moves_the_launch(tmp_path):
    sales = np.r_[1, [0] * 120, [5] * 20]
    night(table(a=sales, b=[3] * 141), tmp_path, **LIGHT)
    night(table(a=[0]), tmp_path, **LIGHT)
    assert view(tmp_path, "series").first_sale.tolist() == [day(121), day(0)]
    assert view(tmp_path, "forecasts").forecast[0] == pytest.approx(5, rel=1e-3)


def test_the_meanings_of_rows_and_of_their_absence(tmp_path):
    gappy = table(a=[6, 0] * 30, b=[2] * 60).query("sales > 0")
    night(gappy, tmp_path / "zero", **LIGHT)
    night(gappy, tmp_path / "unknown", missing="unknown", **LIGHT)
    means = [
        view(tmp_path / name, "forecasts").query("series_id == 'a'").forecast.mean() for name in ("zero", "unknown")
    ]
    assert means == pytest.approx([3, 6], rel=0.15)

    night(table(a=[8] * 50 + [-4] + [8] * 9).drop(index=[55, 56]), tmp_path / "w", **LIGHT)
    assert view(tmp_path / "w", "sales").sales.min() == -4
    assert sorted(view(tmp_path / "w", "data_issues").kind) == ["missing_day", "missing_day", "return"]


def test_an_unreadable_row_is_an_unknown_day_rather_than_a_zero(tmp_path):
    rows = table(a=[8] * 60, b=[2] * 60).astype({"sales": object})
    rows.loc[58, "sales"] = "8 or so"
    rows.to_csv(tmp_path / "sales.csv", index=False)
    night(tmp_path / "sales.csv", tmp_path / "w", **LIGHT)
    assert view(tmp_path / "w", "data_issues", "line, series_id").values.tolist() == [[60, "a"]]
    assert view(tmp_path / "w", "forecasts").forecast[0] == pytest.approx(8)
