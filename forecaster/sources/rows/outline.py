"""Pivot tables and grouped reports, which name each group once and put subtotals between the rows."""

from itertools import accumulate

import numpy as np

from forecaster.errors import SourceError
from forecaster.sources.columns.names import TOTAL, TOTAL_LABEL
from forecaster.sources.intake import Intake
from forecaster.sources.parse.day_spelling import is_day
from forecaster.sources.rows.order_lines import leave_out
from forecaster.sources.table import Column, Table, take_sample
from forecaster.text.messages import shown
from forecaster.text.sql import literal, trimmed

ROWS_JUDGED = 2000
MOSTLY_BLANK = 0.2  # of a column that names each group once
LEAST_FIGURES = 5  # in a row, for its being the sum of others to be no chance
NAMING_ROLES = ("store", "category", "product", "product_code", "series", "date")
IN_ORDER = "OVER (PARTITION BY _file ORDER BY _line)"


def flatten(intake: Intake, table: Table) -> None:
    """Leaves a row for each line, with the names of its groups."""
    texts = [trimmed(f"{column.ref}::VARCHAR") for column in table.columns]
    if len(table.columns) < 2 or not table.fleeting or not table.files:
        return
    is_judged = f"_line <= {ROWS_JUDGED} AND _file = 0"
    is_judged += f" AND NOT coalesce(regexp_full_match({texts[0]}, {TOTAL_LABEL}) AND {texts[1]} IS NULL, false)"
    top = intake.all(f"SELECT [{', '.join(texts)}] FROM {table.view} WHERE {is_judged} ORDER BY _line")
    is_filled = np.array([[cell is not None for cell in cells] for (cells,) in top]).reshape(-1, len(texts))
    is_heading = is_filled[:, 0] & ~is_filled[:, 1:].any(axis=1)
    before = table.view
    if is_heading[:1].all() and (is_heading[:-1] & ~is_heading[1:]).sum() > 1:
        _spread_headings(intake, table, texts)
    elif not any(column.role == "order" for column in table.columns):
        for position, column in enumerate(table.columns[:-1]):
            is_a_group = column.role in NAMING_ROLES and any(
                c.role in NAMING_ROLES for c in table.columns[position + 1 :]
            )
            if is_a_group and _names_each_once([row[: position + 1] for (row,) in top]):
                _fill_down(intake, table, column, texts[position + 1])
    if table.view != before:
        take_sample(intake, table)


def _names_each_once(rows: list[list[str | None]]) -> bool:
    """Whether the last of these columns does, within the groups of those before it."""
    filled = accumulate(rows, lambda above, row: [cell or own for cell, own in zip(row, above, strict=True)])
    named = [tuple(group) for group, row in zip(filled, rows, strict=True) if row[-1]]
    return bool(rows and rows[0][-1]) and len(set(named)) == len(named) <= (1 - MOSTLY_BLANK) * len(rows)


def _spread_headings(intake: Intake, table: Table, texts: list[str]) -> None:
    """A heading is a day or a product. Where the lines name products, it is a store if those recur, or a category."""
    first, *others = texts
    is_heading = f"coalesce({', '.join(others)}) IS NULL"
    is_total = f"coalesce(regexp_full_match({first}, {TOTAL_LABEL}), false)"
    heading = f"last(CASE WHEN {is_heading} AND NOT {is_total} THEN {first} END IGNORE NULLS) {IN_ORDER}"
    lines = f"FROM (SELECT *, {heading} AS heading FROM {table.view}) WHERE NOT ({is_heading})"
    table.view = intake.store("grouped", lines)
    name = "product"
    if product := next((column for column in table.columns if column.role in ("product", "product_code")), None):
        pairs, products = intake.one(
            f"SELECT count(DISTINCT (heading, {product.ref})), count(DISTINCT {product.ref}) FROM {table.view}"
            f" WHERE {product.ref} IS NOT NULL AND NOT {is_total}"
        )
        name = "store" if pairs > products else "category"
    if is_day(intake.one(f"SELECT min(heading) FROM {table.view}")[0] or ""):
        name = "date"
    table.columns.append(Column(name, "heading"))
    intake.how["Groups"] = f"each heading gives the lines under it their {table.columns[-1].name}"


def _fill_down(intake: Intake, table: Table, column: Column, next_cell: str) -> None:
    text = trimmed(f"{column.ref}::VARCHAR")
    is_total = f"regexp_full_match({text}, {TOTAL_LABEL}) AND {next_cell} IS NULL"
    is_total += f" OR ({text} IS NULL AND regexp_full_match({next_cell}, {literal(f'(?i)({TOTAL}):?')}))"
    leave_out(intake, table, is_total, f"{shown(column.name)} has a subtotal")
    filled = f"last({text} IGNORE NULLS) {IN_ORDER} AS {column.ref}"
    table.view = intake.store(f"filled_{column.ref}", f"SELECT * REPLACE ({filled}) FROM {table.view}")
    intake.how["Groups"] = "a name holds for the rows under it"


def refuse_subtotals(intake: Intake, table: Table, figures: list[Column]) -> None:
    """In a wide table, a row that is the sum of its neighbours would count their sales again."""
    if len(figures) < LEAST_FIGURES or not table.fleeting:
        return
    labels = [column.ref for column in table.columns if column not in figures and column.type == "VARCHAR"]
    exact_total = literal(f"(?i)({TOTAL}):?")
    is_kept = " AND ".join(f"NOT coalesce(regexp_full_match({ref}, {exact_total}), false)" for ref in labels) or "true"
    cells = ", ".join(f"coalesce(try_cast(replace({c.ref}::VARCHAR, ',', '') AS DOUBLE), 0)" for c in figures)
    rows = intake.all(
        f"SELECT _line, [{cells}] FROM {table.view} WHERE {is_kept} AND _file = 0 ORDER BY _line LIMIT {ROWS_JUDGED}"
    )
    rows = [(line, np.array(own)) for line, own in rows if any(own)]
    for ordered in (rows, rows[::-1]):
        sums = np.cumsum([own for _, own in ordered], axis=0).round(6)
        end_of = {so_far.tobytes(): position for position, so_far in enumerate(sums)}
        for position, (line, own) in enumerate(ordered):
            end = end_of.get((sums[position] + own).round(6).tobytes(), 0)
            if end > position + 1 and len(np.unique(own)) >= LEAST_FIGURES:
                raise SourceError(
                    f"Line {line} is a subtotal: it is the sum of the {end - position} rows next to it. Export the "
                    "table without subtotals, and with a column each for the store and the product."
                )
