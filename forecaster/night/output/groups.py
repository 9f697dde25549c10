"""The totals of the catalogue and of each store, product and category, added up a block at a time."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.config import Settings
from forecaster.engine.spec import ModelSpec
from forecaster.periods import Evening
from forecaster.planning.launches.handover import COMMON_ERROR
from forecaster.sales.directory import EVERYTHING
from forecaster.sales.series import dates
from forecaster.uncertainty.distribution import Demand, Sums
from forecaster.uncertainty.levels import LEVELS, column_of
from forecaster.uncertainty.quantiles import Calibration, Units, between_records
from forecaster.uncertainty.totals import Totals, TotalsRecord

SUMS = len(Totals._fields) + 2  # the last two are of the error that launches have in common


def added_up(parts: list[pa.Table]) -> pa.Table:
    """Of tables from `GroupTables.sums_of`, with one row for each group."""
    table = pa.concat_tables(parts).combine_chunks()
    names = table["name"].chunk(0).dictionary_encode(null_encoding="encode")
    codes = table["level"].to_numpy() * len(names.dictionary) + names.indices.to_numpy()
    order = np.argsort(codes, kind="stable")
    starts = np.flatnonzero(np.diff(codes[order], prepend=-1))
    columns = {name: table[name].take(order[starts]) for name in ("level", "name", "member")}
    for name, joined in (("series", np.add), ("least", np.minimum), ("whole", np.logical_and)):
        columns[name] = joined.reduceat(table[name].to_numpy()[order], starts)
    return pa.table(columns | {"sums": _as_lists(np.add.reduceat(_sums_in(table)[order], starts))})


def _as_lists(sums: np.ndarray) -> pa.Array:
    return pa.ListArray.from_arrays(np.arange(len(sums) + 1, dtype=np.int32) * sums[0].size, sums.ravel())


def _sums_in(table: pa.Table) -> np.ndarray:
    """[group, sum, column]. The columns are the days of the horizon, and then the lead times."""
    return pc.list_flatten(table["sums"]).to_numpy().reshape(len(table), SUMS, -1)


class GroupTables:
    def __init__(self, groupings: list[str], settings: Settings, evening: Evening) -> None:
        self.levels = (EVERYTHING, *groupings)
        self.lead_times = np.array(settings.lead_times, np.int32)
        self.leads = np.arange(1, settings.horizon + 1, dtype=np.int32)
        self.quantiles = [*LEVELS, *settings.quantiles]
        self.evening = evening

    def sums_of(self, series: pa.Table, demand: Demand, calibration: Calibration, borrowed: np.ndarray) -> pa.Table:
        """What some series add to their groups. `borrowed` [n] is the weight of what a launch is like."""
        sums = Sums.of(demand, calibration, self.lead_times.tolist())
        mean = np.hstack([demand.mean, sums.mean])
        variance = np.hstack([demand.variance, sums.variance])
        common = COMMON_ERROR * borrowed[:, None] * mean
        own = {
            "member": series["series_id"],  # any one of a group's series
            "series": np.ones(len(series), np.int64),
            "least": demand.units.least,
            "whole": demand.units.whole,
            "sums": _as_lists(np.stack([*Totals.of_series(mean, variance), common, common**2], axis=1)),
        }
        names = [pa.repeat(EVERYTHING, len(series)), *(series[level] for level in self.levels[1:])]
        by_level = ({"level": np.full(len(series), level), "name": name} for level, name in enumerate(names))
        return pa.concat_tables(added_up([pa.table(keys | own)]) for keys in by_level)

    def tables(self, sums: pa.Table, record: TotalsRecord, spec: ModelSpec) -> dict[str, pa.Table]:
        """By their kind. A group of one series is only listed, since its rows are those of that series."""
        weights = self._from_record(spec)
        shared = weights @ record.shared_variance()
        outcomes = weights @ record.outcomes
        by_level = [
            self._of_level(name, sums.filter(pc.equal(sums["level"], i)), shared[:, i], outcomes)
            for i, name in enumerate(self.levels)
        ]
        return {kind: pa.concat_tables(tables[kind] for tables in by_level) for kind in by_level[0]}

    def _from_record(self, spec: ModelSpec) -> np.ndarray:
        """Weights [column, the record's column]. A day takes its band, and a lead time lies between the nearest two."""
        bands = len(spec.bands)
        own = np.eye(bands + len(spec.scored_lead_times))
        of_sums = between_records(self.lead_times, np.array(spec.scored_lead_times))
        return np.vstack([own[spec.bands.of_lead], of_sums @ own[[0, *range(bands, len(own))]]])

    def _of_level(self, name: str, groups: pa.Table, shared: np.ndarray, outcomes: np.ndarray) -> dict[str, pa.Table]:
        names = groups["name"]
        sizes, least, is_whole = (groups[column].to_numpy() for column in ("series", "least", "whole"))
        kept = np.flatnonzero(sizes > 1)
        *sums, common, common_squares = np.ascontiguousarray(_sums_in(groups)[kept].swapaxes(0, 1))
        totals = Totals(*sums)
        totals.variance[:] += common**2 - common_squares
        quantiles = totals.quantiles(shared, outcomes, Units(least[kept], is_whole[kept]), self.quantiles)
        horizon = len(self.leads)
        of_sums = quantiles[:, :, horizon:]
        of_sums[:] = np.maximum.accumulate(of_sums, axis=2)  # more days never sell less

        def table(columns: slice, **own: np.ndarray | pa.Array) -> pa.Table:
            rows = np.repeat(kept, len(range(totals.mean.shape[1])[columns]))
            keys = {
                "level": pa.repeat(name, len(rows)),
                "name": names.take(rows),
                "series": sizes[rows].astype(np.int32),
            }
            keys["as_of"] = dates(np.full(len(rows), self.evening.as_of))
            figures = {"forecast": totals.mean} | dict(zip(map(column_of, self.quantiles), quantiles, strict=True))
            return pa.table(keys | own | {column: values[:, columns].ravel() for column, values in figures.items()})

        days = dates(np.tile(self.evening.period.dated(self.evening.last_known + self.leads), len(kept)))
        lone = np.flatnonzero(sizes == 1)
        return {
            "group_forecasts": table(slice(horizon), date=days, horizon=np.tile(self.leads, len(kept))),
            "group_lead_time": table(slice(horizon, None), days=np.tile(self.lead_times, len(kept))),
            "lone_series": pa.table(
                {
                    "level": pa.repeat(name, len(lone)),
                    "name": names.take(lone),
                    "series_id": groups["member"].take(lone),
                }
            ),
        }
