"""The series that a run would publish for the first time."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.sales import trading
from forecaster.sales.rows import days_of, read_rows
from forecaster.sales.series import NOT_YET, in_slots, known_on, read_series
from forecaster.warehouse.manifest import SLOTS, SalesStore, of_kind
from forecaster.warehouse.storage.storage import Storage


@dataclass(frozen=True)
class Newcomers:
    series: pa.Table
    published: pa.Table  # the other series, as they were published
    tallies: list[pa.Table]  # the newcomers' part of the trading table

    @classmethod
    def of(
        cls, storage: Storage, sales_store: SalesStore, published: SalesStore, as_of: int, successors: list[str]
    ) -> "Newcomers":
        """A successor is not among them, since its rows take the place of its predecessor's."""
        before = known_on(read_series(storage, published, 0, SLOTS), NOT_YET - 1)
        names = pa.concat_arrays([before["series_id"].combine_chunks(), pa.array(successors, pa.string())])
        series = known_on(read_series(storage, sales_store, 0, SLOTS), as_of)
        new = series.filter(pc.invert(pc.is_in(series["series_id"], names)))
        return cls(new, before, tallies_of(storage, sales_store, new))


def tallies_of(storage: Storage, sales_store: SalesStore, series: pa.Table, since: int = -NOT_YET) -> list[pa.Table]:
    """Some series' part of the trading table, from the quarter of `since` on."""
    tallies = []
    for lo, hi in sales_store.ranges() if len(series) else ():
        own = in_slots(series, lo, hi)
        first = max(days_of(own["_first_row"]).min(initial=NOT_YET), since)
        for file in of_kind(sales_store.files, "sales", lo, hi):
            if first <= file.last:
                rows = read_rows(storage, file, own["series_id"].combine_chunks(), sales_store.event_names)
                tallies.append(trading.tally(rows, own, file.first, file.last, sales_store.period))
    return tallies


def absent_on(storage: Storage, sales_store: SalesStore, series: pa.Table, day: int) -> list[str]:
    """The names of those of `series` that have no row on the day."""
    names = series["series_id"].combine_chunks()
    absent = np.ones(len(series), bool)
    for file in of_kind(sales_store.files, "sales"):
        if file.first <= day <= file.last:
            rows = read_rows(storage, file, names, sales_store.event_names)
            absent[rows.series[(rows.day == day) & rows.reported]] = False
    return names.filter(absent).to_pylist()
