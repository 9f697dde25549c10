"""The nightly history: dropping what is past its time, merging small files, and taking out a day that is rerun."""

from collections import defaultdict
from collections.abc import Iterable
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


class Merged(NamedTuple):
    files: list[File]
    nights: list[File]  # that they take the place of


def merge_nights(folder: RunFolder, files: list[File], as_of: int) -> list[Merged]:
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
        merged.append(Merged([folder.write_encoded(kind, content, (lo, hi), nights[0].first, nights[-1].last)], nights))
    return merged


def with_merged(files: list[File], merged: list[Merged]) -> list[File]:
    """A merged file is passed over if one of its nights has been unlisted since."""
    listed = set(files)
    usable = [one for one in merged if listed.issuperset(one.nights)]
    gone = {night for one in usable for night in one.nights}
    return [*(file for file in files if file not in gone), *(file for one in usable for file in one.files)]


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


def without_day(folder: RunFolder, files: list[File], as_of: int, done: Iterable[Merged] = ()) -> list[File]:
    """`done` is what the shards have taken out already."""
    known = {one.nights[0]: one for one in done}
    others = take_out_day(folder, [file for file in files if file not in known], as_of)
    return with_merged(files, [*known.values(), *others])


def take_out_day(folder: RunFolder, files: list[File], as_of: int) -> list[Merged]:
    """The forecasts made as of that day move to `superseded`, and their weights go."""
    changed = []
    for file in (file for file in files if file.kind in HISTORY and file.first <= as_of <= file.last):
        changed.append(Merged(kept := [], [file]))
        if file.first == file.last and file.kind not in SUPERSEDED:
            continue
        table = folder.storage.read_table(file)
        that_day = pc.equal(table["as_of"].cast(pa.int32()), as_of)
        gone = table.filter(that_day)
        rest = table.filter(pc.invert(that_day))
        if len(rest):
            kept.append(folder.write_encoded(file.kind, encode_compact(rest), file.block, file.first, file.last))
        if len(gone) and file.kind in SUPERSEDED:
            gone = gone.append_column("superseded_by", pa.repeat(folder.id, len(gone)))
            kept.append(folder.write(SUPERSEDED[file.kind], gone, file.block, as_of))
    return changed
