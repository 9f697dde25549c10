"""The sample's recent out-of-sample base forecasts. Tuning replays the weights over them, and so refits nothing."""

from typing import NamedTuple

import numpy as np

from forecaster.numerics.arrays import match


class BaseLog(NamedTuple):
    keys: np.ndarray  # [n] of the series
    days: np.ndarray  # [d] consecutive
    bases: np.ndarray  # [d, n, b, p] what had been forecast for each day, NaN from a model that slept

    @classmethod
    def of(cls, keys: np.ndarray, bases_by_day: dict[int, np.ndarray], since: int) -> "BaseLog":
        days = [day for day in bases_by_day if day >= since]
        return cls(keys, np.array(days), np.stack([bases_by_day[day] for day in days]))

    def bases_of(self, keys: np.ndarray) -> np.ndarray:
        """[d, len(keys), b, p], NaN for a series that it does not have."""
        rows = match(keys, self.keys)
        if np.array_equal(rows, np.arange(len(self.keys))):
            return self.bases
        return np.where((rows >= 0)[:, None, None], self.bases[:, rows], np.float32("nan"))
