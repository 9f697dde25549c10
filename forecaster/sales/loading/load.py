"""Load a source, and a plan, into the sales store.

Each day of a source has a fingerprint. Only the days whose fingerprint differs from the last load's are staged, and
only the files of their quarters are merged and written again.
"""

import math
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from forecaster.config import Settings
from forecaster.drivers.design import DAYS_BEFORE
from forecaster.drivers.retail_calendar import RetailCalendar
from forecaster.periods import Period, to_date
from forecaster.sales import trading
from forecaster.sales.loading.blocks import BlockUpdate, Change
from forecaster.sales.loading.incoming import Incoming
from forecaster.sales.loading.merge import Tally
from forecaster.sales.loading.staging import SHARED, Stage
from forecaster.sales.rows import days_of, quarter
from forecaster.sales.series import NOT_YET
from forecaster.sources.reading import DataIssue
from forecaster.warehouse.manifest import File, SalesStore, of_kind
from forecaster.warehouse.storage.storage import Storage

BLOCK_SERIES = 2048  # the most that a block should hold, which bounds a thread's memory
PLAN_DAYS = 120  # how far ahead plans are kept, unless the horizon is longer
STORED_KINDS = {"sales": ("sales",), "plan": ("plan", "calendar")}  # the kinds of files that each reading goes into
FINDINGS = {
    "summed": "rows had the same series and day as another row, and were added to it as till lines",
    "return": "rows had a negative quantity, and were subtracted from their day's sales as returns",
    "correction": "sales figures (each of one series on one day) differ from those loaded before. They replace them, "
    "and those series are forecast from the corrected sales",
}


class Loaded(NamedTuple):
    sales_store: SalesStore
    issues: list[DataIssue]


class Staged(NamedTuple):
    """What is new in one reading."""

    stage: Stage
    replaced: list[int]  # the days to come whose stored plan gives way


def load(
    storage: Storage,
    run_id: str,
    before: SalesStore,
    incoming: Incoming,
    as_of: int,
    settings: Settings,
    period: Period,
) -> Loaded:
    """`before` is left as it is.

    A source may go on past `as_of`. Its later rows are then a plan, unless the feed has rows only for what sold. Which
    kind of feed it is shows only once the earlier days are loaded, so a wrong guess means loading a second time.
    """
    cut = before.cut_after(as_of)  # a backfill does not turn sales that are already loaded back into a plan
    loader = Loader(storage, run_id, before, incoming, cut, settings, period)
    has_later_sales = (incoming.last_sale or cut) > cut
    if not (has_later_sales and incoming.readings["sales"].drivers):
        return loader.load(only_what_sold=False)
    guess = _lists_only_what_sold(storage, before, cut)
    loaded = loader.load(only_what_sold=guess)
    if _lists_only_what_sold(storage, loaded.sales_store, cut) != guess:
        return loader.load(only_what_sold=not guess)
    return loaded


def _lists_only_what_sold(storage: Storage, sales_store: SalesStore, as_of: int) -> bool:
    return sales_store.is_whole and trading.read_trading(storage, sales_store, as_of).only_what_sold


@dataclass(frozen=True)
class Loader:
    storage: Storage
    run_id: str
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

    def load(self, only_what_sold: bool) -> Loaded:
        after = self._copy_of_store()
        staged = {kind: self._stage(kind, after, only_what_sold) for kind in self.incoming.readings}
        series = {kind: new.stage.series() for kind, new in staged.items()}
        self._take_on_columns(after, [new.stage for new in staged.values()])
        after.series = max(after.series, len(series["sales"]))
        after.blocks = self._block_count(after.series)

        rewrite = self._needs_rewriting(after)
        changes = {kind: self._change(kind, staged.get(kind), after.blocks, rewrite) for kind in STORED_KINDS}
        issues = [issue for reading in self.incoming.readings.values() for issue in reading.issues]
        if any(change.quarters for change in changes.values()):
            issues += _findings(self._merge_blocks(after, changes, list(series.values()), rewrite))
        self._name_holidays(after)
        return Loaded(after, issues)

    def _copy_of_store(self) -> SalesStore:
        """With what the source says about itself, and still the old files."""
        after = self.before.model_copy(deep=True)
        after.cut = self.cut
        after.roles = self.incoming.readings["sales"].roles
        after.first_seen = self.incoming.first_seen
        after.lost_days = sorted(set(after.lost_days) - set(self.incoming.surveys["sales"].fingerprints))
        return after

    def _stage(self, kind: str, after: SalesStore, only_what_sold: bool) -> Staged:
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
        stage = Stage(incoming.con, incoming.readings[kind], kind, changed, self.cut, incoming.folder, only_what_sold)
        return Staged(stage, replaced=[day for day in changed if day > self.cut] + cancelled)

    def _fingerprints(self, kind: str, only_what_sold: bool) -> dict[int, str]:
        """A text for each day to load. A day whose text differs from the stored one is loaded again.

        Besides the rows, it marks whether the day is still a plan, and the length of the columns' names, which changes
        when a column is added or dropped.
        """
        reading = self.incoming.readings[kind]
        survey = self.incoming.surveys[kind]
        of_rows = survey.fingerprints
        if only_what_sold:  # a later row that sold is no plan
            of_rows = survey.unsold | {day: text for day, text in of_rows.items() if day <= self.cut}
        last_day = self.last_plan_day if reading.drivers and self.incoming.brings_plans else self.cut
        of_columns = len(",".join(reading.drivers + reading.describing))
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
        return not (trading.is_complete(self.storage, before) and same_columns and after.blocks == before.blocks)

    def _change(self, kind: str, staged: Staged | None, blocks: int, rewrite: bool) -> Change:
        """Also splits the staged rows by block."""
        days = [file.first for file in self.before.files if file.kind in STORED_KINDS[kind]] if rewrite else []
        stage, replaced = staged or (None, [])
        days += replaced
        if stage and stage.days:
            days += stage.days
            stage.split(blocks)
        # NOT_YET lies after every day, and -NOT_YET before every day.
        last_sale = NOT_YET  # a plan table never holds stale sales
        if kind == "sales":
            last_sale = -NOT_YET if self.incoming.last_sale is None else self.incoming.last_sale
        return Change(stage, np.array(replaced), set(quarter(np.array(days, int)).tolist()), last_sale)

    def _merge_blocks(
        self, after: SalesStore, changes: dict[str, Change], series: list[pa.Table], rewrite: bool
    ) -> Tally:
        """Write the changed files, and list them in `after`."""
        numbers = [SHARED, *range(after.blocks)]  # the first holds the plan for every series
        blocks = [BlockUpdate(self.storage, self.run_id, after, rewrite, number) for number in numbers]
        with ThreadPoolExecutor(self.settings.workers) as executor:
            blocks = list(executor.map(lambda block: block.apply(changes, series), blocks))
        trading_files = self._write_trading(after, blocks, changes["sales"].quarters)
        after.files = [file for block in blocks for file in block.files] + trading_files
        after.series = sum(block.series for block in blocks)
        first_sale = min(block.first_sale for block in blocks)
        if first_sale < NOT_YET:
            after.first_sale = first_sale
        return sum((block.tally for block in blocks), Tally())

    def _write_trading(self, after: SalesStore, blocks: list[BlockUpdate], quarters: set[int]) -> list[File]:
        """The stored table's other quarters, and the blocks' tallies of the merged ones."""
        stored = [self.storage.read_table(file) for file in of_kind(after.files, "trading")]
        parts = [table.filter(~np.isin(quarter(days_of(table["date"])), list(quarters))) for table in stored]
        parts += [part for block in blocks for part in block.trading]
        return trading.write_trading(self.storage, f"data/{self.run_id}/trading.parquet", after, parts)

    def _name_holidays(self, after: SalesStore) -> None:
        if self.settings.country and after.first_sale is not None:
            holidays = RetailCalendar(self.settings.country).public_holidays(after.first_sale, self.last_plan_day)
            after.event_names = _extended(after.event_names, holidays.values())


def _extended(names: list[str], more: Iterable[str]) -> list[str]:
    return list(dict.fromkeys([*names, *more]))


def _findings(tally: Tally) -> list[DataIssue]:
    issues = []
    for kind, text in FINDINGS.items():
        days = sorted(day for what, day in tally if what == kind)
        if days:
            rows = sum(tally[kind, day] for day in days)
            first = to_date(days[0])
            last = to_date(days[-1])
            when = f"On {first}" if first == last else f"From {first} to {last}"
            issues.append(DataIssue(kind, f"{when}, {rows:,} {text}.", day=last, rows=rows))
    return issues
