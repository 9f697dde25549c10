"""The totals of stores and categories, forecast in their own right. They show what no slow mover can.

A total is taken without its series' offers. So no plan of promos or prices changes how far a series is moved toward it.
Shapes: n series, g groups, T known days, h days to come, K scored days.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forecaster.drivers.terms import PRICE, PROMO, Design, Term
from forecaster.engine import rivals
from forecaster.engine.inputs import Inputs
from forecaster.engine.panel import Panel
from forecaster.engine.pooled.fits import refresh_fits
from forecaster.engine.pooled.parameters import PooledParameters, Span
from forecaster.engine.predict import Prediction, base_forecast
from forecaster.engine.rivals import Offers, Rivals
from forecaster.engine.spec import TOTALS_MODEL, ModelSpec
from forecaster.engine.state import State
from forecaster.engine.step import first_state, step_until
from forecaster.models.trend import Trend
from forecaster.numerics.arrays import divide_or_zero, last_columns, map_arrays, match, under
from forecaster.numerics.rounding import rounded
from forecaster.numerics.sums import sums_by
from forecaster.periods import WEEK
from forecaster.uncertainty.distribution import Distribution

LEAST_SERIES = 250  # in a smaller catalogue, the totals know nothing that the series have not learned from each other
LEAST_SCORED_DAYS = 4 * WEEK
EVEN_MIX = 0.5  # the two differ by a level that drifts, so the scored days hold only a few independent trials
MOST_GROUPS = 256
LEAST_MEMBERS = 3  # on average
RECENT_DAYS = 8 * WEEK  # which give a series its size
LEAST_SEEN = 0.5  # of a group, by size, for its day to count
LIFT = Term("promo", 1, PROMO, 0.2)  # what its series' offers add up to. Together they may add more, or less
CLEAR_SHORTFALL = 2.0  # standard errors
WIDEST_GAP = 1.5  # between a total and the sum of its parts, as a factor


def grouping_for(sample: Panel, groupings: list[str]) -> list[list[bool]]:
    """The columns of its labels that tell the totals apart, which are to be few and large, and then the rivals."""
    choices = [[name in names for name in groupings] for names in (rivals.GROUPINGS, ["store"], ["category"], [])]
    most = max(min(MOST_GROUPS, len(sample) / LEAST_MEMBERS), 1)
    return [next(by for by in choices if len(np.unique(sample.labels @ np.array(by, bool))) <= most), choices[0]]


class GroupSums(NamedTuple):
    """Sums over the series of each group. A series counts by its size wherever they are not of sales."""

    labels: np.ndarray  # [g]
    sold: np.ndarray  # [g, T]
    listed: np.ndarray  # [g, T] of those that were launched
    seen: np.ndarray  # [g, T] of those whose demand was seen
    offered: np.ndarray  # [g, T] the same, each times the multiplier of its offers
    on_sale: np.ndarray  # [g, h] of those that are neither shut nor ended
    forecast: np.ndarray  # [g, h] without offers
    scored_sold: np.ndarray  # [g, K]
    scored_forecast: np.ndarray  # [g, K]
    # The rest are not sums, but those of the group's largest series.
    largest: np.ndarray  # [g] its size
    groupings: np.ndarray  # [g, ·] the labels that the totals go by
    flags: np.ndarray  # [g, term, T + h]
    numbers: np.ndarray  # [g, term, T + h]


def summed(panel: Panel, state: State, prediction: Prediction, by: np.ndarray) -> tuple[GroupSums, Offers]:
    """With each series' offers. `by` is from `grouping_for`."""
    window = panel.window(panel.as_of)
    sales = panel.sales[:, window]
    design = panel.design.take(slice(None), slice(window.start, window.stop + state.spec.horizon))
    is_seen = ~np.isnan(sales)
    sold = np.where(is_seen, sales, 0.0)
    recent = slice(-panel.period.count(RECENT_DAYS), None)
    offered = is_seen * _past_offers(design, state)[:, : sales.shape[1]]
    size = divide_or_zero(sold[:, recent].sum(axis=1), offered[:, recent].sum(axis=1))[:, None]
    usual = divide_or_zero(sold[:, recent].sum(axis=1), is_seen[:, recent].sum(axis=1))
    scored = _in_order(state)
    scored_sold = last_columns(sales, scored.shape[1], np.nan)
    is_scored = ~np.isnan(scored + scored_sold)
    logs = prediction.members.covariates.logs
    ahead = np.exp(logs[:, :, PROMO] + logs[:, :, PRICE])
    labels = panel.labels @ by.T
    of_series = GroupSums(
        labels=labels[:, 0],
        sold=sold,
        listed=size * (design.days[: sales.shape[1]] >= panel.launched[:, None]),
        seen=size * is_seen,
        offered=size * offered,
        on_sale=size * ~prediction.shut,
        forecast=prediction.members.total().clip(0) / ahead,
        scored_sold=np.where(is_scored, scored_sold, 0.0),
        scored_forecast=np.where(is_scored, scored, 0.0),
        largest=size[:, 0],
        groupings=panel.labels[:, by[0]],
        flags=design.flags,
        numbers=design.numbers,
    )
    return added_up([of_series]), Offers(labels, usual, usual**2, (size * ahead - usual[:, None]) * ~prediction.shut)


def added_up(parts: list[GroupSums]) -> GroupSums:
    rows = GroupSums(
        *(fields[0] if len(fields) == 1 else np.concatenate(fields) for fields in zip(*parts, strict=True))
    )
    labels, group = np.unique(rows.labels, return_inverse=True)
    order = np.lexsort((-rows.largest, group))
    largest = order[np.searchsorted(group[order], np.arange(len(labels)))]
    first_unsummed = GroupSums._fields.index("largest")
    sums = (sums_by(group, field) for field in rows[1:first_unsummed])
    return GroupSums(labels, *sums, *(field[largest] for field in rows[first_unsummed:]))


def _past_offers(design: Design, state: State) -> np.ndarray:
    """The multiplier [n, T + h] of promos and prices, by tonight's effects."""
    assert state.effects is not None
    logs = np.zeros(design.numbers.shape[::2], np.float32)
    first = len(design.own) - len(design.number_terms)  # each number has one coefficient, and they come last
    for j, term in enumerate(design.number_terms):
        if term.part in (PROMO, PRICE):
            logs += state.effects.own[:, first + j, None].astype(np.float32) * design.numbers[:, j]
    return np.exp(logs)


def _in_order(state: State) -> np.ndarray:
    """What had been forecast for the last days [n, K], the oldest first."""
    return np.roll(state.scores.recent, -1 - state.day, axis=1)


class Factors(NamedTuple):
    """What moves the series toward their totals, and what their rivals take."""

    by: np.ndarray  # from `grouping_for`
    labels: np.ndarray  # [g]
    factor: np.ndarray  # [g, h]
    weight: np.ndarray  # of the totals' own forecasts, in an array with no axes
    rivals: Rivals

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Factors":
        rivals = Rivals(Offers(**under("rivals/groups", arrays)), arrays["rivals/taken"])
        return cls(arrays["by"], arrays["labels"], arrays["factor"], arrays["weight"], rivals)

    def applied(self, model: Distribution, own: Offers) -> Distribution:
        """A series whose group is not known stays as it is."""
        group = match(own.labels[:, 0], self.labels)
        factor = np.where(group[:, None] >= 0, self.factor[group], 1.0) * self.rivals.factor(own)
        return model if (factor == 1).all() else model.around(rounded(model.mean * factor))


def factors_from(
    parts: GroupSums, offers: Offers, like: Design, spec: ModelSpec, by: np.ndarray, series: int
) -> Factors:
    """`like` has the days of the parts, and the terms of the series. Nothing is kept from night to night."""
    # Single precision hides the last bits, which depend on how the sums were split among shards.
    parts, offers = map_arrays(
        (parts, offers), lambda _, sums: sums.astype(np.float32).astype(float) if sums.dtype == float else sums
    )
    panel = _panel_of(parts, like)
    model = spec.pool.get(TOTALS_MODEL) or Trend(forecast_period=spec.period)
    own = replace(spec, pool={TOTALS_MODEL: model}, schedule=spec.schedule[:1])
    first_sale = int(panel.launched.min())
    origin = max(panel.as_of - spec.scored_days * (series >= LEAST_SERIES), first_sale)
    inputs = Inputs(panel, PooledParameters(Span(origin, panel.as_of)))
    refresh_fits(own, inputs.pooled, panel, first_sale, origin - 1, threads=1)
    state = step_until(first_state(own, inputs, origin), inputs, panel.as_of)

    weight = 0.0
    if spec.scored_days:
        sold = last_columns(panel.sales, spec.scored_days, np.nan)
        of_parts = sold * divide_or_zero(parts.scored_forecast, parts.scored_sold)
        weight = _weight_of_totals(np.where(parts.scored_sold > 0, sold, np.nan), of_parts, _in_order(state))
    leads = np.arange(1, spec.horizon + 1)
    total = base_forecast(state, 0, leads, inputs.ahead(state, leads))
    total *= divide_or_zero(parts.on_sale, parts.listed[:, -1:])
    ratio = np.where((parts.forecast > 0) & (total >= 0), divide_or_zero(total, parts.forecast), 1.0)
    factor = 1 + weight * (ratio.clip(1 / WIDEST_GAP, WIDEST_GAP) - 1)
    assert state.effects is not None
    of_lift = state.effects.own[:, -1]
    of_lift = of_lift * (np.abs(of_lift) * _root_precision(panel) > CLEAR_SHORTFALL)
    return Factors(by, parts.labels, factor, np.array(weight), Rivals.of(offers, parts.labels, -of_lift))


def _root_precision(totals: Panel) -> np.ndarray:
    """[g]: about 1 over the standard error of the coefficient of LIFT. A week counts as one observation."""
    week = totals.period.count(WEEK)
    before, after = totals.sales[:, :-week], totals.sales[:, week:]
    is_seen = before + after > 0
    change = np.where(is_seen, divide_or_zero(after - before, (before + after) / 2), 0.0)
    noise = divide_or_zero((change**2).sum(axis=1), is_seen.sum(axis=1)) / 2
    return np.sqrt(divide_or_zero((totals.design.numbers[:, -1] ** 2).sum(axis=1) / week, noise))


def _weight_of_totals(sold: np.ndarray, of_parts: np.ndarray, own: np.ndarray) -> float:
    """Between an even mix of two forecasts [g, K] and their best one. The groups and their sum count alike."""
    miss = sold - of_parts
    gap = own - of_parts
    is_scored = ~np.isnan(miss + gap)
    if is_scored.any(axis=0).sum() < LEAST_SCORED_DAYS:
        return 0.0
    miss, gap, sold = (np.where(is_scored, values, 0.0) for values in (miss, gap, sold))
    per_unit = divide_or_zero(gap, sold.sum(axis=1, keepdims=True))  # a total's variance grows with its size
    agreement = np.array([(per_unit * miss).sum(), gap.sum(axis=0) @ miss.sum(axis=0)])
    squares = np.array([(per_unit * gap).sum(), gap.sum(axis=0) @ gap.sum(axis=0)])
    best = float(divide_or_zero(agreement, squares).mean().clip(0, 1))
    return (best + EVEN_MIX) / 2


def _panel_of(parts: GroupSums, like: Design) -> Panel:
    g, known = parts.sold.shape
    is_seen = (parts.seen > 0) & (parts.seen >= LEAST_SEEN * parts.listed)
    sales = np.where(is_seen, parts.sold * divide_or_zero(parts.listed, parts.offered), np.nan)
    lift = np.log(divide_or_zero(parts.offered, parts.seen), out=np.zeros(sales.shape), where=is_seen)
    recent = slice(-like.period.count(RECENT_DAYS), None)
    lift -= divide_or_zero(lift[:, recent].sum(axis=1), is_seen[:, recent].sum(axis=1))[:, None]
    lift = np.pad(lift * is_seen, ((0, 0), (0, parts.forecast.shape[1])))
    flags = [j for j, term in enumerate(like.flag_terms) if term.part not in (PROMO, PRICE)]
    numbers = [j for j, term in enumerate(like.number_terms) if term.part not in (PROMO, PRICE)]
    values = np.concatenate([parts.numbers[:, numbers], lift[:, None]], axis=1).astype(np.float32)
    design = replace(
        like,
        flag_terms=tuple(like.flag_terms[j] for j in flags),
        number_terms=(*(like.number_terms[j] for j in numbers), LIFT),
        flags=np.ascontiguousarray(parts.flags[:, flags]),
        numbers=values,
        usual=values[:, :, :known][:, :, recent].mean(axis=2, dtype=float),
    )
    launched = like.days[np.where(is_seen.any(axis=1), is_seen.argmax(axis=1), known - 1)]
    none = np.zeros(parts.forecast.shape, bool)
    no_spikes = np.zeros(sales.shape, np.float32)
    return Panel(np.arange(g), parts.groupings, launched, sales, design, none, no_spikes, none, none)
