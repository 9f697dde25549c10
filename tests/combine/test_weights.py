"""The rules against their formulas, summed the slow way over the whole past."""

import numpy as np
import pytest
from scipy.optimize import minimize

from forecaster.combine.bands import Bands
from forecaster.combine.weights import RECENT
from forecaster.evaluate.replay import Record, replay

RANDOM = np.random.default_rng(1)
SALES = 50 + RANDOM.normal(size=25)
BASES = SALES[:, None] + RANDOM.normal(size=(25, 1)) + RANDOM.normal(size=(25, 4)) * [0.5, 1, 2, 3]
ERRORS = BASES - SALES[:, None]


def weights_by_day(rule, theta, lam, sales=SALES):
    record = Record(np.arange(25), BASES[:, None, None, :], sales[:, None].copy(), Bands.up_to(1))
    replay(record, rule, theta, lam, 0.0, trail := np.empty(record.bases.shape))
    return trail[:, 0, 0]


@pytest.mark.parametrize("rule", ["nnls", "ls"])
@pytest.mark.parametrize(("theta", "lam"), [(0.0, 0.5), (0.8, 0.01), (0.95, 5.0), (1.0, 1.0)])
def test_least_squares_rules_minimise_the_discounted_error_of_earlier_days(rule, theta, lam):
    ours = weights_by_day(rule, theta, lam)
    assert ours[0] == pytest.approx([0.25] * 4)
    for t in range(1, 25, 3):
        ages = np.arange(t)[::-1]
        unit = np.average((ERRORS[:t] ** 2).mean(axis=1), weights=RECENT**ages)

        def loss(w, t=t, ages=ages, unit=unit):
            return theta**ages @ (BASES[:t] @ w - SALES[:t]) ** 2 / unit + lam * ((w - ours[t - 1]) ** 2).sum()

        bounds, simplex = [(0 if rule == "nnls" else None, None)] * 4, {"type": "eq", "fun": lambda w: w.sum() - 1}
        free = minimize(loss, ours[t - 1], method="SLSQP", tol=1e-14, bounds=bounds, constraints=simplex)
        assert ours[t] == pytest.approx(free.x, abs=1e-4)


@pytest.mark.parametrize("theta", [0.0, 0.7, 1.0])
def test_model_selection_backs_the_least_discounted_error(theta):
    ours = weights_by_day("ms", theta, 0)
    for t in range(1, 25):
        assert ours[t].tolist() == np.eye(4)[(theta ** np.arange(t)[::-1] @ ERRORS[:t] ** 2).argmin()].tolist()


def test_the_average_is_even():
    assert (weights_by_day("avr", 0.5, 1) == 0.25).all()


def test_mlpol_follows_its_positive_regrets():
    ours, regrets = weights_by_day("mlpol", 1, 0), []
    for t in range(24):
        blend = BASES[t] @ ours[t]
        regrets.append(2 * (blend - SALES[t]) * (blend - BASES[t]))
        score = np.sum(regrets, axis=0).clip(0) / (np.square(regrets).sum(axis=0) + np.square(regrets).max())
        assert ours[t + 1] == pytest.approx(score / score.sum())


@pytest.mark.parametrize("rule", ["nnls", "ls", "ms", "mlpol"])
def test_a_days_weights_do_not_know_its_sales(rule):
    surprised = weights_by_day(rule, 0.0, 0.1, np.where(np.arange(25) == 12, BASES[12].min() - 9, SALES))
    usual = weights_by_day(rule, 0.0, 0.1)
    assert (surprised[:13] == usual[:13]).all() and (surprised[13] != usual[13]).any()
