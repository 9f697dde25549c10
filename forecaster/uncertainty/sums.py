"""The variance of demand summed over several days, which is more than the sum of the days' variances."""

from dataclasses import dataclass

import numpy as np

from forecaster.numerics.arrays import divide_or_zero

SEASON_ERROR = 2.5  # times the season's own move: the fitted season is shrunk toward none, so its error is the larger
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
        base_sums = self.bases.cumsum(axis=2)[:, :, last]
        disagreement = divide_or_zero(np.nanvar(base_sums, axis=1), blend_sums**2).clip(max=MOST_DISAGREEMENT)
        season_move = self.season.cumsum(axis=1)[:, last] / lead_times - self.season_lately
        return disagreement + (SEASON_ERROR * season_move) ** 2


def variance_of_sum(variances: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """The variance [n] of the sum of days with variances [n, h] and one correlation [n] between any two."""
    return (1 - correlation) * variances.sum(axis=1) + correlation * np.sqrt(variances).sum(axis=1) ** 2
