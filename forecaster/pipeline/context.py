"""A run in progress. Its steps may be on different machines, so each leaves a document in the run's folder."""

from typing import Literal, TypeVar

from pydantic import BaseModel

from forecaster.checks.alerts import Alert
from forecaster.config import Settings
from forecaster.engine.resume import GRACE_DAYS
from forecaster.engine.spec import ModelSpec
from forecaster.errors import DamagedFileError, WarehouseError
from forecaster.periods import Period
from forecaster.pipeline.specs import engine_settings, make_spec, panel_reader
from forecaster.sales.panels import PanelReader
from forecaster.sources.reading import DataIssue
from forecaster.warehouse.manifest import DayTotal, Engine, File, Manifest, Parameters, SalesStore
from forecaster.warehouse.run_folders import RUN_ID
from forecaster.warehouse.storage.storage import Storage

Kind = Literal["first", "night", "rerun", "backfill", "unchanged"]
Step = Literal["ingest", "learn", "check"]
Document = TypeVar("Document", bound=BaseModel)


class RunContext(BaseModel):
    """What the steps so far have found out. `ingest` makes it, and `learn` and `check` add to it."""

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
    # From `learn` on:
    shards: int = 0
    resumable: bool = False  # whether the saved states mean anything to this run
    earliest_start: int = 0  # the number of the first period that a state may start or resume from
    changeovers: dict[int, float] = {}  # by day, the factor by which all prices changed their unit
    files: list[File] = []
    alerts: list[Alert] = []  # most come from `check`

    @classmethod
    def after(cls, step: Step, storage: Storage, run_id: str) -> "RunContext":
        return _read(cls, storage, run_id, step)

    def save_after(self, step: Step, storage: Storage) -> None:
        _write(self, storage, self.run_id, step)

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
    issues: list[DataIssue] = []
    series: int = 0
    young: int = 0  # series whose first sale was in the last two weeks
    replayed: int = 0  # series that went back to an earlier checkpoint
    rebuilt: int = 0  # those of them that started afresh
    fits: int = 0  # pairs of series and model with enough days to be fitted
    failed: int = 0  # those of them whose model sleeps all the same
    unplanned: int = 0  # series with a driver that has no plan for some day of the horizon
    first_unplanned_day: int | None = None
    totals: list[DayTotal] = []  # by day of the horizon
    forecast_by_day: list[float] = []  # of all series, with what the plan adds

    @classmethod
    def of_shard(cls, storage: Storage, run_id: str, shard: int) -> "Advanced":
        return _read(cls, storage, run_id, f"advance-{shard}")

    @classmethod
    def of_run(cls, storage: Storage, context: RunContext) -> "Advanced":
        return cls.joined([cls.of_shard(storage, context.run_id, shard) for shard in range(context.shards)])

    @classmethod
    def joined(cls, parts: list["Advanced"]) -> "Advanced":
        whole = cls()
        for name in set(cls.model_fields) - {"first_unplanned_day", "totals", "forecast_by_day"}:
            setattr(whole, name, sum((getattr(part, name) for part in parts), getattr(whole, name)))
        days = [part.first_unplanned_day for part in parts if part.first_unplanned_day is not None]
        whole.first_unplanned_day = min(days, default=None)
        for of_day in zip(*(part.totals for part in parts if part.totals), strict=True):
            whole.totals.append(DayTotal(sum(total.forecast for total in of_day), sum(total.shut for total in of_day)))
        by_part = [part.forecast_by_day for part in parts if part.forecast_by_day]
        whole.forecast_by_day = [sum(of_day) for of_day in zip(*by_part, strict=True)]
        return whole

    def save(self, storage: Storage, run_id: str, shard: int) -> None:
        _write(self, storage, run_id, f"advance-{shard}")


def _write(document: BaseModel, storage: Storage, run_id: str, step: str) -> None:
    storage.write_bytes(f"data/{run_id}/{step}.json", document.model_dump_json().encode())


def _read(kind: type[Document], storage: Storage, run_id: str, step: str) -> Document:
    if not RUN_ID.fullmatch(run_id):
        raise WarehouseError(f"{run_id!r} is not the id of a run.")
    try:
        return storage.read_checked(f"data/{run_id}/{step}.json", kind.model_validate_json)
    except DamagedFileError as error:
        raise WarehouseError(
            f"Run {run_id} has no result of its step {step} in {storage.root}. The run is over, that step has not run, "
            "it ran before an upgrade, or the workers do not share the warehouse. Start a new run."
        ) from error
