"""`predict` is pure, and its distribution answers for any level and any lead time."""

from dataclasses import replace

import numpy as np
import pytest

from forecaster.engine.predict import predict
from forecaster.numerics.arrays import by_path, map_arrays
from forecaster.planning.launches import in_blocks as launches
from tests.shop import night, shop, view


@pytest.fixture(scope="module")
def tonight(tmp_path_factory):
    """The warehouse, with the state and the future that its forecasts were made from."""
    calls = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(launches, "predict", lambda *arguments: calls.append(arguments) or predict(*arguments))
        night(shop(series=18, days=300), folder := tmp_path_factory.mktemp("w"), 240)
    ((state, future, _),) = calls
    return folder, state, future


def copied(state):
    return map_arrays(state, lambda _, array: array.copy())


def answers(prediction):
    return [prediction.mean.copy(), prediction.quantiles([0.2, 0.975]), prediction.sums([3, 10]).quantiles([0.9])]


def test_it_changes_neither_the_state_nor_the_future(tonight):
    _, state, future = tonight
    before = by_path(copied(state)), future.design.flags.copy(), future.shut.copy()
    first = answers(predict(state, future))
    np.testing.assert_equal((by_path(state), future.design.flags, future.shut), before)
    np.testing.assert_equal(answers(predict(state, future)), first)


def test_a_prediction_outlives_the_state_that_it_was_made_from(tonight):
    _, state, future = tonight
    expected = predict(state, future)
    prediction = predict(own := copied(state), future)
    for array in by_path(own).values():
        array.fill(1)
    np.testing.assert_equal(answers(prediction), answers(expected))
    np.testing.assert_equal(by_path(prediction.members.covariates.effects), by_path(state.effects))


def test_another_plan_needs_only_another_future(tonight):
    _, state, future = tonight
    shut = future.shut.copy()
    shut[:, 4] = True
    planned = predict(state, replace(future, shut=shut)).mean
    usual = predict(state, future).mean
    assert (planned[:, 4] == 0).all() and (usual[:, 4] > 0).all()
    np.testing.assert_array_equal(np.delete(planned, 4, axis=1), np.delete(usual, 4, axis=1))


def test_any_level_lies_between_its_published_neighbours(tonight):
    folder, state, future = tonight
    p90, p75, p80 = predict(state, future).quantiles([0.9, 0.75, 0.8])
    published = view(folder, "forecasts")
    assert (p75.sum(), p90.sum()) == (published.p75.sum(), published.p90.sum())
    assert (p75 <= p80).all() and (p80 <= p90).all() and p75.sum() < p80.sum() < p90.sum()


def test_what_cannot_be_answered_is_refused(tonight):
    prediction = predict(*tonight[1:])
    with pytest.raises(ValueError, match="between 0 and 1"):
        prediction.quantiles([90])
    with pytest.raises(ValueError, match="at most 28"):
        prediction.sums([29])
