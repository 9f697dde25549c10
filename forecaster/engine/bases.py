"""Asking the base models for their forecasts, and putting to sleep those that are absurd."""

import numpy as np

from forecaster.engine.covariates import Covariates
from forecaster.engine.state import State
from forecaster.numerics.kernels import kernel

ABSURD = 20.0  # times the most that a series has sold in a day, not counting the days that were hidden as spikes


def base_forecast(state: State, member: int, leads: np.ndarray, ahead: Covariates) -> np.ndarray:
    """The forecasts [n, len(leads)] of one model of the pool, in units of sales."""
    model = state.spec.models[member]
    days = ahead.for_model(model, ahead.pooled_fit.learned.get(member))
    return model.forecast(state.models[member], leads, days) * days.factor


def screen(bases: np.ndarray, state: State) -> None:
    """Make forecasts [n, ·, ·] NaN where they are absurd for their series, and otherwise at least 0."""
    no_peaks = np.zeros((len(bases), 1), np.float32)
    _screen(bases, state.peak, no_peaks if state.effects is None else state.effects.peaks)


@kernel()
def _screen(bases: np.ndarray, most_sold: np.ndarray, peak_logs: np.ndarray) -> None:
    """The limit is higher by the highest peak to come. That is looked up only for a forecast above the plain limit."""
    for s in range(bases.shape[0]):
        limit = ABSURD * most_sold[s]
        is_raised = False
        for i in range(bases.shape[1]):
            for j in range(bases.shape[2]):
                value = bases[s, i, j]
                if abs(value) > limit and not is_raised:
                    limit *= np.exp(max(peak_logs[s].max(), 0.0))
                    is_raised = True
                bases[s, i, j] = max(value, 0.0) if abs(value) <= limit else np.nan
