"""The variance of demand summed over several days, which is more than the sum of the days' variances."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forecaster.numerics.arrays import divide_or_zero
from forecaster.numerics.kernels import kernel
from forecaster.uncertainty.quantiles import Units

SEASON_ERROR = 2.5  # times the season's own move: the fitted season is shrunk toward none, so its error is the larger
MOST_CORRELATION = 0.9
MOST_DISAGREEMENT = 1e4  # bounds the ratio for a forecast that is next to 0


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
