"""The two tables that a block's distribution alone makes: `forecasts` and `lead_time`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from forecaster.config import Settings
from forecaster.numerics.rounding import rounded
from forecaster.periods import Evening
from forecaster.sales.series import dates
from forecaster.uncertainty.distribution import Distribution, Sums
from forecaster.uncertainty.levels import LEVELS, column_of


@dataclass
class RangeTables:
    series: pa.Table
    distribution: Distribution
    settings: Settings
    evening: Evening

    @cached_property
    def leads(self) -> np.ndarray:
        return np.arange(1, self.settings.horizon + 1, dtype=np.int32)

    def forecasts(self) -> pa.Table:
        keys = self.each_day() | {"horizon": np.tile(self.leads, len(self.series))}
        return pa.table(keys | self._mean_and_quantiles(self.distribution))

    def lead_time(self) -> pa.Table:
        sums = self.distribution.sums(self.settings.lead_times)
        days = np.tile(sums.lead_times.astype(np.int32), len(self.series))
        return pa.table(self.each_series(len(sums.lead_times)) | {"days": days} | self._mean_and_quantiles(sums))

    def of_rows(self, rows: np.ndarray) -> dict:
        """The key columns."""
        names = self.series["series_id"].combine_chunks()
        return {"series_id": text_column(rows, names), "as_of": dates(np.full(len(rows), self.evening.as_of))}

    def each_series(self, times: int) -> dict:
        return self.of_rows(np.repeat(np.arange(len(self.series)), times))

    def each_day(self) -> dict:
        days = self.evening.period.dated(self.evening.last_known + self.leads)
        return self.each_series(len(self.leads)) | {"date": dates(np.tile(days, len(self.series)))}

    def _mean_and_quantiles(self, distribution: Distribution | Sums) -> dict:
        levels = [*LEVELS, *self.settings.quantiles]
        by_level = zip(levels, rounded(distribution.quantiles(levels)), strict=True)
        return {"forecast": distribution.mean.ravel()} | {column_of(level): own.ravel() for level, own in by_level}


def text_column(codes: np.ndarray, texts: list[str] | pa.Array, empty: np.ndarray | None = None) -> pa.Array:
    """texts[code] for each code."""
    return pa.DictionaryArray.from_arrays(pa.array(codes.astype(np.int32), mask=empty), texts)


def number_column(values: np.ndarray) -> pa.Array:
    return pa.array(values.ravel().astype(float, copy=False), mask=~np.isfinite(values.ravel()))


def _offsets(kept: np.ndarray) -> np.ndarray:
    return np.append(0, np.cumsum(np.count_nonzero(kept, axis=1))).astype(np.int32)


def list_column(values: np.ndarray, kept: np.ndarray) -> pa.Array:
    """A list per row of values [m, k], of those that are kept."""
    if kept.all():
        return pa.ListArray.from_arrays(np.arange(len(kept) + 1, dtype=np.int32) * kept.shape[1], values.ravel())
    return pa.ListArray.from_arrays(_offsets(kept), values[kept])


def map_column(keys: list[str], values: np.ndarray) -> pa.Array:
    """A map per row of values [m, len(keys)], of those that are finite."""
    kept = np.isfinite(values)
    return pa.MapArray.from_arrays(
        _offsets(kept), text_column(np.nonzero(kept)[1], pa.array(keys, pa.string())), values[kept]
    )
