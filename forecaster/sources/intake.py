"""One reading in progress: its connection and options, and what it has to report so far."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import duckdb

from forecaster.sources.options import ReadOptions
from forecaster.sources.reading import DataIssue
from forecaster.text.sql import identifier


@dataclass
class Intake:
    con: duckdb.DuckDBPyConnection
    options: ReadOptions
    name: str
    plan: bool
    scratch: Path
    issues: list[DataIssue] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    how: dict[str, str] = field(default_factory=dict)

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
