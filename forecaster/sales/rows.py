"""The stored rows of some series, as arrays."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.warehouse.manifest import File
from forecaster.warehouse.storage.storage import Storage

EVERY_SERIES = ""
"""The name under which a plan for all series is stored. No series has it."""


@dataclass(frozen=True)
class Rows:
    """Each array has one value per row. An empty value is NaN."""

    series: np.ndarray  # the position in a list of names
    day: np.ndarray
    reported: np.ndarray  # whether the row is of a day whose sales are known, and so no plan
    sales: np.ndarray
    drivers: dict[str, np.ndarray]  # by name. An event is its code, from 1

    @classmethod
    def none(cls) -> "Rows":
        return cls(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, bool), np.empty(0), {})

    def __len__(self) -> int:
        return len(self.day)

    def pick(self, chosen: np.ndarray) -> "Rows":
        """By a mask, or by positions."""
        if chosen.dtype == bool and chosen.all():
            return self
        drivers = {name: values[chosen] for name, values in self.drivers.items()}
        return Rows(self.series[chosen], self.day[chosen], self.reported[chosen], self.sales[chosen], drivers)

    def with_drivers(self, names: Iterable[str]) -> "Rows":
        """Just these, in this order. One that the rows lack is empty."""
        drivers = {name: self.drivers[name] if name in self.drivers else np.full(len(self), np.nan) for name in names}
        return replace(self, drivers=drivers)

    def equals(self, other: "Rows") -> bool:
        """Both have the same drivers."""
        pairs = zip(self._arrays(), other._arrays(), strict=True)
        return all(np.array_equal(ours, theirs, equal_nan=True) for ours, theirs in pairs)

    def _arrays(self) -> list[np.ndarray]:
        return [
            self.series,
            self.day,
            self.reported,
            self.sales,
            *(self.drivers[name] for name in sorted(self.drivers)),
        ]


def quarter(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) // 3


def quarter_days(number: int) -> tuple[int, int]:
    first, following = (np.array([number, number + 1]) * 3).astype("datetime64[M]").astype("datetime64[D]").astype(int)
    return int(first), int(following) - 1


def days_of(column: pa.ChunkedArray | pa.Array, missing: int = 0) -> np.ndarray:
    days = column.cast(pa.int32())
    return np.asarray(days.fill_null(missing) if days.null_count else days)


def positions(column: pa.ChunkedArray, names: pa.Array) -> np.ndarray:
    """Where each value of a dictionary column is in `names`, or -1."""
    parts = [np.empty(0, np.int32)]
    for chunk in column.chunks:
        if chunk.null_count == 0 and chunk.dictionary.equals(names):  # as in most files of a block's sales
            parts.append(chunk.indices.to_numpy())
        else:
            table = np.append(pc.index_in(chunk.dictionary, names).fill_null(-1).to_numpy(), np.int32(-1))
            parts.append(table.take(chunk.indices.fill_null(-1).to_numpy()))
    return np.concatenate(parts)


def rows_of(table: pa.Table, series: np.ndarray, event_names: list[str]) -> Rows:
    """`series` stands for the table's own column of names. Without a column that says so, no row is reported."""
    drivers = {}
    for name in set(table.column_names) - {"series_id", "date", "reported", "sales"}:
        if name == "event":
            codes = positions(table[name], pa.array(event_names, pa.string()))
            drivers[name] = np.where(codes < 0, np.nan, codes + 1.0)
        else:
            drivers[name] = table[name].to_numpy()
    reported = table["reported"].to_numpy() if "reported" in table.column_names else np.zeros(len(table), bool)
    return Rows(series, days_of(table["date"]), reported, table["sales"].to_numpy(), drivers)


def read_rows(storage: Storage, file: File, names: pa.Array, event_names: list[str]) -> Rows:
    """Those of the series in `names`."""
    table = storage.read_table(file, ("series_id", "event"))
    rows = rows_of(table, positions(table["series_id"], names), event_names)
    return rows.pick(rows.series >= 0)


def as_table(rows: Rows, names: pa.Array, event_names: list[str]) -> pa.Table:
    columns = {
        "series_id": pa.DictionaryArray.from_arrays(rows.series, names),
        "date": pa.array(rows.day, pa.int32()).cast(pa.date32()),
        "reported": pa.array(rows.reported),
    }
    for name, values in ({"sales": rows.sales} | rows.drivers).items():
        empty = np.isnan(values)
        if name == "event":
            codes = pa.array(np.nan_to_num(values - 1).astype(np.int32), mask=empty)
            columns[name] = pa.DictionaryArray.from_arrays(codes, pa.array(event_names, pa.string()))
        else:
            columns[name] = pa.array(values, mask=empty if empty.any() else None)
    return pa.table(columns)
