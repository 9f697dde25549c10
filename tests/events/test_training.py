from dataclasses import replace

import numpy as np
import pytest

from forecaster.events import EventModel, Search, probability, train
from forecaster.events.training import split_days

QUICK = {"search": Search(generations=4), "cases": 2000}


def noise(n=150, days=300, rate=0.02):
    random = np.random.default_rng(0)
    return random.gamma(20, 1, (n, days)), (random.random((n, days)) < rate).astype(float)


@pytest.fixture(scope="module")
def planted():
    """Five rises in a row are followed by an event a week later."""
    sales, events = noise(rate=0.001)
    for row, day in zip(*np.nonzero(np.random.default_rng(1).random((150, 280)) < 0.012), strict=True):
        sales[row, day : day + 6] = np.sort(sales[row, day : day + 6])
    run = np.lib.stride_tricks.sliding_window_view(np.diff(sales) > 0, 5, axis=1).all(axis=2)
    events[:, 12:] = np.maximum(events[:, 12:], run[:, :-7])
    return sales, events, train(sales, events, **QUICK)


def test_finds_a_planted_pattern(planted):
    *_, model = planted
    assert "UUUUU" in model.words
    assert model.auc > 0.9
    assert model.baseline_auc == pytest.approx(0.5, abs=0.08)
    rising, level = [20, 19, 21, 18, 22, 17, 20, 15, 17, 19, 21, 23, 25, 18], [20, 19] * 7
    high, low = probability(model, np.array([rising, level]))
    assert high > 0.5 > 0.05 > low


def test_probabilities_average_to_the_rate_though_classes_are_sampled_evenly(planted):
    sales, _, model = planted
    risks = [probability(model, sales[:, :day]) for day in range(240, 290)]
    assert np.mean(risks) == pytest.approx(model.test_rate, rel=0.2)


def test_reports_a_half_on_noise():
    model = train(*noise(n=400), **QUICK)
    assert model.auc == pytest.approx(0.5, abs=0.04)
    assert model.baseline_auc == pytest.approx(0.5, abs=0.04)


def test_the_test_days_change_the_score_and_nothing_that_was_learned(planted):
    sales, events, model = planted
    sales, events = sales.copy(), events.copy()
    sales[:, 238:], events[:, 238:] = sales[::-1, 238:], np.roll(events[:, 238:], 1, axis=0)
    other = train(sales, events, **QUICK)
    assert other.auc < 0.6
    assert (other.words, other.coefficients, other.intercept) == (model.words, model.coefficients, model.intercept)


def test_no_event_labels_cases_in_two_periods():
    first, second, third = split_days(np.zeros((3, 200)), horizon=7)
    assert first.stop - 1 + 7 < second.start + 1
    assert second.stop - 1 + 7 < third.start + 1


def test_is_seeded_and_free_of_units(planted):
    sales, events, model = planted
    assert train(sales * 1024, events, **QUICK) == model


def test_survives_json(planted):
    *_, model = planted
    assert EventModel.from_json(model.to_json()) == model
    with pytest.raises(ValueError, match="not a saved event model"):
        EventModel.from_json('{"words": []}')


def test_a_series_that_was_hardly_seen_has_no_probability(planted):
    recent = np.array([[np.nan] * 14, [np.nan] * 8 + [1] * 6, [np.nan, 3] * 7, [0] * 14])
    assert np.isnan(probability(planted[2], recent)).tolist() == [True, True, False, False]
    with pytest.raises(ValueError, match="reads 20 days"):
        probability(replace(planted[2], window=20), recent)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (noise(rate=0.0002), "too few events"),
        (noise(days=10), "too few events: 0"),
        (noise(days=0), "too few events: 0"),
        (noise(rate=1), "too few days that no event follows"),
        ((noise()[0], noise(n=3)[1]), "events must have the shape"),
    ],
)
def test_says_what_is_wrong(given, message):
    with pytest.raises(ValueError, match=message):
        train(*given)
