"""The effects that refits have replaced, so that a forecast is scored with those that it was made with."""

import math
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


def effects_on(day: int, effects: Effects, past: PastEffects) -> Effects:
    """As they were at the end of `day`."""
    refits_since = (past.until > day).sum(axis=1)
    rows = np.flatnonzero(refits_since)
    version = refits_since[rows] - 1
    then = effects._replace(own=effects.own.copy(), season=effects.season.copy(), peaks=effects.peaks.copy())
    then.own[rows] = past.own[rows, version]
    then.season[rows] = past.season[rows, version]
    then.peaks[rows] = past.peaks[rows, version]
    return then
