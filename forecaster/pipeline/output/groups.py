"""The totals of the catalogue and of each store, product and category, added up a block at a time."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from forecaster.config import Settings
from forecaster.engine.spec import ModelSpec
from forecaster.periods import Period
from forecaster.planning.launches import COMMON_ERROR
from forecaster.sales.series import dates
from forecaster.uncertainty.calibration import Calibration, between_records
from forecaster.uncertainty.distribution import Sums
from forecaster.uncertainty.levels import LEVELS, column_of
from forecaster.uncertainty.quantiles import Units
from forecaster.uncertainty.sums import Demand
from forecaster.uncertainty.totals import Totals, TotalsRecord

EVERYTHING = "all"


@dataclass
class _Level:
    """The groups of one level. Columns are the days of the horizon, and then the lead times."""

    rows: dict[str | None, int] = field(default_factory=dict)  # by name
    sums: np.ndarray | None = None  # [group, sum, column], with room for more groups. `GroupTables.add` lists the sums
    members: list[tuple[np.ndarray, pa.ChunkedArray, Units]] = field(default_factory=list)  # by block

    def add(self, names: pa.ChunkedArray, series_ids: pa.ChunkedArray, parts: np.ndarray, units: Units) -> None:
        coded = names.combine_chunks().dictionary_encode(null_encoding="encode")
        own = coded.indices.to_numpy()
        rows = np.array([self.rows.setdefault(name, len(self.rows)) for name in coded.dictionary.to_pylist()])
        if self.sums is None or len(self.sums) < len(self.rows):
            grown = np.zeros((2 * len(self.rows), *parts.shape[1:]))
            if self.sums is not None:
                grown[: len(self.sums)] = self.sums
            self.sums = grown
        starts = np.append(0, np.bincount(own).cumsum()[:-1])
        self.sums[rows] += np.add.reduceat(parts[np.argsort(own, kind="stable")], starts)
        self.members.append((rows[own], series_ids, units))


class GroupTables:
    def __init__(self, groupings: list[str], settings: Settings, period: Period, as_of: int) -> None:
        self.levels = {name: _Level() for name in (EVERYTHING, *groupings)}
        self.lead_times = np.array(settings.lead_times, np.int32)
        self.leads = np.arange(1, settings.horizon + 1, dtype=np.int32)
        self.quantiles = [*LEVELS, *settings.quantiles]
        self.period = period
        self.as_of = as_of

    def add(self, series: pa.Table, demand: Demand, calibration: Calibration, borrowed: np.ndarray) -> None:
        """`borrowed` [n] is the weight of what a launch is like."""
        sums = Sums.of(demand, calibration, self.lead_times.tolist())
        mean = np.hstack([demand.mean, sums.mean])
        variance = np.hstack([demand.variance, sums.variance])
        common = COMMON_ERROR * borrowed[:, None] * mean
        parts = np.stack([*Totals.of_series(mean, variance), common, common**2], axis=1)
        for name, level in self.levels.items():
            names = pa.chunked_array([pa.repeat(EVERYTHING, len(series))]) if name == EVERYTHING else series[name]
            level.add(names, series["series_id"], parts, demand.units)

    def tables(self, record: TotalsRecord, spec: ModelSpec, last_known: int) -> dict[str, pa.Table]:
        """By their kind. A group of one series is only listed, since its rows are those of that series."""
        weights = self._from_record(spec)
        shared = weights @ record.shared_variance()
        outcomes = weights @ record.outcomes
        by_level = [self._of_level(name, shared[:, i], outcomes, last_known) for i, name in enumerate(self.levels)]
        return {kind: pa.concat_tables(tables[kind] for tables in by_level) for kind in by_level[0]}

    def _from_record(self, spec: ModelSpec) -> np.ndarray:
        """Weights [column, the record's column]. A day takes its band, and a lead time lies between the nearest two."""
        bands = len(spec.bands)
        own = np.eye(bands + len(spec.scored_lead_times))
        of_sums = between_records(self.lead_times, np.array(spec.scored_lead_times))
        return np.vstack([own[spec.bands.of_lead], of_sums @ own[[0, *range(bands, len(own))]]])

    def _of_level(self, name: str, shared: np.ndarray, outcomes: np.ndarray, last_known: int) -> dict[str, pa.Table]:
        level = self.levels[name]
        assert level.sums is not None
        names = pa.array(list(level.rows), pa.string())
        rows_by_block, ids_by_block, units_by_block = zip(*level.members, strict=True)
        group = np.concatenate(rows_by_block)
        sizes = np.bincount(group)
        least = np.full(len(sizes), np.inf)
        np.minimum.at(least, group, np.concatenate([units.least for units in units_by_block]))
        is_whole = np.bincount(group, np.concatenate([units.whole for units in units_by_block])) == sizes

        kept = np.flatnonzero(sizes > 1)
        *sums, common, common_squares = np.ascontiguousarray(level.sums[kept].swapaxes(0, 1))
        totals = Totals(*sums)
        totals.variance[:] += common**2 - common_squares
        quantiles = totals.quantiles(shared, outcomes, Units(least[kept], is_whole[kept]), self.quantiles)
        horizon = len(self.leads)
        quantiles[:, :, horizon:] = np.maximum.accumulate(
            quantiles[:, :, horizon:], axis=2
        )  # more days never sell less

        def table(columns: slice, **own: np.ndarray | pa.Array) -> pa.Table:
            rows = np.repeat(kept, len(range(totals.mean.shape[1])[columns]))
            keys = {
                "level": pa.repeat(name, len(rows)),
                "name": names.take(rows),
                "series": sizes[rows].astype(np.int32),
            }
            keys["as_of"] = dates(np.full(len(rows), self.as_of))
            figures = {"forecast": totals.mean} | dict(zip(map(column_of, self.quantiles), quantiles, strict=True))
            return pa.table(keys | own | {column: values[:, columns].ravel() for column, values in figures.items()})

        days = dates(np.tile(self.period.dated(last_known + self.leads), len(kept)))
        lone = np.flatnonzero(sizes[group] == 1)
        series_ids = pa.chunked_array([chunk for ids in ids_by_block for chunk in ids.chunks], pa.string())
        return {
            "group_forecasts": table(slice(horizon), date=days, horizon=np.tile(self.leads, len(kept))),
            "group_lead_time": table(slice(horizon, None), days=np.tile(self.lead_times, len(kept))),
            "lone_series": pa.table(
                {
                    "level": pa.repeat(name, len(lone)),
                    "name": names.take(group[lone]),
                    "series_id": series_ids.take(lone),
                }
            ),
        }
