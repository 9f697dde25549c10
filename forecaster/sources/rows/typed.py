"""Every source row, typed, with a verdict on whether it can be used."""

from dataclasses import dataclass
from enum import IntEnum

from forecaster.sources import limits
from forecaster.sources.columns.extras import choose_describing, choose_drivers, read_driver
from forecaster.sources.columns.keys import as_text, choose_keys, series_id, tidy_parts
from forecaster.sources.columns.known_exports import KnownExport
from forecaster.sources.columns.layout import Layout
from forecaster.sources.columns.names import TOTAL, TOTAL_LABEL
from forecaster.sources.files.path_columns import NAMED_DAY
from forecaster.sources.intake import Intake
from forecaster.sources.parse.dates import read_days
from forecaster.sources.parse.number_spelling import ERROR_TEXT
from forecaster.sources.parse.numbers import Parsed, read_numbers
from forecaster.sources.rows.counting import counted_sales
from forecaster.sources.rows.not_sold import without_unsold
from forecaster.sources.rows.order_lines import complete_order_lines
from forecaster.sources.table import Column
from forecaster.text.messages import listed, shown
from forecaster.text.sql import identifier, literal, trimmed


class Fault(IntEnum):
    """Totals and remarks are no sales at all. The others count towards the share of bad rows."""

    TOTAL = 1
    REMARK = 2
    MISFIT = 3
    DATE = 4
    KEY = 5
    NUMBER = 6
    STRAY = 7


@dataclass
class Rows:
    """`view` has the columns of a `Reading`, then `_fault`, `_file`, `_line`, `_misfit` and the text as written.

    The text is in `_date` and `_sales`. `emptied` names further columns, which hold the text of cells that count as
    empty, with the source's column for each.
    """

    view: str
    layout: Layout
    keys: list[Column]
    drivers: dict[str, Column]
    describing: dict[str, Column]
    timed: bool
    only_dates_in_doubt: bool
    emptied: dict[str, Column]

    @property
    def unused(self) -> list[Column]:
        used = {self.layout.date, self.layout.sales, *self.keys, *self.drivers.values(), *self.describing.values()}
        return [c for c in self.layout.table.columns if c not in used and c.name not in ("", NAMED_DAY)]

    @property
    def columns(self) -> str:
        return ", ".join(["series_id", "date", "sales", *map(identifier, [*self.drivers, *self.describing])])


def type_rows(intake: Intake, layout: Layout, export: KnownExport | None) -> Rows:
    table = layout.table
    if layout.sales and not layout.melted:
        complete_order_lines(intake, table, layout.date, export.per_order if export else [])
    days = read_days(intake, table, layout.date)
    sales = read_numbers(intake, table, layout.sales) if layout.sales else Parsed("NULL::DOUBLE")
    if layout.sales:
        sales = without_unsold(intake, layout, counted_sales(intake, layout, sales), export.not_sold if export else {})
    keys = choose_keys(intake, layout)
    drivers = choose_drivers(intake, layout, keys)
    describing = choose_describing(intake, layout, keys, drivers)
    parsed = {name: read_driver(intake, layout, name, column) for name, column in drivers.items()}
    source = " ".join([table.view, days.join, sales.join, *(driver.join for driver in parsed.values())])
    parts, distinct = tidy_parts(intake, layout, keys) if keys else ([], "")
    key = series_id(parts)
    if intake.plan:
        key = f"CASE WHEN coalesce({', '.join(parts)}) IS NOT NULL THEN {key} END" if parts else "NULL::VARCHAR"
    written = f"{layout.sales.ref}::VARCHAR" if layout.sales else "NULL::VARCHAR"
    key_faults = _key_faults(intake, layout, parts, distinct, f"{source} WHERE {days.value} IS NOT NULL", sales)
    sound = sales.clean and not key_faults and not table.fleeting
    fault = f"""CASE
        WHEN {days.value} IS NULL THEN {_undated(layout, sales)}
        WHEN _misfit IS NOT NULL THEN {Fault.MISFIT}
        {key_faults}
        WHEN {sales.unreadable} THEN {Fault.NUMBER} END"""
    selected = [f"{key} AS series_id", f"{days.value} AS date", f"{sales.value} AS sales"]
    selected += [f"{driver.value} AS {identifier(name)}" for name, driver in parsed.items()]
    tidy = dict(zip(keys, parts, strict=True))
    for name, column in describing.items():
        text = trimmed(as_text(column)) if table.fleeting else as_text(column)
        selected.append(f"{tidy.get(column, text)} AS {identifier(name)}")
    selected += [f"{fault} AS _fault", "_file", "_line", "_misfit", f"{layout.date.ref}::VARCHAR AS _date"]
    selected += [f"{written} AS _sales"]
    suspects = [(drivers[name], driver.unreadable) for name, driver in parsed.items() if not driver.clean]
    if layout.sales and not sales.clean and not layout.sales.typed_number:
        suspects.append((layout.sales, f"{sales.value} IS NULL AND trim({written}) <> ''"))
    emptied = {f"_emptied_{column.ref}": column for column, _ in suspects}
    selected += [f"CASE WHEN {test} THEN {c.ref}::VARCHAR END AS _emptied_{c.ref}" for c, test in suspects]
    view = intake.view("rows", f"SELECT {', '.join(selected)} FROM {source}")
    rows = Rows(view, layout, keys, drivers, describing, days.timed, sound, emptied)
    _account(intake, rows)
    return rows


def _undated(layout: Layout, sales: Parsed) -> str:
    """A row with no date is a total if it says so, a remark if it has no figures, and otherwise a bad row."""
    labels = [column.ref for column in layout.table.columns if column.type == "VARCHAR"][:20]
    total = " OR ".join(f"regexp_full_match({label}, {TOTAL_LABEL})" for label in labels) or "false"
    date_like = rf"regexp_matches(coalesce({layout.date.ref}::VARCHAR, ''), '^\W*\d')"
    return f"""CASE WHEN NOT {date_like} AND ({total}) THEN {Fault.TOTAL}
        WHEN _misfit LIKE '%quote%' OR _misfit LIKE '%more%' THEN {Fault.MISFIT}
        WHEN NOT {date_like} AND {sales.value} IS NULL THEN {Fault.REMARK}
        WHEN _misfit IS NOT NULL THEN {Fault.MISFIT} ELSE {Fault.DATE} END"""


def _key_faults(intake: Intake, layout: Layout, parts: list[str], distinct: str, dated: str, sales: Parsed) -> str:
    """WHEN clauses for the faults that some key in the view `distinct` has, so that clean keys cost nothing."""
    if not parts or intake.plan:
        return ""
    known = [f"k{i}" for i in range(len(parts))]

    def is_total(texts: list[str]) -> str:
        return " OR ".join(
            f"coalesce(regexp_full_match({text}, {literal(f'(?i)({TOTAL}|all( (products|items|stores))?):?')}), false)"
            for text in texts
        )

    def is_unusable(texts: list[str]) -> str:
        # A key that the user put together may have an optional part, such as a size.
        empty = (" AND " if intake.options.key_column else " OR ").join(f"{text} IS NULL" for text in texts)
        damaged = (
            f"length({text}) > {limits.KEY_CHARACTERS} OR contains({text}, chr(65533))"
            f" OR regexp_full_match({text}, {literal(ERROR_TEXT)})"
            for text in texts
        )
        return f"({empty}) OR {' OR '.join(damaged)}"

    totals, unusable = intake.one(f"SELECT bool_or({is_total(known)}), bool_or({is_unusable(known)}) FROM {distinct}")
    clauses = []
    if totals:
        claimed, others = intake.one(
            f"SELECT sum({sales.value}) FILTER ({is_total(parts)}), "
            f"sum({sales.value}) FILTER (NOT ({is_total(parts)})) FROM {dated}"
        )
        # Totals at several levels, such as by store and overall, add up to a whole multiple of the rest.
        if claimed and others and any(abs(claimed / others - levels) < 0.1 for levels in (1, 2, 3)):
            clauses.append(f"WHEN {is_total(parts)} THEN {Fault.TOTAL}")
        elif claimed and others:
            intake.note("A series has a name like Total. It is not the sum of the others, so it is kept.")
    if unusable:
        sold_nothing = f"coalesce({sales.value}, 0) = 0 AND {sales.unreadable} IS NOT TRUE"  # as a line for shipping
        clauses.append(f"WHEN ({is_unusable(parts)}) AND {sold_nothing} THEN {Fault.REMARK}")
        clauses.append(f"WHEN {is_unusable(parts)} THEN {Fault.KEY}")
    return " ".join(clauses)


def _account(intake: Intake, rows: Rows) -> None:
    for title, columns in (("Drivers", rows.drivers), ("Describing", rows.describing)):
        if columns:
            intake.how[title] = ", ".join(
                n if n == c.name else f"{n} (from {shown(c.name)})" for n, c in columns.items()
            )
    if statuses := [column.name for column in rows.unused if column.role == "status"]:
        intake.how["Status"] = listed(statuses)
    if unused := [column.name for column in rows.unused if column.role != "status"]:
        intake.how["Not used"] = listed(unused)
