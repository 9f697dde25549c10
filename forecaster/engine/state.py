"""The state of a block of series: all that is known of them by the end of a day.

Shapes: n series, b horizon bands, p models. `numerics.arrays` takes, replaces and stores a state's rows.
"""

from typing import Any, NamedTuple

import numpy as np

from forecaster.combine.weights import Weighting, blank_weighting
from forecaster.drivers.effects import Effects, blank_effects
from forecaster.drivers.past_effects import PastEffects, blank_past_effects
from forecaster.drivers.terms import Design
from forecaster.engine.scores import Scores, blank_scores
from forecaster.engine.spec import ModelSpec
from forecaster.uncertainty.spells import Spells, blank_spells
from forecaster.uncertainty.spread import Spread, blank_spread

NEVER = -(2**30)
ASKED_ON_THE_DAY = 0.0
"""The pending forecast of a pooled model that is awake. Its forecasts do not simply scale with the plan, so it is asked
when the day's drivers are known, as of the day on which it would have forecast."""


class PendingForecasts(NamedTuple):
    """Forecasts that wait to be scored on their day. `Bands.pending_positions` says where each one is."""

    bases: np.ndarray  # [n, position, p] without the plan, NaN from a model that slept
    weights: np.ndarray  # [n, position, p] that went with them
    off_chance: np.ndarray  # [n, position] of being off sale
    peak_logs: np.ndarray  # [n, position] the log multiplier of peaks and seasons that they hold


class State(NamedTuple):
    spec: ModelSpec
    day: int
    peak: np.ndarray  # [n] the most that a day has sold
    fitted_on: np.ndarray  # [n, p] the day of each model's latest fit, or NEVER
    models: tuple[Any, ...]  # each model's own state, in the order of the pool
    fallback: Any  # the fallback model's
    effects: Effects | None  # None when no model uses them
    past_effects: PastEffects | None
    pending: PendingForecasts
    weighting: Weighting
    spread: Spread
    spells: Spells
    scores: Scores


def blank_state(spec: ModelSpec, day: int, n: int, design: Design) -> State:
    """Of series that have not been launched."""
    b = len(spec.bands)
    p = len(spec.pool)
    pending_shape = (n, spec.bands.pending_count, p)
    effects = blank_effects(n, design, spec.days_ahead) if spec.uses_effects else None
    return State(
        spec=spec,
        day=day,
        peak=np.zeros(n),
        fitted_on=np.full((n, p), NEVER, np.int32),
        models=tuple(model.blank(n, design.regressors) for model in spec.models),
        fallback=spec.fallback.blank(n, design.regressors),
        effects=effects,
        past_effects=None
        if effects is None
        else blank_past_effects(effects, int(spec.bands.scored.max()), spec.period),
        pending=PendingForecasts(
            bases=np.full(pending_shape, np.nan),
            weights=np.zeros(pending_shape, np.float32),
            off_chance=np.zeros(pending_shape[:2], np.float32),
            peak_logs=np.zeros(pending_shape[:2], np.float32),
        ),
        weighting=blank_weighting(n, b, p, spec.rule),
        spread=blank_spread(n, b, by_size=not spec.period.is_day),
        spells=blank_spells(n),
        scores=blank_scores(n, b, p),
    )
