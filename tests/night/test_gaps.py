"""A day that lacks some series or stores is judged by how unlikely that is for them."""

import numpy as np
import pandas as pd
import pytest

from forecaster.errors import BlockedError
from tests.shop import LIGHT, day, night, table

pytestmark = pytest.mark.scenario

TODAY = 90


def sales_of(rates, only_what_sold=False, stores=1, seed=0):
    random = np.random.default_rng(seed)
    rows = table(**{f"s{i:02}": random.poisson(rate, TODAY + 5) for i, rate in enumerate(rates)})
    rows["number"] = rows.series_id.str[1:].astype(int)
    rows["store"] = "store " + (rows.number % stores).astype(str)
    return rows[rows.sales > 0] if only_what_sold else rows


def alerts_without(rows, is_lost, folder, days=0, **settings):
    kept = rows[~(is_lost & (rows.date >= day(TODAY)))].drop(columns="number")
    if not any(folder.iterdir()):
        night(kept, folder, TODAY - 1, **LIGHT)
    found = night(kept, folder, TODAY + days, **LIGHT | settings).alerts
    return {alert.kind: alert.severity for alert in found if alert.kind in ("half_loaded", "missing_stores")}


@pytest.mark.parametrize("only_what_sold", [False, True])
def test_half_of_a_small_shop_blocks_and_one_publish_anyway_settles_a_real_cut(tmp_path, only_what_sold):
    rows = sales_of([20] * 8 + [0.5] * 4, only_what_sold)
    with pytest.raises(BlockedError, match='"s00", "s01"'):
        alerts_without(rows, rows.number < 6, tmp_path)
    with pytest.raises(BlockedError):
        alerts_without(rows, rows.number < 6, tmp_path, 1)
    assert alerts_without(rows, rows.number < 6, tmp_path, 1, publish_anyway=True) == {"half_loaded": "blocking"}
    assert not any(alerts_without(rows, rows.number < 6, tmp_path, days) for days in (2, 3, 4))


def test_slow_sellers_that_have_no_row_are_no_gap(tmp_path):
    rows = sales_of([20] * 4 + [0.7] * 8, only_what_sold=True)
    assert not alerts_without(rows, rows.number >= 4, tmp_path)


def test_a_quiet_day_in_a_feed_of_what_sold_is_no_gap(tmp_path):
    rates = np.full((TODAY + 5, 60), 3.0)
    rates[TODAY] = 0.6
    rows = sales_of(rates.T, only_what_sold=True)
    assert not alerts_without(rows, rows.number < 0, tmp_path)


def test_series_that_never_sell_on_this_weekday_are_no_gap(tmp_path):
    rows = sales_of([20] * 12)
    rows = rows[(rows.number < 6) | (rows.date.dt.day_of_week != day(TODAY).weekday())]
    assert not alerts_without(rows, pd.Series(False, rows.index), tmp_path)


def test_two_of_four_stores_block_once(tmp_path):
    rows = sales_of([20] * 12, stores=4)
    is_lost = rows.number % 4 < 2
    assert alerts_without(rows, is_lost, tmp_path, publish_anyway=True) == {"missing_stores": "blocking"}
    assert not alerts_without(rows, is_lost, tmp_path, 1)
