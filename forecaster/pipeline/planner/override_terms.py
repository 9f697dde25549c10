"""Which series and days each row of `overrides` covers, and what is wrong with it."""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from forecaster.numerics.arrays import runs_from
from forecaster.periods import Period, to_day
from forecaster.pipeline.planner.directory import Directory
from forecaster.pipeline.planner.rows import target_of
from forecaster.planning.overrides import Claims, Overrides
from forecaster.text.messages import shown
from forecaster.warehouse.journal import Row
from forecaster.warehouse.manifest import KEY_BITS, SLOT_BITS

IN_FORCE = "in force"
LARGEST = 1e12  # of a forecast or a factor. Squares of larger ones overflow


def judged_overrides(rows: list[Row], directory: Directory, period: Period, last_known: int, horizon: int) -> list[Row]:
    """The rows, each with its `status`, `problem`, `target` and count of `series`."""
    judged = []
    for row in rows:
        row = row | {"target": target_of(row), "from_date": _first(row), "to_date": _last(row)}
        members = len(directory.target(row).members)
        status, problem = IN_FORCE, _fault(row, len(directory.names)) or _misnamed(row, members, directory)
        if problem:
            status = "unusable"
        elif period.number(to_day(row["to_date"])) <= last_known:
            status = "expired"
        elif not members:
            status = "unmatched"
            lacking = row["stranger"] and f", and the sales have no column {shown(row['stranger'])}"
            problem = f"no series or group has this key{lacking or ''}"
        elif period.number(to_day(row["from_date"])) > last_known + horizon:
            status = "upcoming"
        judged.append(row | {"status": status, "problem": problem, "series": members})
    _note_ties([row for row in judged if row["status"] == IN_FORCE], directory, period)
    return judged


def _first(row: Row) -> object:
    return row["from"] or row["date"]


def _last(row: Row) -> object:
    return row["to"] or (None if row["from"] else row["date"])


def _fault(row: Row, series: int) -> str | None:
    given = [row[name] for name in ("forecast", "factor") if row[name] is not None]
    is_for_all = not (row["key"] or row["named"] or row["group"] or row["level"] or row["stranger"])
    faults = {
        row["unreadable"]: row["unreadable"],
        "it has both date and from: give one": row["date"] and row["from"] and row["date"] != row["from"],
        "it needs date, or from with to": not (row["from_date"] and row["to_date"]),
        "to is before from": row["from_date"] and row["to_date"] and row["to_date"] < row["from_date"],
        "it needs either forecast or factor": len(given) != 1,
        f"forecast and factor must lie between 0 and {LARGEST:g}": not all(0 <= value <= LARGEST for value in given),
        "the key is empty. For the total of the whole catalogue, write `all`": (
            is_for_all and row["forecast"] is not None and series > 1
        ),
    }
    return next((fault for fault, holds in faults.items() if holds), None)


def _misnamed(row: Row, members: int, directory: Directory) -> str | None:
    """A key's column under an unknown header would otherwise leave the row to stand for a whole group."""
    for column, text in row["others"].items() if members > 1 else ():
        if grouping := ("series_id" if text in directory.position else directory.grouping_of(text)):
            return f"{shown(column)} is no column of the sales, but holds a {grouping}: rename it or leave it out"
    return None


def _precedence(row: Row) -> tuple:
    """The shorter span holds, then a number before a factor, then the larger. The order of the rows plays no part."""
    is_number = row["forecast"] is not None
    value = row["forecast"] if is_number else row["factor"]
    return row["from_date"] - row["to_date"], is_number, value, row["reason"] or ""


def _note_ties(rows: list[Row], directory: Directory, period: Period) -> None:
    """A day inside a longer span is an exception to it. Equally long rows that overlap and differ are a mistake."""
    by_day = defaultdict(list)
    for row in rows:
        members, specificity = directory.target(row)
        first, last = (period.number(to_day(row[name])) for name in ("from_date", "to_date"))
        by_day[specificity, int(members[0]), last - first].append((first, last, row))
    for spans in by_day.values():
        spans.sort(key=lambda span: span[0])
        for (_, last, one), (first, _, other) in pairwise(spans):
            if first <= last and (one["forecast"], one["factor"]) != (other["forecast"], other["factor"]):
                loser = min(one, other, key=_precedence)
                loser["problem"] = "another row for the same days differs from it, and holds where they overlap"


def in_force(rows: list[Row]) -> list[Row]:
    """In the order of `Overrides`."""
    return sorted((row for row in rows if row["status"] == IN_FORCE), key=_precedence)


class Coverage(NamedTuple):
    """The cells of some series that overrides cover. A series' cells lie together."""

    claims: Claims
    members: np.ndarray  # [cell] positions among those series
    leads: np.ndarray  # [cell] from 0


class Targets(NamedTuple):
    """The overrides in force, with their names looked up. A target is one of them and one series that it covers."""

    overrides: Overrides
    first_lead: np.ndarray  # [override] from 0
    days: np.ndarray  # [override] within the horizon
    keys: np.ndarray  # [target] rising
    override: np.ndarray  # [target]

    @classmethod
    def of(cls, rows: list[Row], directory: Directory, period: Period, last_known: int, horizon: int) -> "Targets":
        """`rows` come from `in_force`, and there is at least one."""
        members, specificity = zip(*map(directory.target, rows), strict=True)
        first, last = (
            np.array([period.number(to_day(row[name])) - last_known - 1 for row in rows])
            for name in ("from_date", "to_date")
        )
        overrides = Overrides(
            number=np.array([row["forecast"] for row in rows], float),
            factor=np.array([row["factor"] for row in rows], float),
            specificity=np.array(specificity),
            is_span=first < last,
        )
        keys = directory.table["_key"].to_numpy()[np.concatenate(members)]
        override = np.repeat(np.arange(len(rows)), list(map(len, members)))
        order = np.argsort(keys, kind="stable")
        days = np.minimum(last + 1, horizon) - first.clip(0)
        return cls(overrides, first.clip(0), days, keys[order], override[order])

    def within(self, lo: int, hi: int) -> "Targets":
        """Of the series in those slots."""
        own = slice(*np.searchsorted(self.keys, np.array([lo, hi]) << (KEY_BITS - SLOT_BITS)))
        return self._replace(keys=self.keys[own], override=self.override[own])

    def coverage(self, keys: np.ndarray) -> Coverage:
        first_target = np.searchsorted(self.keys, keys)
        member, target = runs_from(first_target, np.searchsorted(self.keys, keys, "right") - first_target)
        override = self.override[target]
        pair, lead = runs_from(self.first_lead[override], self.days[override])
        leads = lead.max(initial=0) + 1
        cells, cell = np.unique(member[pair] * leads + lead, return_inverse=True)
        return Coverage(Claims(override[pair], cell, lead), cells // leads, cells % leads)
