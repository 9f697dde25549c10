import numpy as np
import pytest

from forecaster.uncertainty import spread
from forecaster.uncertainty.distribution import variance_of_sum


@pytest.mark.parametrize("together", [0.0, 0.3, 0.9])
def test_the_variance_of_a_sum_is_that_of_simulated_days(together):
    random, deviations = np.random.default_rng(0), np.array([1.0, 2, 2, 3, 5, 8, 1])
    shared, own = random.normal(size=(50_000, 1)), random.normal(size=(50_000, 7))
    days = deviations * (np.sqrt(together) * shared + np.sqrt(1 - together) * own)
    found = variance_of_sum((deviations**2).sum(), deviations.sum(), together, 0)
    assert found == pytest.approx(days.sum(axis=1).var(), rel=0.03)


def test_errors_that_run_together_are_told_from_independent_ones():
    random, errors = np.random.default_rng(0), spread.blank_spread(200, 2)
    lasting = np.repeat([0.0, 1.0], 100)
    for _ in range(10):
        shift = lasting * random.normal(size=200)
        for _ in range(40):
            spread.add_day(errors, np.full((200, 2), 50.0), 50 + shift + random.normal(size=200))
    independent, together = spread.error_correlation(errors).reshape(2, 100).mean(axis=1)
    assert independent < 0.12 and together > 0.2


def test_one_odd_week_does_not_rule_the_ranges():
    errors, forecast = spread.blank_spread(1, 1, by_size=True), np.full((1, 1), 100.0)
    for sold in (*[90, 110] * 50, 500):
        spread.add_day(errors, forecast, np.array([sold], float))
    assert np.sqrt(spread.variance_around(errors, forecast, np.array([0]))) < 25  # the root mean square is 51
