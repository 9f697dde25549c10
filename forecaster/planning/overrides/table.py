"""Which series and days each row of `overrides` covers, and what is wrong with it."""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from forecaster.numerics.arrays import runs_from, under
from forecaster.periods import Evening, Period, to_day
from forecaster.planning.overrides.shares import Claims, Overrides
from forecaster.sales.directory import Directory, Name
from forecaster.sources.columns.described import Described, Field
from forecaster.text.messages import shown
from forecaster.warehouse.manifest import KEY_BITS, SLOT_BITS
from forecaster.warehouse.run_folders import Row

OVERRIDES = Described(
    "overrides",
    (
        Field("date", "day"),
        Field("from", "day", names="start, from date, start date"),
        Field("to", "day", names="end, until, to date, end date"),
        Field("forecast", "number"),
        Field("factor", "factor"),
        Field("reason", "text"),
        Field("level", "text"),
        Field("group", "text"),
        Field("name", "text"),
    ),
    required=(("date", "from"), ("forecast", "factor")),
)
MOST_FACTOR = 1000  # which cannot be meant
ODD_FACTOR = 10  # which may be a slip, as 120 is for 120%
IN_FORCE = "in force"
LEAST_LIMIT = 1e6  # of a forecast, however little the catalogue sells
HIGHEST_LIMIT = 1e12  # squares of larger ones overflow


def judged_overrides(
    rows: list[Row], directory: Directory, evening: Evening, horizon: int, best_sales: float
) -> list[Row]:
    """The rows, each with its `status`, `problem`, `target` and count of `series`."""
    period = evening.period
    last_known = evening.first_period - 1
    best_period = best_sales * period.rhythm.days / evening.loaded_by.rhythm.days
    limit = min(max(MOST_FACTOR * best_period, LEAST_LIMIT), HIGHEST_LIMIT)
    judged = []
    for row in rows:
        name = Name.of(row)
        row = row | {"target": str(name), "from_date": _first(row), "to_date": _last(row)}
        members = len(directory.target(name).members)
        status, problem = IN_FORCE, _fault(row, len(directory.names), limit) or _misnamed(row, members, directory)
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


def _fault(row: Row, series: int, limit: float) -> str | None:
    given = [row[name] for name in ("forecast", "factor") if row[name] is not None]
    faults = {
        row["unreadable"]: row["unreadable"],
        "it has both date and from: give one": row["date"] and row["from"] and row["date"] != row["from"],
        "it needs date, or from with to": not (row["from_date"] and row["to_date"]),
        "to is before from": row["from_date"] and row["to_date"] and row["to_date"] < row["from_date"],
        "it needs either forecast or factor": len(given) != 1,
        f"forecast must lie between 0 and {limit:,.0f}": not 0 <= (row["forecast"] or 0) <= limit,
        f"factor must lie between 0 and {MOST_FACTOR}": not 0 <= (row["factor"] or 0) <= MOST_FACTOR,
        "the key is empty. For the total of the whole catalogue, write `all`": (
            Name.of(row).is_empty and row["forecast"] is not None and series > 1
        ),
    }
    return next((fault for fault, holds in faults.items() if holds), None)


def _misnamed(row: Row, members: int, directory: Directory) -> str | None:
    """A key's column under an unknown header would otherwise leave the row to stand for a whole group."""
    for column, text in row["others"].items() if members > 1 else ():
        if grouping := directory.grouping_of(text):
            return f"{shown(column)} is no column of the sales, but holds a {grouping}: rename it or leave it out"
    return None


def _days_of(row: Row, period: Period) -> tuple[int, int]:
    """The first and the last. A single date stands for its whole period, and so do those that periods go by."""
    first, last = (to_day(row[name]) for name in ("from_date", "to_date"))
    if row["from"] and any(day != period.dated(period.number(day)) for day in (first, last)):
        return first, last
    return period.first_day(period.number(first)), period.last_day(period.number(last))


def _precedence(row: Row) -> tuple:
    """The shorter span holds, then a number before a factor, then the larger. The order of the rows plays no part."""
    is_number = row["forecast"] is not None
    value = row["forecast"] if is_number else row["factor"]
    return row["from_date"] - row["to_date"], is_number, value, row["reason"] or ""


def _note_ties(rows: list[Row], directory: Directory, period: Period) -> None:
    """A day inside a longer span is an exception to it. Equally long rows that overlap and differ are a mistake."""
    by_day = defaultdict(list)
    for row in rows:
        members, specificity = directory.target(Name.of(row))
        first, last = _days_of(row, period)
        by_day[specificity, int(members[0]), last - first].append((first, last, row))
    for spans in by_day.values():
        spans.sort(key=lambda span: span[0])
        for (_, last, one), (first, _, other) in pairwise(spans):
            if first <= last and (one["forecast"], one["factor"]) != (other["forecast"], other["factor"]):
                loser = min(one, other, key=_precedence)
                loser["problem"] = "another row for the same days differs from it, and holds where they overlap"


def in_force(rows: list[Row]) -> list[Row]:
    """Where they overlap, the last holds."""
    return sorted((row for row in rows if row["status"] == IN_FORCE), key=_precedence)


class Coverage(NamedTuple):
    """The cells of some series that overrides cover. A series' cells lie together."""

    claims: Claims
    members: np.ndarray  # [cell] positions among those series
    leads: np.ndarray  # [cell] from 0


class Targets(NamedTuple):
    """The rows in force, with their names looked up. Those for the same series come to one override for each period."""

    overrides: Overrides
    row: np.ndarray  # [override] the last that holds on any of its days
    lead: np.ndarray  # [override] from 0
    group: np.ndarray  # [override]
    keys: np.ndarray  # [target] rising: a series of some group
    group_of_key: np.ndarray  # [target]

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Targets":
        own = {name: array for name, array in arrays.items() if "/" not in name}
        return cls(Overrides(**under("overrides", arrays)), **own)

    @classmethod
    def of(cls, rows: list[Row], directory: Directory, evening: Evening, horizon: int) -> "Targets":
        """`rows` come from `in_force`, and there is at least one."""
        period = evening.period
        starts = period.first_day(evening.first_period + np.arange(horizon + 1))
        spans = np.array([_days_of(row, period) for row in rows])
        numbers, factors = (np.array([row[name] for row in rows], float) for name in ("forecast", "factor"))
        groups: dict[tuple[int, bytes], list[int]] = defaultdict(list)
        for position, name in enumerate(map(Name.of, rows)):
            members, specificity = directory.target(name)
            groups[specificity, members.astype(np.int64).tobytes()].append(position)
        holder = np.full((len(groups), starts[-1] - starts[0]), -1)  # by day
        for own, positions in zip(holder, groups.values(), strict=True):
            for position in positions:
                own[slice(*(spans[position] + (0, 1) - starts[0]).clip(0))] = position

        def by_period(of_days: np.ndarray, joined: np.ufunc = np.add) -> np.ndarray:
            return joined.reduceat(of_days, starts[:-1] - starts[0], axis=1)

        row = by_period(holder, np.maximum)
        group, lead = np.nonzero(row >= 0)
        group, lead = np.array([group, lead])[:, np.argsort(row[group, lead], kind="stable")]
        row = row[group, lead]
        days = np.diff(starts)[lead]
        is_number = (holder >= 0) & ~np.isnan(numbers[holder])
        number = by_period(np.where(is_number, numbers[holder], 0))[group, lead] / days
        overrides = Overrides(
            number=np.where(by_period(is_number, np.logical_or)[group, lead], number, np.nan),
            factor=by_period(np.where(holder < 0, 1, np.nan_to_num(factors[holder])))[group, lead] / days,
            specificity=np.array([specificity for specificity, _ in groups])[group],
            is_span=np.diff(period.number(spans[row]))[:, 0] > 0,
        )
        members_of = [np.frombuffer(members, np.int64) for _, members in groups]
        keys = directory.table["_key"].to_numpy()[np.concatenate(members_of)]
        order = np.argsort(keys, kind="stable")
        return cls(
            overrides,
            row,
            lead,
            group,
            keys[order],
            np.repeat(np.arange(len(groups)), list(map(len, members_of)))[order],
        )

    def within(self, lo: int, hi: int) -> "Targets":
        """Of the series in those slots."""
        own = slice(*np.searchsorted(self.keys, np.array([lo, hi]) << (KEY_BITS - SLOT_BITS)))
        return self._replace(keys=self.keys[own], group_of_key=self.group_of_key[own])

    def coverage(self, keys: np.ndarray) -> Coverage:
        first_target = np.searchsorted(self.keys, keys)
        member, target = runs_from(first_target, np.searchsorted(self.keys, keys, "right") - first_target)
        by_group = np.argsort(self.group, kind="stable")
        first, end = (
            np.searchsorted(self.group[by_group], self.group_of_key[target], side) for side in ("left", "right")
        )
        pair, position = runs_from(first, end - first)
        override = by_group[position]
        leads = self.lead.max(initial=0) + 1
        cells, cell = np.unique(member[pair] * leads + self.lead[override], return_inverse=True)
        return Coverage(Claims(override, cell), cells // leads, cells % leads)
