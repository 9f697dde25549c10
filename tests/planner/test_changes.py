"""`forecast_changes`, against runs in which only one thing differs. And `group_accuracy`."""

import shutil

import numpy as np
import pytest

from tests.planner.chain import SALES, TODAY, ahead, forecasts, run
from tests.shop import ask, view

PARTS = ["new_sales", "plan", "override", "rest"]
PLAN = [{"store": "North", "product": "tea", "date": ahead(6), "promo": 1}]


def changes(folder):
    rows = view(folder, "forecast_changes")
    np.testing.assert_allclose(rows[PARTS].sum(axis=1), rows.change, atol=1e-9)
    return rows.assign(horizon=(rows.date - rows.as_of).dt.days).set_index(["series_id", "horizon"])


def test_each_part_is_what_its_cause_alone_does(folder, tmp_path):
    without = shutil.copytree(folder, tmp_path / "without")
    run(without, TODAY + 1)
    quiet = changes(without)
    assert (quiet[["plan", "override"]] == 0).all(axis=None) and (quiet.new_sales != 0).all()
    assert set(quiet.query("rest != 0").index.get_level_values("horizon")) == {3, 10}  # the ends of the bands

    run(folder, TODAY + 1)
    overrides = [{"product": "tea", "date": ahead(6), "factor": 1.5}]
    run(folder, TODAY + 1, plan=PLAN, overrides=overrides, launches=[{"product": "salt", "ends": ahead(9)}])  # a rerun
    moved = changes(folder)
    now = forecasts(folder).loc[moved.index]
    np.testing.assert_allclose(moved.plan, now.model_forecast - quiet.forecast, atol=1e-4)
    np.testing.assert_allclose(moved.override, now.forecast - now.model_forecast, atol=1e-9)
    np.testing.assert_allclose(moved[["new_sales", "rest"]], quiet[["new_sales", "rest"]], atol=1e-4)
    assert moved.plan["North|tea", 5] > 20 and moved.plan["North|salt", 9] < -1

    run(folder, TODAY + 2, overrides="none")
    after = changes(folder)
    assert (after.plan == 0).all() and after.override["North|tea", 4] == pytest.approx(-moved.override["North|tea", 5])


def test_a_strong_day_counts_as_new_sales(folder):
    run(
        folder,
        TODAY + 1,
        SALES.assign(sales=SALES.sales + 60 * (SALES.date == ahead(1)) * (SALES["product"] == "bread")),
    )
    bread = changes(folder).loc["North|bread"]
    assert bread.new_sales.sum() > 0.9 * bread.change.sum() > 10


def test_other_settings_count_as_the_rest(folder):
    run(folder, TODAY + 1, plan=PLAN, models=["smooth_fast"])
    moved = changes(folder)
    assert (moved.new_sales == 0).all() and moved.rest.abs().sum() > 0 and moved.plan["North|tea", 5] > 10


def test_accuracy_by_group_sums_its_series(plain):
    groups = view(plain, "group_accuracy")
    assert groups.groupby("level").size().to_dict() == {"all": 3, "category": 6, "store": 6, "store and category": 12}
    own = ask(plain, "FROM accuracy JOIN series USING (series_id) WHERE store = 'South' AND horizon_from = 4")
    (row,) = groups.query("level == 'store' and store == 'South' and horizon_from == 4").itertuples()
    assert row.against_naive == pytest.approx(own.recent_rmse.sum() / own.naive_rmse.sum())
    assert (row.series, row.worse_than_naive) == (4, (own.recent_rmse > own.naive_rmse).sum())
