"""A run, and what each of its steps returns. They may be on different machines, so results are kept in its folder."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict

from forecaster.checks.alerts import Findings
from forecaster.config import Settings
from forecaster.drivers.terms import Term
from forecaster.engine.pooled.parameters import PooledParameters
from forecaster.evaluate.scorecard import Scorecard
from forecaster.night.specs import read_pooled
from forecaster.periods import Period
from forecaster.sources.options import Roles
from forecaster.warehouse.commits import ALL_SLOTS, NO_SLOTS, Slots, batches_of, current
from forecaster.warehouse.history import Replacement
from forecaster.warehouse.manifest import DayTotal, Engine, File, Manifest, Parameters, SalesStore
from forecaster.warehouse.run_folders import RunFolder, new_run_id, read_rows
from forecaster.warehouse.snapshot import Snapshot
from forecaster.warehouse.storage.storage import Storage

PUBLISHED = ("published", "withdrawn")  # as the status of a run that has
Kind = Literal["first", "night", "rerun", "backfill", "unchanged"]


class Result(Findings):
    model_config = ConfigDict(extra="forbid")  # so that a run which began before an upgrade is not misread

    files: list[File] = []  # for the commit to list
    summary: str = ""  # for the task's log

    @classmethod
    def joined(cls, parts: Sequence["Result"]) -> Self:
        """Of blocks or shards: their counts are added up, and their lists put together."""
        whole: dict[str, Any] = {}
        for name in set(cls.model_fields) - {"summary"}:
            values = [getattr(part, name) for part in parts]
            whole[name] = sum(values) if cls.model_fields[name].annotation is int else list(chain(*values))
        return cls.model_construct(**whole)


class Begun(Result):
    """From `stage`."""

    as_of: int
    base: Manifest  # the latest commit when the run began
    period: Period
    roles: Roles  # of the source's columns
    days_to_come: dict[str, list[int]]  # that the source and the plan have rows for
    shards: int  # that have rows to load


class Prepared(Result):
    """Its files are the overrides and the launches, matched to the series."""

    kind: Kind
    as_of: int
    base: Manifest
    sales_store: SalesStore  # with what this run loaded
    engine: Engine
    schedule: list[Parameters]
    targets: File | None  # of the overrides in force
    quarantined: SalesStore | None = None  # what a blocked run loaded, where this run stops short of those days
    is_repair: bool = False  # whether it makes the published run's files again, and changes nothing else
    stock: File | None = None  # as it was read, if orders are to be made
    elsewhere: dict[str, list[File]] = {}  # the tables of forecasts that are models, by their names

    def is_built_on(self, manifest: Manifest, run_id: str) -> bool:
        """Whether the published run and the loaded sales are still those that this run began with."""
        is_own_quarantine = manifest.quarantine is not None and manifest.quarantine.run_id == run_id
        same_quarantine = is_own_quarantine or manifest.quarantined == self.base.quarantined
        return same_quarantine and manifest.run_id == self.base.run_id and manifest.sales_store == self.base.sales_store


class Grouped(BaseModel):
    """How the series are summed into totals."""

    by: list[list[bool]]  # from `grouping_for`
    flag_terms: tuple[Term, ...]
    number_terms: tuple[Term, ...]


class Learned(Result):
    engine: Engine  # now with its sample and its span
    shards: int
    is_resumable: bool  # whether the saved states mean anything to this run
    earliest_start: int  # the number of the first period that a state may start or resume from
    changeovers: dict[int, float]  # by day, the factor by which all prices changed their unit
    stock: list[File]  # by batch of blocks
    totals: Grouped | None


class Forecasted(Result):
    distributions: list[File] = []  # the models' own, by block
    whys: list[File] = []  # which lack what rivals take
    summed: list[File] = []  # each shard's parts of the totals
    history: list[Replacement] = []  # nights that are merged, or files without the day that is run again
    series: int = 0
    young: int = 0  # series whose first sale was in the last two weeks
    replayed: int = 0  # series that went back to an earlier checkpoint
    rebuilt: int = 0  # those of them that started afresh
    fits: int = 0  # pairs of series and model with enough days to be fitted
    failed: int = 0  # those of them whose model sleeps all the same
    answers: list[tuple[str, str, int]] = []  # counts of series, by stateless model and why its answer is not used
    failures: list[tuple[str, str]] = []  # the stateless models that raised, hung or could not be loaded, and why
    unplanned: int = 0  # series with a driver that has no plan for some day of the horizon
    unplanned_from: list[int] = []  # the first such day in each block
    block_totals: list[list[DayTotal]] = []  # [block, day]
    block_forecasts: list[list[float]] = []  # likewise, with what the plan adds

    @property
    def totals(self) -> list[DayTotal]:
        return [DayTotal(*map(sum, zip(*day, strict=True))) for day in zip(*self.block_totals, strict=True)]


class Reconciled(Result):
    """Its file has the factors that move the series toward their totals, if any do."""

    override_sums: list[list[int] | list[float]] = []  # `Sums`, field by field


class Adjusted(Result):
    to_gather: list[File] = []  # its parts of the totals and the orders
    overridden: int = 0  # series
    selling_while_shut: list[str] = []
    unmet: list[int] = []  # the rows of the overrides whose number cannot be met
    odd: list[int] = []  # those that may be slips


@dataclass(frozen=True)
class Run(RunFolder):
    settings: Settings  # the user's own
    asked_as_of: int | None = None
    rerun: bool = False
    slots: Slots = ALL_SLOTS  # the lists of files that it reads may lack those of others

    @classmethod
    def new(cls, settings: Settings, as_of: int | None = None, rerun: bool = False) -> "Run":
        return cls(Storage(settings.warehouse), new_run_id(), settings, as_of, rerun)

    def save_result(self, step: str, result: Result, shard: int | None = None) -> None:
        blocks = result.sales_store.blocks if isinstance(result, Prepared) else 1
        self.save(step if shard is None else f"{step}-{shard}", result, blocks)

    def within(self, slots: Slots) -> "Run":
        return replace(self, slots=slots)

    @cached_property
    def prepared(self) -> Prepared:
        return self.read("prepare", Prepared, self.slots)

    @cached_property
    def learned(self) -> Learned:
        return self.read("learn", Learned)

    @cached_property
    def forecasted(self) -> Forecasted:
        return Forecasted.joined([self.read(f"forecast-{shard}", Forecasted) for shard in range(self.learned.shards)])

    @cached_property
    def adjusted(self) -> Adjusted:
        return Adjusted.joined([self.read(f"adjust-{shard}", Adjusted) for shard in range(self.learned.shards)])

    @cached_property
    def as_loaded(self) -> Snapshot:
        """The warehouse with this run's sales and planner's tables."""
        fields = ("as_of", "sales_store", "engine", "schedule", "files")
        return Snapshot(self.storage, self.prepared.base).changed(**{n: getattr(self.prepared, n) for n in fields})

    @cached_property
    def snapshot(self) -> Snapshot:
        """The same, with what `learn` has found."""
        return self.as_loaded.changed(engine=self.learned.engine, files=self.prepared.files + self.learned.files)

    @cached_property
    def pooled(self) -> PooledParameters:
        return read_pooled(self.snapshot)

    @cached_property
    def scorecard(self) -> Scorecard:
        return Scorecard.of(self.pooled, self.snapshot.evening.period)

    @property
    def is_backfill(self) -> bool:
        return self.prepared.kind == "backfill"

    def status(self) -> str | None:
        """In `runs`."""
        rows = read_rows(self.storage, current(self.storage).files, "runs")
        return next((row["status"] for row in rows if row["run_id"] == self.id), None)

    def is_due(self) -> bool:
        return self.status() not in PUBLISHED and self.prepared.kind != "unchanged"

    def shards_after(self, step: str) -> int:
        if step == "stage":
            return self.read("stage", Begun).shards
        return self.learned.shards if self.has("learn") else 0

    def batches(self, shard: int) -> list[list[Slots]]:
        """A shard's blocks, by the part of the lists that has their files."""
        return batches_of(self.within(NO_SLOTS).prepared.sales_store.ranges(), shard, self.learned.shards)
