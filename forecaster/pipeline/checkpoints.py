"""The engine's checkpoints for one range of slots, as files."""

import logging

from forecaster.engine.resume import stops
from forecaster.engine.state import Section
from forecaster.errors import DamagedFileError
from forecaster.pipeline.draft import Draft
from forecaster.warehouse.manifest import SLOTS, File, of_kind
from forecaster.warehouse.store import Store

log = logging.getLogger(__name__)


class SavedStates:
    def __init__(self, store: Store, draft: Draft, kind: str, lo: int = 0, hi: int = SLOTS) -> None:
        self.store, self.draft, self.kind, self.lo, self.hi = store, draft, kind, lo, hi
        held = of_kind(draft.base.files, kind, lo, hi) if draft.resumable else []
        # After a block has been split, its own file comes before the wider one that it was part of.
        self.files = {file.first: file for file in sorted(held, key=lambda file: file.lo - file.hi)}
        self.days = list(self.files)
        self.damaged: list[str] = []

    def load(self, day: int) -> Section | None:
        if day not in self.files:
            return None
        try:
            return self.store.read_arrays(self.files[day])
        except DamagedFileError:
            self.damaged.append(self.files.pop(day).path)
            self.days.remove(day)
            log.warning("The state %s is missing or damaged. Its series are replayed.", self.damaged[-1])
            return None

    def save(self, day: int, arrays: Section) -> None:
        if self.draft.kind != "backfill":
            path, tags = f"data/{self.draft.run_id}/{self.kind}-{self.lo}-{day}.npz", {"lo": self.lo, "hi": self.hi}
            self.files[day] = self.store.write_arrays(self.kind, path, arrays, first=day, last=day, **tags)

    def kept(self) -> list[File]:
        return [self.files[day] for day in stops(self.draft.as_of) if day in self.files]
