"""Say how far a long piece of work has come, and how long the rest will take."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from threading import Event, Thread
from time import monotonic
from typing import TypeVar

log = logging.getLogger(__name__)
Item = TypeVar("Item")
QUIET_SECONDS = 3  # between two reports, and before the first
MINUTE = 60
HOUR = 3600


class Progress:
    def __init__(self, what: str, total: int, unit: str) -> None:
        self.what = what
        self.total = total
        self.unit = unit
        self.done = 0
        self.began = self.reported = monotonic()

    def advance(self, steps: int = 1) -> None:
        self.done += steps
        now = monotonic()
        if self.done < self.total and now - self.reported >= QUIET_SECONDS:
            self.reported = now
            left = (now - self.began) / self.done * (self.total - self.done)
            log.info("%s: %d of %d %s, about %s left", self.what, self.done, self.total, self.unit, _rounded(left))

    def over(self, items: Iterable[Item]) -> Iterator[Item]:
        """Each item counts as done once the loop over it asks for the next."""
        for item in items:
            yield item
            self.advance()


@contextmanager
def watched(what: str, percent_done: Callable[[], float]) -> Iterator[None]:
    """For work in passes that can only be asked how far the present one has come. The estimate is for that pass."""
    ended = Event()

    def watch() -> None:
        before = 0.0
        while not ended.wait(QUIET_SECONDS):
            now = percent_done()
            if 0 < before < now < 100:
                left = QUIET_SECONDS * (100 - now) / (now - before)
                log.info("%s: %d%% of a pass over it, about %s left", what, now, _rounded(left))
            before = now

    (watcher := Thread(target=watch, daemon=True)).start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()


def _rounded(seconds: float) -> str:
    if seconds < 2 * MINUTE:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / MINUTE:.0f} min" if seconds < 2 * HOUR else f"{seconds / HOUR:.1f} h"
