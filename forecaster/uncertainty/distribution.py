"""The distribution of demand on the days to come. Whoever needs a quantile or a sum over days asks it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forecaster.periods import LEAD_TIMES
from forecaster.uncertainty.calibration import Calibration, calibrated, with_ordinary_days
from forecaster.uncertainty.quantiles import Moments, Units, plain_moments, quantiles
from forecaster.uncertainty.sums import ModelUncertainty, variance_of_sum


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
    model_uncertainty: ModelUncertainty

    def quantiles(self, levels: Sequence[float]) -> np.ndarray:
        """[level, n, h]: what each day's demand is at or below, with the probability of each level."""
        return _calibrated_quantiles(
            self.moments, self.units, with_ordinary_days(self.calibration.days), self.bands, levels
        )

    def sums(self, lead_times: Sequence[int]) -> "Sums":
        """Demand summed from the first day up to each of the rising lead times."""
        days = np.array(lead_times, np.int64)
        horizon = self.mean.shape[1]
        if ((days < 1) | (days > horizon)).any() or (np.diff(days) < 0).any():
            raise ValueError(f"lead times must rise, from 1 to at most {horizon}, and {list(lead_times)} do not")
        mean = np.zeros((len(self.mean), len(days)))
        variance = np.zeros(mean.shape)
        for k, length in enumerate(days):
            mean[:, k] = self.mean[:, :length].sum(axis=1)
            variance[:, k] = variance_of_sum(self.variance[:, :length], self.correlation)
        variance += self.model_uncertainty.of_sums(days) * mean**2
        return Sums(days, mean, variance, self.units, self.calibration)


@dataclass(frozen=True)
class Sums:
    """The distribution of n series' demand over k lead times."""

    lead_times: np.ndarray  # [k] in days
    mean: np.ndarray  # [n, k]
    variance: np.ndarray  # [n, k]
    units: Units
    calibration: Calibration

    def quantiles(self, levels: Sequence[float]) -> np.ndarray:
        """[level, n, k]. A lead time takes the calibration of the nearest one that has a record."""
        nearest = np.abs(self.lead_times[:, None] - LEAD_TIMES).argmin(axis=1)
        moments = plain_moments(self.mean, self.variance)
        values = _calibrated_quantiles(moments, self.units, self.calibration.sums, nearest, levels)
        return np.maximum.accumulate(values, axis=2)  # more days never sell less


def _calibrated_quantiles(
    moments: Moments,
    units: Units,
    histograms: np.ndarray,
    histogram_of_column: np.ndarray,
    levels: Sequence[float],
) -> np.ndarray:
    rising, position = np.unique(levels, return_inverse=True)
    if not ((rising > 0) & (rising < 1)).all():
        raise ValueError(f"levels must lie between 0 and 1, and {list(levels)} do not")
    points = calibrated(histograms, rising)[histogram_of_column]
    return quantiles(moments, units, points)[position]
