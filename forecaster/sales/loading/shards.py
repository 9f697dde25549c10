"""Merge the staged rows into the sales store, a shard at a time, and put the shards' results together.

`staging` holds what the steps hand each other. It is the warehouse if they run on several machines, and otherwise a
temporary folder.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pydantic import BaseModel

from forecaster.drivers.retail_calendar import RetailCalendar
from forecaster.periods import to_date
from forecaster.sales import trading
from forecaster.sales.loading.merge import BlockUpdate, Staged, Tally
from forecaster.sales.rows import days_of, quarter
from forecaster.sales.series import NOT_YET
from forecaster.sources.intake import DataIssue
from forecaster.system.progress import Progress
from forecaster.warehouse.commits import ALL_SLOTS, NO_SLOTS, batches_of, slots_of
from forecaster.warehouse.manifest import File, SalesStore, of_kind
from forecaster.warehouse.run_folders import RunFolder
from forecaster.warehouse.storage.storage import Storage

FINDINGS = {
    "summed": "rows had the same series and day as another row, and were added to it as till lines",
    "return": "rows had a negative quantity, and were subtracted from their day's sales as returns",
    "correction": "sales figures (each of one series on one day) differ from those loaded before. They replace them, "
    "and those series are forecast from the corrected sales",
}


class Loaded(NamedTuple):
    sales_store: SalesStore
    issues: list[DataIssue]
    only_what_sold: bool | None  # None unless the feed is not of the kind that it was staged as


class LoadedShard(BaseModel):
    files: list[File] = []
    series: int = 0
    first_sale: int = NOT_YET
    tally: list[tuple[str, int, int]] = []  # what happened to rows, on which day, and to how many
    trading: File | None = None  # its part of that table, for the merged quarters


def load_shard(folder: RunFolder, shard: int, threads: int) -> int:
    """It reads no other shard's files. Returns the count of its series."""
    outline = folder.read("staged", Staged, NO_SLOTS)
    batches = batches_of(outline.sales_store.ranges(), shard, outline.shards)
    progress = Progress(f"Loading shard {shard + 1} of {outline.shards}", sum(map(len, batches)), "blocks")
    loaded = LoadedShard()
    if shard == 0:
        loaded.files += BlockUpdate(folder, outline, *ALL_SLOTS).for_every_series().files
    tally = Tally()
    tallies: list[pa.Table] = []
    with ThreadPoolExecutor(threads) as executor:
        for batch in batches:
            staged = folder.read("staged", Staged, slots_of(batch))
            updates = (BlockUpdate(folder, staged, *slots) for slots in batch)
            for block in progress.over(executor.map(BlockUpdate.apply, updates)):
                loaded.files += block.files
                loaded.series += block.series
                loaded.first_sale = min(loaded.first_sale, block.first_sale)
                tally += block.tally
                tallies += block.trading
            tallies = trading.added_up(tallies)
    loaded.tally = [(what, day, count) for (what, day), count in tally.items()]
    for table in tallies:
        loaded.trading = folder.write("trading", table)
    folder.save(f"loaded-{shard}", loaded)
    return loaded.series


def loaded_together(folder: RunFolder) -> Loaded:
    staged = folder.read("staged", Staged)
    after = staged.sales_store
    shards = [folder.read(f"loaded-{shard}", LoadedShard) for shard in range(staged.shards)]
    if shards:
        trading_files = _write_trading(folder, after, shards, staged.changes["sales"].quarters)
        after.files = [file for shard in shards for file in shard.files] + trading_files
        after.series = sum(shard.series for shard in shards)
        if (first_sale := min(shard.first_sale for shard in shards)) < NOT_YET:
            after.first_sale = first_sale
    if staged.country and after.first_sale is not None:
        holidays = RetailCalendar(staged.country).public_holidays(after.first_sale, staged.last_plan_day)
        after.event_names = list(dict.fromkeys([*after.event_names, *holidays.values()]))
    guess = staged.only_what_sold
    is_right = guess is None or guess == lists_only_what_sold(folder.storage, after, after.cut or 0)
    return Loaded(after, staged.issues + _findings(shards), None if is_right else not guess)


def _write_trading(folder: RunFolder, after: SalesStore, shards: list[LoadedShard], quarters: list[int]) -> list[File]:
    """The stored table's other quarters, and the shards' tallies of the merged ones."""
    stored = [folder.storage.read_table(file) for file in of_kind(after.files, "trading")]
    parts = [table.filter(~np.isin(quarter(days_of(table["date"])), quarters)) for table in stored]
    parts += [folder.storage.read_table(shard.trading) for shard in shards if shard.trading]
    return trading.write_trading(folder, after, parts)


def lists_only_what_sold(storage: Storage, sales_store: SalesStore, as_of: int) -> bool:
    return sales_store.is_whole and trading.read_trading(storage, sales_store, as_of).only_what_sold


def _findings(shards: list[LoadedShard]) -> list[DataIssue]:
    issues = []
    for kind, text in FINDINGS.items():
        if counts := sorted((day, count) for shard in shards for what, day, count in shard.tally if what == kind):
            rows = sum(count for _, count in counts)
            first = to_date(counts[0][0])
            last = to_date(counts[-1][0])
            when = f"On {first}" if first == last else f"From {first} to {last}"
            issues.append(DataIssue(kind, f"{when}, {rows:,} {text}.", day=last, rows=rows))
    return issues
