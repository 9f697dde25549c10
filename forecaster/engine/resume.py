"""Saved states, and bringing a block up to date from those that still match its sales.

Corrections, late feeds, new products and lost files are all one case: each series resumes from the newest checkpoint
whose digest still holds, or else starts afresh.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from forecaster.drivers.terms import Design
from forecaster.engine.asking import ask_tonight
from forecaster.engine.inputs import Inputs
from forecaster.engine.panel import Panel
from forecaster.engine.pooled.parameters import POOLING_LAG
from forecaster.engine.spec import ModelSpec
from forecaster.engine.state import State, blank_state
from forecaster.engine.step import first_state, step_until
from forecaster.numerics.arrays import AnyState, by_path, from_paths, match, put_rows, take_rows
from forecaster.periods import WEEK, Period

GRACE_DAYS = 8 * WEEK  # after a first run. Until then a series that starts afresh begins where that run's warm-up did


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


@dataclass(frozen=True)
class Resumed:
    state: State
    replayed: int  # series that went back further than the newest checkpoint
    rebuilt: int  # those among them that had to start afresh
    why_asleep: dict[int, np.ndarray]  # by stateless model that was asked tonight, a text [n] for each series


@dataclass
class Cohort:
    """The series of a block that go on from the same day."""

    rows: np.ndarray
    inputs: Inputs
    state: State
    is_fresh: bool = False

    def has_no_checkpoint_on(self, day: int) -> bool:
        return self.state.day < day or (self.is_fresh and self.state.day == day)


def fresh_start(origin: int, as_of: int, warm_up: int, period: Period) -> int:
    """The day on which a series that starts afresh is first fitted."""
    return origin if 0 <= as_of - origin <= warm_up + period.count(GRACE_DAYS) else as_of - warm_up


def resume(
    spec: ModelSpec,
    inputs: Inputs,
    saved: Checkpoints,
    cache_keys: dict[int, int],
    start: int,
    is_tonight: bool = False,
    of_sample: Callable[[int, Panel], State | None] = lambda *_: None,
) -> Resumed:
    """Up to the panel's `as_of`, saving checkpoints on the way. A series with none to use starts on `start`.

    If it `is_tonight`, the stateless models are asked. Their answers are saved too, so that a what-if needs no asker.
    `of_sample` gives some series' state on a day, if the pooling sample has just worked it out.
    """
    panel = inputs.panel
    cohorts = _cohorts(spec, inputs, saved, cache_keys, start)
    newest = max((day for day in saved.days if day <= panel.as_of), default=None)
    behind = [cohort for cohort in cohorts if newest is not None and (cohort.is_fresh or cohort.state.day < newest)]

    def move(day: int) -> list[Cohort]:
        """Bring those that are behind up to `day`, and return them."""
        moving = [cohort for cohort in cohorts if cohort.has_no_checkpoint_on(day)]
        for cohort in moving:
            known = None if behind else of_sample(day, cohort.inputs.panel)
            cohort.state = known or step_until(cohort.state, cohort.inputs, day)
        return moving

    *earlier_days, tonight = days_to_keep(panel.as_of, spec.period)
    for day in earlier_days:
        if moved := move(day):
            _amend_checkpoint(saved, panel, cache_keys[day], moved)
    moved = move(tonight)
    state = _gather(panel, [(cohort.rows, cohort.state) for cohort in cohorts])
    why_asleep = ask_tonight(state, inputs) if is_tonight else {}
    if moved or why_asleep or tonight not in saved.days:
        saved.save(tonight, by_path(checkpoint_of(state, panel, cache_keys[tonight])))

    replayed = sum(len(cohort.rows) for cohort in behind)
    rebuilt = sum(len(cohort.rows) for cohort in behind if cohort.is_fresh)
    return Resumed(state, replayed, rebuilt, why_asleep)


def _cohorts(
    spec: ModelSpec, inputs: Inputs, saved: Checkpoints, cache_keys: dict[int, int], start: int
) -> list[Cohort]:
    panel = inputs.panel
    waiting = np.ones(len(panel), bool)
    cohorts = []
    for day in sorted(cache_keys.keys() & saved.days, reverse=True):
        arrays = saved.load(day) if waiting.any() else None
        if arrays is None:
            continue
        checkpoint = read_checkpoint(arrays, spec, day, panel.design)
        usable, saved_rows = usable_rows(checkpoint, panel, cache_keys[day])
        rows = np.flatnonzero(usable & waiting)
        if len(rows):
            waiting[rows] = False
            state = restore(checkpoint, saved_rows[rows], panel.design)
            cohorts.append(Cohort(rows, inputs.of_rows(rows), state))
    if waiting.any():
        rows = np.flatnonzero(waiting)
        own_inputs = inputs.of_rows(rows)
        cohorts.append(Cohort(rows, own_inputs, first_state(spec, own_inputs, start), is_fresh=True))
    return cohorts


def _gather(panel: Panel, parts: list[tuple[np.ndarray, State]]) -> State:
    """One state for the whole panel, from those of some of its rows on the same day."""
    first_rows, first = parts[0]
    if len(first_rows) == len(panel):
        return first
    state = blank_state(first.spec, first.day, len(panel), panel.design)
    for rows, part in parts:
        put_rows(state, rows, part)
    return state


def _amend_checkpoint(saved: Checkpoints, panel: Panel, cache_key: int, moved: list[Cohort]) -> None:
    """Save the rows that a replay has just brought to a day, with those of that day's checkpoint that still hold."""
    reached = moved[0].state
    parts = [(cohort.rows, cohort.state) for cohort in moved]
    arrays = saved.load(reached.day)
    if arrays is not None:
        old = read_checkpoint(arrays, reached.spec, reached.day, panel.design)
        usable, saved_rows = usable_rows(old, panel, cache_key)
        usable[np.concatenate([cohort.rows for cohort in moved])] = False
        rows = np.flatnonzero(usable & (saved_rows >= 0))
        parts.append((rows, take_rows(old.state, saved_rows[rows])))
    checkpoint = checkpoint_of(_gather(panel, parts), panel, cache_key)
    present = np.sort(np.concatenate([rows for rows, _ in parts]))
    saved.save(reached.day, by_path(checkpoint if len(present) == len(panel) else take_rows(checkpoint, present)))
