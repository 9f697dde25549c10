import math
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import forecaster
from forecaster.errors import SourceError
from forecaster.jobs.doctor import doctor
from forecaster.jobs.withdraw import withdraw
from forecaster.numerics.rounding import rounded
from forecaster.planning.overrides.shares import Claims, Overrides, added_up, settle, shares_of, sums_of
from forecaster.uncertainty.distribution import Distribution
from forecaster.uncertainty.quantiles import plain_moments
from forecaster.warehouse.commits import current
from forecaster.warehouse.manifest import of_kind
from forecaster.warehouse.storage.storage import Storage
from tests.planner.chain import QUANTILES, SALES, SETTINGS, TODAY, ahead, forecasts, run
from tests.planning.shelves import UNCALIBRATED, poisson, shelf_rows
from tests.shop import ask, assert_same, settings_for, view

pytestmark = pytest.mark.scenario

NAN = np.nan
FAIR = {"store": "North", "product": "tea", "from": ahead(1), "to": ahead(7), "factor": 3, "reason": "fair"}


def settled(model, *overrides):
    """Each override is its cells, its number, its factor and its specificity."""
    cells, *columns = zip(*overrides, strict=True)
    cell = np.concatenate(cells)
    order = np.arange(len(cells))
    claims = Claims(np.repeat(np.arange(len(cells)), list(map(len, cells))), cell)
    terms = (np.array(model, float), np.zeros(4, bool), claims, Overrides(*map(np.array, columns), order < 0))
    shares = shares_of(sums_of(*terms), terms[-1])
    return settle(*terms, shares).forecast.tolist(), shares.unmet.tolist()


@pytest.mark.parametrize(
    ("overrides", "expected", "unmet"),
    [
        ([([0, 1, 2], 80, 0, 1)], [20, 60, 0, 5], []),
        ([([0, 1, 2], 80, 0, 1), ([0], 50, 0, 9)], [50, 30, 0, 5], []),
        ([([0, 1, 2], 80, 0, 1), ([0], NAN, 9, 9)], [90, 0, 0, 5], [0]),
        ([([0, 1, 2, 3], NAN, 2, 0), ([0, 1], 20, 0, 1), ([2], 7, 0, 9)], [5, 15, 7, 10], []),
        ([([0], 1, 0, 9), ([0], 2, 0, 9)], [2, 30, 0, 5], []),
    ],
)
def test_hand_worked_shares(overrides, expected, unmet):
    assert settled([10, 30, 0, 5], *overrides) == (pytest.approx(expected), unmet)


def settled_cell_by_cell(model, is_shut, covers, overrides):
    """One day, from the most specific override down."""
    forecast, is_free = model.copy(), np.ones(len(model), bool)
    for specificity in sorted(set(overrides.specificity), reverse=True):
        untied = np.ones(len(model), bool)
        for row in np.flatnonzero(overrides.specificity == specificity)[::-1]:
            cells = covers[row] & untied & ~(is_shut & overrides.is_span[row])
            own = cells & is_free
            if np.isnan(overrides.number[row]):
                forecast[own] *= overrides.factor[row]
            elif own.any():
                weights = model[own] if model[own].any() else np.ones(own.sum())
                forecast[own] = max(overrides.number[row] - forecast[cells & ~own].sum(), 0) * weights / weights.sum()
            untied &= ~cells
            is_free &= ~cells
    return forecast


@pytest.mark.parametrize("seed", range(20))
def test_blocks_that_know_only_each_others_sums_settle_as_one(seed):
    random = np.random.default_rng(seed)
    model = random.poisson(0.7, 12) * random.random(12)
    is_shut, covers = random.random(12) < 0.2, random.random((6, 12)) < 0.4
    number = np.where(random.random(6) < 0.7, random.integers(0, 30, 6), NAN)
    overrides = Overrides(number, np.where(number >= 0, 0, 2), random.integers(0, 4, 6), random.random(6) < 0.5)
    blocks = []
    for own in np.split(np.arange(12), [3, 4]):
        override, cell = np.nonzero(covers[:, own])
        blocks.append((model[own], is_shut[own], Claims(override, cell), overrides))
    shares = shares_of(added_up([sums_of(*block) for block in blocks]), overrides)
    forecast = np.concatenate([settle(*block, shares).forecast for block in blocks])
    np.testing.assert_allclose(forecast, settled_cell_by_cell(model, is_shut, covers, overrides), atol=1e-12)


def test_not_even_the_last_bit_of_a_share_depends_on_the_blocks():
    model = rounded(np.exp(np.random.default_rng(0).uniform(-40, 8, 3000)))
    overrides = Overrides(np.array([1e4]), np.array([0.0]), np.array([0]), np.array([False]))

    def total(blocks):
        claims = [Claims(0 * cell, cell) for cell in (np.arange(len(block)) for block in blocks)]
        sums = [sums_of(block, block < 0, own, overrides) for block, own in zip(blocks, claims, strict=True)]
        return shares_of(added_up(sums), overrides).model.item()

    assert len({total(np.array_split(model, blocks)) for blocks in (1, 2, 7, 64)}) == 1
    assert total([model]) == pytest.approx(math.fsum(model), rel=1e-15)


def overridden_poisson(rate, forecast):
    demand = poisson(1)._replace(mean=np.full((1, 20), float(rate)), variance=np.full((1, 20), float(rate)))
    moments = plain_moments(demand.mean, demand.variance)
    model = Distribution(**demand._asdict(), moments=moments, bands=np.zeros(20, int), calibration=UNCALIBRATED)
    return model.around(np.full((1, 20), float(forecast)), np.zeros((1, 20), bool))


def test_half_of_poisson_demand_is_poisson():
    levels = [0.1, 0.5, 0.9]
    assert overridden_poisson(12, 6).quantiles(levels)[:, 0, 0].tolist() == stats.poisson.ppf(levels, 6).tolist()


@given(st.sampled_from([0, 1e-6, 0.02, 1, 30, 900]), st.sampled_from([0, 5, 40, 3000]))
def test_the_range_stays_around_any_override(rate, forecast):
    low, high = overridden_poisson(rate, forecast).quantiles([0.25, 0.9])[:, 0, 0]
    assert forecast / 4 <= low <= forecast <= high <= 2.5 * forecast


def test_an_override_reaches_quantiles_lead_times_totals_and_orders(plain, folder):
    stock = shelf_rows(["North|tea"], on_hand=0, lead_time=0, review=7)
    before = forecaster.orders(plain, stock).quantity[0]
    run(folder, overrides=[FAIR], stock=stock)
    old, new = forecasts(plain), forecasts(folder)
    week = new.index.isin([("North|tea", lead) for lead in range(1, 8)])
    assert new.model_forecast.equals(old.forecast) and new[~week].equals(old[~week])
    np.testing.assert_allclose(new[week].forecast, 3 * old[week].forecast)
    np.testing.assert_allclose(new[week][["p50", "p75"]], 3 * old[week][["p50", "p75"]], rtol=0.15)
    added = 2 * old[week].forecast.sum()
    for sql in (
        "SELECT forecast, p50 FROM lead_time_demand WHERE series_id = 'North|tea' AND days = 14",
        "SELECT forecast, p50 FROM group_lead_time_demand WHERE name = 'drinks' AND days = 7",
        "SELECT sum(forecast), sum(p50) FROM group_forecasts WHERE name = 'North'",
    ):
        np.testing.assert_allclose((ask(folder, sql) - ask(plain, sql)).iloc[0], added, rtol=0.1)
    quantity = view(folder, "orders").quantity.max()
    assert 2.5 * before < quantity == forecaster.orders(folder, stock).quantity[0]
    why = ask(
        folder, "SELECT * EXCLUDE (as_of, date, occasion, override_reason, series_id) FROM why ORDER BY series_id, date"
    )
    np.testing.assert_allclose(why.drop(columns="forecast").sum(axis=1), new.forecast)
    assert why.override.sum() == pytest.approx(added)


@pytest.mark.parametrize(
    "naming",
    [{"category": "drinks"}, {"series_id": "drinks"}, {"group": "drinks"}, {"level": "category", "name": "drinks"}],
)
def test_a_groups_number_is_shared_in_proportion_over_all_shards(folder, naming):
    run(folder, overrides=[naming | {"date": ahead(2), "forecast": 1000}], shards=4)
    drinks = forecasts(folder).xs(2, level="horizon").filter(regex="tea|coffee", axis=0)
    np.testing.assert_allclose(drinks.forecast, 1000 * drinks.model_forecast / drinks.model_forecast.sum())
    assert ask(folder, "SELECT count(*) FROM forecasts WHERE forecast <> model_forecast").iat[0, 0] == 4


def test_the_models_and_their_checks_never_see_an_override(folder, tmp_path):
    without = shutil.copytree(folder, tmp_path / "without")
    huge = [{"series_id": "all", "from": ahead(1), "to": ahead(30), "factor": 50, "reason": "typo"}]
    for today in (TODAY + 1, TODAY + 2):
        assert [alert.kind for alert in run(folder, today, overrides=huge).alerts] == ["odd_overrides"]
        assert not run(without, today).alerts
    assert_same(folder, without, ("base_forecasts", "weights", "scorecard", "series_health", "group_accuracy"), rtol=0)
    np.testing.assert_allclose(forecasts(folder).forecast, 50 * forecasts(without).forecast)


def test_they_stay_in_force_until_cleared_and_a_rerun_changes_nothing(folder):
    rows = [FAIR, FAIR | {"product": "salt"}]
    assert run(folder, overrides=rows).kind == "rerun"
    assert run(folder, overrides=rows[::-1]).kind == run(folder).kind == "unchanged"
    assert "overrides of an earlier run are in force" in str(run(folder, TODAY + 1))
    assert (forecasts(folder, "North|tea").eval("forecast / model_forecast").round(9) == [3] * 6 + [1] * 8).all()
    assert "cleared" in str(run(folder, TODAY + 1, overrides="none"))
    history = ask(
        folder, "SELECT as_of, count(*) AS n FROM forecast_history WHERE forecast <> model_forecast GROUP BY 1"
    )
    assert history.values.tolist() == [[ahead(0), 14]] and view(folder, "overrides").empty
    assert ask(folder, "SELECT count(*) FROM superseded_forecasts WHERE forecast <> model_forecast").iat[0, 0] == 12
    withdraw(settings_for(folder))
    assert len(view(folder, "overrides")) == 2


def test_a_repair_keeps_them(folder):
    run(folder, overrides=[FAIR])
    before = forecasts(folder)
    next(folder.glob("data/*/overridden-*.parquet")).unlink()
    assert not doctor(settings_for(folder)).left
    pd.testing.assert_frame_equal(forecasts(folder), before)


@pytest.mark.parametrize("kind", ["overrides", "stock"])
@pytest.mark.parametrize("has_other_damage", [False, True])
def test_a_lost_table_of_the_users_is_asked_for_and_spoils_nothing_silently(folder, kind, has_other_damage):
    tables = {"overrides": [FAIR], "stock": shelf_rows(["North|tea"], on_hand=0, lead_time=0, review=7)}
    run(folder, **tables)
    before = view(folder, "orders")
    for lost in (kind, "why") if has_other_damage else (kind,):
        (folder / of_kind(current(Storage(folder)).files, lost)[0].path).unlink()
    advice = doctor(settings_for(folder)).left[-1]
    assert f"stored {kind}" in advice and ("without them" in advice) == has_other_damage
    doctor(settings_for(folder))
    assert view(folder, "orders").equals(before) != has_other_damage
    assert run(folder, **tables).kind == "rerun" and view(folder, "orders").equals(before)


def test_each_row_that_changes_nothing_is_reported(folder, tmp_path):
    lines = {
        "North,tea,,2023-05-23,,,2,,ok": "in force",
        "North,tea,,2023-05-23,,,1.5,,twice": "in force",
        "North,tea,,2023-05-01,,,2,,old": "expired",
        "North,tea,,2024-05-01,,,2,,far": "upcoming",
        "North,te,,2023-05-23,,,2,,typo": "unmatched",
        "East,,,2023-05-23,,,2,,typo": "unmatched",
        "South,,North,2023-05-23,,,2,,no such category": "unmatched",
        "South,tea,,2023-05-23,,,20%,,percent": "unusable",
        "South,tea,,2023-05-23,,,2,9,both": "unusable",
        "South,tea,,2023-05-23,,,-1,,negative": "unusable",
        "South,tea,,someday,,,2,,no date": "unusable",
        "South,tea,,,2023-05-25,2023-05-23,2,,backwards": "unusable",
        "South,tea,,,2023-05-25,,2,,open": "unusable",
        ",,,2023-05-23,,,,5,no key": "unusable",
    }
    (path := tmp_path / "o.csv").write_text(
        "\n".join(["store,product,category,date,from,to,factor,forecast,reason", *lines])
    )
    result = run(folder, overrides=str(path))
    assert ask(folder, "FROM overrides ORDER BY line").status.tolist() == list(lines.values())
    (alert,) = (alert for alert in result.alerts if alert.kind == "bad_overrides")
    assert alert.value == 11 and "on line 3: another row" in alert.message and "expired" in str(result)
    changed = ask(folder, "SELECT series_id, forecast / model_forecast FROM forecasts WHERE forecast <> model_forecast")
    assert changed.values.tolist() == [["North|tea", 2]]


@pytest.mark.parametrize("column", ["brand", "sku"])
def test_a_column_that_the_sales_lack_never_means_every_series(tmp_path, column):
    sales = SALES.assign(series_id=SALES.store + SALES["product"])[["series_id", "date", "sales"]]
    result = run(tmp_path, sales=sales, overrides=[{column: "x", "date": ahead(1), "factor": 2}])
    assert column in str(result.alerts) and forecasts(tmp_path).eval("forecast == model_forecast").all()


def test_a_number_that_cannot_be_met_warns(folder):
    rows = [{"store": "North", "date": ahead(1), "forecast": 10}, FAIR]
    assert [alert.kind for alert in run(folder, overrides=rows).alerts if "overrides" in alert.kind] == [
        "unmet_overrides"
    ]


def test_a_table_without_its_columns_stops_the_run_and_loses_nothing(folder):
    run(folder, overrides=[FAIR])
    with pytest.raises(SourceError, match='no column "forecast" or "factor"'):
        run(folder, TODAY + 1, overrides=[{"product": "tea", "date": ahead(2), "units": 5}])
    assert view(folder, "overrides").reason.tolist() == ["fair"]


def test_zero_and_a_number_on_a_shut_day(folder):
    rows = [{"series_id": "North|tea", "date": ahead(lead), "forecast": number} for lead, number in ((1, 0), (2, 30))]
    rows.append({"series_id": "South|tea", "from": ahead(1), "to": ahead(3), "forecast": 9})
    (alert,) = run(folder, overrides=rows, plan=[{"date": ahead(2), "open": 0}]).alerts
    assert (alert.kind, alert.value) == ("shut_overrides", 1)
    assert forecasts(folder, "South|tea").forecast[:3].tolist() == [9, 0, 9]
    tea = forecasts(folder, "North|tea")
    assert (tea.loc[1, QUANTILES] == 0).all() and tea.model_forecast[2] == 0 and 5 < tea.p10[2] < 30 < tea.p90[2]


def test_whether_overrides_beat_the_model_by_reason(folder):
    sold = SALES.query("store == 'North' and product == 'bread'").set_index("date").sales
    rows = [{"series_id": "North|bread", "date": ahead(2), "forecast": sold[ahead(2)] + 0.01, "reason": "order book"}]
    run(folder, overrides=[*rows, {"series_id": "North|bread", "date": ahead(1), "forecast": 500, "reason": "hunch"}])
    first = forecasts(folder, "North|bread").model_forecast[1]
    run(folder, TODAY + 1)
    second = forecasts(folder, "North|bread").model_forecast[1]
    run(folder, TODAY + 2)
    scores = view(folder, "override_accuracy").set_index("reason")[["days", "error", "model_error", "share_better"]]
    assert scores.loc["hunch"].tolist() == pytest.approx([1, 500 - sold[ahead(1)], abs(first - sold[ahead(1)]), 0])
    assert scores.loc["order book"].tolist() == pytest.approx([1, 0.01, abs(second - sold[ahead(2)]), 1])


def test_a_mistyped_header_does_not_widen_a_row_to_its_store(folder):
    rows = [{"store": "North", "prodcut": "tea", "author": "me"}, {"store": "South", "author": "me"}]
    run(folder, overrides=[row | {"date": ahead(1), "forecast": 50} for row in rows])
    assert view(folder, "overrides").status.tolist() == ["unusable", "in force"]
    assert "cleared" in str(run(folder, overrides=pd.DataFrame(columns=["store", "date", "factor"])))


def test_the_sales_own_headers(tmp_path):
    sales = SALES.rename(columns={"store": "Filiale", "product": "Artikelnummer", "date": "Datum"}).assign(
        date=SALES.date
    )
    rows = pd.DataFrame([{"Filiale": "North", "Artikel-Nr": "tea", "Datum": ahead(1), "factor": 2}])
    forecaster.run(sales[sales.date <= ahead(0)].drop(columns="date"), tmp_path, overrides=rows, **SETTINGS)
    assert view(tmp_path, "overrides", "target, series").values.tolist() == [["North tea", 1]]


def test_a_number_says_that_a_series_is_back_on_sale_and_a_factor_does_not():
    model = overridden_poisson(10, 10)
    model = replace(model, moments=model.moments._replace(off=np.full((1, 20), 0.6)))
    is_stated = np.arange(20)[None] == 0
    medians = model.around(3 * model.mean, is_stated).quantiles([0.5])[0, 0]
    assert medians[0] > 25 and medians[1] == 0


@pytest.mark.slow
def test_merged_history_keeps_the_models_figures(folder):
    for today in range(TODAY, TODAY + 36):
        run(folder, today, overrides=[FAIR | {"to": ahead(60)}], publish_anyway=True)
    assert any(file.first < file.last for file in of_kind(current(Storage(folder)).files, "overridden"))
    ratios = "SELECT DISTINCT round(forecast / model_forecast, 9) FROM forecast_history WHERE series_id = 'North|tea'"
    assert ask(folder, ratios).values.tolist() == [[3]] and view(folder, "override_accuracy").days[0] == 35


@pytest.mark.parametrize(
    ("says", "kind"),
    [({"forecast": 2000}, "odd_overrides"), ({"factor": 120}, "odd_overrides"), ({"forecast": 1e12}, "bad_overrides")],
)
def test_an_odd_number_gets_a_second_look_and_so_does_its_order(folder, says, kind):
    overrides = [{"series_id": "North|tea", "date": ahead(2)} | says]
    alerts = run(folder, overrides=overrides, stock=shelf_rows(["North|tea"])).alerts
    assert any(alert.kind == kind and "North|tea" in alert.message for alert in alerts)
    (order,) = ask(folder, "FROM orders WHERE series_id = 'North|tea'").itertuples()
    assert "override" in (order.caution if kind == "odd_overrides" else order.problem)
