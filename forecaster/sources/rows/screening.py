"""Set bad rows aside and report them, and refuse a source that has too many."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise
from statistics import median
from typing import Any

from forecaster.errors import SourceError
from forecaster.periods import DAILY, DAY_SQL, DAY_ZERO, LEAP_YEAR, MEAN_YEAR, WEEK, Period
from forecaster.sources import limits
from forecaster.sources.intake import DataIssue, Intake, NotReadyError
from forecaster.sources.parse.number_spelling import ERROR_TEXT
from forecaster.sources.rows.cadence import period_of_sales
from forecaster.sources.rows.typed import Fault, Rows
from forecaster.text.messages import counted, listed, shown, spelled_out

WRONG_COLUMN_SHARE = 0.25  # of the rows. So many bad cells are seldom slips
KINDS = {
    Fault.TOTAL: "total_row",
    Fault.REMARK: "text_row",
    Fault.MISFIT: "malformed_row",
    Fault.DATE: "bad_date",
    Fault.KEY: "bad_key",
    Fault.NUMBER: "bad_number",
    Fault.STRAY: "stray_date",
}
EARLIEST = date(1971, 1, 1)
LATEST = date(2098, 12, 31)
LONGEST_PLAN = timedelta(10 * LEAP_YEAR)


def screen(intake: Intake, rows: Rows) -> tuple[str, Period]:
    """A view of the good rows, and their period. A clean source costs one scan here, and its view has no filter."""
    census = _census(intake, rows)
    faults: Counter[Fault] = Counter()
    days: dict[date, tuple[int, int]] = {}
    for number, count, sold, fault in census:
        if not fault and number is not None and (EARLIEST - DAY_ZERO).days <= number <= (LATEST - DAY_ZERO).days:
            days[DAY_ZERO + timedelta(number)] = (count, sold)
        else:
            faults[Fault(fault or Fault.STRAY)] += count
    span = believable_span({day: sold for day, (_, sold) in days.items() if sold}, date.today())
    for day, (count, sold) in days.items():
        faults[Fault.STRAY] += count if not span.first <= day <= span.last else sold if day > span.last_sale else 0
    faults = +faults
    good = rows.view
    if faults:
        verdict = f"coalesce(_fault, CASE WHEN {span.excludes('date', 'sales')} THEN {Fault.STRAY} END)"
        judged = intake.view("judged", f"SELECT * REPLACE ({verdict} AS _fault) FROM {rows.view}")
        _report(intake, rows, judged, faults, sum(row[1] for row in census))
        good = intake.view("good", f"FROM {judged} WHERE _fault IS NULL")
    period = intake.settled.period or DAILY
    if not intake.plan:
        sold_on = sorted(d for d, (_, sold) in days.items() if sold and span.first <= d <= span.last_sale)
        period = _check_days(intake, rows, sold_on)
    _report_values(intake, rows, good)
    return good, period


def place(file: str | None, line: int | None) -> str:
    """The start of a message, such as `sales.csv line 412: `."""
    where = " ".join(filter(None, [spelled_out(file or ""), f"line {line}" if line else ""]))
    return f"{where}: " if where else ""


def _census(intake: Intake, rows: Rows) -> list[tuple[Any, ...]]:
    """Rows and sales by day and fault. Days come as numbers, since Python's dates end in the year 9999."""
    counts = f"SELECT {DAY_SQL}, count(*), count(sales)"
    if rows.only_dates_in_doubt:
        census = intake.all(f"{counts}, NULL FROM {rows.view} GROUP BY date")
        if all(number is not None for number, *_ in census):
            return census
    return intake.all(f"{counts}, _fault FROM {rows.view} GROUP BY date, _fault")


def _report(intake: Intake, rows: Rows, judged: str, faults: Counter[Fault], count: int) -> None:
    bad_rows: list[DataIssue] = []
    for fault, times in sorted(faults.items()):
        found = intake.all(
            f"""SELECT _file, _line, left(series_id, {limits.KEY_CHARACTERS}),
                CASE WHEN year(date) BETWEEN 1 AND 9999 THEN date END, _misfit, _date, _sales
            FROM {judged} WHERE _fault = {fault} ORDER BY ALL LIMIT {limits.LISTED_ISSUES}"""
        )
        issues = [
            DataIssue(KINDS[fault], _reason(rows, fault, key, *text), _file(rows, file), line, key, day)
            for file, line, key, day, *text in found
        ]
        if rest := times - len(issues):
            issues.append(DataIssue(KINDS[fault], f"{counted(rest, 'more row')} of this kind", rows=rest))
        intake.issues += issues
        bad_rows += issues if fault > Fault.REMARK else []
    bad = sum(issue.rows for issue in bad_rows)
    count -= faults[Fault.TOTAL] + faults[Fault.REMARK]
    if bad > intake.options.max_bad_share * count:
        commonest = max((fault for fault in faults if fault > Fault.REMARK), key=faults.__getitem__)
        first = next(issue for issue in bad_rows if issue.kind == KINDS[commonest])
        raise SourceError(
            f"{place(first.file, first.line)}{first.reason}. In all, {bad:,} of {counted(count, 'row')} cannot be "
            f"used, which is more than {intake.options.max_bad_share * 100:g}%. {_remedy(rows, commonest, bad / count)}"
        )


def _remedy(rows: Rows, fault: Fault, bad_share: float) -> str:
    """Going on without the bad rows is only advised where no other column could be the right one."""
    unused = [column for column in rows.unused if column.sample]
    flags = {
        Fault.DATE: ("--date-column", [c for c in unused if c.holds_days]),
        Fault.STRAY: ("--date-column", [c for c in unused if c.holds_days]),
        Fault.KEY: ("--key-column", [c for c in (*unused, *rows.describing.values()) if c not in rows.keys]),
        Fault.NUMBER: ("--sales-column", [c for c in unused if c.holds_numbers]),
    }
    flag, others = flags.get(fault, ("", []))
    if flag and (others or bad_share > WRONG_COLUMN_SHARE):
        choice = f" The others are {listed(column.name for column in others)}." if others else ""
        return f"If that is the wrong column, name the right one with {flag}.{choice} Otherwise correct the source."
    return "Correct the source, or raise --max-bad-share to go on without them."


def _reason(rows: Rows, fault: Fault, key: str | None, misfit: str | None, day: str | None, sales: str | None) -> str:
    layout = rows.layout
    dated = f"{shown(day or '')} in column {shown(layout.date.name)}"
    match fault:
        case Fault.TOTAL:
            return "the row is a total"
        case Fault.REMARK:
            return "the row has no date or no key, and sold nothing"
        case Fault.MISFIT:
            return str(misfit)
        case Fault.DATE:
            return f"{dated} is not a date" if day else f"column {shown(layout.date.name)} is empty"
        case Fault.KEY:
            problem = "is not in the file's encoding (see --encoding)" if "\ufffd" in (key or "") else "is missing"
            problem = "is a spreadsheet's error" if re.search(ERROR_TEXT, key or "") else problem
            problem = "is too long" if len(key or "") >= limits.KEY_CHARACTERS else problem
            return f"the key in {listed(column.name for column in rows.keys)} {problem}"
        case Fault.NUMBER:
            column = key if layout.product else layout.sales and layout.sales.name
            return f"{shown(sales)} in column {shown(column)} is not a number that can be used"
    return f"{dated} is far from the other dates, or in the future"


def _check_days(intake: Intake, rows: Rows, days: list[date]) -> Period:
    if not days:
        column = shown(rows.layout.sales.name) if rows.layout.sales else "sales"
        raise NotReadyError(f"The source has no sales: no row has both a date and a number in {column}.")
    period = period_of_sales(intake, days, rows.layout.date.name)
    if (days[-1] - days[0]).days > limits.YEARS * MEAN_YEAR:
        raise SourceError(f"The sales run from {days[0]} to {days[-1]}, and the limit is {limits.YEARS} years.")
    if days[-1] > date.today() + timedelta(period.rhythm.days):
        intake.note(f"The sales run to {days[-1]}, which is in the future. Leave sales empty on planned days.")
    return period


def _report_values(intake: Intake, rows: Rows, good: str) -> None:
    """Cells that count as empty in rows that are kept: one issue for each column."""
    for cell, column in rows.emptied.items():
        count, first = intake.one(f"SELECT count(*), min((_file, _line, {cell})) FROM {good} WHERE {cell} IS NOT NULL")
        if count:
            reason = f"{shown(first[2])} in column {shown(column.name)} is not a number, so the cell counts as empty"
            intake.issues.append(DataIssue("empty_cell", reason, _file(rows, first[0]), first[1], rows=count))


def _file(rows: Rows, index: int) -> str | None:
    files = rows.layout.table.files
    return files[index] if files else None


@dataclass(frozen=True)
class Span:
    """Rows outside `first` to `last` are stray, and so are sales after `last_sale`."""

    first: date = EARLIEST
    last_sale: date = LATEST
    last: date = LATEST

    def excludes(self, day: str, sales: str) -> str:
        return (
            f"({day} NOT BETWEEN DATE '{self.first}' AND DATE '{self.last}' "
            f"OR ({day} > DATE '{self.last_sale}' AND {sales} IS NOT NULL))"
        )


def believable_span(sold: dict[date, int], today: date) -> Span:
    """`sold` counts the rows with sales on each day.

    The days fall into runs with long gaps between them. A small run at either end is stray when it is far off and
    thinner than a usual day, or in the future. A shop that reopens after the winter has neither mark.
    """
    days = sorted(sold)
    if not days:
        return Span()
    gaps = [(later - earlier).days for earlier, later in pairwise(days)]
    usual_gap = sorted(gaps)[(len(gaps) - 1) // 2] if len(gaps) > 2 else 1
    runs = [[days[0]]]
    for day, gap in zip(days[1:], gaps, strict=True):
        if gap > usual_gap * (WEEK if day > today + timedelta(1) else 31):
            runs.append([])
        runs[-1].append(day)
    sizes = [sum(sold[day] for day in run) for run in runs]
    body = runs[sizes.index(max(sizes))]
    usual_rows = median(sold[day] for day in body)

    def is_stray(index: int, gap: timedelta, least_gap: int) -> bool:
        run = runs[index]
        size = sizes[index]
        if run[0] > today + timedelta(1) >= body[0]:
            return True
        if size > max(3, sum(sizes) / 100) or gap.days <= least_gap:
            return False
        return size / len(run) < usual_rows / 2 or (usual_rows < 4 and gap.days > 300) or gap.days > 3 * LEAP_YEAR

    first = body[0]
    last = body[-1]
    for index in range(runs.index(body) + 1, len(runs)):
        if not is_stray(index, runs[index][0] - last, 31):
            last = runs[index][-1]
    for index in reversed(range(runs.index(body))):
        if not is_stray(index, first - runs[index][-1], 2 * LEAP_YEAR):
            first = runs[index][0]
    return Span(max(EARLIEST, first - timedelta(2 * LEAP_YEAR)), last, min(LATEST, last + LONGEST_PLAN))
