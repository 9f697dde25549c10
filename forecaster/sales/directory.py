"""The catalogue's series, looked up by the names in a stock, open orders, a plan, overrides or launches.

A name is taken as it is written. Failing that, case, spaces, accents and leading zeros make no difference, as long as
that leaves just one of the sales' own spellings.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.sources.listings import Listing
from forecaster.warehouse.run_folders import Row

NOBODY = np.empty(0, np.int64)
EVERYTHING = "all"
GROUPS = ("product", "category", "store")  # a bare name is looked up in this order
# A row's specificity is the sum for the columns that it names, so a product in one store beats that product anywhere.
SPECIFICITY = {"store": 1, "category": 2, "product": 4, "series_id": 1024}
KEY_PART = re.compile(r"((?:[^|\\]|\\.)*)\|", re.DOTALL)
KEYS_EXAMINED = 200
UNSEEN = re.compile(r"(?<![\d.,])0+(?=\d)|(?<=\d)\.0+$|[\s\u0300-\u036f]|(?<=[a-z])[-_]")  # zeros, spaces, accents
CODE_AND_NAME = re.compile(r"^\[(.+?)\] .*")  # as Odoo shows a product
LEAST_STEM = 3  # characters, from which a name that is part of another may be a slip for it


@dataclass(frozen=True)
class Name:
    """What a row says of the series that it is for."""

    key: str | None = None  # its key columns, joined as the sales' are
    named: dict[str, str] = field(default_factory=dict)  # by the sales' describing column
    is_series_id: bool = False  # whether the key is one column of that name, which may also hold a group
    stranger: str | None = None  # a column that should say which series are meant, and that the sales lack
    group: str | None = None
    level: str | None = None  # of the group

    @classmethod
    def of(cls, row: Row) -> "Name":
        return cls(**{name: row[name] for name in cls.__dataclass_fields__ if row.get(name) is not None})

    @property
    def is_empty(self) -> bool:
        return not (self.key or self.named or self.stranger or self.group or self.level)

    def __str__(self) -> str:
        if self.key and self.is_series_id:
            return self.key
        return " ".join(dict.fromkeys(filter(None, [self.group, *self.named.values()]))) or self.key or EVERYTHING


class Target(NamedTuple):
    members: np.ndarray  # positions in the directory
    specificity: int


def likeness(text: str) -> str:
    return UNSEEN.sub("", unicodedata.normalize("NFKD", CODE_AND_NAME.sub(r"\1", text)).casefold())


class Directory:
    def __init__(self, series: pa.Table) -> None:
        self.table = series
        self.names = series["series_id"].to_numpy()
        self.describing = [n for n in series.column_names if n not in ("series_id", "first_sale") and n[0] != "_"]
        self._known = {"series_id", *self.describing}
        self._columns = {"series_id": self.names}
        self._members: dict[tuple[str, ...], dict[tuple, list[int]]] = {}
        self._spellings: dict[tuple[str, ...], dict[tuple, list[tuple]]] = {}

    @cached_property
    def position(self) -> dict[str, int]:
        return dict(zip(self.names, range(len(self.names)), strict=True))

    def column(self, name: str) -> np.ndarray:
        """With None for an empty value."""
        if name not in self._columns:
            self._columns[name] = self.table[name].to_numpy()
        return self._columns[name]

    def is_product(self, text: str) -> bool:
        return text in self.position or any(self.spelled({column: text}) for column in ("series_id", "product"))

    def spelled(self, values: dict[str, str]) -> dict[str, str] | None:
        """As the sales have these values of some columns, or None if no series has them."""
        columns = tuple(sorted(values))
        if not set(columns) <= self._known:
            return None
        given = tuple(values[name] for name in columns)
        if given in self._members_by(columns):
            return values
        spellings = self._spellings_by(columns).get(tuple(map(likeness, given)), [])
        return dict(zip(columns, spellings[0], strict=True)) if len(spellings) == 1 else None

    def where(self, values: dict[str, str]) -> np.ndarray:
        """The series that have all these values."""
        if not values:
            return np.arange(len(self.names))
        if (own := self.spelled(values)) is None:
            return NOBODY
        columns = tuple(sorted(own))
        return np.array(self._members_by(columns)[tuple(own[name] for name in columns)])

    def grouping_of(self, name: str) -> str | None:
        """The column that has this value. One that spells it so comes first."""
        columns = [column for column in ("series_id", *GROUPS, *self.describing) if column in self._known]
        if name.lower() == EVERYTHING:  # which is seldom a name too, and then needs no look at a million spellings
            columns = [column for column in columns if self._has_in_any_case(column, name)]
        exact = (column for column in columns if (name,) in self._members_by((column,)))
        return next(exact, None) or next((column for column in columns if self.spelled({column: name})), None)

    def _has_in_any_case(self, column: str, text: str) -> bool:
        return pc.any(pc.equal(pc.ascii_lower(self.table[column]), text.lower())).as_py()

    def target(self, name: Name) -> Target:
        """A series' own key decides. Otherwise every value that the row gives has to fit."""
        values = dict(name.named)
        group = name.group or (name.key if name.is_series_id else None)
        is_whole_key = name.key and (name.is_series_id or name.stranger or not name.group)
        if is_whole_key and name.key in self.position:
            return Target(np.array([self.position[name.key]]), SPECIFICITY["series_id"])
        if group and not name.stranger:
            column = name.level or self.grouping_of(group)
            if column == "series_id":
                return Target(self.where({column: group}), SPECIFICITY[column])
            if column not in (None, EVERYTHING):
                values[column] = group
            elif likeness(group) != EVERYTHING:
                return Target(NOBODY, 0)
        elif name.level not in (None, EVERYTHING):
            return Target(NOBODY, 0)
        members = NOBODY if name.stranger else self.where(values)
        if is_whole_key and len(members) < 2 and len(own := self.where({"series_id": name.key or ""})):
            return Target(own, SPECIFICITY["series_id"])
        return Target(members, sum(SPECIFICITY.get(column, SPECIFICITY["category"]) for column in values))

    def one(self, name: Name) -> str | None:
        """For a table whose rows are each for one series. Columns that the sales lack play no part."""
        for form in (name, Name(named=name.named)) if name.named else (name,):
            members = self.target(form).members
            if len(members) == 1:
                return self.names[members[0]]
        return None

    def suspects(self, name: Name) -> np.ndarray:
        """The series that a name may have been meant for, if it fits no one series.

        Those are all that it leaves open, or else those that are one slip of the finger away. A name whose parts all
        exist is no slip: that product is new to that store.
        """
        keys = self.key_columns or ["series_id"]
        given = {column: text for column, text in name.named.items() if column in keys}
        if not given and name.key:
            given = {"series_id": name.key}
        given = {column: text for column, text in (given or name.named).items() if any(map(str.isalnum, text))}
        if len(members := self.where(given)):
            return members
        unknown = {c: text for c, text in given.items() if (text,) not in self._members_by((c,))}
        fitting = np.zeros(len(self.names), bool)
        fitting[self.where({column: text for column, text in given.items() if column not in unknown})] = bool(unknown)
        for column, text in unknown.items():
            fitting &= np.isin(np.arange(len(fitting)), self._near(column, text))
        return np.flatnonzero(fitting)

    def _near(self, column: str, text: str) -> list[int]:
        shortened = _less_a_letter(likeness(text))
        near = []
        for (known,), spellings in self._spellings_by((column,)).items():
            stem, whole = sorted((spellings[0][0].lower(), text.lower()), key=len)
            if (len(stem) >= LEAST_STEM and stem in whole) or shortened & _less_a_letter(known):
                near += spellings
        return [member for own in near for member in self._members_by((column,))[own]]

    def _members_by(self, columns: tuple[str, ...]) -> dict[tuple, list[int]]:
        if columns not in self._members:
            members = defaultdict(list)
            for position, values in enumerate(zip(*map(self.column, columns), strict=True)):
                members[values].append(position)
            self._members[columns] = dict(members)
        return self._members[columns]

    def _spellings_by(self, columns: tuple[str, ...]) -> dict[tuple, list[tuple]]:
        if columns not in self._spellings:
            spellings = defaultdict(list)
            for values in filter(all, self._members_by(columns)):
                spellings[tuple(map(likeness, values))].append(values)
            self._spellings[columns] = dict(spellings)
        return self._spellings[columns]

    @cached_property
    def key_columns(self) -> list[str]:
        """The describing columns that keys are joined from, in order. Empty where the keys are the source's own."""
        rows = np.unique(np.linspace(0, len(self.names) - 1, KEYS_EXAMINED).astype(int))
        found = []
        parts = [split_key(name) for name in self.names[rows]]
        for part in zip(*parts, strict=False) if len(set(map(len, parts))) == 1 else ():
            same = [name for name in self.describing if [text or "" for text in self.column(name)[rows]] == list(part)]
            if not (unused := [name for name in same if name not in found]):
                return []
            found.append(unused[0])
        return found

    def matched(self, con: duckdb.DuckDBPyConnection, listing: Listing) -> str:
        """SQL for the listing's rows with `series_id`, and `is_series`. One that names no one series keeps its key."""
        con.register("known_names", self.table.select(["series_id"]))
        others = f"FROM {listing.relation} WHERE key IS NULL OR key NOT IN (FROM known_names)"
        found = con.sql(f"SELECT DISTINCT key, named, is_series_id, stranger {others}").to_arrow_table()
        names = (self.one(Name.of(row)) for row in found.to_pylist(maps_as_pydicts="strict"))
        con.register(f"{listing.side}_respelled", found.append_column("series_id", pa.array(names, pa.string())))
        same = " AND ".join(f"own.{name} IS NOT DISTINCT FROM found.{name}" for name in ("key", "named", "stranger"))
        return f"""
            SELECT own.*, coalesce(found.series_id, own.key) AS series_id,
                coalesce(coalesce(found.series_id, own.key) IN (FROM known_names), false) AS is_series
            FROM {listing.relation} AS own LEFT JOIN {listing.side}_respelled AS found ON {same}
        """


def _less_a_letter(text: str) -> set[str]:
    """Two texts share one of these if a letter is added, dropped, changed, or swapped with its neighbour."""
    return {text, *(text[:i] + text[i + 1 :] for i in range(len(text)))}


def split_key(series_id: str) -> list[str]:
    return [re.sub(r"\\(.)", r"\1", part) for part in KEY_PART.findall(f"{series_id}|")]


def joined_key(parts: Iterable[str]) -> str:
    """As `sources.columns.keys.series_id` joins them."""
    first, *others = parts
    return "|".join(p.replace("\\", "\\\\").replace("|", "\\|") for p in (first, *others)) if others else first
