"""A source as it was found: its own columns, before any of them has a meaning."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Literal

from forecaster.errors import SourceError
from forecaster.sources import limits
from forecaster.sources.columns.names import rank_of, role_of
from forecaster.sources.intake import Intake
from forecaster.sources.parse.day_spelling import is_day, is_numbered_day
from forecaster.sources.parse.number_spelling import EMPTY_WORDS, NO_WORDS, YES_WORDS, are_numbers
from forecaster.text.sql import identifier

SAMPLE_ROWS = 2_000
SAMPLE_CELLS = 200_000
NUMBER_TYPES = ("TINYINT", "SMALLINT", "INTEGER", "BIGINT", "HUGEINT", "FLOAT", "DOUBLE", "DECIMAL")


@dataclass(eq=False)
class Column:
    """`ref` is the column's name in SQL. `sample` holds its filled values from the first rows, as text."""

    name: str
    ref: str
    type: str = "VARCHAR"
    sample: list[str] = field(default_factory=list)
    zone: str | None = None
    in_utc: Literal["none", "some", "all"] = "none"  # of the files, where the type is a timestamp with no zone

    @cached_property
    def role(self) -> str | None:
        return role_of(self.name)

    @cached_property
    def rank(self) -> int:
        """Among the columns of one role, the lowest is used."""
        return rank_of(self.name)

    def play(self, role: str | None, rank: int = 0) -> None:
        """Take another role than the name alone gives."""
        self.role = role
        self.rank = rank

    @property
    def typed_number(self) -> bool:
        return self.type.removeprefix("U").startswith(NUMBER_TYPES)

    @property
    def typed_day(self) -> bool:
        return self.type.startswith(("DATE", "TIMESTAMP"))

    @cached_property
    def holds_numbers(self) -> bool:
        """True of an empty column too."""
        return self.typed_number or (not self.typed_day and are_numbers(self.sample))

    @cached_property
    def holds_days(self) -> bool:
        return self.typed_day or (not self.typed_number and _most(list(map(is_day, self.sample[:200]))))

    @property
    def could_hold_days(self) -> bool:
        return self.holds_days or _most(list(map(is_numbered_day, self.sample[:200])))

    @property
    def timed(self) -> bool:
        """Whether rows have their own times of day, as till lines do."""
        return len({clock[0] for value in self.sample if (clock := re.search(r"\d+:\d\d", value))}) > 1

    @property
    def holds_flags(self) -> bool:
        return all(value.lower() in YES_WORDS | NO_WORDS for value in self.sample)


@dataclass
class Table:
    """`view` has each column under its `ref`, then `_file` (an index into `files`), `_line` and `_misfit`.

    `_misfit` says why a line does not fit the header. `lacking` gives, for a column that some files do not have, one
    such file. `fleeting` marks a view over scratch files. `usual_mark` is the decimal mark that the format implies.
    `is_whole` tells that a row which it lacks has been deleted, as in a database. Where it was asked only for the days
    from `since`, it may hold parts of earlier ones. `read_as` goes into `Roles`.
    """

    view: str
    columns: list[Column]
    files: Sequence[str] = ()
    lacking: dict[str, str] = field(default_factory=dict)
    fleeting: bool = False
    usual_mark: str | None = "point"
    is_whole: bool = False
    ends_in_mid_line: bool = False  # whether its last text has no line break at the end
    since: date | None = None
    read_as: int = 0
    paths: Sequence[str] = ()  # of the file on the disk that holds each of `files`, if its rows depend on nothing else


def check_width(columns: int, where: str) -> None:
    if columns > limits.COLUMNS:
        raise SourceError(
            f"{where} has {columns:,} columns, and the limit is {limits.COLUMNS:,}. "
            "Export it with a row for each series and day."
        )


def table_over(intake: Intake, relation: str, origin: str = "0 AS _file, NULL::BIGINT AS _line") -> Table:
    """Describe any typed relation. Lists and structs can play no part, and are left out."""
    described = intake.all(f"DESCRIBE FROM {relation}")
    check_width(len(described), "The source")
    plain = [(name, kind) for name, kind, *_ in described if not kind.endswith("]") and not kind.startswith("STRUCT")]
    columns = [Column(name, f"c{i}", kind) for i, (name, kind) in enumerate(plain)]
    selected = []
    for column in columns:
        value = identifier(column.name)
        if column.type.startswith("TIMESTAMPTZ_"):  # nanoseconds, as pandas 2 writes. Few functions take that type.
            column.type = "TIMESTAMP WITH TIME ZONE"
            value += "::TIMESTAMPTZ"
        elif column.type == "BLOB":  # Impala and older Hive store text without saying that it is text
            column.type = "VARCHAR"
            value = f"coalesce(try(decode({value})), {value}::VARCHAR)"
        selected.append(f"{value} AS {column.ref}")
    selected += [origin, "NULL::VARCHAR AS _misfit"]
    return Table(intake.view("typed", f"SELECT {', '.join(selected)} FROM {relation}"), columns)


def take_sample(intake: Intake, table: Table) -> int:
    """Fill each column's `sample`, and return the count of rows seen."""
    cells = ", ".join(f"left({column.ref}::VARCHAR, 100)" for column in table.columns)
    count = min(SAMPLE_ROWS, SAMPLE_CELLS // max(1, len(table.columns)))
    rows = intake.all(f"SELECT [{cells}] FROM (FROM {table.view} LIMIT {count})")
    for column, values in zip(table.columns, zip(*(row[0] for row in rows), strict=True), strict=False):
        column.sample = [v.strip() for v in values if v and v.strip().lower() not in EMPTY_WORDS]
    return len(rows)


def _most(verdicts: list[bool]) -> bool:
    return bool(verdicts) and 2 * sum(verdicts) >= len(verdicts)
