"""Putting questions to the stateless models, and keeping their answers in the state."""

from typing import NamedTuple

import numpy as np

from forecaster.engine.inputs import Inputs
from forecaster.engine.refit import past_of
from forecaster.engine.state import NEVER, State
from forecaster.models.stateless import Answer, NoAnswerError, Question
from forecaster.numerics.arrays import divide_or_zero, last_columns
from forecaster.periods import WEEK
from forecaster.uncertainty.spread import units_of

NOT_NAMED = "the settings of this run do not name it"
TOO_YOUNG = "too few days of sales to ask it"
TOO_SMALL = "it is asked only about the `largest` series"
ABSURD = "its forecast was absurd"
# An answer is absurd if its mean, over a week or more, is beyond these.
HIGHEST_MEAN = 4.0  # times the series' best day
LOWEST_MEAN = 0.02  # times its last week's mean
TELLING_WEEK = 30  # times the least sale: a week that sold less may have been the last


class Asked(NamedTuple):
    rows: np.ndarray  # [m] that got a forecast
    answer: Answer  # of those
    why_not: np.ndarray  # [n] text: what is wrong with each series' answer, or nothing


def ask_if_due(state: State, inputs: Inputs) -> None:
    """In place."""
    for member, model in state.spec.stateless_models.items():
        if member in inputs.askers and model.is_due(state.day, inputs.pooled.span.live_from):
            asked = _ask(state, inputs, member, model.reach)
            answers = state.models[member]
            answers.scored[asked.rows] = asked.answer.means
            answers.tonight[asked.rows] = asked.answer.means[:, : model.horizon]


def ask_tonight(state: State, inputs: Inputs) -> dict[int, np.ndarray]:
    """In place. Returns, by member, what is wrong with each series' answer [n], if anything."""
    why_asleep = {}
    for member, model in state.spec.stateless_models.items():
        if member not in inputs.askers:  # when a run is made again, the answer that it got stands
            why_asleep[member] = np.full(len(inputs.panel), NOT_NAMED, object)
            continue
        answers = state.models[member]
        asked = _ask(state, inputs, member, state.spec.horizon)
        means, quantiles = asked.answer
        # A table may hold only its newest rows, so what is left of an earlier answer stands.
        answers.tonight[:] = answers.scored[:, : model.horizon] if model.has_gaps else np.nan
        answers.tonight[asked.rows] = means
        answers.spread[asked.rows] = divide_or_zero(quantiles, means[:, :, None])
        state.fitted_on[:, member] = np.where(np.isnan(answers.tonight).all(axis=1), NEVER, state.day)
        why_asleep[member] = asked.why_not
    return why_asleep


def _ask(state: State, inputs: Inputs, member: int, horizon: int) -> Asked:
    model = state.spec.stateless_models[member]
    why_not = _why_left_out(state, inputs, member)
    rows = np.flatnonzero(why_not == "")
    nothing = Asked(rows[:0], Answer(np.empty((0, horizon)), np.empty((0, horizon, len(model.levels)))), why_not)
    if not len(rows):
        return nothing
    question = _question(state, inputs, member, rows, horizon)
    try:
        means, quantiles = inputs.askers[member](question)
    except NoAnswerError as error:
        why_not[rows] = str(error)
        return nothing
    is_given = np.isfinite(means)
    means = np.where(is_given, means, np.nan)
    has_answer = is_given.any(axis=1) if model.has_gaps else is_given.all(axis=1)
    is_absurd = has_answer & _is_absurd(state, inputs, rows, means)
    why_not[rows] = np.select([is_absurd, is_given.all(axis=1)], [ABSURD, ""], model.why_no_forecast)
    kept = has_answer & ~is_absurd
    return Asked(rows[kept], Answer(means[kept], quantiles[kept]), why_not)


def _is_absurd(state: State, inputs: Inputs, rows: np.ndarray, means: np.ndarray) -> np.ndarray:
    """[m]. The weight that a model has earned says nothing of a night on which its export is empty, or in grams."""
    week = state.spec.period.count(WEEK)
    days = np.isfinite(means).sum(axis=1)
    mean = divide_or_zero(np.nansum(means.clip(0), axis=1), days)
    sold_lately = np.nansum(inputs.panel.sales[rows, inputs.panel.window(state.day)][:, -week:], axis=1)
    is_selling = sold_lately >= TELLING_WEEK * units_of(state.spread).least[rows]
    is_too_low = is_selling & (mean < LOWEST_MEAN * sold_lately / week)
    return (days >= week) & (is_too_low | (mean > HIGHEST_MEAN * state.peak[rows]))


def _why_left_out(state: State, inputs: Inputs, member: int) -> np.ndarray:
    """[n] text, which is empty for a series to ask about."""
    model = state.spec.stateless_models[member]
    panel = inputs.panel
    sales = panel.sales[:, panel.window(state.day)]
    reasons = np.full(len(panel), "", object)
    if (limit := inputs.pooled.fit_on(state.day).learned.get(member)) is not None:
        reasons[model.sizes(sales) < limit.least] = TOO_SMALL
    if model.window:
        reasons[(sales[:, -model.window :] >= 0).sum(axis=1) < model.min_days] = TOO_YOUNG
    reasons[panel.launched > state.day] = TOO_YOUNG
    return reasons


def _question(state: State, inputs: Inputs, member: int, rows: np.ndarray, horizon: int) -> Question:
    """Its window has one length, so that a series' answer does not depend on the others in its block."""
    model = state.spec.stateless_models[member]
    panel = inputs.panel
    window = panel.window(state.day)
    if model.space == "raw":
        sales = panel.sales[rows, max(window.stop - model.window, 0) : window.stop]
    else:
        sales = past_of(state, inputs, rows).in_space(model.space).sales
    return Question(state.day, horizon, panel.keys[rows], last_columns(sales, model.window, np.nan))
