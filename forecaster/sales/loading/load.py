"""Load a source, and a plan, into the sales store.

Each day of a source has a fingerprint. Only the days whose fingerprint differs from the last load's are staged, and
only the files of their quarters are merged and written again.
"""

import math
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from tempfile import mkdtemp
from typing import NamedTuple

import numpy as np

from forecaster.config import Settings
from forecaster.drivers.design import DAYS_BEFORE
from forecaster.numerics.hashing import stable_hash
from forecaster.periods import Period
from forecaster.sales import trading
from forecaster.sales.loading.incoming import Incoming
from forecaster.sales.loading.merge import Change, Staged
from forecaster.sales.loading.shards import lists_only_what_sold
from forecaster.sales.loading.staging import Stage
from forecaster.sales.rows import quarter
from forecaster.sales.series import NOT_YET
from forecaster.warehouse.manifest import File, SalesStore
from forecaster.warehouse.run_folders import RunFolder

BLOCK_SERIES = 2048  # the most that a block should hold, which bounds a thread's memory
PLAN_DAYS = 120  # how far ahead plans are kept, unless the horizon is longer
STORED_KINDS = {"sales": ("sales",), "plan": ("plan", "calendar")}  # the kinds of files that each reading goes into


class New(NamedTuple):
    """What is new in one reading."""

    stage: Stage
    replaced: list[int]  # the days to come whose stored plan gives way


@dataclass(frozen=True)
class Stager:
    """`before` is left as it is."""

    folder: RunFolder
    before: SalesStore
    incoming: Incoming
    cut: int  # the last day whose sales may be seen
    settings: Settings
    period: Period  # that is forecast by

    @property
    def last_plan_day(self) -> int:
        period = self.period
        periods = self.settings.horizon + DAYS_BEFORE + (not period.is_day)
        return self.cut + max(PLAN_DAYS, math.ceil(periods * period.rhythm.days))

    def _guess(self) -> bool | None:
        """Whether the feed has rows only for what sold. None if that does not matter.

        A source may go on past `as_of`. Its later rows are then a plan, except in such a feed. Which kind it is shows
        only once the earlier days are loaded, so a wrong guess means loading a second time.
        """
        has_later_sales = (self.incoming.last_sale or self.cut) > self.cut
        if not (has_later_sales and self.incoming.readings["sales"].drivers):
            return None
        return lists_only_what_sold(self.folder.storage, self.before, self.cut)

    def hand_over(self, only_what_sold: bool | None = None) -> int:
        """Leave the new rows in the run's folder, for the shards. Returns how many of those there are."""
        scratch = Path(mkdtemp(dir=self.incoming.folder))
        staged = self._staged(self._guess() if only_what_sold is None else only_what_sold, scratch)

        def copied(file: File) -> File:
            content = (scratch / file.path).read_bytes()
            return self.folder.write_encoded(file.kind, content, file.block, file.first, file.last)

        with ThreadPoolExecutor(self.settings.workers) as executor:
            staged.files = list(executor.map(copied, staged.files))
        self.folder.save("staged", staged, staged.sales_store.blocks)
        return staged.shards

    def _staged(self, only_what_sold: bool | None, scratch: Path) -> Staged:
        after = self._copy_of_store()
        new = {kind: self._new(kind, after, bool(only_what_sold)) for kind in self.incoming.readings}
        stages = [stage for stage, _ in new.values()]
        self._take_on_columns(after, stages)
        after.series = max(after.series, new["sales"].stage.series_count())
        after.blocks = self._block_count(after.series)
        rewrite = self._needs_rewriting(after)
        changes = {kind: self._change(kind, new.get(kind), rewrite) for kind in STORED_KINDS}
        has_changes = any(change.quarters for change in changes.values())
        return Staged(
            sales_store=after,
            rewrite=rewrite,
            changes=changes,
            files=[file for stage in stages if stage.days for file in stage.split(after.blocks, scratch)],
            shards=min(self.settings.shards, after.blocks) if has_changes else 0,
            only_what_sold=only_what_sold,
            issues=[issue for reading in self.incoming.readings.values() for issue in reading.issues],
            country=self.settings.country,
            last_plan_day=self.last_plan_day,
        )

    def _copy_of_store(self) -> SalesStore:
        """With what the source says about itself, and still the old files."""
        after = self.before.model_copy(update={"files": [], "source": None}).model_copy(deep=True)
        after.files = self.before.files
        after.cut = self.cut
        after.roles = self.incoming.readings["sales"].roles
        after.first_seen = self.incoming.first_seen
        after.source = self.incoming.source_files
        after.lost_days = sorted(set(after.lost_days) - set(self.incoming.surveys["sales"].fingerprints))
        return after

    def _new(self, kind: str, after: SalesStore, only_what_sold: bool) -> New:
        """Also notes the new fingerprints in `after`."""
        incoming = self.incoming
        stored = after.fingerprints.setdefault(kind, {})
        offered = self._fingerprints(kind, only_what_sold)
        changed = sorted(day for day, fingerprint in offered.items() if stored.get(day) != fingerprint)
        # A source with no plan at all, such as one day's file, leaves the stored plan alone.
        has_plan = incoming.brings_plans and (kind == "plan" or any(day > self.cut for day in offered))
        cancelled = [day for day in stored if day > self.cut and day not in offered] if has_plan else []
        stored.update(offered)
        for day in cancelled:
            del stored[day]
        stage = Stage(incoming.con, incoming.readings[kind], kind, changed, self.cut, only_what_sold)
        return New(stage, replaced=[day for day in changed if day > self.cut] + cancelled)

    def _fingerprints(self, kind: str, only_what_sold: bool) -> dict[int, str]:
        """A text for each day to load. A day whose text differs from the stored one is loaded again.

        Besides the rows, it marks the columns' names, and whether the day is still a plan.
        """
        reading = self.incoming.readings[kind]
        survey = self.incoming.surveys[kind]
        of_rows = survey.fingerprints
        if only_what_sold:  # a later row that sold is no plan
            of_rows = survey.unsold | {day: text for day, text in of_rows.items() if day <= self.cut}
        last_day = self.last_plan_day if reading.drivers and self.incoming.brings_plans else self.cut
        of_columns = stable_hash([sorted(reading.drivers), sorted(reading.describing)]) % 2**32
        return {
            day: f"{text}:{of_columns}{'?' if day > self.cut else ''}"
            for day, text in of_rows.items()
            if day <= last_day
        }

    def _take_on_columns(self, after: SalesStore, stages: list[Stage]) -> None:
        for stage in stages:
            for name, is_number in stage.numbers().items():
                after.drivers[name] = after.drivers.get(name, False) or is_number
            after.event_names = _extended(after.event_names, stage.event_names())
        after.describing = _extended(after.describing, self.incoming.readings["sales"].describing)

    def _block_count(self, series: int) -> int:
        """A power of two that never falls, with a block for each shard."""
        wanted = max(math.ceil(series / BLOCK_SERIES), min(self.settings.shards, series), 1)
        return max(self.before.blocks, 1 << (wanted - 1).bit_length())

    def _needs_rewriting(self, after: SalesStore) -> bool:
        """Whether none of the stored files fits any longer."""
        before = self.before
        same_columns = list(after.drivers) == list(before.drivers) and after.describing == before.describing
        return not (trading.is_complete(self.folder.storage, before) and same_columns and after.blocks == before.blocks)

    def _change(self, kind: str, new: New | None, rewrite: bool) -> Change:
        days = [file.first for file in self.before.files if file.kind in STORED_KINDS[kind]] if rewrite else []
        replaced = new.replaced if new else []
        days += [*replaced, *new.stage.days] if new else []
        # NOT_YET lies after every day, and -NOT_YET before every day.
        last_sale = NOT_YET  # a plan table never holds stale sales
        if kind == "sales":
            last_sale = -NOT_YET if self.incoming.last_sale is None else self.incoming.last_sale
        return Change(replaced=replaced, quarters=np.unique(quarter(np.array(days, int))).tolist(), last_sale=last_sale)


def _extended(names: list[str], more: Iterable[str]) -> list[str]:
    return list(dict.fromkeys([*names, *more]))
