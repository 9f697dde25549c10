"""Rows that are no sale: cancelled, voided, refunded and test orders, and returns with a positive quantity.

Such a row is kept with a quantity of 0, so that it replaces the sale that an earlier export showed in its place.
"""

from dataclasses import replace
from typing import NamedTuple

from forecaster.errors import SourceError
from forecaster.sources.columns.choosing import matching, named
from forecaster.sources.columns.layout import Layout
from forecaster.sources.columns.wording import vocabulary, words_of
from forecaster.sources.intake import DataIssue, Intake
from forecaster.sources.parse.number_spelling import EMPTY_WORDS, NO_WORDS, YES_WORDS
from forecaster.sources.parse.numbers import Parsed
from forecaster.sources.rows.order_lines import STATUS, are_order_lines
from forecaster.sources.table import Column
from forecaster.text.messages import counted, listed, shown
from forecaster.text.sql import literals, trimmed

NO_STATUS = "none"
# These serve both as names of columns and as their values.
CANCELLED = vocabulary(
    """void voided cancelled canceled storno storniert annulé annulée anulado cancelado cancelada annullato geannuleerd
    anulowane отменен quotation devis presupuesto preventivo"""
)
REFUNDED = vocabulary("refunded returned erstattet remboursé reembolsado rimborsato")
# The row is the return itself.
RETURN = vocabulary(
    """refund return returns customerreturns credit retoure rückgabe gutschrift erstattung retour avoir remboursement
    devolución abono reembolso reso rimborso возврат"""
)
# These could be said of a product too, so they count only on the lines of an order.
UNFINISHED = vocabulary("test cancel deleted failed declined expired abandoned incomplete trash draft angebot offerte")
NOT_QUITE = vocabulary("not no partial partially partly request requested pending teilweise card")  # as in credit card
TYPE = vocabulary("type typ tipo art belegart")
FILLERS = vocabulary("is was flag order line item transaction sale receipt event document fivetran")
DETAILS = vocabulary("at on date time reason")  # a column such as `Cancelled at` is empty for a sale
LEAST_ROWS = 20  # from which it is suspect that most are no sale


class Marks(NamedTuple):
    """The values of a column that mark a row."""

    column: Column
    cancelled: list[str] | None  # None where any value does
    returns: list[str]


def without_unsold(intake: Intake, layout: Layout, sales: Parsed, of_export: dict[str, list[str]]) -> Parsed:
    """The quantity as it counts. `of_export` holds a known export's further marks, by column."""
    cancelled = []
    returned = []
    for marks in _all_marks(intake, layout, of_export):
        if marks.cancelled != []:
            cancelled += _reported(intake, layout, sales, marks.column, marks.cancelled, "they count as 0")
        if marks.returns:
            returned += _reported(intake, layout, sales, marks.column, marks.returns, "they count as returns")
    cases = [f"WHEN {test} THEN 0" for test in cancelled] + [
        f"WHEN {test} THEN -abs({sales.value})" for test in returned
    ]
    return replace(sales, value=f"(CASE {' '.join(cases)} ELSE {sales.value} END)") if cases else sales


def _all_marks(intake: Intake, layout: Layout, of_export: dict[str, list[str]]) -> list[Marks]:
    asked = intake.options.status_column
    if asked == [NO_STATUS] or layout.melted:
        return []
    if asked:
        columns = [named(layout.table.columns, name, "--status-column") for name in asked]
        return [_by_name(column, True) or _of_named_column(intake, layout, column) for column in columns]
    are_lines = are_order_lines(layout.table, layout.date)
    drivers = [column for name in intake.options.driver_column for column in matching(layout.spare, name)]
    found = []
    for column in (column for column in layout.spare if column not in drivers):
        words = words_of(column.name) or [""]
        if marks := _by_name(column, are_lines):
            column.play("status")  # and so no driver
            found.append(marks)
        elif words[-1] in STATUS and "product" not in words:
            unsold = CANCELLED | REFUNDED | (UNFINISHED if are_lines else frozenset())
            found.append(_by_values(intake, layout, column, unsold, RETURN))
        elif words[-1] in TYPE and FILLERS.issuperset(words[:-1]):
            found.append(_by_values(intake, layout, column, CANCELLED, RETURN))
    for name, values in of_export.items():
        for column in matching(layout.spare, name):  # a value may be a list, as tags are
            marked = [v for v in values_of(intake, layout, column) if set(values) & set(map(str.strip, v.split(",")))]
            found.append(Marks(column, marked, []))
    return found


def _by_name(column: Column, are_lines: bool) -> Marks | None:
    """For a column such as `Void?` or `Cancelled at`. Among daily figures, 0 and 1 under `Returned` may be a count."""
    words = set(words_of(column.name)) - FILLERS
    if len(words - DETAILS) != 1:
        return None
    (word,) = words - DETAILS
    if words & DETAILS:
        return Marks(column, None, []) if word in CANCELLED | {"cancel", "cancellation"} else None
    if not column.holds_flags:
        return None
    is_a_flag = are_lines or not all(value[0].isdigit() for value in column.sample)
    if word in CANCELLED or (word in REFUNDED and is_a_flag) or (word in ("test", "deleted") and are_lines):
        return Marks(column, sorted(YES_WORDS), [])
    return Marks(column, [], sorted(YES_WORDS)) if word in RETURN and is_a_flag else None


def _of_named_column(intake: Intake, layout: Layout, column: Column) -> Marks:
    column.play("status")
    return _by_values(intake, layout, column, CANCELLED | REFUNDED | UNFINISHED | YES_WORDS, RETURN)


def _by_values(
    intake: Intake, layout: Layout, column: Column, unsold: frozenset[str], returns: frozenset[str]
) -> Marks:
    """One telling word is enough, as in `Cancelled by customer` and `wc-failed`."""
    words = {value: set(words_of(value)) for value in values_of(intake, layout, column)}
    unsold |= {"sent"} if "sale" in words else set()  # beside that state of Odoo's, it is a quotation
    telling = [value for value in words if not words[value] & NOT_QUITE]
    marks = Marks(column, [v for v in telling if words[v] & unsold], [v for v in telling if words[v] & returns])
    sold = [value for value in words if not (value in telling and words[value] & (unsold | returns))]
    if sold and (len(sold) < len(words) or intake.options.status_column or are_order_lines(layout.table, layout.date)):
        column.play("status")
        intake.note(f"Rows count as sold where {shown(column.name)} is {listed(sold, 10)}.")
    return marks


def values_of(intake: Intake, layout: Layout, column: Column) -> list[str]:
    found = intake.all(
        f"SELECT DISTINCT {text_of(column)} FROM {layout.table.view} WHERE {text_of(column)} IS NOT NULL"
    )
    return sorted(value for (value,) in found)


def _reported(
    intake: Intake, layout: Layout, sales: Parsed, column: Column, values: list[str] | None, result: str
) -> list[str]:
    """The test for the marked rows, if it changes any.

    Where only negative rows are marked, they reverse sales that are still there, and so have to stay.
    """
    blanks = EMPTY_WORDS | NO_WORDS | {"0000-00-00", "0000-00-00 00:00:00"}
    test = (
        f"{text_of(column)} NOT IN {literals(blanks)}" if values is None else f"{text_of(column)} IN {literals(values)}"
    )
    rows, marked, changed, examples = intake.one(
        f"SELECT count(*), count(*) FILTER ({test}), count(*) FILTER ({test} AND coalesce({sales.value} > 0, true)),"
        f" list(DISTINCT {text_of(column)}) FILTER ({test}) FROM {layout.table.view} {sales.join}"
    )
    if not changed:
        return []
    marking = f"{shown(column.name)} is {'filled in' if values is None else listed(sorted(examples), 5)}"
    if rows >= LEAST_ROWS and marked > rows / 2 and not intake.options.status_column:
        raise SourceError(
            f"In {marked:,} of {rows:,} rows {marking}, which would make them no sales. If that is so, name the column "
            f"with --status-column. To count every row, give --status-column {NO_STATUS}."
        )
    intake.issues.append(DataIssue("not_sold", f"In {counted(marked, 'row')} {marking}, so {result}.", rows=marked))
    return [test]


def text_of(column: Column) -> str:
    return f"lower({trimmed(f'{column.ref}::VARCHAR')})"
