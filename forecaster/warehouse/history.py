"""The nightly history: dropping what is past its time, merging small files, and taking out a day that is rerun."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.periods import WEEK
from forecaster.warehouse.manifest import File
from forecaster.warehouse.run_folders import RunFolder
from forecaster.warehouse.schemas import HISTORY, SUPERSEDED
from forecaster.warehouse.storage.encoding import encode_compact

COMPACT_DAYS = 4 * WEEK
LEAST_NIGHTS = WEEK  # fewer are not worth merging
STRIDE = 11  # days between the turns of neighbouring blocks. It shares no factor with COMPACT_DAYS


def retained(files: list[File], oldest: int) -> list[File]:
    return [file for file in files if file.kind not in (*HISTORY, *SUPERSEDED.values()) or file.last >= oldest]


class Replacement(NamedTuple):
    old: list[File]
    new: list[File]


def merge_nights(folder: RunFolder, files: list[File], as_of: int) -> list[Replacement]:
    """Each block merges its single nights every four weeks, on a day of its own so that the work is spread."""
    singles: dict[tuple[str, int, int], list[File]] = defaultdict(list)
    for file in files:
        if file.kind in HISTORY and file.first == file.last < as_of:
            singles[file.kind, file.lo, file.hi].append(file)
    merged = []
    for (kind, lo, hi), nights in singles.items():
        its_day = (as_of + lo // (hi - lo) * STRIDE) % COMPACT_DAYS == 0
        if len(nights) < (LEAST_NIGHTS if its_day else 2 * COMPACT_DAYS):
            continue
        nights.sort(key=lambda file: file.first)
        tables = [folder.storage.read_table(file, ("series_id", "model")) for file in nights]
        joined = pa.concat_tables(tables, promote_options="default")  # their quantile levels may differ
        content = encode_compact(_like_beside_like(joined))
        whole = folder.write_encoded(kind, content, (lo, hi), nights[0].first, nights[-1].last)
        merged.append(Replacement(nights, [whole]))
    return merged


def replaced(files: list[File], replacements: list[Replacement]) -> list[File]:
    """A replacement is passed over if one of its old files has been unlisted since."""
    listed = set(files)
    usable = [one for one in replacements if listed.issuperset(one.old)]
    gone = {file for one in usable for file in one.old}
    return [*(file for file in files if file not in gone), *(file for one in usable for file in one.new)]


def _like_beside_like(table: pa.Table) -> pa.Table:
    """By series, and within it the nights' forecasts of one date, or weights of one model, which then compress best."""
    table = table.unify_dictionaries().combine_chunks()
    names = table["series_id"].chunk(0)
    if "model" in table.column_names:
        within = [table["model"].chunk(0).indices, table["horizon_from"]]
    else:
        within = [table["date"].cast(pa.int32())]
    series = pc.rank(names.dictionary).take(names.indices)
    return table.take(np.lexsort([np.asarray(key) for key in (*within, series)]))


def without_day(folder: RunFolder, files: list[File], as_of: int, done: Iterable[Replacement] = ()) -> list[File]:
    """`done` is what the shards have taken out already."""
    known = {one.old[0]: one for one in done}
    others = take_out_day(folder, [file for file in files if file not in known], as_of)
    return replaced(files, [*known.values(), *others])


def take_out_day(folder: RunFolder, files: list[File], as_of: int) -> list[Replacement]:
    """The forecasts made as of that day move to `superseded`, and their weights go."""
    with_day = (file for file in files if file.kind in HISTORY and file.first <= as_of <= file.last)
    return [Replacement([file], list(_split_off(folder, file, as_of))) for file in with_day]


def _split_off(folder: RunFolder, file: File, as_of: int) -> Iterator[File]:
    if file.first == file.last and file.kind not in SUPERSEDED:
        return
    table = folder.storage.read_table(file)
    that_day = pc.equal(table["as_of"].cast(pa.int32()), as_of)
    if len(rest := table.filter(pc.invert(that_day))):
        yield folder.write_encoded(file.kind, encode_compact(rest), file.block, file.first, file.last)
    if file.kind in SUPERSEDED and len(gone := table.filter(that_day)):
        gone = gone.append_column("superseded_by", pa.repeat(folder.id, len(gone)))
        yield folder.write(SUPERSEDED[file.kind], gone, file.block, as_of)
