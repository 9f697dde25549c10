"""Look at a source without loading it."""

from collections import defaultdict
from collections.abc import Iterable

import duckdb

from forecaster.periods import Period, to_day
from forecaster.sources.intake import DataIssue, Reading
from forecaster.sources.rows.screening import place
from forecaster.text.messages import EXAMPLES, counted, listed, spelled_out


def described(reading: Reading, facts: dict[str, str], oddities: Iterable[str] = ()) -> str:
    """How a source was read, and what is wrong with it."""
    facts = reading.how | facts
    width = max(map(len, facts)) + 2
    lines = [f"{title:<{width}}{text}" for title, text in facts.items()]
    if remarks := [*reading.notes, *oddities]:
        lines += ["", "Notes", *(f"  {remark}" for remark in remarks)]
    lines += ["", *(_problems(reading.issues) or ["No rows are set aside."])]
    return "\n".join(map(spelled_out, lines))


def measure_side_table(con: duckdb.DuckDBPyConnection, reading: Reading) -> dict[str, str]:
    ((rows, first, last),) = con.execute(f"SELECT count(*), min(date), max(date) FROM {reading.relation}").fetchall()
    return {"Rows": f"{rows:,}"} | ({"Dates": f"{first} to {last}"} if rows else {})


def measure_sales(con: duckdb.DuckDBPyConnection, period: Period) -> tuple[dict[str, str], list[str]]:
    """The facts about the view `incoming`, and its oddities."""
    series, examples = con.execute(
        "SELECT count(*), min(series_id, 3) FROM (SELECT DISTINCT series_id FROM incoming)"
    ).fetchall()[0]
    days = con.execute(
        """SELECT date, count(*), count(sales), fsum(sales), count(*) FILTER (sales < 0)
        FROM incoming GROUP BY date ORDER BY date"""
    ).fetchall()
    sold = [day for day, _, known, *_ in days if known]
    first = sold[0]
    last = sold[-1]
    length = period.number(to_day(last)) - period.number(to_day(first)) + 1
    facts = {
        "Rows": f"{sum(day[1] for day in days):,}",
        "Series": f"{series:,}: {listed(examples)}{' …' if series > len(examples) else ''}",
        "Units": f"{sum(day[3] or 0 for day in days):,.2f}".removesuffix(".00"),
        "Dates": f"{first} to {last} ({counted(length, period.unit)})",
    }
    if days[-1][0] > last:
        facts["Planned"] = f"to {days[-1][0]}"
    (repeats,) = con.execute(
        """SELECT coalesce(sum(lines - days), 0) FROM (
            SELECT count(*) AS lines, bit_count(bitstring_agg(date - $first, 0, $length)) AS days
            FROM incoming WHERE sales IS NOT NULL GROUP BY series_id)""",
        {"first": first, "length": (last - first).days + 1},
    ).fetchall()[0]
    counts = {
        f"{period.unit.capitalize()}s with no sales figure for any series, which count as unknown": length - len(sold),
        "Further rows for the same series and day, which are added up as till lines": repeats,
        "Rows with a negative quantity, which are netted as returns": sum(day[4] for day in days),
        "Past rows with empty sales, which count as unseen": sum(day[1] - day[2] for day in days if day[0] <= last),
    }
    return facts, [f"{text}: {count:,}." for text, count in counts.items() if count]


def _problems(issues: list[DataIssue]) -> list[str]:
    by_kind = defaultdict(list)
    for issue in issues:
        by_kind[issue.kind].append(issue)
    lines = []
    for kind, found in by_kind.items():
        lines.append(f"{kind}: {counted(sum(issue.rows for issue in found), 'row')}")
        lines += [f"  {place(issue.file, issue.line)}{issue.reason}" for issue in found[:EXAMPLES]]
        lines += ["  …"] if len(found) > EXAMPLES else []
    return lines
