"""What the weights and a prediction take from the stateless models' answers."""

import numpy as np

from forecaster.combine.bands import Bands
from forecaster.combine.weights import weighted_sum
from forecaster.engine.covariates import Covariates
from forecaster.engine.state import State
from forecaster.numerics.arrays import divide_or_zero
from forecaster.uncertainty.distribution import Opinion

LEAST_SCORED = 2.5  # a discounted count of days: three
WORST_RECORD = 1.2  # times the blend's recent error. A model that is worse gets no head start
WIDEST_GAP = 0.25  # from the blend, as a share of it. Beyond it the head start shrinks, and moves the blend no more
OPINION_SHARE = 0.5  # of a model's quantiles, in the average with ours


def has_earned_weight(state: State, member: int) -> np.ndarray:
    """[n, b]. A model has no weight in a band before some of its errors there are known."""
    has_answer = ~np.isnan(state.models[member].scored).all(axis=1)
    return has_answer[:, None] & (state.scores.bases.days[:, :, member] >= LEAST_SCORED)


def forecast_of(state: State, member: int, ahead: Covariates, shut: np.ndarray) -> np.ndarray:
    """[n, h] in units of sales."""
    forecast = state.models[member].tonight * ahead.in_space(state.spec.models[member].space).factor
    has_any = ~np.isnan(forecast).all(axis=1, keepdims=True)
    return np.where(shut & has_any, 0.0, forecast)


def whole_bands(bases: np.ndarray, bands: Bands) -> np.ndarray:
    """Forecasts [n, h] that are NaN from the first band on in which they lack a day."""
    is_lacking = np.logical_or.accumulate(np.isnan(bases), axis=1)[:, bands.last - 1]
    return np.where(is_lacking[:, bands.of_lead], np.nan, bases)


def with_head_starts(weights: np.ndarray, bases: np.ndarray, state: State) -> np.ndarray:
    """Of weights [n, b, p + 1]. Tonight's answer is fresher than those that were scored, and knows the plan."""
    bands = state.spec.bands
    for member, model in state.spec.stateless_models.items():
        if model.head_start:
            blended = weighted_sum(bases, weights, bands.of_lead, np.ones(bases.shape[1], bool)).clip(0)
            gap = np.add.reduceat(np.abs(bases[:, member] - blended), bands.first - 1, axis=1)  # NaN where it sleeps
            widest = WIDEST_GAP * np.add.reduceat(blended, bands.first - 1, axis=1)
            nearness = divide_or_zero(widest, np.maximum(gap, widest))
            is_sound = state.scores.bases.rmse()[:, :, member] <= WORST_RECORD * state.scores.blend.rmse()[:, :, 0]
            share = model.head_start * nearness * (has_earned_weight(state, member) & is_sound)
            weights = weights * (1 - share[:, :, None])
            weights[:, :, member] += share
    return weights


def opinion_of(state: State, bases: np.ndarray, borrowed: np.ndarray) -> Opinion | None:
    """Of the first model that gives quantiles. `bases` are as in `Members`, and `borrowed` [n] is a launch's weight."""
    member = next((member for member, model in state.spec.stateless_models.items() if model.levels), None)
    if member is None:
        return None
    ratios = state.models[member].spread.copy()
    is_given = ~np.isnan(bases[:, member]) & ratios.any(axis=2)
    share = OPINION_SHARE * (1 - borrowed[:, None]) * is_given
    return Opinion(np.array(state.spec.stateless_models[member].levels), ratios, share)
