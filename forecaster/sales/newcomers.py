"""The series that a run would publish for the first time."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.sales import trading
from forecaster.sales.rows import days_of, read_rows
from forecaster.sales.series import NOT_YET, by_name, in_slots, known_on, stored_series
from forecaster.warehouse.manifest import SalesStore, key_of, of_kind
from forecaster.warehouse.storage.storage import Storage


@dataclass(frozen=True)
class Newcomers:
    series: pa.Table
    published: pa.Table  # the other series, as they were published. They are sorted only if there are newcomers
    tallies: list[pa.Table]  # the newcomers' part of the trading table

    @classmethod
    def of(
        cls, storage: Storage, sales_store: SalesStore, published: SalesStore, as_of: int, successors: list[str]
    ) -> "Newcomers":
        """A successor is not among them, since its rows take the place of its predecessor's."""
        before = known_on(stored_series(storage, published), NOT_YET - 1)
        keys = np.append(before["_key"].to_numpy(), np.array(list(map(key_of, successors)), np.int64))
        series = known_on(stored_series(storage, sales_store), as_of)
        new = by_name(series.filter(pc.invert(pc.is_in(series["_key"], pa.array(keys)))))
        return cls(new, by_name(before) if len(new) else before, tallies_of(storage, sales_store, new))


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


def sales_on(storage: Storage, sales_store: SalesStore, series: pa.Table, days: np.ndarray) -> np.ndarray:
    """[series, days], for days in order. NaN where there is no row."""
    names = series["series_id"].combine_chunks()
    sales = np.full((len(series), len(days)), np.nan, np.float32)
    for file in of_kind(sales_store.files, "sales"):
        if file.first <= days[-1] and days[0] <= file.last:
            rows = read_rows(storage, file, names, sales_store.event_names)
            rows = rows.pick(rows.reported & np.isin(rows.day, days))
            sales[rows.series, np.searchsorted(days, rows.day)] = np.nan_to_num(rows.sales)
    return sales


def absent_on(storage: Storage, sales_store: SalesStore, series: pa.Table, day: int) -> list[str]:
    """The names of those of `series` that have no row on the day."""
    is_absent = np.isnan(sales_on(storage, sales_store, series, np.array([day]))[:, 0])
    return series["series_id"].filter(is_absent).to_pylist()
