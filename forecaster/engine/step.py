"""Moving a state on by one day. First runs, nights, catch-ups, replays and backtests all do it here.

    state = first_state(spec, inputs, day)
    state = step(state, observe(state, inputs))

A step reads nothing but its arguments. It reuses the arrays of the state that it is given, since a copy each day would
cost more than the work, so only the state that it returns may be used afterwards.

Shapes: n series, b horizon bands, p models.
"""

from dataclasses import dataclass

import numpy as np

from forecaster.combine.weights import add_errors, reweigh
from forecaster.engine.answers import has_earned_weight
from forecaster.engine.asking import ask_if_due
from forecaster.engine.covariates import Covariates
from forecaster.engine.inputs import Inputs
from forecaster.engine.outcome import Outcome, outcome_of
from forecaster.engine.pooled.parameters import POOLING_LAG
from forecaster.engine.predict import base_forecast, screen
from forecaster.engine.refit import YOUNG_DAYS, due_for_refit, refit
from forecaster.engine.spec import SCORED_BAND, ModelSpec
from forecaster.engine.state import ASKED_ON_THE_DAY, State, add_scores, blank_state
from forecaster.uncertainty.spread import add_day, add_days, note_units, off_chance, units_of

HIGH_PEAK = 0.7  # a log multiplier: about double, or half


@dataclass(frozen=True)
class Day:
    """The day after a state's, as it turned out."""

    inputs: Inputs
    covariates: Covariates
    outcome: Outcome


def first_state(spec: ModelSpec, inputs: Inputs, day: int) -> State:
    """Models fitted on the days up to `day`, with no errors yet to weigh them by."""
    panel = inputs.panel
    state = blank_state(spec, day, len(panel), panel.design)
    sales = np.ascontiguousarray(panel.sales[:, panel.window(day)])
    _note_sales(state, sales, is_out_of_season=np.zeros(sales.shape, bool))
    refit(state, inputs, np.flatnonzero(panel.launched <= day))
    ask_if_due(state, inputs)
    prepare_tomorrow(state, inputs)
    return state


def observe(state: State, inputs: Inputs) -> Day:
    """The state is left as it is."""
    covariates = inputs.next_day(state)
    return Day(inputs, covariates, outcome_of(state, inputs, covariates))


def step(state: State, day: Day) -> State:
    state = state._replace(day=state.day + 1)
    _learn_from_errors(state, day)
    _note_sales(state, day.covariates.sales, day.covariates.is_off_sale)
    _step_models(state, day.covariates)
    refit(state, day.inputs, due_for_refit(state, day.inputs, day.covariates, day.outcome.blend[:, 0]))
    ask_if_due(state, day.inputs)
    prepare_tomorrow(state, day.inputs)
    return state


def step_until(state: State, inputs: Inputs, last_day: int) -> State:
    while state.day < last_day:
        state = step(state, observe(state, inputs))
    return state


def _learn_from_errors(state: State, day: Day) -> None:
    outcome = day.outcome
    theta = np.full(len(day.inputs.panel), float(state.spec.values_on(state.day).theta))
    # Zeros out of season say nothing about the models. So a season starts with the weights that the last one earned.
    sales = np.where(outcome.day.is_off_sale, np.nan, outcome.sales)
    add_errors(state.weighting, outcome.bases, outcome.blend, sales, outcome.error_scale, theta)
    # A high peak that did not come, or a season that came early, says nothing about the noise of ordinary days.
    add_day(state.spread, np.where(np.abs(outcome.peak_logs) > HIGH_PEAK, np.nan, outcome.blend), sales)
    add_scores(state.scores, outcome.bases, outcome.blend, outcome.naive, outcome.sales)
    if days := state.spec.scored_days:
        state.scores.recent[:, state.day % days] = outcome.blend[:, min(SCORED_BAND, len(state.spec.bands) - 1)]


def _note_sales(state: State, sales: np.ndarray, is_out_of_season: np.ndarray) -> None:
    note_units(state.spread, sales)
    add_days(state.spells, sales, np.ascontiguousarray(is_out_of_season), units_of(state.spread).least)
    np.fmax(state.peak, np.fmax.reduce(sales, axis=1), out=state.peak)


def _step_models(state: State, today: Covariates) -> None:
    spec = state.spec
    spec.fallback.step(state.fallback, today.for_model(spec.fallback))
    for member, model in enumerate(spec.models):
        # A pooled model reads drivers only when it forecasts, so they are not worked out for its step.
        model.step(state.models[member], today.for_model(model, only_sales=member in spec.pooled_models))


def prepare_tomorrow(state: State, inputs: Inputs) -> None:
    """Solve the weights, and leave each band's forecasts pending with them, to be scored on their day."""
    ahead = inputs.ahead(state, state.spec.bands.scored, with_plan=False)
    bases = _bases_without_plan(state, ahead)
    awake = ~np.isnan(bases)
    for member in state.spec.stateless_models:
        awake[:, :, member] = has_earned_weight(state, member)
    _solve_weights(state, inputs, awake)
    positions = state.spec.bands.pending_positions(state.day)
    state.pending.bases[:, positions] = bases
    state.pending.weights[:, positions] = state.weighting.weights
    state.pending.peak_logs[:, positions] = ahead.peaks
    state.pending.off_chance[:, positions] = off_chance(
        state.spells, units_of(state.spread).least, state.spec.bands.scored
    )


def _solve_weights(state: State, inputs: Inputs, awake: np.ndarray) -> None:
    spec = state.spec
    borrowed_matrix = np.zeros(state.weighting.error_matrix.shape[1:])
    of_sample = inputs.pooled.daily.get(state.day - spec.period.count(POOLING_LAG))
    if of_sample is not None and spec.borrow > 0:
        borrowed_matrix = of_sample.error_matrix
        young = np.flatnonzero(state.day - inputs.panel.launched < spec.period.count(YOUNG_DAYS))
        state.weighting.weights[young] = of_sample.weights_of_groups(inputs.panel.groups[young])
    lam = np.full(len(inputs.panel), float(state.spec.values_on(state.day).lam))
    reweigh(state.weighting, awake, spec.rule, lam, borrowed_matrix, spec.borrow_on(state.day))


def _bases_without_plan(state: State, ahead: Covariates) -> np.ndarray:
    """[n, b, p] at the lead that each band is scored at."""
    leads = state.spec.bands.scored
    bases = np.empty(state.weighting.weights.shape)
    for member in range(len(state.models)):
        if pooled := state.spec.pooled_models.get(member):
            is_ready = pooled.ready(state.models[member], state.day, ahead.pooled_fit.learned.get(member))
            bases[:, :, member] = np.where(is_ready, ASKED_ON_THE_DAY, np.nan)[:, None]
        else:
            bases[:, :, member] = base_forecast(state, member, leads, ahead)
    screen(bases, state)
    return bases
