"""The distribution of demand on the days to come, and of its sum over several of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from forecaster.numerics.arrays import divide_or_zero
from forecaster.numerics.kernels import kernel
from forecaster.uncertainty.quantiles import (
    Calibration,
    Moments,
    Units,
    calibrated,
    calibrated_for_sums,
    plain_moments,
    quantiles,
    with_ordinary_days,
)
from forecaster.uncertainty.spread import noise_of

SEASON_ERROR = 2.5  # times the season's own move: the fitted season is shrunk toward none, so its error is the larger
MOST_CORRELATION = 0.9
MOST_ADDED_ERROR = 0.5  # as a share of what a move adds. It bounds the variance where the model had next to 0
MOST_DISAGREEMENT = 1e4  # bounds the ratio for a forecast that is next to 0


class Opinion(NamedTuple):
    """Only the shape counts: its quantiles over its own mean. They are put around the forecast, whatever that is."""

    levels: np.ndarray  # [k] rising
    ratios: np.ndarray  # [n, h, k]
    share: np.ndarray  # [n, h] that it has in the average


def averaged(ours: np.ndarray, levels: np.ndarray, mean: np.ndarray, units: Units, opinion: Opinion) -> np.ndarray:
    """[level, n, h], as `ours` is. The rising `levels` include the opinion's first and last.

    Beyond those, its tails are taken to be as long as ours.
    """
    to_levels = np.array([np.interp(levels, opinion.levels, is_own) for is_own in np.eye(len(opinion.levels))])
    theirs = np.moveaxis(opinion.ratios @ to_levels, 2, 0) * mean
    first, last = np.searchsorted(levels, opinion.levels[[0, -1]])
    theirs += ours - ours.clip(ours[first], ours[last])
    mixed = (1 - opinion.share) * ours + opinion.share * theirs.clip(0)
    sold = np.where(mixed >= 0.5 * units.least[:, None], mixed, 0.0)
    return np.where(opinion.share > 0, np.where(units.whole[:, None], np.floor(mixed + 0.5), sold), ours)


@dataclass(frozen=True)
class ModelUncertainty:
    """What past errors cannot show: that the models disagree tonight, or that the season is about to turn.

    It is taken from a forecast without the plan, since models that ignore a promo would only seem to disagree.
    """

    bases: np.ndarray  # [n, p, h], NaN for a model that sleeps
    blend: np.ndarray  # [n, h]
    season: np.ndarray  # [n, h] the log multiplier of the yearly season
    season_lately: np.ndarray  # [n, 1] the same a week ago

    def of_sums(self, lead_times: np.ndarray) -> np.ndarray:
        """The variance [n, k] of the sum over each lead time [k], divided by the square of that sum."""
        last = lead_times - 1
        blend_sums = self.blend.cumsum(axis=1)[:, last]
        disagreement = divide_or_zero(_variance_between_models(self.bases)[:, last], blend_sums**2).clip(
            max=MOST_DISAGREEMENT
        )
        season_move = self.season.cumsum(axis=1)[:, last] / lead_times - self.season_lately
        return disagreement + (SEASON_ERROR * season_move) ** 2


@kernel(error_model="numpy")
def _variance_between_models(bases: np.ndarray) -> np.ndarray:
    """[n, h] of the sums of bases [n, p, h] up to each day, among the models that have one."""
    n, p, days = bases.shape
    variance = np.empty((n, days))
    sums = np.empty(p)
    for s in range(n):
        sums[:] = 0.0
        for day in range(days):
            total = 0.0
            count = 0
            for i in range(p):
                sums[i] += bases[s, i, day]
                if not np.isnan(sums[i]):
                    total += sums[i]
                    count += 1
            squares = 0.0
            for i in range(p):
                squares += 0.0 if np.isnan(sums[i]) else (sums[i] - total / count) ** 2
            variance[s, day] = squares / count
    return variance


class Demand(NamedTuple):
    """Of n series on each of the next h days: all that it takes to give the mean and variance of any span of them."""

    mean: np.ndarray  # [n, h]
    variance: np.ndarray  # [n, h]
    correlation: np.ndarray  # [n] between the errors of any two days
    level_error: np.ndarray  # [n, h] from `ModelUncertainty.of_sums`, for the span that ends on each day
    units: Units

    def between(self, first: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance [n, k] of the sums over the columns from `first` [n, k] to before `end`."""

        def summed(values: np.ndarray) -> np.ndarray:
            until = np.pad(values.cumsum(axis=1, dtype=float), ((0, 0), (1, 0)))
            return (np.take_along_axis(until, end, axis=1) - np.take_along_axis(until, first, axis=1)).clip(0)

        mean = summed(self.mean)
        level_variance = np.take_along_axis(self.level_error, (end - 1).clip(0), axis=1) * mean**2
        deviations = summed(np.sqrt(self.variance))
        return mean, variance_of_sum(summed(self.variance), deviations, self.correlation[:, None], level_variance)


def variance_of_sum(
    variances: np.ndarray, deviations: np.ndarray, correlation: np.ndarray, level_variance: np.ndarray
) -> np.ndarray:
    """From the sums of the days' variances and standard deviations. No sum varies more than days that move as one."""
    variance = (1 - correlation) * variances + correlation * deviations**2 + level_variance
    return np.minimum(variance, (1 - MOST_CORRELATION) * variances + MOST_CORRELATION * deviations**2)


@dataclass(frozen=True)
class Distribution:
    """Of n series on each of the next h days."""

    mean: np.ndarray  # [n, h] the forecast
    variance: np.ndarray  # [n, h]
    moments: Moments  # the same, split into a chance of being off sale and the rest
    units: Units
    bands: np.ndarray  # [h] the band of each day
    calibration: Calibration
    correlation: np.ndarray  # [n] between the errors of any two days
    level_error: np.ndarray  # [n, h] as in `Demand`
    opinion: Opinion | None = field(default=None, kw_only=True)  # on single days. It has no say in sums

    @property
    def demand(self) -> Demand:
        return Demand(self.mean, self.variance, self.correlation, self.level_error, self.units)

    def quantiles(self, levels: Sequence[float]) -> np.ndarray:
        """[level, n, h]: what each day's demand is at or below, with the probability of each level."""
        ends = [] if self.opinion is None else self.opinion.levels[[0, -1]].tolist()
        rising, position = _rising([*levels, *ends])
        points = calibrated(with_ordinary_days(self.calibration.days), rising)[self.bands]
        values = quantiles(self.moments, self.units, points)
        if self.opinion is not None:
            values = averaged(values, rising, self.mean, self.units, self.opinion)
        return values[position[: len(levels)]]

    def around(self, forecast: np.ndarray, is_stated: np.ndarray | bool = False) -> "Distribution":
        """The same distribution around other forecasts [n, h].

        Where one `is_stated` for the series itself, the planner knows that it is on sale.
        """
        least = self.units.least[:, None]
        variance = _moved_variance(self.mean, self.variance, forecast, least)
        before = self.moments
        on_sale = before.mean * divide_or_zero(forecast, self.mean)
        on_sale_variance = _moved_variance(before.mean, before.variance, on_sale, least)
        is_plain = (is_stated | (self.mean == 0)) & (forecast != self.mean)
        moments = Moments(
            mean=np.where(is_plain, forecast, on_sale),
            variance=np.where(is_plain, variance, on_sale_variance),
            off=np.where(is_plain, 0.0, before.off),
            kind=before.kind,
        )
        opinion = self.opinion and self.opinion._replace(share=self.opinion.share * ~is_plain)
        return replace(self, mean=forecast, variance=variance, moments=moments, opinion=opinion)

    def sums(self, lead_times: Sequence[int]) -> "Sums":
        """Demand summed from the first day up to each of the rising lead times."""
        return Sums.of(self.demand, self.calibration, lead_times)


@dataclass(frozen=True)
class Sums:
    """The distribution of n series' demand over k lead times."""

    lead_times: np.ndarray  # [k] in days
    mean: np.ndarray  # [n, k]
    variance: np.ndarray  # [n, k]
    units: Units
    calibration: Calibration

    @classmethod
    def of(cls, demand: Demand, calibration: Calibration, lead_times: Sequence[int]) -> "Sums":
        days = np.array(lead_times, np.int64)
        n, horizon = demand.mean.shape
        if ((days < 1) | (days > horizon)).any() or (np.diff(days) < 0).any():
            raise ValueError(f"lead times must rise, from 1 to at most {horizon}, and {list(lead_times)} do not")
        end = np.tile(days, (n, 1))
        return cls(days, *demand.between(np.zeros_like(end), end), demand.units, calibration)

    def quantiles(self, levels: Sequence[float]) -> np.ndarray:
        """[level, n, k]"""
        rising, position = _rising(levels)
        points = calibrated_for_sums(self.calibration, self.lead_times, rising)
        values = quantiles(plain_moments(self.mean, self.variance), self.units, points)[position]
        return np.maximum.accumulate(values, axis=2)  # more days never sell less


def _rising(levels: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct levels in order, and where each given one is among them."""
    rising, position = np.unique(levels, return_inverse=True)
    if not ((rising > 0) & (rising < 1)).all():
        raise ValueError(f"levels must lie between 0 and 1, and {list(levels)} do not")
    return rising, position


def _moved_variance(mean: np.ndarray, variance: np.ndarray, new_mean: np.ndarray, least: np.ndarray) -> np.ndarray:
    ratio = divide_or_zero(new_mean, mean)
    added = (new_mean - mean).clip(0)
    most = (np.sqrt(variance) + np.sqrt(least * added + (MOST_ADDED_ERROR * added) ** 2)) ** 2
    counting = np.minimum(variance * ratio, least * new_mean)  # which falls no faster than the mean
    moved = np.where(mean > 0, np.maximum(np.minimum(variance * noise_of(ratio), most), counting), most)
    return np.where(new_mean == mean, variance, moved)
