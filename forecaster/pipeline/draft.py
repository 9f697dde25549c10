"""A run in progress. Its steps may be on different machines, so each leaves a document in the run's folder."""

from typing import Literal, TypeVar

from pydantic import BaseModel

from forecaster.config import Settings
from forecaster.errors import DamagedFileError, WarehouseError
from forecaster.evaluate.alerts import Alert
from forecaster.ingest.reading import DataIssue
from forecaster.ledger.frames import Frames
from forecaster.pipeline.recipes import engine_frames, engine_settings
from forecaster.warehouse.manifest import Engine, File, Ledger, Manifest, Parameters
from forecaster.warehouse.run_folders import RUN_ID
from forecaster.warehouse.store import Store

Kind = Literal["first", "night", "rerun", "backfill", "unchanged"]
Document = TypeVar("Document", bound=BaseModel)


class Draft(BaseModel):
    run_id: str
    kind: Kind
    as_of: int
    base: Manifest  # what was published when the run began
    ledger: Ledger
    engine: Engine
    schedule: list[Parameters]
    held: Ledger | None = None  # what a blocked run loaded, where this run stops short of those days
    repair: bool = False  # whether it makes the published run's files again, and changes nothing else
    issues: list[DataIssue] = []
    notes: list[str] = []
    # From `plan` on:
    shards: int = 0
    resumable: bool = False  # whether the saved states mean anything to this run
    reach: int = 0  # the earliest day that a state may start or resume from
    salts: dict[int, int] = {}
    files: list[File] = []
    # From `check` on:
    alerts: list[Alert] = []

    @property
    def settings(self) -> Settings:
        return engine_settings(self.engine)

    def frames(self, store: Store) -> Frames:
        return engine_frames(store, self.ledger, self.engine, self.as_of, self.reach)

    def builds_on(self, manifest: Manifest) -> bool:
        """Whether the published run and the loaded sales are still those that this run began with."""
        holds_them = manifest.quarantine is not None and manifest.quarantine.run_id == self.run_id
        same_held = holds_them or manifest.held == self.base.held
        return same_held and (manifest.run_id, manifest.ledger) == (self.base.run_id, self.base.ledger)


class Advanced(BaseModel):
    """What a block, a shard or a whole run came to."""

    files: list[File] = []
    issues: list[DataIssue] = []
    series: int = 0
    young: int = 0  # series whose first sale was in the last two weeks
    replayed: int = 0
    rebuilt: int = 0
    fits: int = 0  # pairs of series and model with enough days to be fitted
    failed: int = 0
    assumed: int = 0  # series with a driver that has no plan for some day of the horizon
    totals: list[list[float]] = []  # by lead: the forecast without the plan, and the count of shut series

    @classmethod
    def joined(cls, parts: list["Advanced"]) -> "Advanced":
        whole = cls()
        for part in parts:
            for name in set(cls.model_fields) - {"totals"}:
                setattr(whole, name, getattr(whole, name) + getattr(part, name))
        leads = zip(*(part.totals for part in parts if part.totals), strict=True)
        whole.totals = [[sum(values) for values in zip(*lead, strict=True)] for lead in leads]
        return whole


def save(store: Store, run_id: str, name: str, document: BaseModel) -> None:
    store.write_bytes(f"data/{run_id}/{name}.json", document.model_dump_json().encode())


def fetch(store: Store, run_id: str, name: str, kind: type[Document]) -> Document:
    if not RUN_ID.fullmatch(run_id):
        raise WarehouseError(f"{run_id!r} is not the id of a run.")
    path = f"data/{run_id}/{name}.json"
    try:
        return store.read_checked(path, kind.model_validate_json)
    except DamagedFileError as error:
        raise WarehouseError(
            f"Run {run_id} has no {name} in {store.root}: it is over, that step has not run, or the workers do not "
            "share the warehouse. Start again from ingest."
        ) from error


def advanced(store: Store, draft: Draft) -> Advanced:
    return Advanced.joined([fetch(store, draft.run_id, f"shard-{k}", Advanced) for k in range(draft.shards)])
