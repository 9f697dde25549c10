"""Bring a block up to date from whichever saved states still match its sales.

A saved row carries a digest of everything it was made from. So corrections, late feeds, new products and lost files
are all one case: each series resumes from the newest checkpoint whose digest still holds, or else starts afresh.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from forecaster.engine.block import Block
from forecaster.engine.frame import Frame
from forecaster.engine.recipe import Recipe
from forecaster.engine.state import BlockState, Section, blank_state, flatten, match, put, take, unflatten
from forecaster.engine.timeline import LAG, Timeline

GRACE = 56  # days after a first run in which a series that starts afresh still repeats that run's warm-up


class Checkpoints(Protocol):
    days: list[int]

    def load(self, day: int) -> Section | None:
        """The saved arrays, or None if they are lost or damaged."""

    def save(self, day: int, arrays: Section) -> None: ...


@dataclass(frozen=True)
class Resumed:
    block: Block
    replayed: int  # series that went back further than the newest checkpoint
    rebuilt: int  # those among them that had to start afresh


def stops(as_of: int) -> list[int]:
    """The days whose states are worth keeping: tonight's, and week ends that reach back past LAG days."""
    return [*range((as_of - LAG) // 7 * 7, as_of, 7), as_of]


def fresh_start(origin: int, as_of: int, warm_up: int) -> int:
    return origin if 0 <= as_of - origin <= warm_up + GRACE else as_of - warm_up


def valid_rows(frame: Frame, day: int, salt: int, saved: Section) -> tuple[np.ndarray, np.ndarray]:
    """Which series [n] can resume from a checkpoint, and their rows in it: -1 for one that was not launched yet."""
    rows = np.where(frame.launched > day, -1, match(frame.keys, saved["keys"]))
    held = np.append(saved["digests"], np.uint64(0))[rows]
    return (frame.launched > day) | (held == frame.digests(day) + np.uint64(salt)), rows


def restore(blank: Callable[[], BlockState], saved: Section, rows: np.ndarray) -> BlockState:
    held = {name: section for name, section in unflatten(saved).items() if name}
    if np.array_equal(rows, np.arange(len(saved["keys"]))):
        return {"effects": {}, "past_effects": {}} | held
    state = blank()
    put(state, np.flatnonzero(rows >= 0), take(held, rows[rows >= 0]))
    return state


def snapshot(frame: Frame, day: int, salt: int, state: BlockState) -> Section:
    return flatten(state) | {"keys": frame.keys, "digests": frame.digests(day) + np.uint64(salt)}


def resume(
    recipe: Recipe, timeline: Timeline, frame: Frame, saved: Checkpoints, salts: dict[int, int], start: int
) -> Resumed:
    """`salts` stands, by checkpoint day, for the settings and pooled figures. A fresh series starts on `start`."""
    cohorts = list(_cohorts(recipe, timeline, frame, saved, salts, start))
    newest = max((day for day in saved.days if day <= frame.as_of), default=None)
    behind = [
        (len(rows), fresh) for rows, block, fresh in cohorts if newest is not None and (fresh or block.day < newest)
    ]
    for day in stops(frame.as_of):
        moved = [(rows, block) for rows, block, fresh in cohorts if block.day < day or (fresh and block.day == day)]
        for _, block in moved:
            block.advance(day)
        if day == frame.as_of:
            state = _gather(recipe, frame, [(rows, block.state) for rows, block, _ in cohorts])
            if moved or day not in saved.days:
                saved.save(day, snapshot(frame, day, salts[day], state))
        elif moved:
            saved.save(day, _amended(recipe, frame, day, salts[day], moved, saved.load(day)))
    block = Block(recipe, timeline, frame, state, frame.as_of)
    return Resumed(block, sum(count for count, _ in behind), sum(count for count, fresh in behind if fresh))


def _cohorts(
    recipe: Recipe, timeline: Timeline, frame: Frame, saved: Checkpoints, salts: dict[int, int], start: int
) -> Iterator[tuple[np.ndarray, Block, bool]]:
    waiting = np.ones(len(frame), bool)
    for day in sorted((day for day in saved.days if day in salts), reverse=True):
        if not waiting.any() or (arrays := saved.load(day)) is None:
            continue
        valid, held = valid_rows(frame, day, salts[day], arrays)
        if len(rows := np.flatnonzero(valid & waiting)):
            part, waiting[rows] = frame.take(rows), False
            state = restore(lambda part=part: blank_state(recipe, len(part), part.design), arrays, held[rows])  # type: ignore[misc]
            yield rows, Block(recipe, timeline, part, state, day), False
    if len(rows := np.flatnonzero(waiting)):
        block = Block(recipe, timeline, frame.take(rows), blank_state(recipe, len(rows), frame.design), start)
        block.start()
        yield rows, block, True


def _gather(recipe: Recipe, frame: Frame, parts: list[tuple[np.ndarray, BlockState]]) -> BlockState:
    if len(parts[0][0]) == len(frame):
        return parts[0][1]
    state = blank_state(recipe, len(frame), frame.design)
    for rows, part in parts:
        put(state, rows, part)
    return state


def _amended(
    recipe: Recipe, frame: Frame, day: int, salt: int, moved: list[tuple[np.ndarray, Block]], old: Section | None
) -> Section:
    """A checkpoint with the rows that a replay has just passed through, and those of the old one that still hold."""
    parts = [(rows, block.state) for rows, block in moved]
    if old is not None:
        valid, held = valid_rows(frame, day, salt, old)
        valid[np.concatenate([rows for rows, _ in parts])] = False
        rows = np.flatnonzero(valid & (held >= 0))
        parts.append((rows, take({name: part for name, part in unflatten(old).items() if name}, held[rows])))
    arrays = snapshot(frame, day, salt, _gather(recipe, frame, parts))
    kept = np.sort(np.concatenate([rows for rows, _ in parts]))
    return arrays if len(kept) == len(frame) else {name: array[kept] for name, array in arrays.items()}
