"""The part of `check` that applies the overrides. It comes after the checks, and leaves the states alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.checks.alerts import Alert
from forecaster.numerics.arrays import match
from forecaster.periods import Period
from forecaster.pipeline.checkpoints import SavedDemand, read_demand
from forecaster.pipeline.context import RunContext
from forecaster.pipeline.output.ranges import RangeTables
from forecaster.pipeline.planner.directory import Directory
from forecaster.pipeline.planner.override_terms import IN_FORCE, Coverage
from forecaster.planning.overrides import Settled, settle, with_forecast
from forecaster.sales.loading.plans import SPECIFICITY
from forecaster.sales.rows import days_of
from forecaster.sales.series import dates, known_on, read_series, with_launch_series
from forecaster.text.messages import EXAMPLES, counted, listed
from forecaster.uncertainty.distribution import Distribution
from forecaster.warehouse.journal import read_rows
from forecaster.warehouse.manifest import KEY_BITS, SLOT_BITS, SLOTS, File, SalesStore
from forecaster.warehouse.schemas import UNIQUE
from forecaster.warehouse.storage.storage import Storage


@dataclass
class Overriding:
    """It is given the models' forecasts of all the series that it covers, and then gives theirs back overridden."""

    directory: Directory
    coverage: Coverage

    def __post_init__(self) -> None:
        self.model = np.zeros(len(self.coverage.members))  # by cell
        self.is_shut = np.zeros(len(self.model), bool)

    @classmethod
    def of(
        cls, storage: Storage, files: list[File], sales_store: SalesStore, as_of: int, period: Period, horizon: int
    ) -> "Overriding | None":
        rows = read_rows(storage, files, "overrides")
        if not any(row["status"] == IN_FORCE for row in rows):
            return None
        known = known_on(read_series(storage, sales_store, 0, SLOTS), as_of)
        directory = Directory(with_launch_series(storage, files, known, 0, SLOTS))
        return cls(
            directory, Coverage.of(rows, directory, period, period.last_known(as_of, sales_store.period), horizon)
        )

    @cached_property
    def slots(self) -> np.ndarray:
        """Of the series that it covers."""
        return self.directory.table["_key"].to_numpy()[np.unique(self.coverage.members)] >> (KEY_BITS - SLOT_BITS)

    def with_fellows(self, names: set[str]) -> set[str]:
        """With the series that share a group's number with any of them, and so move when they do."""
        coverage = self.coverage
        is_number = ~np.isnan(coverage.overrides.number)[coverage.claims.override]
        override = coverage.claims.override[is_number]
        member = coverage.members[coverage.claims.cell[is_number]]
        chosen = np.zeros(len(self.directory.names), bool)
        chosen[[self.directory.position[name] for name in names]] = True
        while not chosen[fellows := member[np.isin(override, override[chosen[member]])]].all():
            chosen[fellows] = True
        return set(self.directory.names[chosen])

    def add(self, series: pa.Table, forecast: np.ndarray, shut: np.ndarray) -> None:
        cells, rows = self._cells_of(series)
        self.model[cells] = forecast[rows, self.coverage.leads[cells]]
        self.is_shut[cells] = shut[rows, self.coverage.leads[cells]]

    def add_published(self, table: pa.Table, period: Period, last_known: int) -> None:
        """All cells, from the stored table `overridden`. It lacks those that a span skipped for being shut."""
        coverage = self.coverage
        members = pc.index_in(table["series_id"], self.directory.table["series_id"].combine_chunks()).to_numpy()
        leads = period.number(days_of(table["date"])) - last_known - 1
        horizon = coverage.leads.max() + 1
        rows = match(coverage.members * horizon + coverage.leads, members.astype(np.int64) * horizon + leads)
        self.model = np.append(table["model_forecast"].to_numpy(), 0.0)[rows]
        self.is_shut = np.append(table["is_shut"].to_numpy(), True)[rows]

    @cached_property
    def settled(self) -> Settled:
        return settle(self.model, self.is_shut, self.coverage.claims, self.coverage.overrides)

    def applied(self, series: pa.Table, model: Distribution) -> Distribution:
        cells, rows = self._cells_of(series)
        overrides = self.coverage.overrides
        states_a_series = ~np.isnan(overrides.number) & (overrides.specificity == SPECIFICITY["series_id"])
        forecast = model.mean.copy()
        is_stated = np.zeros(forecast.shape, bool)
        forecast[rows, self.coverage.leads[cells]] = self.settled.forecast[cells]
        holding = self.settled.override[cells]
        is_stated[rows, self.coverage.leads[cells]] = (holding >= 0) & states_a_series[holding]
        return with_forecast(model, forecast, is_stated)

    def _cells_of(self, series: pa.Table) -> tuple[np.ndarray, np.ndarray]:
        """The cells of these series, and the row of each. A series' cells lie together."""
        positions = np.array([self.directory.position[name] for name in series["series_id"].to_pylist()])
        first = np.searchsorted(self.coverage.members, positions)
        end = np.searchsorted(self.coverage.members, positions + 1)
        rows = np.repeat(np.arange(len(positions)), end - first)
        return first[rows] + np.arange(len(rows)) - np.searchsorted(rows, rows), rows

    def table(self, as_of: int, period: Period, last_known: int) -> pa.Table:
        """The stored table `overridden`."""
        leads = self.coverage.leads + 1
        reasons = pa.array([row["reason"] for row in self.coverage.rows], pa.string())
        columns = {
            "series_id": self.directory.table["series_id"].take(self.coverage.members),
            "as_of": dates(np.full(len(leads), as_of)),
            "date": dates(period.dated(last_known + leads)),
            "forecast": self.settled.forecast,
            "model_forecast": self.model,
            "is_shut": self.is_shut,
            "reason": reasons.take(self.settled.override.clip(0)),
        }
        return pa.table(columns).filter(self.settled.override >= 0)

    def alerts(self) -> Iterator[Alert]:
        if names := [self.coverage.rows[row]["target"] for row in self.settled.unmet]:
            message = f"More specific overrides leave no way to meet the number for {listed(names, EXAMPLES)}."
            action = "They hold, so the group's total differs from its number. Bring the rows into line."
            yield Alert("unmet_overrides", "warning", "catalogue", len(names), 1, message, action)
        if len(members := np.unique(self.coverage.members[self.is_shut & (self.settled.forecast > 0)])):
            examples = listed(self.directory.names[members], EXAMPLES)
            message = (
                f"An override gives sales to a day on which the shop is shut, or the series not on sale: {examples}."
            )
            action = "The override holds. If the day will not sell, take it out."
            yield Alert("shut_overrides", "warning", "catalogue", len(members), 1, message, action)


def _overriding(storage: Storage, context: RunContext) -> Overriding | None:
    horizon = context.settings.horizon
    return Overriding.of(storage, context.files, context.sales_store, context.as_of, context.period, horizon)


def overridden_blocks(storage: Storage, context: RunContext) -> list[int]:
    """By their first slots."""
    overriding = _overriding(storage, context)
    width = SLOTS // context.sales_store.blocks
    return np.unique(overriding.slots // width * width).tolist() if overriding else []


def apply_overrides(storage: Storage, context: RunContext, demand_files: list[File]) -> None:
    """The blocks that they touch get new files in `context`, which take the place of the shards' own."""
    if (overriding := _overriding(storage, context)) is None:
        return
    sales_store = context.sales_store
    touched = [file for file in demand_files if file.lo in context.overridden_blocks]
    for file in touched:
        series, saved = read_demand(storage, file, sales_store, context.files)
        assert saved.shut is not None
        overriding.add(series, saved.demand.mean, saved.shut)
    for file in touched:
        series, saved = read_demand(storage, file, sales_store, context.files)
        distribution = overriding.applied(series, saved.distribution(context.spec().bands.of_lead))
        context.files += _written(storage, context, file, series, saved, distribution)
    if len(table := overriding.table(context.as_of, context.period, context.last_known)):
        path = f"data/{context.run_id}/overridden.parquet"
        tags = {"first": context.as_of, "last": context.as_of}
        context.files.append(storage.write_table("overridden", path, table, UNIQUE, **tags))
    context.alerts += [] if context.repair else overriding.alerts()
    count = counted(len(overriding.coverage.rows), "override")
    context.notes.append(f"Applied {count} to {len(overriding.slots):,} series.")


def _written(
    storage: Storage, context: RunContext, block: File, series: pa.Table, saved: SavedDemand, demand: Distribution
) -> list[File]:
    tags = {"lo": block.lo, "hi": block.hi, "first": context.as_of, "last": context.as_of}
    ranges = RangeTables(series, demand, context.settings, context.period, context.as_of, context.last_known)
    prefix = f"data/{context.run_id}/overridden"
    return [
        storage.write_table("forecasts", f"{prefix}-forecasts-{block.lo}.parquet", ranges.forecasts(), UNIQUE, **tags),
        storage.write_table("lead_time", f"{prefix}-lead_time-{block.lo}.parquet", ranges.lead_time(), UNIQUE, **tags),
        saved._replace(demand=demand.demand, moments=None, shut=None, opinion=None).write(
            storage, f"{prefix}-demand-{block.lo}.npz", **tags
        ),
    ]
