"""The series that one row of `launches` starts: their keys, their descriptions, and what each is like."""

import datetime
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from forecaster.periods import WEEK, Period, to_date, to_day
from forecaster.planning.launches.handover import handover_periods
from forecaster.planning.overrides.table import MOST_FACTOR
from forecaster.sales.directory import Directory, Name, joined_key, split_key
from forecaster.sales.rows import days_of
from forecaster.sales.series import NOT_YET
from forecaster.sources.columns.described import Described, Field
from forecaster.text.messages import shown
from forecaster.warehouse.manifest import key_of
from forecaster.warehouse.run_folders import Row

LAUNCHES = Described(
    "launches",
    (
        Field("like", "text"),
        Field("succeeds", "text", names="replaces"),
        Field("date", "day", names="launch date"),
        Field("factor", "factor"),
        Field("ends", "day", names="end, end date, last day"),
    ),
    required=(("like", "succeeds", "ends"), ("date", "ends")),
)
MOST_LIKE_SERIES = 256  # of a larger group, those with the lowest keys stand for it
ESTABLISHED_DAYS = 4 * WEEK
INHERITED = ("store", "category")  # from the like series, by a new product. A new store's series takes everything


class RowError(Exception):
    """What is wrong with one row."""


class End(NamedTuple):
    date: datetime.date
    line: int | None


@dataclass
class Launch:
    """A row of the view `launches`."""

    series_id: str
    line: int | None
    like: str | None = None
    succeeds: str | None = None
    date: datetime.date | None = None
    factor: float | None = None  # of `like_series`. It includes the factors of the launches between the two
    ends: datetime.date | None = None
    status: str = ""
    problem: str | None = None
    like_series: list[str] = field(default_factory=list)
    own_factor: float | None = None  # its row's, which scales the history that it inherits
    described: dict[str, str | None] = field(default_factory=dict)
    breadth: int = 0  # the parts of the key that its row leaves open. The narrowest row holds


@dataclass(frozen=True)
class Assortment:
    """What is on offer, as the rows with earlier dates leave it."""

    directory: Directory
    as_of: int
    announced: dict[str, Launch]
    ends: dict[str, End]

    @cached_property
    def first_sale(self) -> np.ndarray:
        return days_of(self.directory.table["first_sale"], NOT_YET)

    @cached_property
    def is_announced(self) -> np.ndarray:
        announced = np.zeros(len(self.first_sale), bool)
        announced[[self.directory.position[name] for name in self.announced]] = True
        return announced

    def started_by(self, row: Row) -> list[Launch]:
        """A row that leaves the store or the product open starts several series."""
        directory = self.directory
        name = row["like"] or row["succeeds"]
        given = dict(row["named"])
        own_key = row["key"] if row["is_series_id"] or row["stranger"] else None
        if own_key and len(parts := split_key(own_key)) == len(directory.key_columns):
            given = dict(zip(directory.key_columns, parts, strict=True)) | given
        given = directory.spelled(given) or {c: (directory.spelled({c: text}) or given)[c] for c, text in given.items()}
        if own_key:
            whole = (
                joined_key(given[c] for c in directory.key_columns)
                if len(parts) == len(directory.key_columns)
                else own_key
            )
            own_key = (directory.spelled({"series_id": whole}) or {"series_id": whole})["series_id"]
        open_columns = [] if own_key else [column for column in _key_columns(directory) if column not in given]
        members = _meant_by(name, given, directory)
        members = members[(self.first_sale[members] <= self.as_of) | self.is_announced[members]]
        if open_columns:
            members = self._on_sale(members, row["date"])
        if not len(members):
            raise RowError(f"{shown(name)} has not sold anything by then, and no earlier row launches it")
        launches = []
        for alike in _grouped(members, open_columns, directory):
            series_id = own_key or _renamed(alike[0], given, directory)
            alike = alike[directory.names[alike] != series_id]
            if not len(alike):
                raise RowError("it is like itself")
            if row["succeeds"] and len(alike) > 1:
                raise RowError(f"{shown(name)} is several series, and not one")
            launch = Launch(series_id, row["line"], row["like"], None, row["date"], row["factor"] or 1.0, row["ends"])
            launch.described = _described(alike, given, directory)
            launch.own_factor = launch.factor
            launch.breadth = len(open_columns)
            self._start(launch, alike, succeeds=bool(row["succeeds"]))
            launches.append(launch)
        return launches

    def _on_sale(self, members: np.ndarray, date: datetime.date) -> np.ndarray:
        """So that what a row stands for stays the same as the nights go by."""
        members = members[(self.first_sale[members] < to_day(date)) | self.is_announced[members]]
        has_ended = [name in self.ends and self.ends[name].date < date for name in self.directory.names[members]]
        return members[~np.array(has_ended, bool)]

    def _start(self, launch: Launch, alike: np.ndarray, succeeds: bool) -> None:
        """A series that is itself being launched passes on what it is like, until it is established."""
        names = self.directory.names
        established = alike[self.first_sale[alike] <= self.as_of - ESTABLISHED_DAYS]
        sold = alike[self.first_sale[alike] <= self.as_of]
        if succeeds:
            launch.succeeds = names[alike[0]]
            self._refuse_circle(launch)
        earlier = None if len(established) or (len(sold) > 1) else self.announced.get(names[alike[0]])
        if earlier and earlier.like_series:
            launch.like_series = earlier.like_series
            launch.factor = (launch.factor or 1.0) * (earlier.factor or 1.0)
        elif not succeeds:
            members = next(own for own in (established, sold, alike) if len(own))
            if len(members) > MOST_LIKE_SERIES:
                members = members[np.argsort(self.directory.table["_key"].to_numpy()[members])[:MOST_LIKE_SERIES]]
            launch.like_series = sorted(names[members])

    def _refuse_circle(self, launch: Launch) -> None:
        if any(earlier.succeeds == launch.series_id for earlier in self.announced.values()):
            raise RowError("it has been succeeded itself, before this date")


def _key_columns(directory: Directory) -> list[str]:
    product = "product" if "product" in directory.describing else "series_id"
    return directory.key_columns or [n for n in ("store", product) if n in ("series_id", *directory.describing)]


def _meant_by(name: str, given: dict[str, str], directory: Directory) -> np.ndarray:
    """A series, or the members of a group. Of those, the ones in the new series' own store, or of its own product."""
    if (grouping := directory.grouping_of(name)) is None:
        raise RowError(f"no series, product, category or store is called {shown(name)} before this date")
    for column in {"store": ("product", "category"), "series_id": ()}.get(grouping, ("store",)):
        if column in given and len(members := directory.where({grouping: name, column: given[column]})):
            return members
    return directory.where({grouping: name})


def _grouped(members: np.ndarray, columns: list[str], directory: Directory) -> Iterator[np.ndarray]:
    groups = defaultdict(list)
    for member, *values in zip(members, *(directory.column(name)[members] for name in columns), strict=True):
        groups[tuple(values)].append(member)
    return map(np.array, groups.values())


def _renamed(member: int, given: dict[str, str], directory: Directory) -> str:
    """A like series' key, with the new store or product in the place of its own."""
    if directory.key_columns:
        return joined_key([given.get(name, directory.column(name)[member] or "") for name in directory.key_columns])
    series_id = directory.names[member]
    for name in (name for name in _key_columns(directory) if name in given):
        if (old := directory.column(name)[member]) != given[name]:
            if not old or series_id.count(old) != 1:
                raise RowError(f"its key cannot be worked out from {shown(series_id)}: give each new series_id a row")
            series_id = series_id.replace(old, given[name])
    return series_id


def _described(alike: np.ndarray, given: dict[str, str], directory: Directory) -> dict[str, str | None]:
    values = {name: set(directory.column(name)[alike]) for name in directory.describing}
    common = {name: own.pop() for name, own in values.items() if len(own) == 1}
    is_elsewhere = "store" in given and given["store"] != common.get("store")
    is_same_product = is_elsewhere and given.get("product", common.get("product")) == common.get("product")
    kept = {*INHERITED, *directory.key_columns}
    return {name: text for name, text in common.items() if is_same_product or name in kept} | given


def launches_of(rows: list[Row], known: pa.Table, as_of: int, period: Period) -> list[Launch]:
    """`known` lists the series that have a row by `as_of`. A row that cannot be used stays, with its problem."""
    bad = [_unusable(row, fault) for row in rows if (fault := _fault(row))]
    sound = [row for row in rows if not _fault(row)]
    starting = sorted((row for row in sound if row["date"]), key=_turn)
    ending = [row for row in sound if not row["date"]]
    by_series: dict[str, Launch] = {}
    for (_, opens_stores), own in groupby(starting, key=_turn):
        directory = Directory(with_new_series(known, list(by_series.values())))
        ends = _ends(by_series, ending, directory, period) if opens_stores else {}
        so_far = Assortment(directory, as_of, {name: one for name, one in by_series.items() if not one.problem}, ends)
        for row in own:
            try:
                for launch in so_far.started_by(row):
                    by_series[launch.series_id] = _narrower(by_series.get(launch.series_id, launch), launch)
            except RowError as error:
                bad.append(_unusable(row, str(error)))
    bad += [launch for launch in by_series.values() if launch.problem]
    by_series = {name: launch for name, launch in by_series.items() if not launch.problem}
    directory = Directory(with_new_series(known, list(by_series.values())))
    bad += [
        _unusable(row, "no series or group has this key")
        for row in ending
        if not len(directory.target(Name.of(row)).members)
    ]
    for name, (last_date, line) in _ends(by_series, ending, directory, period).items():
        by_series.setdefault(name, Launch(name, line)).ends = last_date
    first_sale = days_of(directory.table["first_sale"], NOT_YET)
    for name, launch in by_series.items():
        launch.status = _status(launch, int(first_sale[directory.position[name]]), as_of, period)
    return [*sorted(by_series.values(), key=lambda launch: launch.series_id), *bad]


def _turn(row: Row) -> tuple[datetime.date, bool]:
    """On one day, products come before stores."""
    return row["date"], "store" in row["named"] and not (row["is_series_id"] or "product" in row["named"])


def new_series(known: pa.Table, launches: list[Launch]) -> pa.Table:
    """Those that have no row yet, with the columns of `known`."""
    names = set(known["series_id"].to_pylist() if launches else ())
    new = [launch for launch in launches if not launch.problem and launch.series_id not in names]
    rows = [launch.described | {"series_id": launch.series_id, "_key": key_of(launch.series_id)} for launch in new]
    return pa.Table.from_pylist(rows, known.schema)


def with_new_series(known: pa.Table, launches: list[Launch]) -> pa.Table:
    return pa.concat_tables([known, new_series(known, launches)])


def _unusable(row: Row, problem: str) -> Launch:
    terms = {name: row[name] for name in ("line", "like", "succeeds", "date", "factor", "ends")}
    return Launch(str(Name.of(row)), **terms, status="unusable", problem=problem)


def _fault(row: Row) -> str | None:
    starts = row["like"] or row["succeeds"]
    faults = {
        row["unreadable"]: row["unreadable"],
        "the key is empty": not (row["key"] or row["named"]),
        "it has both like and succeeds: give one": row["like"] and row["succeeds"],
        "it needs like or succeeds": not starts and (row["date"] or not row["ends"]),
        "date is empty": starts and not row["date"],
        f"factor must be above 0 and at most {MOST_FACTOR}": row["factor"] is not None
        and not 0 < row["factor"] <= MOST_FACTOR,
        "ends is before date": row["date"] and row["ends"] and row["ends"] < row["date"],
    }
    return next((fault for fault, holds in faults.items() if holds), None)


def _narrower(earlier: Launch, later: Launch) -> Launch:
    if earlier.breadth != later.breadth:
        return min(earlier, later, key=lambda launch: launch.breadth)
    is_a_rival = earlier.breadth == 0 or earlier.date == later.date
    if is_a_rival and replace(later, line=earlier.line) != earlier:
        return replace(earlier, status="unusable", problem="several rows launch it, and they differ")
    return earlier


def _ends(by_series: dict[str, Launch], rows: list[Row], directory: Directory, period: Period) -> dict[str, End]:
    """A launch's own end holds, then the most specific row, then the day before a successor comes."""
    ends = defaultdict(list)
    for launch in (launch for launch in by_series.values() if not launch.problem):
        if launch.ends:
            ends[launch.series_id].append((-np.inf, launch.ends, launch.line or 0))
        if launch.succeeds and launch.date:
            last_day = period.first_day(period.number(to_day(launch.date))) - 1
            ends[launch.succeeds].append((np.inf, to_date(last_day), launch.line or 0))
    for row in rows:
        members, specificity = directory.target(Name.of(row))
        for name in directory.names[members]:
            ends[name].append((-specificity, row["ends"], row["line"] or 0))
    return {name: End(min(own)[1], min(own)[2] or None) for name, own in ends.items()}


def _status(launch: Launch, first_sale: int, as_of: int, period: Period) -> str:
    if launch.ends and to_day(launch.ends) <= as_of:
        return "ended"
    if launch.date is None:
        return "ending"
    if first_sale > as_of:
        return "upcoming" if to_day(launch.date) > as_of else "late"
    age = period.last_ended(as_of) - period.number(first_sale) + 1
    return "handing over" if age < handover_periods(period) else "on its own"
