"""A state in the shape of another spec. Shapes: n series, b horizon bands, p models."""

import numpy as np

from forecaster.combine.weights import Weighting
from forecaster.drivers.past_effects import UNUSED
from forecaster.drivers.terms import Design
from forecaster.engine.carrying.change import NEW, SpecChange, taken
from forecaster.engine.inputs import Inputs
from forecaster.engine.refit import fit_models, past_of, refit
from forecaster.engine.scores import RunningError, Scores
from forecaster.engine.state import NEVER, PendingForecasts, State, blank_state
from forecaster.engine.step import prepare_tomorrow
from forecaster.numerics.arrays import map_arrays


def reshaped(change: SpecChange, old: State, design: Design) -> State:
    """What cannot be carried over is blank, until `fit_what_is_new`."""
    blank = blank_state(change.spec, old.day, len(old.peak), design)

    def by_band(_: str, array: np.ndarray) -> np.ndarray:
        return np.take(array, change.bands, axis=1) if array.ndim > 1 and array.shape[1] else array

    state = blank._replace(
        peak=old.peak,
        fitted_on=change.by_member(old.fitted_on, NEVER),
        fallback=old.fallback,
        pending=_pending(change, old.pending),
        weighting=_weighting(change, map_arrays(old.weighting, by_band)),
        spread=map_arrays(old.spread, by_band),
        spells=old.spells,
        scores=_scores(change, map_arrays(old.scores, by_band)),
    )
    if change.moves_horizon:  # the effects, and some models, hold something for each day ahead
        return state
    models = (new if at == NEW else old.models[at] for at, new in zip(change.members, blank.models, strict=True))
    return state._replace(models=tuple(models), effects=old.effects, past_effects=old.past_effects)


def fit_what_is_new(change: SpecChange, state: State, inputs: Inputs) -> None:
    """In place. For another horizon, every series has its weekly refit early."""
    rows = np.flatnonzero(inputs.panel.launched <= state.day)
    if not len(rows):
        return
    if change.moves_horizon:
        refit(state, inputs, rows)
        if state.past_effects is not None:
            state.past_effects.until[:] = UNUSED  # what that refit retired was blank
    else:
        fit_models(state, past_of(state, inputs, rows), rows, np.flatnonzero(change.members == NEW).tolist())
    prepare_tomorrow(state, inputs)


def _pending(change: SpecChange, old: PendingForecasts) -> PendingForecasts:
    return PendingForecasts(
        bases=taken(change.by_member(old.bases, np.nan), change.pending, 1, np.nan),
        weights=taken(change.weights(old.weights), change.pending, 1, 0),
        off_chance=taken(old.off_chance, change.pending, 1, 0),
        peak_logs=taken(old.peak_logs, change.pending, 1, 0),
    )


def _weighting(change: SpecChange, old: Weighting) -> Weighting:
    of_regret = ("regret", "regret_squares", "largest_regret_square") if old.regret.shape[2] else ()
    return old._replace(
        weights=change.weights(old.weights),
        error_matrix=change.error_matrix(old.error_matrix, old.weights),
        **{name: change.by_member(getattr(old, name), 0) for name in of_regret},
    )


def _scores(change: SpecChange, old: Scores) -> Scores:
    return old._replace(bases=RunningError(*(change.by_member(sums, 0) for sums in old.bases)))
