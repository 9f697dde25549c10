"""From the rows of `launches` to the terms of each series: what it is like or succeeds, and when it is on sale."""

import datetime
from collections import defaultdict
from dataclasses import replace
from itertools import groupby

import numpy as np
import pyarrow as pa

from forecaster.periods import Period, to_date, to_day
from forecaster.pipeline.planner.launch_rows import Assortment, End, Launch, RowError
from forecaster.pipeline.planner.rows import MOST_FACTOR
from forecaster.planning.launches import handover_periods
from forecaster.sales.directory import Directory, Name
from forecaster.sales.rows import days_of
from forecaster.sales.series import NOT_YET
from forecaster.warehouse.journal import Row
from forecaster.warehouse.manifest import key_of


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
    names = set(known["series_id"].to_pylist())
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
