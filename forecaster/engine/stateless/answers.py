"""What the weights and a prediction take from the stateless models' answers."""

import numpy as np

from forecaster.combine.bands import Bands
from forecaster.engine.covariates import Covariates
from forecaster.engine.state import State

LEAST_SCORED = 2.5  # a discounted count of days: three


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
