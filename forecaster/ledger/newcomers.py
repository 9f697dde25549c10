"""The series that a run would publish for the first time."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.ledger import trading
from forecaster.ledger.rows import DAY, ROW, days_of, read_rows
from forecaster.ledger.series import NOT_YET, read_series
from forecaster.warehouse.manifest import SLOTS, Ledger, of_kind
from forecaster.warehouse.store import Store


@dataclass(frozen=True)
class Newcomers:
    series: pa.Table
    published: pa.Table  # the other series, as they were published
    tallies: list[pa.Table]  # the newcomers' part of the trading table

    @classmethod
    def of(cls, store: Store, ledger: Ledger, published: Ledger, as_of: int) -> "Newcomers":
        before = _listed_by(read_series(store, published, 0, SLOTS), NOT_YET - 1)
        names, parts, tallies = before["series_id"].combine_chunks(), [], []
        for lo, hi in ledger.ranges():
            series = _listed_by(read_series(store, ledger, lo, hi), as_of)
            parts.append(new := series.filter(pc.invert(pc.is_in(series["series_id"], names))))
            first = days_of(new["_first_row"]).min(initial=NOT_YET)
            for file in of_kind(ledger.files, "sales", lo, hi):
                if first <= file.last:
                    rows = read_rows(store, file, new["series_id"].combine_chunks(), ledger.events)
                    tallies.append(trading.tally(rows, new, file.first, file.last))
        return cls(pa.concat_tables(parts).sort_by("series_id"), before, tallies)


def absent_on(store: Store, ledger: Ledger, series: pa.Table, day: int) -> list[str]:
    """The names of those of `series` that have no row on the day."""
    names, absent = series["series_id"].combine_chunks(), np.ones(len(series), bool)
    for file in of_kind(ledger.files, "sales"):
        if file.first <= day <= file.last:
            rows = read_rows(store, file, names, ledger.events)
            absent[rows[ROW][(rows[DAY] == day) & rows["reported"]]] = False
    return names.filter(absent).to_pylist()


def _listed_by(series: pa.Table, day: int) -> pa.Table:
    return series.filter(days_of(series["_first_row"], NOT_YET) <= day)
