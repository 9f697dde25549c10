"""The stored rows of some series as arrays: `row` in a list of names, `day`, and a column of numbers for each value."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.warehouse.manifest import File
from forecaster.warehouse.store import Store

Rows = dict[str, np.ndarray]
ROW, DAY = "\0row", "\0day"  # no driver can have these names
EVERY_SERIES = ""
"""The name under which a plan for all series is stored. No series has it."""


def quarter(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) // 3


def quarter_days(number: int) -> tuple[int, int]:
    first, following = (np.array([number, number + 1]) * 3).astype("datetime64[M]").astype("datetime64[D]").astype(int)
    return int(first), int(following) - 1


def days_of(column: pa.ChunkedArray | pa.Array, missing: int = 0) -> np.ndarray:
    return np.asarray(column.cast(pa.int32()).fill_null(missing))


def positions(column: pa.ChunkedArray, names: pa.Array) -> np.ndarray:
    """Where each value of a dictionary column is in `names`, or -1."""
    parts = [np.empty(0, np.int32)]
    for chunk in column.chunks:
        table = np.append(pc.index_in(chunk.dictionary, names).fill_null(-1).to_numpy(), np.int32(-1))
        parts.append(table[chunk.indices.fill_null(-1).to_numpy()])
    return np.concatenate(parts)


def values_of(table: pa.Table, events: list[str]) -> Rows:
    """Every column but the key and the date. An event becomes its code, from 1, and an empty value NaN."""
    values = {}
    for name in set(table.column_names) - {"series_id", "date"}:
        if name == "event":
            codes = positions(table[name], pa.array(events, pa.string()))
            values[name] = np.where(codes < 0, np.nan, codes + 1.0)
        else:
            values[name] = table[name].to_numpy()
    return values


def read_rows(store: Store, file: File, names: pa.Array, events: list[str]) -> Rows:
    table = store.read_table(file, ("series_id", "event"))
    rows = {ROW: positions(table["series_id"], names), DAY: days_of(table["date"])} | values_of(table, events)
    return pick(rows, rows[ROW] >= 0)


def pick(rows: Rows, chosen: np.ndarray) -> Rows:
    return rows if chosen.dtype == bool and chosen.all() else {name: array[chosen] for name, array in rows.items()}


def as_table(rows: Rows, names: pa.Array, drivers: list[str], events: list[str]) -> pa.Table:
    columns = {
        "series_id": pa.DictionaryArray.from_arrays(rows[ROW], names),
        "date": pa.array(rows[DAY], pa.int32()).cast(pa.date32()),
        "reported": pa.array(rows["reported"]),
    }
    for name in ("sales", *drivers):
        empty = np.isnan(rows[name])
        if name == "event":
            codes = pa.array(np.nan_to_num(rows[name] - 1).astype(np.int32), mask=empty)
            columns[name] = pa.DictionaryArray.from_arrays(codes, pa.array(events, pa.string()))
        else:
            columns[name] = pa.array(rows[name], mask=empty if empty.any() else None)
    return pa.table(columns)
