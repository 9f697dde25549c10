"""One reading of a source: what it has to report so far, and what it gives in the end."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, Literal

import duckdb

from forecaster.errors import SourceError, SourceUnreachableError
from forecaster.periods import Unit
from forecaster.sources.options import ReadOptions, Roles
from forecaster.system.retries import cause_of, may_pass
from forecaster.text.messages import spelled_out
from forecaster.text.passwords import masked
from forecaster.text.sql import identifier

# DuckDB hands on the errors of the system, and of s3fs, as text.
PASSING = re.compile(
    r"input/output error|stale (nfs )?file handle|timed? ?out|temporarily unavailable|connection|could not connect"
    r"|\[Errno (5|16|121)\]|remote i/o|internal ?(server )?error|service ?unavailable|slow ?down"
    r"|reduce your request rate|error (sending request|decoding response)",
    re.IGNORECASE,
)
Side = Literal["plan", "events", "stock", "deliveries", "suppliers", "overrides", "launches", "forecasts"]
"""The tables that are read beside the sales."""


class NotReadyError(SourceError):
    """The source is absent, empty or locked, which waiting may mend."""


@dataclass(frozen=True)
class DataIssue:
    """A row of `data_issues`."""

    kind: str
    reason: str
    file: str | None = None
    line: int | None = None
    series_id: str | None = None
    day: date | None = None
    rows: int = 1


@dataclass(frozen=True)
class Reading:
    """`relation` names a view or table on the connection, with a row per good source row, not yet summed by day.

    Its columns are `series_id VARCHAR` and `date DATE` (never null), `sales DOUBLE` (finite or null), then
    `drivers`, then `describing`. The driver `event` is VARCHAR and the others are DOUBLE; `price`, `promo`, `open`,
    `stockout`, `event` and `holiday` go by these names whatever the source calls them. Describing columns are VARCHAR:
    `store`, `category` and `product` by these names, and other key or constant columns by the user's own.

    `notes` are guesses and warnings that the user should see. `how` says which column or setting served for what.
    """

    relation: str
    drivers: tuple[str, ...] = ()
    describing: tuple[str, ...] = ()
    issues: list[DataIssue] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    how: dict[str, str] = field(default_factory=dict)
    roles: Roles = field(default_factory=Roles)
    key_columns: tuple[str, ...] = ()  # by their names in the source
    is_whole: bool = False  # whether a row that it lacks, on a day that it has, has been deleted
    habits: dict[str, str] = field(default_factory=dict)  # what all rows together showed, such as the order of dates
    spans: dict[str, tuple[int, int]] = field(default_factory=dict)  # by a file's path, its first and last day


def unreadable(what: str, error: Exception) -> SourceError:
    if isinstance(error, OSError) and error.errno:
        cause = cause_of(error)
        passing = may_pass(error)
    else:
        lines = str(error).strip().partition("\n\n")[0].splitlines()
        cause = " ".join(line.strip() for line in lines if not line.startswith(("Traceback", '  File "')))
        # A query's own mistakes quote the user's text, which may hold any word.
        passing = not re.match("Binder|Parser|Catalog|Conversion", cause) and bool(PASSING.search(cause))
    message = f"{what} cannot be read: {spelled_out(masked(cause)[:500]).rstrip('.')}."
    if passing:
        return SourceUnreachableError(f"{message} This may pass: run again, or check the disk or the network.")
    return SourceError(f"{message} Correct or replace it, and run again.")


@dataclass
class Intake:
    con: duckdb.DuckDBPyConnection
    options: ReadOptions
    name: str
    side: Side | None  # None for the sales
    scratch: Path
    scratch_lasts: bool = False  # whether the folder stays for as long as the connection
    settled: Roles = field(default_factory=Roles)
    since: date | None = None  # the days before it are loaded already, and a database need not be asked for them
    named_unit: Unit | None = None  # where the dates are written as weeks or months, such as 2024-W05
    issues: list[DataIssue] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    how: dict[str, str] = field(default_factory=dict)
    habits: dict[str, str] = field(default_factory=dict)  # as in a `Reading`
    is_turned: bool = False  # as in `Roles`
    title: str = ""  # what stands above the header
    expected: Callable[[str], bool] | None = None  # whether a header is one that this table has. None for the sales
    habits_of_others: dict[str, str] | None = None  # where the source has further files, which are not read

    @property
    def plan(self) -> bool:
        """Whether it is a side table, which needs no sales and no key."""
        return self.side is not None

    @property
    def table(self) -> str | None:
        """The table, query or sheet that the user named."""
        return getattr(self.options, f"{self.side}_table") if self.side else self.options.table

    @property
    def table_flag(self) -> str:
        if self.side == "forecasts":
            return "the model's option `table`"
        return f"--{self.side}-table" if self.side else "--table"

    def all(self, query: str) -> list[tuple[Any, ...]]:
        return self.con.execute(query).fetchall()

    def one(self, query: str) -> tuple[Any, ...]:
        return self.all(query)[0]

    def view(self, purpose: str, query: str) -> str:
        return self._create("VIEW", purpose, query)

    def store(self, purpose: str, query: str) -> str:
        return self._create("TABLE", purpose, query)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def _create(self, kind: str, purpose: str, query: str) -> str:
        name = identifier(f"{self.name}__{purpose}")
        self.con.execute(f"CREATE OR REPLACE TEMP {kind} {name} AS {query}")
        return name
