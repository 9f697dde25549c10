"""Read a column as numbers. Text is parsed once for each distinct spelling, and looked up from there."""

from dataclasses import dataclass

from forecaster.errors import SourceError
from forecaster.sources import limits
from forecaster.sources.intake import Intake
from forecaster.sources.parse.number_spelling import (
    CURRENCY,
    EMPTY_WORDS,
    NO_WORDS,
    NUMBER,
    PARTS,
    WITH_COMMA,
    WITH_POINT,
    YES_WORDS,
    marks_in,
)
from forecaster.sources.table import Column, Table
from forecaster.text.messages import shown
from forecaster.text.sql import literal, literals, trimmed

LOOKALIKES = ("０１２３４５６７８９．，－＋−\u00a0\u202f\u2009", "0123456789.,-+-   ")
HARMLESS_UNITS = rf"(?i){CURRENCY}|pcs?\.?|pieces?|units?|ea|each|stk\.?|шт\.?"


@dataclass(frozen=True)
class Parsed:
    """SQL for a column's value, for whether it was filled and unreadable, and for the join that both rely on.

    `clean` tells that every cell is a number or blank.
    """

    value: str
    unreadable: str = "false"
    join: str = ""
    clean: bool = True


def read_numbers(intake: Intake, table: Table, column: Column, *, flag: bool = False, names: bool = False) -> Parsed:
    """`flag` admits yes and no. With `names`, any other word counts as 1, as the name of a holiday does."""
    if column.typed_number or column.type == "BOOLEAN":
        return _typed(intake, table, column)
    spellings = intake.store(f"spellings_{column.ref}", _both_ways(table, column))
    mark = _decimal_mark(intake, table, column, spellings)
    first, second = ("point", "comma") if mark == "point" else ("comma", "point")
    habit = f"unit of {column.name}"
    unit = _unit(intake, spellings) or (intake.habits_of_others or {}).get(habit, "")
    if unit:
        intake.habits[habit] = unit
    words = f"WHEN word IN {literals(YES_WORDS)} THEN 1 WHEN word IN {literals(NO_WORDS)} THEN 0" if flag else ""
    if column.role == "open":
        words += " WHEN word = 'open' THEN 1 WHEN word IN ('closed', 'shut') THEN 0"
    lookup = intake.store(
        f"numbers_{column.ref}",
        f"""SELECT spelling, CASE WHEN abs(number) <= {limits.QUANTITY} THEN number END AS value,
            value IS NULL AND NOT empty AS bad
        FROM (SELECT spelling, coalesce(word, '') IN {literals(EMPTY_WORDS)} AS empty, CASE {words}
            WHEN coalesce({first}, {second}) IS NOT NULL AND (unit IN ('', {literal(unit)})
                OR regexp_full_match(unit, {literal(HARMLESS_UNITS)})) THEN coalesce({first}, {second})
            WHEN {names} AND NOT empty AND word NOT LIKE '#%' THEN 1 END AS number FROM {spellings})""",
    )
    clean = not intake.all(f"SELECT 1 FROM {lookup} WHERE value IS NULL AND trim(spelling) <> '' LIMIT 1")
    join = f"LEFT JOIN {lookup} ON {lookup}.spelling = {column.ref}::VARCHAR"
    return Parsed(f"{lookup}.value", f"{lookup}.bad", join, clean)


def _typed(intake: Intake, table: Table, column: Column) -> Parsed:
    """One sum spares every later scan a test on each row."""
    value = f"{column.ref}::DOUBLE"
    if column.type in ("BOOLEAN", "TINYINT", "SMALLINT", "INTEGER"):
        return Parsed(value)
    (size,) = intake.one(f"SELECT sum(abs({value})) FROM {table.view}")
    if size is None or size <= limits.QUANTITY:
        return Parsed(value)
    usable = f"isfinite({value}) AND abs({value}) <= {limits.QUANTITY}"
    return Parsed(f"CASE WHEN {usable} THEN {value} END", f"NOT ({usable} OR isnan({value}))", clean=False)


def _both_ways(table: Table, column: Column) -> str:
    """Each spelling's value with a decimal point and with a decimal comma."""
    return f"""
        WITH spelled AS (SELECT {column.ref}::VARCHAR AS spelling, count(*) AS uses FROM {table.view} GROUP BY 1),
        split AS (
            SELECT *, {trimmed(f"translate(spelling, '{LOOKALIKES[0]}', '{LOOKALIKES[1]}')")} AS plain,
                regexp_extract(plain, {literal(NUMBER)}, {literals(PARTS)}) AS part
            FROM spelled
        )
        SELECT spelling, uses, lower(plain) AS word, lower(part.unit) AS unit,
            regexp_replace(part.digits, '[ ''’]', '', 'g') AS digits,
            if(part.bracket = '(' OR '-' IN (part.sign, part.inner_sign, part.late_sign), -1, 1) AS sign,
            CASE WHEN regexp_full_match(digits, '{WITH_POINT}')
                THEN sign * try_cast(replace(digits, ',', '') || part.exponent AS DOUBLE) END AS point,
            CASE WHEN regexp_full_match(digits, '{WITH_COMMA}')
                THEN sign * try_cast(replace(replace(digits, '.', ''), ',', '.') || part.exponent AS DOUBLE)
            END AS comma
        FROM split"""


def _decimal_mark(intake: Intake, table: Table, column: Column, spellings: str) -> str:
    """The mark matters only to values such as 1.234. The column's other values tell it, or else other columns."""
    if intake.options.decimal_mark != "auto":
        return intake.options.decimal_mark
    doubtful, points, commas = intake.one(
        f"""SELECT min(spelling) FILTER (point <> comma),
            coalesce(sum(uses) FILTER (point IS NOT NULL AND comma IS NULL), 0),
            coalesce(sum(uses) FILTER (comma IS NOT NULL AND point IS NULL), 0)
        FROM {spellings}"""
    )
    if doubtful is None or points > 20 * commas:
        return "point"
    if commas > 20 * points:
        return "comma"
    if not points:
        others = [c for c in table.columns if c.type == "VARCHAR" and c.holds_numbers and not c.holds_days]
        marks = marks_in([value for other in others[:50] for value in other.sample])
        if len(marks) == 1:
            return marks.pop()
        if not marks and table.usual_mark and intake.habits_of_others is None:
            if "," in doubtful:
                intake.note(
                    f"The comma in {shown(doubtful)} in column {shown(column.name)} is taken to mark thousands. "
                    "If it marks decimals, set --decimal-mark comma."
                )
            return table.usual_mark
    (line,) = intake.one(f"SELECT min(_line) FROM {table.view} WHERE {column.ref}::VARCHAR = {literal(doubtful)}")
    raise SourceError(
        f"{shown(doubtful)} in column {shown(column.name)}{f', line {line},' if line else ''} could have decimals or "
        "thousands. Set --decimal-mark point or --decimal-mark comma."
    )


def _unit(intake: Intake, spellings: str) -> str:
    """The unit beside most numbers. Any other makes a value unreadable, since 500 g is not 500 kg."""
    units = intake.all(
        f"SELECT unit FROM {spellings} WHERE coalesce(point, comma) IS NOT NULL "
        "GROUP BY unit ORDER BY sum(uses) DESC, unit LIMIT 1"
    )
    return units[0][0] if units and units[0][0] not in ("k", "m", "mio", "bn") else ""
