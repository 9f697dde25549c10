"""Exports with a row for each line of an order, where only the order's first line says when and where it was."""

from forecaster.sources.columns.choosing import by_role, matching
from forecaster.sources.columns.names import TOTAL_LABEL
from forecaster.sources.columns.wording import says, vocabulary, words_of
from forecaster.sources.intake import DataIssue, Intake
from forecaster.sources.table import Column, Table
from forecaster.text.messages import counted, shown
from forecaster.text.sql import literals, trimmed

STATUS = vocabulary("status state statut état estado stato статус")
FILLED = 0.9  # the share of rows below which a status is taken to be on an order's first line alone


def are_order_lines(table: Table, date: Column) -> bool:
    """Whether the rows are lines of receipts or orders, and not daily figures."""
    return date.timed or any(
        column.role == "order" or (column.role == "date" and column.timed) for column in table.columns
    )


def leave_out(intake: Intake, table: Table, test: str, reason: str) -> None:
    """The rows that are no product's line."""
    (count,) = intake.one(f"SELECT count(*) FROM {table.view} WHERE {test}")
    if count:
        intake.issues.append(
            DataIssue("text_row", f"In {counted(count, 'row')} {reason}, so they are left out.", rows=count)
        )
        table.view = intake.view(f"without_{len(intake.issues)}", f"FROM {table.view} WHERE ({test}) IS NOT TRUE")


def keep_product_lines(intake: Intake, table: Table, no_lines: dict[str, list[str]]) -> None:
    for name, values in no_lines.items():
        for column in matching(table.columns, name):
            test = f"coalesce(lower({_text(column)}), '') IN {literals(values)} AND _misfit IS NULL"
            leave_out(intake, table, test, f"{shown(column.name)} shows no product's line")


def complete_order_lines(intake: Intake, table: Table, date: Column, per_order: list[str]) -> None:
    """Give a later line what it leaves empty, from its order's first line. `per_order` names columns that are so."""
    order = by_role(table.columns, "order")
    product = by_role(table.columns, "product") or by_role(table.columns, "product_code")
    if not (order and product):
        return
    is_a_line = f"NOT regexp_full_match({_text(product)}, {TOTAL_LABEL}) AND _misfit IS NULL"
    undated, numbered = intake.one(
        f"SELECT count(*) FILTER ({_text(date)} IS NULL AND {is_a_line}), count(_line) FROM {table.view}"
    )
    columns = [column for name in per_order for column in matching(table.columns, name)]
    statuses = list(filter(_is_order_status, table.columns))
    if undated:
        columns += [date, *(column for column in table.columns if column.role == "store")]
    if columns or any(says(c, STATUS) and 0 < len(c.sample) < FILLED * len(date.sample) for c in statuses):
        columns += statuses
    if not columns:
        return
    filled = ", ".join(
        f"CASE WHEN {_text(c)} IS NULL AND {is_a_line} THEN first({c.ref}) OVER of_order ELSE {c.ref} END AS {c.ref}"
        for c in dict.fromkeys(columns)
    )
    orders = _by_position(table, order) if numbered else _by_number(table, order)
    window = f"PARTITION BY _file, _order ORDER BY _line, {_text(columns[0])} IS NULL"
    table.view = intake.store(
        "lines", f"SELECT * EXCLUDE (_order) REPLACE ({filled}) FROM ({orders}) WINDOW of_order AS ({window})"
    )
    (left,) = intake.one(f"SELECT count(*) FROM {table.view} WHERE {_text(date)} IS NULL AND {is_a_line}")
    if left < undated:
        intake.how["Order lines"] = f"{counted(undated - left, 'line')} with no date take that of their order"


def _by_position(table: Table, order: Column) -> str:
    """An order starts where the number changes, since tills use the same numbers again."""
    before = f"last({_text(order)} IGNORE NULLS) OVER (in_file ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)"
    in_file = "WINDOW in_file AS (PARTITION BY _file ORDER BY _line)"
    starts = f"SELECT *, {_text(order)} <> {before} AS _starts FROM {table.view} {in_file}"
    return f"SELECT * EXCLUDE (_starts), count(*) FILTER (_starts) OVER in_file AS _order FROM ({starts}) {in_file}"


def _by_number(table: Table, order: Column) -> str:
    """The rows of a database are in no order, so a line without a number belongs to none."""
    return f"SELECT *, coalesce({_text(order)}, uuid()::VARCHAR) AS _order FROM {table.view}"


def _is_order_status(column: Column) -> bool:
    words = set(words_of(column.name))
    return bool(words & (STATUS | {"at"})) and not words & {"line", "lines", "lineitem", "item"}


def _text(column: Column) -> str:
    return trimmed(f"{column.ref}::VARCHAR")
