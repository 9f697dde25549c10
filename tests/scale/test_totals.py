"""A catalogue of slow movers that grows, too slowly for any one of them to show it."""

import shutil

import numpy as np
import pandas as pd
import pytest

import forecaster
from forecaster.engine.totals import _weight_of_totals
from forecaster.jobs.doctor import doctor
from tests.shop import START, WEEK, ask, day, night, settings_for, view

pytestmark = pytest.mark.scenario
SERIES, DAYS, TODAY = 600, 330, 300
POOL = {"models": ["smooth_slow", "smooth_trend"], "model_options": {}, "warm_up_days": 70}
RANDOM = np.random.default_rng(0)
GROWTH = np.where(np.arange(SERIES) % 2, 0.003, 0)[:, None]  # in the category y alone
MEAN = RANDOM.choice([0.05, 0.2], (SERIES, 1)) * WEEK[np.arange(DAYS) % 7] * np.exp(GROWTH * np.arange(DAYS))
ROWS = pd.DataFrame(
    {
        "series_id": np.repeat([f"s{s:03}" for s in range(SERIES)], DAYS),
        "category": np.repeat(np.array(["x", "y"])[np.arange(SERIES) % 2], DAYS),
        "date": np.tile(pd.date_range(START, periods=DAYS), SERIES),
        "sales": RANDOM.poisson(MEAN).ravel().astype(float),
        "price": np.repeat(RANDOM.choice([2.0, 2.0, 1.8], SERIES * DAYS // 10), 10),
    }
)
SALES = ROWS[ROWS.date <= day(TODAY)]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    night(SALES, folder := tmp_path_factory.mktemp("totals"), **POOL)
    return folder


def test_the_totals_carry_the_growth_that_the_series_cannot_see(made):
    summed = "SELECT sum(forecast) AS moved, sum(forecast - totals) AS plain FROM why JOIN series USING (series_id)"
    rows = ask(made, f"{summed} GROUP BY category ORDER BY category")
    truth = [MEAN[first::2, TODAY + 1 : TODAY + 29].sum() for first in (0, 1)]
    assert (rows.moved / truth).tolist() == pytest.approx([1, 1], abs=0.06)
    assert rows.plain[1] / truth[1] < 0.88


def test_the_parts_the_base_forecasts_and_the_groups_still_add_up(made):
    forecasts = view(made, "forecasts").forecast
    parts = "usual + weekday + season + promo + price + events + launch + totals + override"
    np.testing.assert_allclose(ask(made, f"SELECT {parts} FROM why ORDER BY series_id, date").iloc[:, 0], forecasts)
    blend = ask(
        made, "SELECT sum(weight * forecast) FROM base_forecasts GROUP BY series_id, date ORDER BY series_id, date"
    )
    np.testing.assert_allclose(blend.iloc[:, 0], forecasts, rtol=1e-5)
    categories = ask(made, "SELECT sum(forecast) FROM group_forecasts WHERE level = 'category'").iloc[0, 0]
    assert categories == pytest.approx(forecasts.sum())


def test_neither_the_split_nor_the_way_there_matters(made, tmp_path, monkeypatch):
    monkeypatch.setattr("forecaster.sales.loading.load.BLOCK_SERIES", 100)
    night(SALES, tmp_path / "split", shards=3, **POOL)
    assert ask(tmp_path / "split", "SELECT max(shards) FROM runs").iloc[0, 0] == 3
    pd.testing.assert_frame_equal(view(tmp_path / "split", "forecasts"), view(made, "forecasts"))
    for name, nights in (("each", (1, 2)), ("at once", (2,))):
        shutil.copytree(made, tmp_path / name)
        for later in nights:
            night(ROWS[ROWS.date <= day(TODAY + later)], tmp_path / name, **POOL)
    pd.testing.assert_frame_equal(view(tmp_path / "each", "forecasts"), view(tmp_path / "at once", "forecasts"))


def test_a_correction_replays_one_series_and_a_group_s_number_is_met(made, tmp_path):
    shutil.copytree(made, w := tmp_path / "w")
    corrected = SALES.assign(sales=SALES.sales + ((SALES.series_id == "s001") & (SALES.date == day(TODAY - 3))))
    overrides = pd.DataFrame({"group": ["all"], "date": day(TODAY + 2), "forecast": 500})
    night(corrected, w, overrides=overrides, **POOL)
    assert ask(w, "SELECT replayed FROM runs ORDER BY finished DESC").replayed[0] == 1
    assert ask(w, "SELECT sum(forecast) FROM forecasts WHERE horizon = 2").iloc[0, 0] == pytest.approx(500)
    assert ask(w, "SELECT sum(totals) FROM why WHERE override <> 0").iloc[0, 0] > 0


@pytest.mark.filterwarnings("ignore:The past sales show no response")
def test_a_what_if_is_what_a_run_publishes_and_a_closure_moves_no_other_series(made, tmp_path):
    shutil.copytree(made, w := tmp_path / "w")
    plan = pd.DataFrame({"series_id": ["s001", "s003"], "date": day(TODAY + 2), "price": 1.8})
    tried = forecaster.what_if(w, plan)
    night(SALES, w, plan=plan, **POOL)
    np.testing.assert_allclose(tried.forecast, view(w, "forecasts").query("series_id in @plan.series_id").forecast)
    shut = pd.DataFrame({"series_id": [f"s{s:03}" for s in range(SERIES // 2)], "date": day(TODAY + 9), "open": 0})
    others = f"SELECT sum(forecast) FROM forecasts WHERE horizon = 9 AND series_id >= 's{SERIES // 2}'"
    before = ask(w, others).iloc[0, 0]
    night(SALES, w, plan=shut, **POOL)
    assert ask(w, others).iloc[0, 0] == pytest.approx(before, rel=0.04)


@pytest.mark.parametrize(("best", "weight"), [(0, 0.25), (0.3, 0.4), (1, 0.75)])
def test_the_weight_is_halfway_from_an_even_mix_to_the_one_that_sold(best, weight):
    of_parts, own = np.random.default_rng(1).uniform(50, 100, (2, 3, 40))
    sold = (1 - best) * of_parts + best * own
    assert _weight_of_totals(sold, of_parts, own) == pytest.approx(weight)
    assert _weight_of_totals(sold[:, :20], of_parts[:, :20], own[:, :20]) == 0


def test_damaged_factors_are_made_again(made, tmp_path):
    shutil.copytree(made, w := tmp_path / "w")
    (path,) = w.glob("data/*/factors-*")
    path.chmod(0o644)
    path.write_bytes(b"torn")
    assert not doctor(settings_for(w)).left
    tried = forecaster.what_if(w, pd.DataFrame({"series_id": ["s001"], "date": day(TODAY + 28), "open": 0}))
    np.testing.assert_allclose(tried.forecast[:20], view(made, "forecasts").query("series_id == 's001'").forecast[:20])
