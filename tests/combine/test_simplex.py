import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from forecaster.combine.simplex import solve, workspace


def solved(g, penalty, previous, non_negative=True, awake=None):
    w = np.array(previous, float)
    solve(
        np.array(g, float),
        float(penalty),
        np.ones(len(w), bool) if awake is None else awake,
        non_negative,
        w,
        workspace(len(w)),
    )
    return w


def test_hand_worked_cases():
    # w² + 4 (1 − w)² is least at w = 0.8. With 5 · 2 (w − 0.5)² added, 30 w = 18.
    assert solved([[1, 0], [0, 4]], 0, [0.5, 0.5]) == pytest.approx([0.8, 0.2])
    assert solved([[1, 0], [0, 4]], 5, [0.5, 0.5]) == pytest.approx([0.6, 0.4])
    # Errors of 1 and 2 cancel at weights (2, −1), which only LS may take.
    assert solved([[1, 2], [2, 4]], 0, [0.5, 0.5]) == pytest.approx([1, 0])
    assert solved([[1, 2], [2, 4]], 0, [0.5, 0.5], non_negative=False) == pytest.approx([2, -1])


def test_identical_bases_keep_their_previous_weights():
    assert solved(np.full((3, 3), 2.0), 0, [0.2, 0.5, 0.3]) == pytest.approx([0.2, 0.5, 0.3], abs=1e-6)
    assert solved(np.zeros((2, 2)), 0, [0.9, 0.1]) == pytest.approx([0.9, 0.1])


def test_a_sleeping_model_gets_nothing_however_good():
    assert solved(np.diag([1, 1e-6, 3]), 0, [0.5, 0, 0.5], awake=np.array([True, False, True])) == pytest.approx(
        [0.75, 0, 0.25]
    )


def problem(seed, p, days, twins):
    random = np.random.default_rng(seed)
    errors = random.normal(size=(days, 1)) + random.normal(size=(days, p)) * random.random(p)
    if twins:
        errors[:, -1] = errors[:, 0]
    return errors.T @ errors, random.dirichlet(np.ones(p) * 0.3)


PROBLEMS = (st.integers(0, 10**6), st.integers(2, 14), st.sampled_from([1, 2, 5, 60]), st.booleans())
PENALTIES = st.sampled_from([0.0, 1e-6, 0.1, 10.0, 1e6])


@settings(max_examples=400)
@given(*PROBLEMS, PENALTIES)
def test_the_optimality_conditions_hold(seed, p, days, twins, penalty):
    g, previous = problem(seed, p, days, twins)
    w = solved(g, penalty, previous)
    slope = g @ w + penalty * (w - previous)
    slack = (slope - w @ slope) / (np.trace(g) / p + penalty)
    assert w.min() >= 0 and w.sum() == pytest.approx(1)
    assert slack.min() > -1e-7 and np.abs(slack[w > 0]).max() < 1e-7


@settings(max_examples=60)
@given(*PROBLEMS, PENALTIES, st.booleans())
def test_scipy_finds_nothing_lower(seed, p, days, twins, penalty, non_negative):
    g, previous = problem(seed, p, days, twins)

    def loss(w):
        return (w @ g @ w + penalty * ((w - previous) ** 2).sum()) / np.trace(g)

    constraint = {"type": "eq", "fun": lambda w: w.sum() - 1}
    bounds = [(0, None) if non_negative else (-20, 20)] * p
    theirs = minimize(loss, previous, method="SLSQP", bounds=bounds, constraints=constraint, tol=1e-13).x
    assert loss(solved(g, penalty, previous, non_negative)) <= loss(theirs / theirs.sum()) + 1e-6
