"""What a planner's overrides make of the models' forecasts. A cell is one series on one day."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forecaster.numerics.arrays import divide_or_zero
from forecaster.uncertainty.distribution import Distribution
from forecaster.uncertainty.quantiles import Moments

NOISE_POWER = 1.5  # a series' variance grows with its forecast to this power, as in `uncertainty.spread`
MOST_ADDED_ERROR = 0.5  # as a share of what an override adds. It bounds the variance where the model had next to 0


class Claims(NamedTuple):
    """An entry for each override and cell that it covers."""

    override: np.ndarray  # a position in `Overrides`
    cell: np.ndarray  # a position among the distinct cells
    lead: np.ndarray  # the cell's day, from 0


class Overrides(NamedTuple):
    """Each is [override]. Of equally specific ones, the last holds."""

    number: np.ndarray  # the total of its series on each of its days, or NaN
    factor: np.ndarray  # or NaN
    specificity: np.ndarray
    is_span: np.ndarray  # whether it has more than one day


class Settled(NamedTuple):
    forecast: np.ndarray  # [cell]
    override: np.ndarray  # [cell] the one that holds, or -1
    unmet: np.ndarray  # the overrides whose number the more specific ones leave no way to meet


def settle(model: np.ndarray, is_shut: np.ndarray, claims: Claims, overrides: Overrides) -> Settled:
    """From the models' forecasts [cell]. Each cell follows its most specific override. A span skips shut cells.

    A group's number is its total. What the more specific overrides leave of it goes to its other series in proportion
    to their forecasts, or in equal shares if those are all 0.
    """
    applies = ~(is_shut[claims.cell] & overrides.is_span[claims.override])
    forecast = model.copy()
    holder = np.full(len(model), -1)
    unmet = [np.empty(0, np.int64)]
    for specificity in np.unique(overrides.specificity)[::-1]:
        chosen = np.flatnonzero(applies & (overrides.specificity[claims.override] == specificity))
        override, cell, lead = _without_ties(Claims(*(part[chosen] for part in claims)))
        is_free = holder[cell] < 0
        _, total = np.unique(override * (claims.lead.max() + 1) + lead, return_inverse=True)

        def summed(values: np.ndarray, total: np.ndarray = total) -> np.ndarray:
            return np.bincount(total, values)[total]

        number = overrides.number[override]
        left = number - summed(forecast[cell] * ~is_free)
        free_forecast = summed(model[cell] * is_free)
        free_cells = summed(is_free)
        share = np.where(free_forecast > 0, divide_or_zero(model[cell], free_forecast), 1 / free_cells.clip(1))
        value = np.where(np.isnan(number), model[cell] * overrides.factor[override], left.clip(0) * share)
        forecast[cell[is_free]] = value[is_free]
        holder[cell[is_free]] = override[is_free]
        unmet.append(override[~np.isnan(number) & ~np.isclose(summed(forecast[cell]), number, rtol=1e-9, atol=0)])
    return Settled(forecast, holder, np.unique(np.concatenate(unmet)))


def _without_ties(claims: Claims) -> Claims:
    order = np.argsort(-claims.override, kind="stable")
    _, first = np.unique(claims.cell[order], return_index=True)
    return Claims(*(part[order[first]] for part in claims))


def with_forecast(model: Distribution, forecast: np.ndarray, is_stated: np.ndarray) -> Distribution:
    """The same distribution around other forecasts [n, h].

    Where one `is_stated` for the series itself, the planner knows that it is on sale.
    """
    least = model.units.least[:, None]
    variance = _moved_variance(model.mean, model.variance, forecast, least)
    before = model.moments
    on_sale = before.mean * divide_or_zero(forecast, model.mean)
    on_sale_variance = _moved_variance(before.mean, before.variance, on_sale, least)
    is_plain = (is_stated | (model.mean == 0)) & (forecast != model.mean)
    moments = Moments(
        mean=np.where(is_plain, forecast, on_sale),
        variance=np.where(is_plain, variance, on_sale_variance),
        off=np.where(is_plain, 0.0, before.off),
        kind=before.kind,
    )
    opinion = model.opinion and model.opinion._replace(share=model.opinion.share * ~is_plain)
    return replace(model, mean=forecast, variance=variance, moments=moments, opinion=opinion)


def _moved_variance(mean: np.ndarray, variance: np.ndarray, new_mean: np.ndarray, least: np.ndarray) -> np.ndarray:
    ratio = divide_or_zero(new_mean, mean)
    added = (new_mean - mean).clip(0)
    most = (np.sqrt(variance) + np.sqrt(least * added + (MOST_ADDED_ERROR * added) ** 2)) ** 2
    counting = np.minimum(variance * ratio, least * new_mean)  # which falls no faster than the mean
    moved = np.where(mean > 0, np.maximum(np.minimum(variance * ratio**NOISE_POWER, most), counting), most)
    return np.where(new_mean == mean, variance, moved)
