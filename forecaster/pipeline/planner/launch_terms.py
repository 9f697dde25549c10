"""From the rows of `launches` to the terms of each series: what it is like or succeeds, and when it is on sale."""

import datetime
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from forecaster.periods import WEEK, Period, to_date, to_day
from forecaster.pipeline.planner.directory import Directory, joined_key, split_key
from forecaster.pipeline.planner.rows import target_of
from forecaster.planning.launches import handover_periods
from forecaster.sales.rows import days_of
from forecaster.sales.series import NOT_YET
from forecaster.text.messages import shown
from forecaster.warehouse.journal import Row
from forecaster.warehouse.manifest import key_of

MOST_LIKE_SERIES = 256  # of a larger group, those with the lowest keys stand for it
ESTABLISHED_DAYS = 4 * WEEK
INHERITED = ("store", "category")  # from the like series, by a new product. A new store's series takes everything


class RowError(Exception):
    """What is wrong with one row."""


@dataclass
class Launch:
    """A row of the view `launches`."""

    series_id: str
    line: int | None
    like: str | None = None
    succeeds: str | None = None
    date: datetime.date | None = None
    factor: float | None = None
    ends: datetime.date | None = None
    status: str = ""
    problem: str | None = None
    like_series: list[str] = field(default_factory=list)
    described: dict[str, str | None] = field(default_factory=dict)
    breadth: int = 0  # the parts of the key that its row leaves open. The narrowest row holds


def launches_of(rows: list[Row], known: pa.Table, as_of: int, period: Period) -> list[Launch]:
    """`known` lists the series that have a row by `as_of`. A row that cannot be used stays, with its problem."""
    directory = Directory(known)
    first_sale = days_of(known["first_sale"], NOT_YET)
    candidates = defaultdict(list)
    bad = []
    for row in rows:
        try:
            for launch in _started_by(row, directory, first_sale - as_of):
                candidates[launch.series_id].append(launch)
        except RowError as error:
            bad.append(_unusable(row, str(error)))
    by_series = {name: _narrowest(same) for name, same in candidates.items()}
    _refuse_circles(by_series)
    bad += [launch for launch in by_series.values() if launch.problem]
    by_series = {name: launch for name, launch in by_series.items() if not launch.problem}
    ending = [row for row in rows if not (row["like"] or row["succeeds"] or _fault(row))]
    bad += _add_ends(by_series, ending, Directory(with_new_series(known, list(by_series.values()))), period)
    for launch in by_series.values():
        position = directory.position.get(launch.series_id)
        launch.status = _status(launch, NOT_YET if position is None else int(first_sale[position]), as_of, period)
    return [*sorted(by_series.values(), key=lambda launch: launch.series_id), *bad]


def new_series(known: pa.Table, launches: list[Launch]) -> pa.Table:
    """Those that have no row yet, with the columns of `known`."""
    names = set(known["series_id"].to_pylist())
    new = [launch for launch in launches if not launch.problem and launch.series_id not in names]
    rows = [launch.described | {"series_id": launch.series_id, "_key": key_of(launch.series_id)} for launch in new]
    return pa.Table.from_pylist(rows, known.schema)


def with_new_series(known: pa.Table, launches: list[Launch]) -> pa.Table:
    return pa.concat_tables([known, new_series(known, launches)])


def _unusable(row: Row, problem: str) -> Launch:
    terms = {name: row[name] for name in ("line", "like", "succeeds", "date", "factor", "ends")}
    return Launch(target_of(row), **terms, status="unusable", problem=problem)


def _fault(row: Row) -> str | None:
    starts = row["like"] or row["succeeds"]
    faults = {
        row["unreadable"]: row["unreadable"],
        "the key is empty": not (row["key"] or row["named"]),
        "it has both like and succeeds: give one": row["like"] and row["succeeds"],
        "it needs like or succeeds": not starts and (row["date"] or not row["ends"]),
        "date is empty": starts and not row["date"],
        "factor must be above 0": row["factor"] is not None and not 0 < row["factor"] < np.inf,
        "ends is before date": row["date"] and row["ends"] and row["ends"] < row["date"],
    }
    return next((fault for fault, holds in faults.items() if holds), None)


def _started_by(row: Row, directory: Directory, first_sale: np.ndarray) -> list[Launch]:
    """`first_sale` counts from `as_of`. A row that leaves the store or the product open starts several series."""
    if fault := _fault(row):
        raise RowError(fault)
    if not (name := row["like"] or row["succeeds"]):
        return []
    given = dict(row["named"])
    own_key = row["key"] if row["is_series_id"] or row["stranger"] else None
    if own_key and len(parts := split_key(own_key)) == len(directory.key_columns):
        given = dict(zip(directory.key_columns, parts, strict=True)) | given
    open_columns = [] if own_key else [column for column in _key_columns(directory) if column not in given]
    members = _meant_by(name, given, directory)
    if not len(members := members[first_sale[members] <= 0]):
        raise RowError(f"{shown(name)} has not sold anything yet")
    launches = []
    for alike in _grouped(members, open_columns, directory):
        series_id = own_key or _renamed(alike[0], given, directory)
        alike = alike[directory.names[alike] != series_id]
        if not len(alike) or (row["succeeds"] and len(alike) > 1):
            raise RowError("it is like itself" if not len(alike) else f"{shown(name)} is several series, and not one")
        launch = Launch(series_id, row["line"], row["like"], None, row["date"], row["factor"] or 1.0, row["ends"])
        launch.described = _described(alike, given, directory)
        launch.breadth = len(open_columns)
        if row["succeeds"]:
            launch.succeeds = directory.names[alike[0]]
        else:
            launch.like_series = directory.names[_representatives(alike, first_sale, directory)].tolist()
        launches.append(launch)
    return launches


def _key_columns(directory: Directory) -> list[str]:
    product = "product" if "product" in directory.describing else "series_id"
    return directory.key_columns or [
        name for name in ("store", product) if name in ("series_id", *directory.describing)
    ]


def _meant_by(name: str, given: dict[str, str], directory: Directory) -> np.ndarray:
    """A series, or the members of a group. Of those, the ones in the new series' own store, or of its own product."""
    if name in directory.position:
        return np.array([directory.position[name]])
    if (grouping := directory.grouping_of(name)) is None:
        raise RowError(f"no series, product, category or store is called {shown(name)}")
    for column in ("product", "category") if grouping == "store" else ("store",):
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


def _representatives(members: np.ndarray, first_sale: np.ndarray, directory: Directory) -> np.ndarray:
    established = members[first_sale[members] <= -ESTABLISHED_DAYS]
    members = established if len(established) else members
    if len(members) > MOST_LIKE_SERIES:
        members = members[np.argsort(directory.table["_key"].to_numpy()[members])[:MOST_LIKE_SERIES]]
    return members[np.argsort(directory.names[members])]


def _narrowest(same: list[Launch]) -> Launch:
    first, *others = sorted(same, key=lambda launch: launch.breadth)
    if any(other.breadth == first.breadth and replace(other, line=first.line) != first for other in others):
        return replace(first, status="unusable", problem="several rows launch it, and they differ")
    return first


def _refuse_circles(by_series: dict[str, Launch]) -> None:
    """A chain of successions has to go back in time."""
    for launch in by_series.values():
        earlier = by_series.get(launch.succeeds or "")
        if earlier and earlier.date and launch.date and earlier.date >= launch.date:
            launch.status = "unusable"
            launch.problem = f"{shown(earlier.series_id)}, which it succeeds, is not launched before it"


def _add_ends(by_series: dict[str, Launch], rows: list[Row], directory: Directory, period: Period) -> list[Launch]:
    """The most specific end holds, and of equal ones the earliest. Returns the rows that match nothing."""
    ends = defaultdict(list)
    unmatched = []
    for launch in by_series.values():
        if launch.succeeds and launch.date:
            last_day = period.first_day(period.number(to_day(launch.date))) - 1
            ends[launch.succeeds].append((0, to_date(last_day), launch.line or 0))
    for row in rows:
        members, specificity = directory.target(row)
        unmatched += [] if len(members) else [_unusable(row, "no series or group has this key")]
        for name in directory.names[members]:
            ends[name].append((-1 - specificity, row["ends"], row["line"] or 0))
    for name, candidates in ends.items():
        _, last_date, line = min(candidates)
        launch = by_series.setdefault(name, Launch(name, line or None))
        launch.ends = launch.ends or last_date
    return unmatched


def _status(launch: Launch, first_sale: int, as_of: int, period: Period) -> str:
    if launch.ends and to_day(launch.ends) <= as_of:
        return "ended"
    if launch.date is None:
        return "ending"
    if first_sale > as_of:
        return "upcoming" if to_day(launch.date) > as_of else "late"
    age = period.last_ended(as_of) - period.number(first_sale) + 1
    return "handing over" if age < handover_periods(period) else "on its own"
