import importlib.util
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import forecaster
from forecaster.errors import SettingsError
from forecaster.jobs.tuning import tune
from tests.shop import LIGHT, day, known_on, night, settings_for, shop, table, view

pytestmark = pytest.mark.scenario

SCORER = Path(__file__).parents[3] / "shared" / "tools" / "score.py"
SALES, OPTIONS = shop(6, 200), LIGHT | {"horizon": 28}


@pytest.fixture(scope="module")
def result():
    return forecaster.backtest(SALES, windows=3, step=28, by=["store"], **OPTIONS)


def line(result, model, by="all", group="all"):
    return result.scores.set_index(["by", "group", "model"]).loc[by, group, model]


def test_the_scores_are_those_worked_out_with_pandas(result):
    assert sorted(set(result.forecasts.as_of)) == [day(115), day(143), day(171)]
    rows = result.forecasts.merge(SALES).assign(error=lambda r: r.forecast - r.sales)
    scale = SALES[SALES.date <= day(115)].groupby("series_id").sales.agg(lambda s: (s.diff() ** 2).mean())
    for group, part in (
        (("all", "all"), rows),
        (("store", "B"), rows[rows.store == "B"]),
        (("horizon", "04-10"), rows[rows.horizon.between(4, 10)]),
    ):
        ours = line(result, "blend", *group)
        assert ours.rmsse == pytest.approx(np.sqrt((part.error**2).groupby(part.series_id).mean() / scale).mean())
        assert (ours.wape, ours.bias) == pytest.approx(
            np.array([part.error.abs().sum(), part.error.sum()]) / part.sales.sum()
        )
        assert ours.above_p90 == pytest.approx((part.sales > part.p90).mean())
    last_week = rows.assign(date=rows.date - pd.to_timedelta((rows.horizon + 6) // 7 * 7, "D"))[
        ["series_id", "date"]
    ].merge(SALES)
    assert line(result, "seasonal naive").wape == pytest.approx(
        (last_week.sales - rows.sales).abs().sum() / rows.sales.sum()
    )
    assert set(result.scores.model) == {"blend", "AVR", "seasonal naive", *OPTIONS["models"]}


@pytest.mark.skipif(not SCORER.exists(), reason="../shared/tools/score.py is absent")
def test_the_outside_scorer_agrees(result):
    spec = importlib.util.spec_from_file_location("score", SCORER)
    spec.loader.exec_module(scorer := importlib.util.module_from_spec(spec))
    theirs, ours = scorer.score(SALES, result.forecasts), line(result, "blend")
    for name in ("rmsse", "pinball", "above_p90", "at_or_above_p90"):
        assert ours[name] == pytest.approx(theirs[name])


def test_a_tuned_backtest_equals_nights_with_weekly_tunings(tmp_path):
    sales = shop(6, 200, promo=False)
    options = LIGHT | {"warm_up_days": 70, "theta": 0.0, "lambda_": 0.0, "borrow": 0.0}
    tested = forecaster.backtest(sales, windows=2, step=10, tune=True, **options).forecasts
    for as_of in (182, 189, 192):
        night(known_on(sales, as_of), tmp_path, **options)
        tune(settings_for(tmp_path), views_file=False)
    assert len(view(tmp_path, "parameters")) > 1
    pd.testing.assert_frame_equal(tested[tested.as_of == day(192)].reset_index(drop=True), view(tmp_path, "forecasts"))


def test_a_series_with_no_scale_is_counted_and_a_live_warehouse_left_alone(tmp_path):
    sales = table(flat=[5] * 53 + [6] * 7, varied=[1, 3, 4] * 20)
    result = forecaster.backtest(sales, windows=1, warehouse=tmp_path / "live", **LIGHT)
    assert result.unscaled == 1 and np.isfinite(result.scores.rmsse).all()
    assert not (tmp_path / "live").exists()


def test_impossible_requests_are_refused():
    with pytest.raises(SettingsError, match="before the sales begin"):
        forecaster.backtest(SALES, windows=50, **LIGHT)
    with pytest.raises(SettingsError, match="store, category"):
        forecaster.backtest(SALES, by=["colour"], **LIGHT)


@pytest.mark.slow
def test_stock_outs_do_not_flatter_the_lead_times():
    """Stock-outs at random hide days, and say nothing about how high the sums are."""
    sales = shop(90, 150, promo=False)
    out = (np.random.default_rng(1).random(len(sales)) < 0.08) & (sales.date > day(100))
    full, holed = (
        forecaster.backtest(rows, windows=6, step=7, **LIGHT).lead_times.iloc[0]
        for rows in (sales, sales.assign(stockout=out.astype(int)))
    )
    assert holed.above_p90 == pytest.approx(full.above_p90, abs=0.025)
    assert (full.left_out, holed.outcomes + holed.left_out) == (0, 540)
    assert holed.outcomes / 540 == pytest.approx(0.92**7, abs=0.06)
