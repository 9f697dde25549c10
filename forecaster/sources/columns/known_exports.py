"""The exports of common tills and web shops. Their layouts are data, in `known_exports.toml`."""

import tomllib
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files

from forecaster.sources.columns.choosing import matching
from forecaster.sources.table import Column

# What a user may have added to an export. The vendors' own columns of these names are listed in their entries.
ADDED_ROLES = ("series", "category", "price", "promo", "open", "closed", "stockout", "event", "holiday")


@dataclass(frozen=True)
class KnownExport:
    name: str
    marks: list[str]
    parts: dict[str, list[str]]
    per_order: list[str] = field(default_factory=list)
    not_sold: dict[str, list[str]] = field(default_factory=dict)
    no_lines: dict[str, list[str]] = field(default_factory=dict)

    def assign_parts(self, columns: list[Column]) -> None:
        """Of several columns for the quantity, only the best plays that part."""
        own: dict[Column, tuple[str, int]] = {}
        for role, names in self.parts.items():
            found = [column for name in names for column in matching(columns, name)]
            own |= {column: (role, rank) for rank, column in enumerate(found[:1] if role == "sales" else found)}
        played = {role for role, _ in own.values()}
        for column in columns:
            is_added = column.role in ADDED_ROLES or (column.role == "store" and column.name not in self.per_order)
            if column in own:
                column.play(*own[column])
            elif column.role in played - {"incidental"} or not (is_added or column.role in ("date", "sales")):
                column.play("incidental")


@cache
def known_exports() -> list[KnownExport]:
    entries = tomllib.loads(files(__package__).joinpath("known_exports.toml").read_text("utf-8"))["export"]
    return [KnownExport(**entry) for entry in entries]


def recognised(columns: list[Column]) -> KnownExport | None:
    return next((known for known in known_exports() if all(matching(columns, name) for name in known.marks)), None)
