"""A run in progress. Its steps may be on different machines, so each leaves a document in the run's folder."""

from functools import reduce
from operator import iadd
from typing import Literal

from pydantic import BaseModel, ConfigDict

from forecaster.checks.alerts import Alert
from forecaster.config import Settings
from forecaster.engine.carrying.change import SpecChange
from forecaster.engine.resume import GRACE_DAYS
from forecaster.engine.spec import ModelSpec
from forecaster.periods import Period
from forecaster.pipeline.ordering.age import Evening
from forecaster.pipeline.specs import change_of_spec, engine_settings, make_spec, panel_reader
from forecaster.sales.panels import PanelReader
from forecaster.sources.reading import DataIssue
from forecaster.warehouse.documents import ALL_SLOTS, Slots, batches_of, slots_of
from forecaster.warehouse.history import Merged
from forecaster.warehouse.manifest import DayTotal, Engine, File, Manifest, Parameters, SalesStore
from forecaster.warehouse.run_folders import read_result, save_result
from forecaster.warehouse.storage.storage import Storage

Kind = Literal["first", "night", "rerun", "backfill", "unchanged"]
Step = Literal["ingest", "learn", "check"]


class RunContext(BaseModel):
    """What the steps so far have found out. `ingest` makes it, and `learn` and `check` add to it."""

    model_config = ConfigDict(extra="forbid")  # so that a run which began before an upgrade is not misread

    run_id: str
    kind: Kind
    as_of: int
    base: Manifest  # the latest commit when the run began
    sales_store: SalesStore  # with what this run loaded
    engine: Engine
    schedule: list[Parameters]
    quarantined: SalesStore | None = None  # what a blocked run loaded, where this run stops short of those days
    repair: bool = False  # whether it makes the published run's files again, and changes nothing else
    issues: list[DataIssue] = []
    notes: list[str] = []
    stock: File | None = None  # as it was read, if orders are to be made
    planner: list[File] = []  # the overrides and the launches, matched to the series
    elsewhere: list[File] = []  # the tables of forecasts that are models, by block. No commit lists them
    # From `learn` on:
    shards: int = 0
    resumable: bool = False  # whether the saved states mean anything to this run
    carries_over: bool = False  # whether they are of another pool or horizon
    override_targets: dict[int, File] = {}  # by shard, for those that have any. No commit lists them
    stock_of_shards: dict[int, File] = {}  # nor these
    earliest_start: int = 0  # the number of the first period that a state may start or resume from
    changeovers: dict[int, float] = {}  # by day, the factor by which all prices changed their unit
    files: list[File] = []
    alerts: list[Alert] = []  # most come from `check`

    @classmethod
    def after(cls, step: Step, storage: Storage, run_id: str, slots: Slots = ALL_SLOTS) -> "RunContext":
        return read_result(cls, storage, run_id, step, slots)

    def save_after(self, step: Step, storage: Storage) -> None:
        save_result(self, storage, self.run_id, step, self.sales_store.blocks)

    @property
    def settings(self) -> Settings:
        """Those that the state depends on, as they were when the run began."""
        return engine_settings(self.engine)

    @property
    def period(self) -> Period:
        return self.engine.period

    @property
    def last_known(self) -> int:
        """`as_of` as the engine counts: the number of the last period whose sales are all known."""
        return self.period.last_known(self.as_of, self.sales_store.period)

    @property
    def evening(self) -> Evening:
        return Evening(self.as_of, self.period, self.sales_store.period)

    @property
    def slots_of_shards(self) -> list[Slots]:
        blocks = self.sales_store.ranges()
        by_shard = (batches_of(blocks, shard, self.shards) for shard in range(self.shards))
        return [slots_of(batches[0] + batches[-1]) for batches in by_shard]

    def as_of_after(self, number: int) -> int:
        """The first `as_of` on which that period is known."""
        is_added_up = self.period != self.sales_store.period
        return self.period.last_day(number) if is_added_up else self.period.dated(number)

    @property
    def warm_up(self) -> int:
        return self.period.count(self.settings.warm_up_days)

    def start_from(self, checkpoint_days: list[int]) -> None:
        """Settles `earliest_start`."""
        longest_warm_up = self.last_known - self.warm_up - self.period.count(GRACE_DAYS)
        self.earliest_start = min([longest_warm_up, *checkpoint_days])

    def spec(self) -> ModelSpec:
        return make_spec(self.settings, self.schedule, self.period, self.sales_store.period)

    def spec_change(self) -> SpecChange | None:
        return change_of_spec(self.base, self.engine, self.spec()) if self.carries_over else None

    def reader(self, storage: Storage) -> PanelReader:
        return panel_reader(storage, self.sales_store, self.engine, self.as_of, self.earliest_start, self.changeovers)

    def files_with(self, result: "Advanced") -> list[File]:
        """All that the run has written. A block's file that overrides have changed takes the place of its shard's."""
        changed = {(file.kind, file.lo) for file in self.files}
        return list(
            dict.fromkeys([*self.files, *(file for file in result.files if (file.kind, file.lo) not in changed)])
        )

    def builds_on(self, manifest: Manifest) -> bool:
        """Whether the published run and the loaded sales are still those that this run began with."""
        is_own_quarantine = manifest.quarantine is not None and manifest.quarantine.run_id == self.run_id
        same_quarantine = is_own_quarantine or manifest.quarantined == self.base.quarantined
        return same_quarantine and manifest.run_id == self.base.run_id and manifest.sales_store == self.base.sales_store


class Advanced(BaseModel):
    """What the step `advance` came to, for a block, a shard or the whole run."""

    files: list[File] = []
    merged: list[Merged] = []  # of the history
    to_gather: list[File] = []  # its parts of the totals and the orders
    to_override: list[File] = []  # the demand of the blocks whose parts wait for the overrides
    issues: list[DataIssue] = []
    series: int = 0
    young: int = 0  # series whose first sale was in the last two weeks
    replayed: int = 0  # series that went back to an earlier checkpoint
    rebuilt: int = 0  # those of them that started afresh
    fits: int = 0  # pairs of series and model with enough days to be fitted
    failed: int = 0  # those of them whose model sleeps all the same
    answers: list[tuple[str, str, int]] = []  # counts of series, by stateless model and why its answer is not used
    failures: list[tuple[str, str]] = []  # the stateless models that raised, hung or could not be loaded, and why
    unplanned: int = 0  # series with a driver that has no plan for some day of the horizon
    first_unplanned_day: int | None = None
    totals: list[DayTotal] = []  # by day of the horizon
    forecast_by_day: list[float] = []  # of all series, with what the plan adds

    @classmethod
    def of_shard(cls, storage: Storage, run_id: str, shard: int) -> "Advanced":
        return read_result(cls, storage, run_id, f"advance-{shard}")

    @classmethod
    def of_run(cls, storage: Storage, context: RunContext) -> "Advanced":
        return cls.joined([cls.of_shard(storage, context.run_id, shard) for shard in range(context.shards)])

    @classmethod
    def joined(cls, parts: list["Advanced"]) -> "Advanced":
        whole = cls()
        for name in set(cls.model_fields) - {"first_unplanned_day", "totals", "forecast_by_day"}:
            setattr(whole, name, reduce(iadd, (getattr(part, name) for part in parts), getattr(whole, name)))
        days = [part.first_unplanned_day for part in parts if part.first_unplanned_day is not None]
        whole.first_unplanned_day = min(days, default=None)
        for of_day in zip(*(part.totals for part in parts if part.totals), strict=True):
            whole.totals.append(DayTotal(sum(total.forecast for total in of_day), sum(total.shut for total in of_day)))
        by_part = [part.forecast_by_day for part in parts if part.forecast_by_day]
        whole.forecast_by_day = [sum(of_day) for of_day in zip(*by_part, strict=True)]
        return whole

    def save(self, storage: Storage, run_id: str, shard: int) -> None:
        save_result(self, storage, run_id, f"advance-{shard}")
