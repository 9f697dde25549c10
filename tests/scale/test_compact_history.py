import numpy as np
import pyarrow as pa
import pytest

from forecaster.numerics.rounding import rounded, rounded_weights
from forecaster.warehouse.history import Replacement, merge_nights, replaced
from forecaster.warehouse.manifest import File
from forecaster.warehouse.run_folders import RunFolder, new_run_id
from forecaster.warehouse.storage.encoding import decode_table, encode_compact
from forecaster.warehouse.storage.storage import Storage
from tests.shop import LIGHT, night, shop, view

RANDOM = np.random.default_rng(0)


def test_rounding_is_as_small_as_stated_at_any_size():
    values = np.sort(10.0 ** RANDOM.uniform(-200, 200, 10_000))
    np.testing.assert_allclose(rounded(values), values, rtol=6e-8)
    assert (np.diff(rounded(values)) >= 0).all()
    assert rounded(np.array([0.0, 1, 7_100_000_003.5])).tolist() == [0, 1, 7_100_000_003.5]
    assert np.abs(rounded(values) - values).max() <= 0.0005


def test_rounded_weights_add_up_to_exactly_1_and_keep_their_zeros():
    weights = RANDOM.dirichlet(np.ones(8), 1000) * (RANDOM.random((1000, 8)) < 0.5) + np.eye(8)[0] * 1e-3
    weights /= weights.sum(axis=1, keepdims=True)
    stored = rounded_weights(weights)
    assert (stored.sum(axis=1) == 1).all() and (stored >= 0).all() and (stored[weights == 0] == 0).all()
    np.testing.assert_allclose(stored, weights, atol=3e-7, rtol=0)


@pytest.mark.parametrize(("rounding", "most_bytes"), [(rounded, 3.7), (np.copy, 8)])
def test_merging_changes_no_value(rounding, most_bytes):
    table = pa.table({"forecast": rounding(RANDOM.gamma(2, 3, 20_000)), "p20": pa.nulls(20_000, pa.float64())})
    content = encode_compact(table)
    assert decode_table(content, ()).equals(table) and len(content) < most_bytes * len(table)


@pytest.mark.parametrize("kind", ["forecasts", "weights"])
def test_merging_puts_the_nights_figures_for_one_thing_side_by_side(tmp_path, kind):
    storage = Storage(tmp_path)
    nights = []
    for as_of in range(20, 27):
        columns = {"series_id": ["b", "b", "a", "a"], "as_of": pa.array([as_of] * 4, pa.date32())}
        if kind == "forecasts":
            columns |= {"date": pa.array([30, 31, 30, 31], pa.date32())}
        else:
            columns |= {"horizon_from": [1] * 4, "model": ["x", "y", "x", "y"]}
        table = pa.table(columns | {"value": [3.0, 4.0, 1.0, 2.0]})
        nights.append(RunFolder(storage, new_run_id()).write(kind, table, day=as_of))
    (merged,) = merge_nights(RunFolder(storage, new_run_id()), nights, as_of=28)
    assert storage.read_table(merged.new[0])["value"].to_pylist() == np.repeat([1, 2, 3, 4], 7).tolist()


def test_a_night_publishes_rounded_figures(tmp_path):
    sales = shop(3, 60)
    night(sales.assign(sales=sales.sales / 7), tmp_path, **LIGHT)
    figures = view(tmp_path, "forecasts", "forecast, p10, p90").to_numpy()
    assert (figures == figures.astype(np.float32)).all() and (figures % 1 > 0).any()
    assert (view(tmp_path, "weights").weight * 2**24 % 1 == 0).all()


def test_a_merged_file_does_not_bring_back_a_night_that_was_unlisted():
    first, second, both = (File(kind="forecasts", path=name, size=1) for name in "abc")
    assert replaced([first, second], [Replacement([first, second], [both])]) == [both]
    assert replaced([second], [Replacement([first, second], [both])]) == [second]
