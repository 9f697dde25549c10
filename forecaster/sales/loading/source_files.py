"""Which of a source's files have to be read, given those that the last load read.

A day is loaded from all its rows together. So beside the new and changed files, those are read that share a day with
one of them, or with one that is gone. So are those with days that were still to come at the last load.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from forecaster.numerics.hashing import stable_hash
from forecaster.periods import WEEK
from forecaster.sales.series import NOT_YET
from forecaster.sources.files.locate import File
from forecaster.sources.intake import Reading
from forecaster.sources.options import ReadOptions
from forecaster.warehouse.manifest import SalesStore, SourceFile, SourceFiles

Spans = dict[str, tuple[int, int]]
"""By a file's path, its first and last day."""
LONGEST_GAP = WEEK  # periods. A later sale may be a mistyped date, which shows only beside all the others


@dataclass(frozen=True)
class SourceChanges:
    files: list[File]  # all that the source has now
    before: SalesStore
    options: ReadOptions

    @cached_property
    def read_as(self) -> int:
        options = self.options.model_dump(mode="json", include=set(ReadOptions.model_fields))
        return stable_hash([options, "timezone" in self.options.model_fields_set])

    @property
    def earlier(self) -> SourceFiles | None:
        """None if the last load was of no files, or read them otherwise."""
        source = self.before.source
        return source if source and source.read_as == self.read_as else None

    @cached_property
    def unchanged(self) -> dict[str, SourceFile]:
        known = self.earlier.by_path if self.earlier else {}
        same = (file for file in self.files if file.stamp and file.path in known)
        return {file.path: known[file.path] for file in same if known[file.path].stamp == file.stamp}

    def needed(self, found: Spans) -> list[File]:
        """`found` are those of the files that have been read so far."""
        firsts, lasts = self._to_load(found)
        spans = {path: file.span for path, file in self.unchanged.items()}
        shared = {path for path, span in spans.items() if span and ((firsts <= span[1]) & (span[0] <= lasts)).any()}
        return [file for file in self.files if file.path in shared or file.path not in spans]

    def days_read_whole(self, found: Spans, days: Iterable[int]) -> set[int]:
        """The others have further rows in files that were not read."""
        firsts, lasts = self._to_load(found)
        return {day for day in days if ((firsts <= day) & (day <= lasts)).any()}

    def is_like_the_others(self, reading: Reading, sold: list[int]) -> bool:
        """Whether a reading of some files, with sales on those days, is what a reading of all would make of them."""
        earlier = self.earlier
        assert earlier is not None
        period = self.before.period
        last_sale = self.before.last_sale or 0
        later = [period.number(day) for day in (last_sale, *sorted(day for day in sold if day > last_sale))]
        first_day = min(file.span[0] for file in earlier.by_path.values() if file.span)
        return (
            _columns(reading) == earlier.columns
            and reading.habits.items() <= earlier.habits.items()
            and not any(issue.kind == "stray_date" for issue in reading.issues)
            and min(sold, default=first_day) >= first_day
            and all(after - before <= LONGEST_GAP for before, after in pairwise(later))
        )

    def last_sale_outside(self, chosen: list[File]) -> int | None:
        paths = {file.path for file in chosen}
        lasts = [file.span[1] for path, file in self.unchanged.items() if file.span and path not in paths]
        return min(max(lasts), self.before.last_sale or 0) if lasts else None

    def record(self, reading: Reading, chosen: list[File] | None = None) -> SourceFiles | None:
        """For the next load, after a reading of all files or of the `chosen` ones. None for a database in a file."""
        read = self.files if chosen is None else chosen
        by_path = {file.path: SourceFile(file.stamp, reading.spans.get(file.path)) for file in read}
        if chosen is not None and self.earlier:
            return self.earlier.model_copy(update={"by_path": self.unchanged | by_path})
        if not reading.spans:
            return None
        return SourceFiles(read_as=self.read_as, columns=_columns(reading), habits=reading.habits, by_path=by_path)

    def _to_load(self, found: Spans) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last days of the spans that may have changed."""
        assert self.earlier is not None
        spans = {((self.before.cut or 0) + 1, NOT_YET)}
        spans |= {file.span for path, file in self.earlier.by_path.items() if file.span and path not in self.unchanged}
        spans |= {span for path, span in found.items() if path not in self.unchanged}
        firsts, lasts = np.array(list(spans)).T
        return firsts, lasts


def _columns(reading: Reading) -> list[str]:
    return [*reading.key_columns, *reading.roles.sales, *sorted(reading.drivers), *sorted(reading.describing)]
