"""Say how far a long piece of work has come, and once its pace is steady, how long the rest will take."""

import logging
from collections.abc import Iterable, Iterator
from itertools import pairwise
from time import monotonic
from typing import TypeVar

log = logging.getLogger(__name__)
Item = TypeVar("Item")
QUIET_SECONDS = 3  # between two reports, and before the first
LEAST_SHARE = 0.1  # of the work, and at least
LEAST_STEPS = 5  # steps, before there is an estimate
STEADY = 1.5  # how many times as long one half of the steps so far may have taken as the other
MINUTE = 60
HOUR = 3600


class Progress:
    """Its log records have a `bar`: what it is, and the share that is done."""

    def __init__(self, what: str, total: int, unit: str) -> None:
        self.what = what
        self.total = total
        self.unit = unit
        self.done = 0
        self.began = self.reported = monotonic()
        self.steps: list[tuple[float, int]] = []  # when each ended, and how much was done by then

    def advance(self, steps: int = 1) -> None:
        self.done += steps
        now = monotonic()
        self.steps.append((now, self.done))
        is_over = self.done >= self.total
        if self.reported > self.began if is_over else now - self.reported >= QUIET_SECONDS:
            self.reported = now
            left = "" if is_over else self._estimate()
            bar = {"bar": (self.what, self.done / self.total)}
            log.info("%s: %d of %d %s%s", self.what, self.done, self.total, self.unit, left, extra=bar)

    def _estimate(self) -> str:
        """The first step does not count, since it may have had to compile or to wait."""
        if len(self.steps) < LEAST_STEPS or self.done < LEAST_SHARE * self.total:
            return ""
        marks = self.steps[0], self.steps[len(self.steps) // 2], self.steps[-1]
        paces = [(end - start) / max(done - before, 1) for (start, before), (end, done) in pairwise(marks)]
        is_steady = max(paces) <= STEADY * min(paces)
        return f", about {_rounded(sum(paces) / 2 * (self.total - self.done))} left" if is_steady else ""

    def over(self, items: Iterable[Item]) -> Iterator[Item]:
        """Each item counts as done once the loop over it asks for the next."""
        for item in items:
            yield item
            self.advance()


def _rounded(seconds: float) -> str:
    if seconds < 2 * MINUTE:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / MINUTE:.0f} min" if seconds < 2 * HOUR else f"{seconds / HOUR:.1f} h"
