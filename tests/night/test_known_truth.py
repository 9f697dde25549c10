"""Each mechanism against sales whose truth is known, so that switching it off fails a test."""

import shutil

import numpy as np
import pytest

import forecaster
from forecaster.night.output.base_log import read_base_log
from forecaster.periods import to_day
from forecaster.warehouse.commits import current
from forecaster.warehouse.manifest import of_kind
from forecaster.warehouse.snapshot import Snapshot
from forecaster.warehouse.storage.storage import Storage
from tests.shop import LIGHT, ask, day, night, shop, table, view

STEADY = LIGHT | {"models": ["smooth_slow"], "warm_up_days": 112}


def named(sales):
    return table(**{f"s{s}": row for s, row in enumerate(sales)})


def test_quantiles_follow_the_shape_of_real_errors(tmp_path):
    """Sales are 80 or 120, each half the time. A bell curve of that variance has its p05 at 67 and its p95 at 133."""
    random = np.random.default_rng(0)
    night(named(random.choice([80, 120], (80, 300)) + random.normal(0, 2, (80, 300))), tmp_path, **STEADY)
    found = ask(tmp_path, "SELECT avg(p05), avg(p25), avg(p75), avg(p95) FROM forecasts").values[0]
    assert found == pytest.approx([77.4, 80, 120, 122.6], abs=4.5)


def test_lead_times_allow_for_days_that_miss_together():
    """Each series' demand wanders, so a week's errors share their sign."""
    random, wander = np.random.default_rng(0), np.zeros((40, 330))
    for t in range(1, 330):
        wander[:, t] = 0.9 * wander[:, t - 1] + random.normal(0, 6, 40)
    sales = named(100 + wander + random.normal(0, 4, wander.shape))
    (above,) = forecaster.backtest(sales, windows=3, step=7, **STEADY).lead_times.above_p90
    assert above == pytest.approx(0.1, abs=0.07)


def test_a_sum_of_days_that_move_as_one_is_far_less_sure_than_one_of_independent_days(tmp_path):
    """Both kinds have a daily deviation of 10. A week's sum has one of 26 for the first, and of 63 for the second."""
    random, wander = np.random.default_rng(0), np.zeros((30, 400))
    for t in range(1, 400):
        wander[:, t] = 0.9 * wander[:, t - 1] + random.normal(0, 10 * np.sqrt(1 - 0.81), 30)
    night(named(100 + np.vstack([random.normal(0, 10, wander.shape), wander])), tmp_path, **STEADY)
    rows = view(tmp_path, "lead_time_demand")
    widths = (rows.p90 - rows.p10).groupby(rows.series_id.str[1:].astype(int) >= 30).mean()
    assert widths[True] > 1.15 * widths[False]


def test_a_young_series_takes_the_catalogues_word_on_which_model_is_best(tmp_path):
    """Every series has the same best weights, so all that sets a young one's apart is the noise of its few errors."""
    sales = named(np.random.default_rng(0).poisson(20, (120, 200)))
    number = sales.series_id.str[1:].astype(int)
    sales = sales[(number < 60) | (sales.date >= day(200 - 16))]
    means = {name: {"kind": "recent_mean", "alpha": alpha} for name, alpha in (("long", 0.01), ("last", 0.9))}
    options = STEADY | {"models": list(means), "model_options": means, "lambda_": 0}
    scatter = {}
    for borrow in (0.0, 0.9):
        night(sales, folder := tmp_path / str(borrow), **options | {"borrow": borrow})
        weights = ask(folder, "FROM weights WHERE model = 'last' AND horizon_from = 1")
        scatter[borrow] = weights.weight[weights.series_id.str[1:].astype(int) >= 60].std()
    assert scatter[0.9] < 0.25 * scatter[0.0]


def test_each_model_is_scored_on_what_it_published(tmp_path):
    """Between a forecast and its day come refits of the effects, and new priors and trees on 2023-09-07."""
    sales, origins = shop(18, 300), (238, 242, 246)
    options = {"models": ["lightgbm", "smooth_medium"], "horizon": 18}
    published = []
    for as_of in origins:
        night(sales, tmp_path, as_of, **options)
        published.append(ask(tmp_path, "FROM base_forecasts"))
    night(sales, tmp_path, origins[-1] + 18, **options)

    storage = Storage(tmp_path)
    manifest = current(storage)
    log = read_base_log(Snapshot(storage, manifest))._asdict()
    names = storage.read_table(of_kind(manifest.sales_store.files, "series")[0]).to_pandas().set_index("_key").series_id
    for as_of, rows in zip(origins, published, strict=True):
        for band, lead in enumerate((1, 7, 18)):
            scored = log["bases"][log["days"].tolist().index(to_day(day(as_of + lead))), :, band]
            told = rows[rows.date == day(as_of + lead)].pivot(index="series_id", columns="model", values="forecast")
            np.testing.assert_allclose(scored, told.loc[names[log["keys"]], options["models"]], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"models": ["recent_mean", "arima_011"]}, {"models": ["smooth_medium"], "borrow": 0.0}],
    ids=["weights", "priors"],
)
def test_an_old_correction_leaves_alone_those_that_learned_from_its_series(tmp_path, options):
    sales, options = shop(6, 200), LIGHT | {"warm_up_days": 56} | options
    wrong = (sales.series_id == "s01") & sales.date.between(day(100), day(140)) & (sales.date.dt.day_of_week == 2)
    night(sales.assign(sales=sales.sales + 30 * wrong), tmp_path / "w", 190, **options)
    before = shutil.copytree(tmp_path / "w", tmp_path / "before")
    night(sales, tmp_path / "w", 190, **options)
    then, now = (view(folder, "forecasts") for folder in (before, tmp_path / "w"))
    assert set(now.series_id[now.forecast != then.forecast]) == {"s01"}
