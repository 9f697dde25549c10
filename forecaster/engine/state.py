"""The state of a block of series: all that is known of them by the end of a day, and their recent errors.

Shapes: n series, b horizon bands, p models. `numerics.arrays` takes, replaces and stores a state's rows.
"""

from typing import Any, NamedTuple

import numpy as np

from forecaster.combine.weights import Weighting, blank_weighting
from forecaster.drivers.effects import Effects, PastEffects, blank_effects, blank_past_effects
from forecaster.drivers.terms import Design
from forecaster.engine.spec import ModelSpec
from forecaster.numerics.kernels import inner_kernel
from forecaster.uncertainty.spread import Spells, Spread, blank_spells, blank_spread

DISCOUNT = 0.98  # per day
NEVER = -(2**30)
ASKED_ON_THE_DAY = 0.0
"""The pending forecast of a pooled model that is awake. Its forecasts do not simply scale with the plan, so it is asked
when the day's drivers are known, as of the day on which it would have forecast."""


class RunningError(NamedTuple):
    """Of k forecasts in each of b bands."""

    squares: np.ndarray  # [n, b, k] a discounted sum
    days: np.ndarray  # [n, b, k] the discounted count of the days in it

    def rmse(self) -> np.ndarray:
        """NaN before any scored day."""
        with np.errstate(invalid="ignore"):
            return np.sqrt(self.squares / self.days)


class Scores(NamedTuple):
    bases: RunningError  # k is the size of the pool
    blend: RunningError  # k is 1
    naive: RunningError  # k is 1
    blend_errors: np.ndarray  # [n, b] their discounted sum, with its sign
    recent: np.ndarray  # [n, K] the blend's forecasts of the last days, in one band. A day is at position day % K

    def bias(self) -> np.ndarray:
        """The blend's mean error [n, b]. NaN before any scored day."""
        with np.errstate(invalid="ignore"):
            return self.blend_errors / self.blend.days[:, :, 0]


def blank_scores(n: int, b: int, p: int, days: int) -> Scores:
    def blank(k: int) -> RunningError:
        return RunningError(squares=np.zeros((n, b, k), np.float32), days=np.zeros((n, b, k), np.float32))

    return Scores(blank(p), blank(1), blank(1), np.zeros((n, b), np.float32), np.full((n, days), np.nan, np.float32))


@inner_kernel()
def add_scores(scores: Scores, bases: np.ndarray, blend: np.ndarray, naive: np.ndarray, sales: np.ndarray) -> None:
    """Take in one day: bases [n, b, p], the blend and the naive forecast [n, b], and sales [n]."""
    n, bands, p = bases.shape
    for s in range(n):
        for b in range(bands):
            if np.isnan(blend[s, b] - sales[s]):
                continue
            scores.blend_errors[s, b] = DISCOUNT * scores.blend_errors[s, b] + blend[s, b] - sales[s]
            _add(scores.blend, s, b, 0, blend[s, b] - sales[s])
            _add(scores.naive, s, b, 0, naive[s, b] - sales[s])
            for i in range(p):
                _add(scores.bases, s, b, i, bases[s, b, i] - sales[s])


@inner_kernel()
def _add(running: RunningError, s: int, b: int, k: int, error: float) -> None:
    if not np.isnan(error):
        running.squares[s, b, k] = DISCOUNT * running.squares[s, b, k] + error * error
        running.days[s, b, k] = DISCOUNT * running.days[s, b, k] + 1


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
            bases=np.full(pending_shape, np.nan, np.float32),
            weights=np.zeros(pending_shape, np.float32),
            off_chance=np.zeros(pending_shape[:2], np.float32),
            peak_logs=np.zeros(pending_shape[:2], np.float32),
        ),
        weighting=blank_weighting(n, b, p, spec.rule),
        spread=blank_spread(n, b, by_size=not spec.period.is_day),
        spells=blank_spells(n),
        scores=blank_scores(n, b, p, spec.scored_days),
    )
