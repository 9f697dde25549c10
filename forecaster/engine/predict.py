"""From a state and what is known of the days to come, to their distribution, and to why it is what it is.

Shapes: n series, h days, b bands, and p + 1 members: the pool, then the fallback.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from forecaster.combine.weights import blend, weighted_sum
from forecaster.drivers.effects import Effects
from forecaster.drivers.terms import FOR_EVERY_MODEL, PARTS, PRICE, PROMO, SEASON, WEEKDAY, Design
from forecaster.engine.answers import forecast_of, opinion_of, whole_bands, with_head_starts
from forecaster.engine.covariates import Covariates
from forecaster.engine.pooled.parameters import PooledFit
from forecaster.engine.spec import ModelSpec
from forecaster.engine.state import State
from forecaster.models.base import Space
from forecaster.models.shelf import Shelf
from forecaster.numerics.arrays import map_arrays
from forecaster.numerics.kernels import kernel
from forecaster.periods import WEEK
from forecaster.uncertainty.distribution import Distribution, ModelUncertainty
from forecaster.uncertainty.quantiles import Calibration, Units
from forecaster.uncertainty.spread import (
    DaysAhead,
    Spread,
    error_correlation,
    moments_of,
    off_chance,
    units_of,
    variance_of,
)

ABSURD = 20.0  # times the most that a series has sold in a day, not counting the days that were hidden as spikes
FOLLOWED: dict[Space, list[int]] = {
    "raw": [],
    "sales": FOR_EVERY_MODEL,
    "drivers": list(range(len(PARTS))),
    "season": list(range(len(PARTS))),
}
"""The parts whose multipliers each space has divided out."""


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
                    limit *= np.exp(max(max(peak_logs[s]), 0.0))
                    is_raised = True
                bases[s, i, j] = max(value, 0.0) if abs(value) <= limit else np.nan


class Borrowed(NamedTuple):
    """What series that are being launched take from those that they are like. For the others, the weight is 0."""

    forecast: np.ndarray  # [n, h]
    weight: np.ndarray  # [n] beside the series' own blend
    level_variance: np.ndarray  # [n] what is still unknown of its level, as a share of the forecast squared
    units: Units  # until its own first sale

    @classmethod
    def nothing(cls, n: int, h: int) -> "Borrowed":
        return cls(np.zeros((n, h)), np.zeros(n), np.zeros(n), Units(np.ones(n), np.ones(n, bool)))

    @property
    def part(self) -> np.ndarray:
        """What it adds to the forecast, [n, h]."""
        return self.weight[:, None] * self.forecast


@dataclass(frozen=True)
class Future:
    """All that a prediction takes besides the state. Another plan is another `design` and `shut`."""

    design: Design  # the calendar and the plan on the h days
    shut: np.ndarray  # [n, h] days on which nothing will sell
    pooled_fit: PooledFit
    group_rows: np.ndarray  # [n, grouping] in the pooled fit's tables
    calibration: Calibration

    @property
    def has_plan(self) -> bool:
        return bool(self.design.flags.any() or self.design.numbers.any() or self.shut.any())

    def covariates(self, effects: Effects | None) -> Covariates:
        unseen = np.full(self.shut.shape, np.nan)
        return Covariates(self.design, unseen, effects, self.pooled_fit, self.group_rows)

    def without_offers(self) -> "Future":
        """With no promo, and at the usual price."""
        design = replace(self.design, flags=self.design.flags.copy(), numbers=self.design.numbers.copy())
        design.flags[:, [term.part in (PROMO, PRICE) for term in design.flag_terms]] = 0
        design.numbers[:, [term.part in (PROMO, PRICE) for term in design.number_terms]] = 0
        return replace(self, design=design)

    def without_plan(self) -> "Future":
        """As if every day were open, and nothing but the calendar were known."""
        return replace(self, design=self.design.unplanned(), shut=np.zeros_like(self.shut))


class Members(NamedTuple):
    """What a blend is made of."""

    bases: np.ndarray  # [n, p + 1, h], NaN for a member that sleeps
    weights: np.ndarray  # [n, b, p + 1]
    bands: np.ndarray  # [h] the band of each day
    covariates: Covariates

    def part(self, chosen: np.ndarray) -> np.ndarray:
        """What the chosen [p + 1] members add to the blend, [n, h]."""
        return weighted_sum(self.bases, self.weights, self.bands, chosen)

    def total(self) -> np.ndarray:
        """[n, h]. Only the rule `ls` can take it below 0."""
        return self.part(np.ones(self.bases.shape[1], bool))


@dataclass(frozen=True)
class Prediction(Distribution):
    """A distribution that can also say what it was made of."""

    members: Members
    borrowed: Borrowed
    shut: np.ndarray  # as in its future


def predict(state: State, future: Future, borrowed: Borrowed | None = None) -> Prediction:
    """It changes no argument, and the result shares no array that a later step would change."""
    borrowed = borrowed or Borrowed.nothing(*future.shut.shape)
    borrowed = borrowed._replace(forecast=borrowed.forecast * ~future.shut)
    own = _members(state, future)
    members = own._replace(weights=own.weights * (1 - borrowed.weight)[:, None, None])
    mean = members.total().clip(0) + borrowed.part
    unplanned = _members(state, future.without_plan()) if future.has_plan else own
    model_uncertainty = ModelUncertainty(
        bases=unplanned.bases,
        blend=unplanned.total().clip(0),
        season=unplanned.covariates.season,
        season_lately=unplanned.covariates.season_on(np.array([state.day - state.spec.period.count(WEEK)])),
    )
    spread = _in_borrowed_units(state.spread, borrowed)
    days = _days_ahead(state, members.covariates, mean)
    level_variance = borrowed.level_variance[:, None]
    variance = variance_of(days, spread, members.bands) + level_variance * mean**2
    return Prediction(
        mean=mean,
        variance=variance,
        moments=moments_of(days, variance, spread, state.spells),
        units=units_of(spread),
        bands=members.bands,
        calibration=future.calibration,
        correlation=error_correlation(spread),
        level_error=model_uncertainty.of_sums(np.arange(1, mean.shape[1] + 1)) + level_variance,
        opinion=opinion_of(state, members.bases, borrowed.weight),
        members=members,
        borrowed=borrowed,
        shut=future.shut,
    )


def _in_borrowed_units(spread: Spread, borrowed: Borrowed) -> Spread:
    takes_them = (spread.least_sale == 0) & (borrowed.weight > 0)
    return spread._replace(
        least_sale=np.where(takes_them, borrowed.units.least, spread.least_sale),
        fractional=np.where(takes_them, ~borrowed.units.whole, spread.fractional),
    )


def _days_ahead(state: State, ahead: Covariates, mean: np.ndarray) -> DaysAhead:
    season_is_new = np.maximum(np.maximum.accumulate(ahead.is_off_sale, axis=1), state.spells.season_is_new[:, None])
    off = off_chance(state.spells, units_of(state.spread).least, np.arange(1, mean.shape[1] + 1))
    return DaysAhead(mean, ahead.kind_of_day, ahead.occasion_size, season_is_new, off)


def _members(state: State, future: Future) -> Members:
    effects = map_arrays(state.effects, lambda _, array: array.copy())
    ahead = future.covariates(effects)
    bases = _bases(state, ahead, future.shut) * ~future.shut[:, None, :]
    bands = state.spec.bands
    weights = np.pad(state.weighting.weights, ((0, 0), (0, 0), (0, 1)))  # the fallback has none of its own
    on_first_days = np.ascontiguousarray(bases[:, :, bands.first - 1].swapaxes(1, 2))
    on_first_days[~np.isnan(on_first_days[:, :, :-1]).all(axis=2), -1] = np.nan  # the fallback only stands in
    _, weights_of_awake = blend(on_first_days, weights)
    weights_of_awake = with_head_starts(weights_of_awake, bases, state)
    return Members(bases, _with_comebacks(weights_of_awake, bases, state), bands.of_lead, ahead)


def _with_comebacks(weights: np.ndarray, bases: np.ndarray, state: State) -> np.ndarray:
    for member, model in enumerate(state.spec.models):
        if isinstance(model, Shelf):
            share = model.head_start(state.models[member]) * ~np.isnan(bases[:, member, 0])
            weights = weights * (1 - share[:, None, None])
            weights[:, :, member] += share[:, None]
    return weights


def _bases(state: State, ahead: Covariates, shut: np.ndarray) -> np.ndarray:
    """[n, p + 1, h]. A model that fails on any day sleeps on all, but a stateless one keeps its nearer bands.

    The fallback wakes only if no model has the whole horizon.
    """
    stateless = state.spec.stateless_models
    n, horizon = ahead.sales.shape
    leads = np.arange(1, horizon + 1)
    bases = np.full((n, len(state.models) + 1, horizon), np.nan)
    for member in range(len(state.models)):
        if member in stateless:
            bases[:, member] = forecast_of(state, member, ahead, shut)
        else:
            bases[:, member] = base_forecast(state, member, leads, ahead)
    screen(bases, state)
    asleep = np.isnan(bases.sum(axis=2))
    needs_fallback = asleep.all(axis=1)
    for member in stateless:
        bases[:, member] = whole_bands(bases[:, member], state.spec.bands)
        asleep[:, member] = False
    bases[asleep] = np.nan
    fallback = state.spec.fallback.forecast(state.fallback, leads, ahead.for_model(state.spec.fallback))
    bases[needs_fallback, -1] = np.nan_to_num(fallback[needs_fallback])
    return bases


def explain(spec: ModelSpec, prediction: Prediction, shut: np.ndarray) -> np.ndarray:
    """What each of PARTS adds, [part, n, h]. `shut` [n, h] is that of the prediction's future."""
    members = prediction.members
    spaces = np.array([model.space for model in (*spec.models, spec.fallback)])
    parts = np.zeros((len(PARTS), *prediction.mean.shape))
    logs = np.ascontiguousarray(members.covariates.logs.transpose(2, 0, 1))
    for space, followed in FOLLOWED.items():
        if space in spaces:
            factor = members.covariates.in_space(space).factor
            per_log = _units_per_log(members, spaces == space, factor)
            for part in followed:
                parts[part] += per_log * logs[part]
            if space == "season":
                parts[SEASON] += per_log * members.covariates.season
            if spec.period.is_day and WEEKDAY not in followed:
                parts[WEEKDAY] += _weekly_pattern(members, spaces == space, factor, shut)
    return parts * (prediction.mean > 0)


def _weekly_pattern(members: Members, chosen: np.ndarray, factor: np.ndarray, shut: np.ndarray) -> np.ndarray:
    """[n, h]. A model without weekday multipliers has only a distance from its own mean over the open days."""
    bases = members.bases[:, chosen] / factor[:, None, :]
    open_days = np.maximum((~np.isnan(bases) & ~shut[:, None, :]).sum(axis=2, keepdims=True), 1)
    distances = np.zeros_like(members.bases)
    distances[:, chosen] = bases - np.nansum(bases, axis=2, keepdims=True) / open_days
    return members._replace(bases=distances).part(chosen)


def _units_per_log(members: Members, chosen: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """[n, h]. The multipliers share a forecast's distance from its level in proportion to their logs."""
    log = np.log(factor)
    distance_per_log = np.divide(-np.expm1(-log), log, out=np.ones_like(log), where=log != 0)
    return members.part(chosen) * distance_per_log
