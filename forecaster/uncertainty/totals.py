"""The distribution of a group's total. Its series miss together, so its variance is more than the sum of theirs.

Any two series of a group are taken to share one error that is a share of their forecasts, such as from the weather.
Only sums over series are needed, so blocks can add their parts in any order. A level is the whole catalogue, or one
of its groupings.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from forecaster.uncertainty.quantiles import (
    BINS,
    CLASSES,
    Moments,
    Units,
    calibrated,
    histogram,
    plain_moments,
    quantiles,
)

PRIOR_SHARED_ERROR = 0.05  # as a share of the forecast
PRIOR_OUTCOMES = 2.0
MOST_OUTCOMES = 10.0  # that one day's groups of one level count for in the calibration, since they too miss together


class TotalsRecord(NamedTuple):
    """How totals turned out, by column: each band of days, and then each lead time. Records add up."""

    error_products: np.ndarray  # [column, level] summed over all pairs of series in one group
    forecast_products: np.ndarray  # [column, level] likewise
    days: np.ndarray  # [column, level] that had such pairs
    outcomes: np.ndarray  # [column, bin] where the totals of all levels fell in their distributions

    @classmethod
    def blank(cls, columns: int, levels: int) -> "TotalsRecord":
        shape = (columns, levels)
        return cls(np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros((columns, BINS)))

    def shared_variance(self) -> np.ndarray:
        """[column, level]: that of the shared error, as a share of the forecast squared."""
        seen = np.divide(
            self.error_products, self.forecast_products, out=np.zeros(self.days.shape), where=self.days > 0
        )
        return (self.days * seen.clip(0) + PRIOR_OUTCOMES * PRIOR_SHARED_ERROR**2) / (self.days + PRIOR_OUTCOMES)


class Totals(NamedTuple):
    """Sums over the series of g groups. Each is [g], or [g, k] for k days or lead times."""

    mean: np.ndarray
    variance: np.ndarray
    mean_squares: np.ndarray
    deviation: np.ndarray  # of the standard deviations

    @classmethod
    def of_series(cls, mean: np.ndarray, variance: np.ndarray) -> "Totals":
        return cls(mean, variance, mean**2, np.sqrt(variance))

    def moments(self, shared: np.ndarray) -> Moments:
        """Given the shared variance. No total varies more than one of series that always miss together."""
        variance = self.variance + shared * (self.mean**2 - self.mean_squares)
        return plain_moments(self.mean, np.minimum(variance, self.deviation**2))

    def quantiles(self, shared: np.ndarray, outcomes: np.ndarray, units: Units, levels: Sequence[float]) -> np.ndarray:
        """[level, g, k], given the shared variance [k] and the record of outcomes [k, bin]."""
        rising, position = np.unique(levels, return_inverse=True)
        points = np.repeat(calibrated(outcomes, rising)[:, None], CLASSES, axis=1)
        return quantiles(self.moments(shared), units, points)[position]


class Scored(NamedTuple):
    """One day or lead time of some series. Each is [n], and NaN in any leaves a series out."""

    forecast: np.ndarray
    variance: np.ndarray
    sold: np.ndarray


def record_of(columns: Sequence[Scored | None], groups: np.ndarray, units: Units, so_far: TotalsRecord) -> TotalsRecord:
    """Of one day. `groups` [level, n] numbers each series' group from 0, and a column that has not ended is None."""
    record = TotalsRecord.blank(*so_far.days.shape)
    shared = so_far.shared_variance()
    for column, scored in enumerate(columns):
        if scored is None:
            continue
        counts = ~np.isnan(scored.forecast + scored.variance + scored.sold) & (scored.forecast > 0)
        forecast, variance, sold = (values[counts] for values in scored)
        for level, group in enumerate(groups[:, counts]):
            several = np.bincount(group) > 1
            if not several.any():
                continue
            parts = (*Totals.of_series(forecast, variance), sold, (forecast - sold) ** 2, ~units.whole[counts])
            *sums, total, error_squares, fractional = (np.bincount(group, part)[several] for part in parts)
            totals = Totals(*sums)
            record.error_products[column, level] = ((totals.mean - total) ** 2 - error_squares).sum()
            record.forecast_products[column, level] = (totals.mean**2 - totals.mean_squares).sum()
            record.days[column, level] = record.forecast_products[column, level] > 0
            own_units = Units(np.where(fractional > 0, units.least[counts].min(), 1.0), fractional == 0)
            fell = histogram(total, totals.moments(shared[column, level]), own_units).sum(axis=0)
            record.outcomes[column] += fell * min(MOST_OUTCOMES / several.sum(), 1.0)
    return record
