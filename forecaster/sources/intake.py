"""One reading in progress: its connection and options, and what it has to report so far."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, Literal

import duckdb

from forecaster.periods import Unit
from forecaster.sources.columns.roles import Roles
from forecaster.sources.options import ReadOptions
from forecaster.sources.reading import DataIssue
from forecaster.text.sql import identifier

Side = Literal["plan", "events", "stock", "deliveries", "overrides", "launches", "forecasts"]
"""The tables that are read beside the sales."""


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
