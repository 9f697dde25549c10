"""Saved states. Each row carries a digest of all that it was made from, which says whether it can still be used."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from forecaster.drivers.terms import Design
from forecaster.engine.panel import Panel
from forecaster.engine.pooled.parameters import POOLING_LAG
from forecaster.engine.spec import ModelSpec
from forecaster.engine.state import State, blank_state
from forecaster.numerics.arrays import AnyState, from_paths, match, put_rows, take_rows
from forecaster.periods import Period


class Checkpoint(NamedTuple):
    keys: np.ndarray  # [n] of its series
    digests: np.ndarray  # [n] of each one's sales and drivers, plus the cache key
    state: State


class Checkpoints(Protocol):
    """Where checkpoints are kept, by day, as arrays by their paths."""

    days: list[int]

    def load(self, day: int) -> Mapping[str, np.ndarray] | None:
        """None if it is lost or damaged."""

    def save(self, day: int, arrays: Mapping[str, np.ndarray]) -> None: ...


def days_to_keep(as_of: int, period: Period) -> list[int]:
    """Tonight, and a day in each week, or each longer period, back past the pooling lag."""
    cycle = period.rhythm.cycle
    first = (as_of - period.count(POOLING_LAG)) // cycle * cycle
    return [*range(first, as_of, cycle), as_of]


def checkpoint_of(state: State, panel: Panel, cache_key: int) -> Checkpoint:
    """`cache_key` stands for what the state took from elsewhere: the settings and the pooled parameters."""
    return Checkpoint(panel.keys, panel.digests(state.day) + np.uint64(cache_key), state)


def read_checkpoint(arrays: Mapping[str, np.ndarray], spec: ModelSpec, day: int, design: Design) -> Checkpoint:
    return Checkpoint(arrays["keys"], arrays["digests"], from_paths(blank_state(spec, day, 1, design), arrays, "state"))


def usable_rows(checkpoint: Checkpoint, panel: Panel, cache_key: int) -> tuple[np.ndarray, np.ndarray]:
    """Which series [n] can resume from a checkpoint, and their rows in it: -1 for one that was not launched yet."""
    day = checkpoint.state.day
    is_later = panel.launched > day
    rows = np.where(is_later, -1, match(panel.keys, checkpoint.keys))
    saved_digests = np.append(checkpoint.digests, np.uint64(0))[rows]
    return is_later | (saved_digests == panel.digests(day) + np.uint64(cache_key)), rows


def restore(checkpoint: Checkpoint, rows: np.ndarray, design: Design) -> State:
    """The state of some of its rows. A row of -1 is blank."""
    saved = checkpoint.state
    if np.array_equal(rows, np.arange(len(checkpoint.keys))):
        return saved
    return with_saved_rows(blank_state(saved.spec, saved.day, len(rows), design), saved, rows)


def with_saved_rows(blank: AnyState, saved: AnyState, rows: np.ndarray) -> AnyState:
    put_rows(blank, np.flatnonzero(rows >= 0), take_rows(saved, rows[rows >= 0]))
    return blank
