"""The distribution of demand on the days to come. Whoever needs a quantile or a sum over days asks it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from forecaster.uncertainty.calibration import Calibration, calibrated, calibrated_for_sums, with_ordinary_days
from forecaster.uncertainty.opinion import Opinion, averaged
from forecaster.uncertainty.quantiles import Moments, Units, plain_moments, quantiles
from forecaster.uncertainty.sums import Demand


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
