"""Horizon bands. Each has its own weights, fed by the errors of forecasts made one set number of days ahead."""

from dataclasses import dataclass

import numpy as np

_BANDS = ((1, 1), (4, 7), (11, 18), (29, 42))  # first lead, and the lead that is scored


@dataclass(frozen=True)
class Bands:
    first: np.ndarray
    last: np.ndarray
    scored: np.ndarray

    @classmethod
    def up_to(cls, horizon: int) -> "Bands":
        first, scored = np.array([band for band in _BANDS if band[0] <= horizon]).T
        return cls(first, np.append(first[1:] - 1, horizon), np.minimum(scored, horizon))

    def __len__(self) -> int:
        return len(self.first)

    @property
    def of_lead(self) -> np.ndarray:
        """The band of each lead from 1 to the horizon."""
        return np.repeat(np.arange(len(self)), self.last - self.first + 1)

    def slots(self, day: int) -> np.ndarray:
        """Where each band's forecast for `day` waits in a ring. The forecast made on `day` takes the same place."""
        return np.cumsum(self.scored) - self.scored + day % self.scored
