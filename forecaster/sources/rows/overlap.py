"""Files that hold the same series and day: a second delivery, a restatement, or more till lines."""

import re

from forecaster.errors import SourceError
from forecaster.sources import limits
from forecaster.sources.intake import DataIssue, Intake
from forecaster.sources.rows.typed import Rows
from forecaster.text.messages import counted, shown
from forecaster.text.sql import literals


def without_repeats(intake: Intake, rows: Rows, good: str) -> str:
    """A view of `good` in which no sale counts twice."""
    files = rows.layout.table.files
    if len(files) < 2 or intake.plan or not _may_overlap(intake, good):
        return good
    # Equal sales in different partitions, such as two regions, are no repeat.
    partitions = literals("/".join(re.findall(r"([^/]+=[^/]*)/", name)) for name in files)
    content = f"hash(series_id, date, sales, {'_date' if rows.timed else '0'}, hash({partitions}[_file + 1]))"
    good = _without_copies(intake, rows, good, content)
    shared = intake.store(
        "shared",
        f"""SELECT series_id, date, min(_file) AS first, max(_file) AS last, min(content) = max(content) AS agreed,
            sum(lines) - arg_max(lines, _file) AS older, max(lines) AS lines
        FROM (
            SELECT series_id, date, _file, count(*) AS lines, sum({content}) AS content
            FROM {good} SEMI JOIN (
                SELECT series_id, date FROM {good} WHERE sales IS NOT NULL GROUP BY ALL HAVING min(_file) < max(_file)
            ) USING (series_id, date) WHERE sales IS NOT NULL GROUP BY ALL
        ) GROUP BY ALL""",
    )
    count, agreed, lines, older = intake.one(f"SELECT count(*), count_if(agreed), max(lines), sum(older) FROM {shared}")
    if not count:
        return good
    key, day, first, last = intake.one(
        f"SELECT series_id, date, first, last FROM {shared} ORDER BY agreed, 2, 1 LIMIT 1"
    )
    found = f"{shown(files[first], 200)} and {shown(files[last], 200)} both hold sales of {shown(key)} on {day}"
    found += f", one of {count:,} such cases" if count > 1 else ""
    choice = intake.options.overlap
    if choice == "auto" and agreed < count:
        if not (rows.timed or lines > 1) or agreed > count / 2:
            raise SourceError(
                f"{found}. If the later file by name restates the earlier, set --overlap last. "
                "If they add up, set --overlap sum, or keep them apart with --key-column."
            )
        intake.note(f"{found}. They are added up as till lines. If one restates the other, set --overlap last.")
        return good
    if choice == "sum":
        return good
    intake.issues.append(DataIssue("repeated_rows", f"{found}; the last file counts", files[first], rows=int(older)))
    return intake.view(
        "latest",
        f"""FROM {good} AS given ANTI JOIN {shared} AS shared
        ON given.series_id = shared.series_id AND given.date = shared.date AND given._file < shared.last""",
    )


def _may_overlap(intake: Intake, good: str) -> bool:
    """Clears most sources without a group for each series and day, which takes far more memory."""
    sold = f"{good} WHERE sales IS NOT NULL"
    first, last, shared = intake.one(
        "SELECT min(date), max(date), bool_or(shared) "
        f"FROM (SELECT date, min(_file) < max(_file) AS shared FROM {sold} GROUP BY date)"
    )
    if not shared:
        return False
    days = f"bit_count(bitstring_agg(date - DATE '{first}', 0, {(last - first).days + 1}))"
    repeats = f"min(_file) < max(_file) AND count(*) > {days}"
    return bool(intake.all(f"SELECT 1 FROM {sold} GROUP BY series_id HAVING {repeats} LIMIT 1"))


def _without_copies(intake: Intake, rows: Rows, good: str, content: str) -> str:
    files = rows.layout.table.files
    copies = intake.all(
        f"""SELECT _file, max(_file) OVER (PARTITION BY lines, content) AS kept, lines
        FROM (SELECT _file, count(*) AS lines, sum({content}) AS content, count(sales) AS sold FROM {good} GROUP BY 1)
        WHERE sold > 0 QUALIFY _file < kept ORDER BY 1"""
    )
    if not copies:
        return good
    for file, kept, lines in copies[: limits.LISTED_ISSUES]:
        reason = f"the file has the same sales as {shown(files[kept], 200)}, and they count once"
        intake.issues.append(DataIssue("repeated_file", reason, files[file], rows=lines))
    if rest := copies[limits.LISTED_ISSUES :]:
        reason = f"{counted(len(rest), 'more file')} of this kind"
        intake.issues.append(DataIssue("repeated_file", reason, rows=sum(lines for *_, lines in rest)))
    return intake.view("single", f"FROM {good} WHERE _file NOT IN {[file for file, *_ in copies]}")
