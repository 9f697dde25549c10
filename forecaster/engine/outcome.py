"""One day's sales beside what had been forecast for it.

A model is judged with the promos and prices that came about, so that a changed plan is not held against it. But it is
judged with the effects and trees of the day on which it forecast, so that it gains nothing from hindsight.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forecaster.combine.weights import blend
from forecaster.drivers.effects import Replaced
from forecaster.engine.covariates import Covariates
from forecaster.engine.inputs import Inputs
from forecaster.engine.panel import Panel
from forecaster.engine.predict import base_forecast, screen
from forecaster.engine.state import ASKED_ON_THE_DAY, State
from forecaster.uncertainty.spread import noise_of


class DayTraits(NamedTuple):
    """As in `Covariates`."""

    kind: np.ndarray
    occasion_size: np.ndarray
    is_off_sale: np.ndarray


class Outcome(NamedTuple):
    """The forecasts were made 1, 7, 18 and 42 days earlier, one for each band: see `Bands.scored`."""

    sales: np.ndarray  # [n]
    bases: np.ndarray  # [n, b, p]
    blend: np.ndarray  # [n, b]
    naive: np.ndarray  # [n, b]
    plan_factor: np.ndarray  # [n] the day's multiplier for promos, prices and events
    day: DayTraits  # each [n]
    off_chance: np.ndarray  # [n, b] of being off sale, as it had been forecast
    peak_logs: np.ndarray  # [n, b] the log multiplier of peaks and seasons that it had been forecast with

    @property
    def error_scale(self) -> np.ndarray:
        """[n]. The weights take errors in these units, or a few deep offers would decide them."""
        return np.sqrt(noise_of(np.fmax(self.plan_factor, 1.0)))


def no_outcome(n: int, b: int, p: int) -> Outcome:
    """Of a day for which nothing had been forecast."""
    by_series = np.full(n, np.nan)
    by_band = np.full((n, b), np.nan)
    return Outcome(
        by_series,
        np.full((n, b, p), np.nan),
        by_band,
        by_band,
        by_series,
        DayTraits(np.zeros(n, int), np.zeros(n), np.zeros(n, bool)),
        np.zeros((n, b)),
        np.zeros((n, b)),
    )


def outcome_of(state: State, inputs: Inputs, today: Covariates) -> Outcome:
    """For the day after the state's."""
    day = state.day + 1
    bands = state.spec.bands
    positions = bands.pending_positions(day)
    bases = np.take(state.pending.bases, positions, axis=1).astype(float)
    for band, lead in enumerate(bands.scored):
        as_seen_then = _as_seen_from(day - lead, state, inputs, today)
        _apply_plan(bases[:, band], lead, state, as_seen_then)
    screen(bases, state)
    weights = np.take(state.pending.weights, positions, axis=1).astype(float)
    blended, _ = blend(bases, weights)
    naive = _naive_forecasts(inputs.panel, day, bands.scored)
    return Outcome(
        sales=today.sales[:, 0].copy(),
        bases=bases,
        blend=blended,
        naive=naive,
        plan_factor=today.plan_factor[:, 0],
        day=DayTraits(today.kind_of_day[:, 0], today.occasion_size[:, 0], today.is_off_sale[:, 0]),
        off_chance=np.take(state.pending.off_chance, positions, axis=1).astype(float),
        peak_logs=np.take(state.pending.peak_logs, positions, axis=1),
    )


def _as_seen_from(made_on: int, state: State, inputs: Inputs, today: Covariates) -> Covariates:
    """Today's drivers, with the effects and the pooled fit that there were at the end of `made_on`.

    A pool of models on plain sales has no effects.
    """
    if made_on == state.day or state.effects is None or state.past_effects is None:
        return today
    replaced = Replaced.since(made_on, state.past_effects)
    fit = inputs.pooled.fit_on(made_on)
    return replace(today, replaced=replaced, pooled_fit=fit, group_rows=inputs.group_rows(fit))


def _apply_plan(bases: np.ndarray, lead: int, state: State, today: Covariates) -> None:
    """Bring the pending forecasts [n, p] of one band, which know only the calendar, in line with today's drivers."""
    if today.design.flag_terms or today.design.number_terms:
        bases *= np.where(state.spec.is_raw, 1.0, today.plan_factor)
    for member in state.spec.pooled_models:
        was_awake = bases[:, member] == ASKED_ON_THE_DAY
        np.copyto(bases[:, member], base_forecast(state, member, np.array([lead]), today)[:, 0], where=was_awake)


def _naive_forecasts(panel: Panel, day: int, leads: np.ndarray) -> np.ndarray:
    """[n, len(leads)]: the sales of the latest such weekday, week or month that was known a lead before `day`."""
    cycle = panel.period.rhythm.cycle
    cycles_back = (leads + cycle - 1) // cycle
    columns = day - cycle * cycles_back - panel.first
    return np.where(columns >= 0, np.take(panel.sales, columns.clip(0), axis=1), np.nan)
