"""The bands of one horizon, as arrays. Each band has its own weights."""

from dataclasses import dataclass

import numpy as np

from forecaster.periods import DAILY, Period


@dataclass(frozen=True)
class Bands:
    """A lead is a count of periods after `as_of`."""

    first: np.ndarray  # [b] each band's first lead
    last: np.ndarray  # [b]
    scored: np.ndarray  # [b] the lead whose errors set the band's weights

    @classmethod
    def up_to(cls, horizon: int, period: Period = DAILY) -> "Bands":
        reached = [band for band in period.rhythm.bands if band.first <= horizon]
        first = np.array([band.first for band in reached])
        scored = np.array([min(band.scored, horizon) for band in reached])
        return cls(first, np.append(first[1:] - 1, horizon), scored)

    def __len__(self) -> int:
        return len(self.first)

    @property
    def of_lead(self) -> np.ndarray:
        """The band of each lead from 1 to the horizon."""
        return np.repeat(np.arange(len(self)), self.last - self.first + 1)

    @property
    def pending_count(self) -> int:
        """How many forecasts of a series wait for their day: 7 for a band that is scored 7 days ahead."""
        return int(self.scored.sum())

    def pending_positions(self, day: int) -> np.ndarray:
        """Where [b] each band's forecast for `day` waits. Once it is scored, the one made on `day` takes its place."""
        band_starts = np.cumsum(self.scored) - self.scored
        return band_starts + day % self.scored
