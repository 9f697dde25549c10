"""The nightly history: dropping what is past its time, merging small files, and taking out a day that is rerun."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.periods import WEEK
from forecaster.warehouse.manifest import File
from forecaster.warehouse.schemas import HISTORY, SUPERSEDED, UNIQUE
from forecaster.warehouse.storage.storage import Storage

COMPACT_DAYS = 4 * WEEK
LEAST_NIGHTS = WEEK  # fewer are not worth merging
STRIDE = 11  # days between the turns of neighbouring blocks. It shares no factor with COMPACT_DAYS


def retained(files: list[File], oldest: int) -> list[File]:
    return [file for file in files if file.kind not in (*HISTORY, *SUPERSEDED.values()) or file.last >= oldest]


class Merged(NamedTuple):
    file: File
    nights: list[File]  # that it takes the place of


def merge_nights(storage: Storage, run_id: str, files: list[File], as_of: int) -> list[Merged]:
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
        tables = [storage.read_table(file, ("series_id", "model")) for file in nights]
        joined = pa.concat_tables(tables, promote_options="default")  # their quantile levels may differ
        table = _like_beside_like(joined)
        tags = {"lo": lo, "hi": hi, "first": nights[0].first, "last": nights[-1].last}
        path = f"data/{run_id}/{kind}-{lo}-{hi}-merged.parquet"
        merged.append(Merged(storage.write_compact(kind, path, table, **tags), nights))
    return merged


def with_merged(files: list[File], merged: list[Merged]) -> list[File]:
    """A merged file is passed over if one of its nights has been unlisted since."""
    listed = set(files)
    usable = [one for one in merged if listed.issuperset(one.nights)]
    gone = {night for one in usable for night in one.nights}
    return [*(file for file in files if file not in gone), *(one.file for one in usable)]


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


def without_day(storage: Storage, run_id: str, files: list[File], as_of: int) -> list[File]:
    """The forecasts made as of that day move to `superseded`, and their weights go."""
    kept = []
    for number, file in enumerate(files):
        if file.kind not in HISTORY or not file.first <= as_of <= file.last:
            kept.append(file)
            continue
        table = storage.read_table(file)
        tags = {"lo": file.lo, "hi": file.hi}
        that_day = pc.equal(table["as_of"].cast(pa.int32()), as_of)
        gone = table.filter(that_day)
        rest = table.filter(pc.invert(that_day))
        if len(rest):
            path = f"data/{run_id}/{file.kind}-rest-{number}.parquet"
            kept.append(storage.write_compact(file.kind, path, rest, first=file.first, last=file.last, **tags))
        if len(gone) and file.kind in SUPERSEDED:
            gone = gone.append_column("superseded_by", pa.repeat(run_id, len(gone)))
            path = f"data/{run_id}/superseded-{number}.parquet"
            kept.append(storage.write_table(SUPERSEDED[file.kind], path, gone, UNIQUE, first=as_of, last=as_of, **tags))
    return kept
