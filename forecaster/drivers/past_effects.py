"""The effects that refits have replaced, so that a forecast is scored with those that it was made with."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from forecaster.drivers.effects import Effects
from forecaster.periods import WEEK, Period

REFIT_DAYS = WEEK
UNUSED = -(2**30)


class PastEffects(NamedTuple):
    """The earlier versions of the multipliers in `Effects`, newest first."""

    own: np.ndarray  # [n, version, coefficient]
    season: np.ndarray  # [n, version, week of the year]
    peaks: np.ndarray  # [n, version, days ahead]
    until: np.ndarray  # [n, version] the day of the refit that replaced it


def blank_past_effects(effects: Effects, longest_lead: int, period: Period) -> PastEffects:
    shape = (len(effects.own), math.ceil((longest_lead - 1) / period.count(REFIT_DAYS)))
    return PastEffects(
        own=np.zeros((*shape, effects.own.shape[1])),
        season=np.zeros((*shape, effects.season.shape[1])),
        peaks=np.zeros((*shape, effects.peaks.shape[1]), np.float32),
        until=np.full(shape, UNUSED, np.int32),
    )


def retire(past: PastEffects, effects: Effects, rows: np.ndarray, day: int) -> None:
    """Keep the effects of `rows`, which are about to be refitted. The oldest version is dropped."""
    retired = PastEffects(effects.own[rows], effects.season[rows], effects.peaks[rows], until=np.full(len(rows), day))
    for versions, newest in zip(past, retired, strict=True):
        versions[rows] = np.concatenate([newest[:, None], versions[rows]], axis=1)[:, :-1]


class Replaced(NamedTuple):
    """The series that have been refitted since some day, and the version of their effects that they had then."""

    past: PastEffects
    rows: np.ndarray
    version: np.ndarray

    @classmethod
    def since(cls, day: int, past: PastEffects) -> "Replaced":
        refits = sum(until > day for until in past.until.T) + np.zeros(len(past.until), int)
        rows = np.flatnonzero(refits)
        return cls(past, rows, refits[rows] - 1)

    def as_it_was(self, read: Callable[[Effects | PastEffects], np.ndarray], effects: Effects) -> np.ndarray:
        """What `read` takes from the last axis of their arrays."""
        values = read(effects)
        if len(self.rows):
            values = values.copy()
            values[self.rows] = read(self.past)[self.rows, self.version]
        return values
