"""Fitting a series' effects and models again. Between refits they only take in each day."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from forecaster.drivers.effects import REFIT_DAYS, Past, retire
from forecaster.drivers.learning import fit_effects
from forecaster.engine.covariates import Covariates, of_rows
from forecaster.engine.inputs import Inputs
from forecaster.engine.spec import WARM_UP_REFIT_DAYS
from forecaster.engine.state import NEVER, State
from forecaster.models.base import Space
from forecaster.numerics.arrays import put_rows, take_rows
from forecaster.periods import WEEK
from forecaster.uncertainty.spread import units_of, variance_around

YOUNG_DAYS = WEEK  # until then a series is refitted daily, and takes its group's weights
EARLY_START = 0.1  # times its best day: a series that sells this much out of season is refitted at once
# So is one that misses by this much on a day whose multiplier comes from other years.
SURPRISE = 2.0  # standard deviations
LEAST_SURPRISE = 0.2  # as a share of the forecast
MOST_NOISE = 0.4  # likewise. A series with few errors on record would take this very miss for its usual noise
CLEAR_PEAK = 0.3  # a log multiplier
NEW_SEASON = 0.3  # in `Spells.season_is_new`: about its first week


def due_for_refit(state: State, inputs: Inputs, today: Covariates, forecast: np.ndarray) -> np.ndarray:
    """The rows. They go by the date and the series' key, which spreads the work and ignores how often runs happen.

    `forecast` [n] is yesterday's for today.
    """
    day = state.day
    count = state.spec.period.count
    age = day - inputs.panel.launched
    until_live = inputs.pooled.span.live_from - day
    warming_up = (until_live >= count(REFIT_DAYS)) & (age > count(WARM_UP_REFIT_DAYS))
    has_its_weekly_turn = (day + inputs.panel.keys) % count(REFIT_DAYS) == 0
    has_its_turn = np.where(warming_up, until_live % count(WARM_UP_REFIT_DAYS) == 0, has_its_weekly_turn)
    sold = np.fmax(today.sales[:, 0], inputs.panel.spikes[:, day - inputs.panel.first])
    starts_early = today.is_off_sale[:, 0] & (sold > EARLY_START * state.peak)
    is_surprise = starts_early | _is_unlike_other_years(state, today, forecast)
    return np.flatnonzero((age >= 0) & (has_its_turn | is_surprise | (age < count(YOUNG_DAYS))))


def _is_unlike_other_years(state: State, today: Covariates, forecast: np.ndarray) -> np.ndarray:
    """[n]: a peak, or a season's first days, that sold far more or less than was forecast."""
    rests_on_other_years = (np.abs(today.peaks[:, 0]) > CLEAR_PEAK) | (state.spells.season_is_new > NEW_SEASON)
    variance = variance_around(state.spread, forecast[:, None], np.zeros(1, int))[:, 0]
    counting = units_of(state.spread).least * forecast
    variance = np.minimum(variance, counting + (MOST_NOISE * forecast) ** 2)
    miss = np.abs(today.sales[:, 0] - forecast)
    is_far_off = (miss > SURPRISE * np.sqrt(variance)) & (miss > LEAST_SURPRISE * forecast)
    return rests_on_other_years & is_far_off & ~today.is_off_sale[:, 0]


def refit(state: State, inputs: Inputs, rows: np.ndarray) -> None:
    """On the days up to the state's, in place."""
    if not len(rows):
        return
    past = past_of(state, inputs, rows)
    if past.effects is not None and state.effects is not None and state.past_effects is not None:
        retire(state.past_effects, state.effects, rows, state.day)
        put_rows(state.effects, rows, past.effects)
    fallback = state.spec.fallback
    put_rows(state.fallback, rows, fallback.fit(past.for_model(fallback)))
    fit_models(state, past, rows, range(len(state.models)))


def fit_models(state: State, past: Covariates, rows: np.ndarray, members: Iterable[int]) -> None:
    """`past` holds `rows`."""

    @cache
    def days_seen(space: Space) -> np.ndarray:
        return np.count_nonzero(past.in_space(space).sales >= 0, axis=1)

    for member in members:
        if member in state.spec.stateless_models:
            continue
        model = state.spec.models[member]
        has_enough = days_seen(model.space) >= model.min_days
        if has_enough.any():
            _refit_model(state, member, past, rows, has_enough)
        if not has_enough.all():
            too_young = rows[~has_enough]
            put_rows(state.models[member], too_young, model.blank(len(too_young), past.design.regressors))
        state.fitted_on[rows, member] = np.where(has_enough, state.day, NEVER)


def past_of(state: State, inputs: Inputs, rows: np.ndarray) -> Covariates:
    """The rows' past, with effects that are fitted to it. The state is left as it is."""
    panel = inputs.panel
    window = panel.window(state.day)
    sales = panel.sales[rows, window]
    design = panel.design.take(rows, window)
    companion = None if panel.companion is None else panel.companion[rows, window]
    fit = inputs.pooled.fit_on(state.day)
    group_rows = inputs.group_rows(fit)[rows]
    if state.effects is None or state.past_effects is None or fit.priors is None:
        return Covariates(design, sales, None, fit, group_rows, companion)
    fitted = fit_effects(Past(sales, panel.spikes[rows, window], design, group_rows), fit.priors, state.spec.days_ahead)
    return Covariates(design, sales, fitted.effects, fit, group_rows, companion, fitted)


def _refit_model(state: State, member: int, past: Covariates, rows: np.ndarray, chosen: np.ndarray) -> None:
    """`past` holds `rows`, and `chosen` marks those of them to fit."""
    model = state.spec.models[member]
    pooled = state.spec.pooled_models.get(member)
    days = past.for_model(model, only_sales=pooled is not None)
    fitted = model.fit(days if chosen.all() else of_rows(days, chosen))
    if pooled:
        fitted = pooled.with_past(fitted, take_rows(state.models[member], rows[chosen]), state.day)
    put_rows(state.models[member], rows[chosen], fitted)
