"""Bring a block up to date from whichever saved states still match its sales.

Corrections, late feeds, new products and lost files are all one case: each series resumes from the newest checkpoint
whose digest still holds, or else starts afresh.
"""

from dataclasses import dataclass

import numpy as np

from forecaster.engine.asking import ask_tonight
from forecaster.engine.checkpoints import (
    Checkpoints,
    checkpoint_of,
    days_to_keep,
    read_checkpoint,
    restore,
    usable_rows,
)
from forecaster.engine.inputs import Inputs
from forecaster.engine.panel import Panel
from forecaster.engine.spec import ModelSpec
from forecaster.engine.state import State, blank_state
from forecaster.engine.step import first_state, step_until
from forecaster.numerics.arrays import by_path, put_rows, take_rows
from forecaster.periods import WEEK, Period

GRACE_DAYS = 8 * WEEK  # after a first run. Until then a series that starts afresh begins where that run's warm-up did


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
) -> Resumed:
    """Up to the panel's `as_of`, saving checkpoints on the way. A series with none to use starts on `start`.

    If it `is_tonight`, the stateless models are asked. Their answers are saved too, so that a what-if needs no asker.
    """
    panel = inputs.panel
    cohorts = _cohorts(spec, inputs, saved, cache_keys, start)
    newest = max((day for day in saved.days if day <= panel.as_of), default=None)
    behind = [cohort for cohort in cohorts if newest is not None and (cohort.is_fresh or cohort.state.day < newest)]

    *earlier_days, tonight = days_to_keep(panel.as_of, spec.period)
    for day in earlier_days:
        if moved := _move(cohorts, day):
            _amend_checkpoint(saved, panel, cache_keys[day], moved)
    moved = _move(cohorts, tonight)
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


def _move(cohorts: list[Cohort], day: int) -> list[Cohort]:
    """Bring those that are behind up to `day`, and return them."""
    moving = [cohort for cohort in cohorts if cohort.has_no_checkpoint_on(day)]
    for cohort in moving:
        cohort.state = step_until(cohort.state, cohort.inputs, day)
    return moving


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
