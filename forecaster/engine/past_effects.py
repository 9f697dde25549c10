"""The effects that refits have replaced, so that a forecast is scored with those that it was made with."""

import numpy as np

from forecaster.drivers.effects import Effects

REFIT_DAYS = 7
UNUSED = -(2**30)


def blank_past_effects(effects: Effects, longest_lead: int) -> dict[str, np.ndarray]:
    """Each array of `effects` by version, newest first, and in `until` [n, version] the day that replaced each."""
    versions = -(-(longest_lead - 1) // REFIT_DAYS)
    past = {name: np.zeros((len(array), versions, array.shape[1])) for name, array in effects.items()}
    return past | {"until": np.full((len(effects["own"]), versions), UNUSED, np.int32)}


def retire(past: dict[str, np.ndarray], effects: Effects, rows: np.ndarray, day: int) -> None:
    """Keep the effects of `rows`, which are about to be refitted."""
    newest = {name: array[rows] for name, array in effects.items()} | {"until": np.full(len(rows), day)}
    for name, array in past.items():
        array[rows] = np.concatenate([newest[name][:, None], array[rows]], axis=1)[:, :-1]


def effects_on(past: dict[str, np.ndarray], effects: Effects, day: int) -> Effects:
    """As they were at the end of `day`."""
    refits_since = (past["until"] > day).sum(axis=1)
    rows, then = np.flatnonzero(refits_since), {name: array.copy() for name, array in effects.items()}
    for name, array in then.items():
        array[rows] = past[name][rows, refits_since[rows] - 1]
    return then
