"""The manifest: a JSON document that lists every file of the warehouse. Writing the next one is the commit."""

import hashlib
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict

from forecaster.periods import DAILY, Period
from forecaster.sources.options import Roles

FORMAT_VERSION = 10
Job = Literal["night", "tuning", "delivery"]
KEY_BITS = 60
SLOT_BITS = 20
SLOTS = 1 << SLOT_BITS
"""A series' key is a hash of its name, and its slot the key's top bits. Blocks and shards are ranges of slots."""


class Part(BaseModel):
    """A field that this release does not know may list files, so it is an error."""

    model_config = ConfigDict(extra="forbid")


class File(Part):
    """An immutable file, with the series in slots lo to hi - 1 and the days from first to last."""

    model_config = ConfigDict(frozen=True)

    kind: str
    path: str
    size: int
    checksum: int | None = None  # the CRC-32 of its bytes. One from before format 9 has only those inside it
    lo: int = 0
    hi: int = SLOTS
    first: int = 0
    last: int = 0

    @property
    def block(self) -> tuple[int, int]:
        return self.lo, self.hi


class SourceFile(NamedTuple):
    stamp: str | None  # which changes when the file does
    span: tuple[int, int] | None  # the first and the last day of its rows, if it has any


class SourceFiles(Part):
    """The files of the source that was loaded last, so that those which have not changed need not be opened again."""

    read_as: int  # a hash of the settings for reading
    columns: list[str]  # that were loaded
    habits: dict[str, str]  # as in a `Reading`
    by_path: dict[str, SourceFile]


class SalesStore(Part):
    """The sales and plans as loaded."""

    files: list[File] = []
    blocks: int = 1
    series: int = 0
    drivers: dict[str, bool] = {}  # whether each has held anything but 0 and 1
    describing: list[str] = []
    event_names: list[str] = []  # only ever appended to, since a name's position is its code
    fingerprints: dict[str, dict[int, str]] = {}  # by kind and day, of the source rows last merged
    cut: int | None = None  # the last day whose sales are known: later rows are plans
    first_sale: int | None = None
    last_sale: int | None = None
    roles: Roles | None = None  # of the source's columns
    first_seen: dict[str, int] = {}  # columns that came after the first load and are not used yet, by their first day
    lost_days: list[int] = []  # whose sales were in a damaged file, until a source brings them again
    source: SourceFiles | None = None

    @property
    def period(self) -> Period:
        """That the sales come by."""
        return (self.roles and self.roles.period) or DAILY

    @property
    def is_whole(self) -> bool:
        """False before the first load, and from the loss of a file until the next load."""
        return any(file.kind == "trading" for file in self.files)

    def cut_after(self, as_of: int) -> int:
        """The cut once a run as of that day has loaded. It never moves back."""
        return as_of if self.cut is None else max(as_of, self.cut)

    def source_rows(self) -> dict[int, int]:
        """By day, before till lines were summed. A fingerprint starts with that count."""
        return {day: int(text.partition(":")[0]) for day, text in self.fingerprints.get("sales", {}).items()}

    def ranges(self) -> list[tuple[int, int]]:
        width = SLOTS // self.blocks
        return [(lo, lo + width) for lo in range(0, SLOTS, width)]


class Parameters(Part):
    """θ and λ from one night on."""

    since: int
    theta: float
    lam: float
    borrow: float | None = None  # None while it is that of the settings
    set_by: str = "settings"  # or tuning, pin, revert


class EventRecord(Part):
    event: str
    digest: int  # of what it was trained on
    model: dict[str, Any]


class DayTotal(NamedTuple):
    forecast: float  # of all series, without what the plan adds
    shut: float  # how many series are shut


class Engine(Part):
    """What the live state was made with. Its days are the numbers of its periods."""

    settings: dict[str, Any]
    period: Period = DAILY  # that it forecasts by
    signature: int  # a state with another signature is rebuilt
    made_from: dict[str, Any] = {}  # what the signature covers besides the settings, to say what changed
    inputs: int = 0  # a run with the same inputs has nothing to do
    launches: int = 0  # a digest of that table. When it changes, the total forecast moves for a reason
    origin: int = 0  # the day on which the state was first fitted
    live_from: int = 0  # `as_of` of the first run
    sample_below: int = SLOTS  # the slots of the pooling sample
    cache_keys: dict[int, int] = {}  # by day, for the shards' checkpoints
    totals: dict[int, DayTotal] = {}  # of the published forecasts, by day
    risk_model: EventRecord | None = None


class Quarantine(Part):
    """What the checks must remember of a blocked run, beside the sales that it loaded."""

    run_id: str
    kinds: list[str]  # of its blocking alerts
    undoubled_units: dict[int, float] = {}  # by day whose rows came twice: its units with each row counted once


class Failure(Part):
    run_id: str  # of its row in `runs`
    dag_run: str | None = None  # Airflow's name for the run


class Manifest(Part):
    format_version: int = FORMAT_VERSION
    commit_id: str = ""  # tells a writer whose answer was lost that this manifest is its own
    number: int = 0
    run_id: str | None = None  # the last run that published
    as_of: int | None = None
    history_days: list[int] = []  # the as_of of each run in the history
    sales_store: SalesStore = SalesStore()
    quarantined: SalesStore | None = None  # what a blocked run loaded: unpublished, and the next run's start
    quarantine: Quarantine | None = None
    failures: dict[Job, Failure] = {}  # the latest run of each job, if it failed
    delivered_to: list[str] = []  # the destinations of the latest delivery, without their passwords
    keep_days: int | None = None
    quantiles: list[float] = []  # the further levels that any run has published
    engine: Engine | None = None
    schedule: list[Parameters] = []
    pinned: bool = False
    files: list[File] = []

    @property
    def period(self) -> Period:
        """That the forecasts are by."""
        return self.engine.period if self.engine else DAILY

    @property
    def absent_sales(self) -> int | None:
        """What a series sold on a day with no row."""
        return None if self.engine and self.engine.settings["missing"] == "unknown" else 0

    def without_failure(self, job: Job) -> "Manifest":
        failures = {name: failure for name, failure in self.failures.items() if name != job}
        return self.model_copy(update={"failures": failures})

    def is_past(self, day: int) -> bool:
        """Whether a run as of that day is a backfill."""
        return self.as_of is not None and day < self.as_of

    def all_files(self) -> list[File]:
        quarantined = self.quarantined.files if self.quarantined else []
        return list(dict.fromkeys([*self.files, *self.sales_store.files, *quarantined]))


def of_kind(files: list[File], kind: str, lo: int = 0, hi: int = SLOTS) -> list[File]:
    """Those that may hold series in slots lo to hi - 1."""
    return [file for file in files if file.kind == kind and file.lo < hi and lo < file.hi]


def key_of(series_id: str) -> int:
    """The first KEY_BITS of the name's MD5, which SQL can compute too."""
    return int.from_bytes(hashlib.md5(series_id.encode(), usedforsecurity=False).digest()) >> (128 - KEY_BITS)


def slot_of(series_id: str) -> int:
    return key_of(series_id) >> (KEY_BITS - SLOT_BITS)
