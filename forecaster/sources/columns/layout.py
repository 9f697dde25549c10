"""Which columns hold the day and the quantity. A wide table is turned into a long one on the way."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from forecaster.errors import SourceError
from forecaster.sources.columns.choosing import by_role, matching, named, require_everywhere, unclear
from forecaster.sources.columns.names import fold
from forecaster.sources.columns.quantity import EACH_ROW, Quantity, find_quantity, is_named_flag, one_unit_each
from forecaster.sources.files.path_columns import NAMED_DAY
from forecaster.sources.intake import Intake
from forecaster.sources.parse.dates import read_days
from forecaster.sources.parse.day_spelling import (
    WEEK_WORD,
    first_day_of,
    is_day,
    is_numbered_day,
    named_periods,
    refuse_periods,
)
from forecaster.sources.parse.header import LEVELS
from forecaster.sources.rows.outline import refuse_subtotals
from forecaster.sources.table import Column, Table
from forecaster.text.messages import counted, listed, shown
from forecaster.text.sql import literal, literals, trimmed

HEADER = "header"
SPAN_NAMES = (("from", "start", "fromdate", "startdate"), ("to", "end", "until", "todate", "enddate"))
LONGEST_SPAN = 3660  # days
DRIVER_ROLES = ("price", "promo", "open", "closed", "stockout", "event", "holiday")


@dataclass
class Layout:
    """`spare` holds the columns with no use yet. `product` is the column made from a wide table's headers."""

    table: Table
    date: Column
    sales: Column | None
    spare: list[Column]
    product: Column | None = None
    melted: bool = False  # whether it was a wide table


def lay_out(intake: Intake, table: Table) -> Layout:
    options = intake.options
    date = (intake.side == "plan" and _each_day_of_spans(intake, table)) or _date_column(intake, table)
    if date is None:
        return _days_across(intake, table)
    spare = [column for column in table.columns if column is not date and column.name not in ("", NAMED_DAY)]
    intake.how["Date"] = date.name if date.name == NAMED_DAY else shown(date.name)
    require_everywhere(table, [date])
    if intake.plan:
        return Layout(table, date, None, spare)
    asked = [column for name in options.key_column + options.driver_column for column in matching(spare, name)]
    if options.sales_column == [EACH_ROW] and not matching(spare, EACH_ROW):
        sales, wide = Quantity([])
    elif options.sales_column:
        sales = list(dict.fromkeys(named(table.columns, name, "--sales-column") for name in options.sales_column))
        wide = len(sales) > 1
    else:
        sales, wide = find_quantity(intake, table, date, [column for column in spare if column not in asked])
    if not sales:
        return Layout(table, date, one_unit_each(intake, table), spare)
    taken = set(sales)
    spare = [column for column in spare if column not in taken]
    if not wide:
        require_everywhere(table, sales)
        intake.how["Sales"] = shown(sales[0].name)
        return Layout(table, date, sales[0], spare)
    intake.how["Sales"] = f"a column for each product: {listed(column.name for column in sales)}"
    spare = [c for c in spare if c in asked or c.role or not c.holds_numbers or is_named_flag(c)]
    long, product, quantity = melt(intake, table, sales, "product")
    if all(LEVELS in column.name for column in sales):
        spare.append(split_off_store(intake, long, product))
    return Layout(long, date, quantity, spare, product, melted=True)


def _each_day_of_spans(intake: Intake, table: Table) -> Column | None:
    """A row with `from` and `to` becomes a row a day."""
    ends = [next((c for c in table.columns if fold(c.name) in names), None) for names in SPAN_NAMES]
    if ends[0] is None or ends[1] is None or intake.options.date_column in (ends[0].name, ends[1].name):
        return None
    dated = [ends[0], ends[1], *(c for c in table.columns if fold(c.name) == "date" and c.sample)][:3]
    first, last, *alone = days = [read_days(intake, table, column) for column in dated]
    is_unspanned = " AND ".join(f"{trimmed(f'{column.ref}::VARCHAR')} IS NULL" for column in dated[:2])
    is_span = f"coalesce({last.value} - {first.value} BETWEEN 0 AND {LONGEST_SPAN}, false)"
    joins = " ".join(own.join for own in days)
    written = ", ".join(f"coalesce({column.ref}::VARCHAR, '')" for column in dated[:2])
    for start, end in intake.all(f"SELECT {written} FROM {table.view} {joins} WHERE NOT ({is_span} OR {is_unspanned})"):
        raise SourceError(f"A row of the plan goes from {shown(start)} to {shown(end)}. It needs two dates, in order.")
    spanned = f"""CASE WHEN {is_span} THEN generate_series({first.value}, {last.value}, INTERVAL 1 DAY)::DATE[]
        ELSE [{alone[0].value if alone else "NULL::DATE"}] END"""
    table.view = intake.view(
        "spanned", f"SELECT {table.view}.*, unnest({spanned}) AS spanned FROM {table.view} {joins}"
    )
    table.columns = [column for column in table.columns if column not in dated]
    return Column(", ".join(column.name for column in dated), "spanned", "DATE")


def _date_column(intake: Intake, table: Table) -> Column | None:
    """None when the days are the headers."""
    wanted = intake.options.date_column
    if wanted and (not intake.plan or matching(table.columns, wanted)):
        return named(table.columns, wanted, "--date-column")
    own = [column for column in table.columns if column.name != NAMED_DAY]
    if usual := by_role([column for column in own if column.could_hold_days], "date"):
        return usual
    headers = sum(_is_day_header(column) for column in own)
    if headers > 1 or (headers and not any(column.holds_days for column in own)):
        return None
    if joined := _joined_date(intake, table, "year", "month", "day"):
        return joined
    dated = [column for column in own if column.holds_days]
    if len(dated) > 1:
        raise SourceError(f"{listed(c.name for c in dated)} all hold dates. Name the day of sale with --date-column.")
    if dated:
        return dated[0]
    for column in own:
        if (column.role == "date" or WEEK_WORD.search(column.name) or not column.holds_numbers) and named_periods(
            column.sample, column.name
        ):
            return column
    if joined := _joined_date(intake, table, "year", "week") or _joined_date(intake, table, "year", "month"):
        return joined
    refuse_periods([column.name for column in own], "The columns")
    for column in own:
        if column.role == "date" or column is own[0]:
            refuse_periods(column.sample, f"The values of {shown(column.name)}", share=0.8)
    if found := matching(own, "date") or matching(table.columns, NAMED_DAY):
        return found[0]
    raise unclear("No column holds dates.", own)


def _is_day_header(column: Column) -> bool:
    if not column.name.isdigit() and (first_day_of(column.name, "week") or first_day_of(column.name, "month")):
        return True
    return is_day(column.name) or (len(column.name) == 8 and is_numbered_day(column.name))


def _joined_date(intake: Intake, table: Table, *names: str) -> Column | None:
    parts = [matching(table.columns, name) for name in names]
    if not all(parts):
        return None
    between = "-W" if "week" in names else "-"
    joined = f" || '{between}' || ".join(rf"regexp_replace({found[0].ref}::VARCHAR, '\.0$', '')" for found in parts)
    table.view = intake.view("joined", f"SELECT *, {joined} AS joined FROM {table.view}")
    return Column(", ".join(names), "joined")


def _days_across(intake: Intake, table: Table) -> Layout:
    if intake.plan:
        raise SourceError("A plan needs a row for each day, and this one has a column for each day.")
    days = [column for column in table.columns if _is_day_header(column)]
    spare = [column for column in table.columns if column not in days and column.name != NAMED_DAY]
    for column in spare:
        if re.fullmatch(r"\d+[-./]\d+[-./]\d+", column.name):
            raise SourceError(f"The columns are days, but {shown(column.name)} is not a date. Correct that header.")
        if fold(column.name) in ("measure", "metric", "variable") and len(set(column.sample)) > 1:
            raise SourceError(f"The rows mix several measures, named in {shown(column.name)}. Keep the quantity sold.")
    if spare and not spare[0].name:
        spare[0] = replace(spare[0], name="product")
    intake.how["Date"] = f"a column for each day: {counted(len(days), 'column')} from {shown(days[0].name)}"
    refuse_subtotals(intake, table, days)
    long, date, quantity = melt(intake, table, days, "date")
    return Layout(long, date, quantity, [column for column in spare if column.name], melted=True)


def melt(intake: Intake, table: Table, across: list[Column], label: str) -> tuple[Table, Column, Column]:
    """The long table, its column of former headers and its column of quantities.

    A blank cell gives no row, as in the long table that was pivoted. A wholly blank row with drivers is a plan.
    """
    name, times = Counter(column.name for column in across).most_common(1)[0]
    if times > 1:
        raise SourceError(f"{times} columns are named {shown(name)}. Rename or remove all but one.")
    typed = all(column.typed_number for column in across)
    kind = "DOUBLE" if typed else "VARCHAR"
    melted = set(across)
    kept = [column for column in table.columns if column not in melted]
    cells = ", ".join(f"{column.ref}::{kind}" for column in across)
    filled = "NOT isnan({0})" if typed else "trim({0}) NOT IN ('', '-', '–')"
    planned = label == "product" and (intake.options.driver_column or any(c.role in DRIVER_ROLES for c in kept))
    idle = f"len(list_filter(cells, lambda cell: {filled.format('cell')})) = 0" if planned else "false"
    carried = "".join(f"{column.ref}, " for column in kept)
    view = intake.view(
        "long",
        f"""FROM (
            SELECT * EXCLUDE (cells), {idle} AS idle,
                unnest({literals(column.name for column in across)}) AS header, unnest(cells) AS quantity
            FROM (SELECT {carried} COLUMNS('^(joined|_file|_line|_misfit)$'), [{cells}] AS cells FROM {table.view})
        ) WHERE idle OR {filled.format("quantity")} OR (_misfit IS NOT NULL AND header = {literals([name])}[1])""",
    )
    header = Column(label, HEADER, sample=[column.name for column in across])
    quantity = Column("sales", "quantity", kind, [value for column in across[:50] for value in column.sample[:50]])
    return replace(table, view=view, columns=[*kept, header, quantity]), header, quantity


def split_off_store(intake: Intake, long: Table, product: Column) -> Column:
    """Where the header had two rows, the former headers are a store and a product. Returns the store's column."""
    store, own = (f"split_part({product.ref}, {literal(LEVELS)}, {level})" for level in (1, 2))
    long.view = intake.view("stores", f"SELECT * REPLACE ({own} AS {product.ref}), {store} AS above FROM {long.view}")
    intake.note("The header has two rows, which are taken as the store and the product.")
    long.columns.append(Column("store", "above"))
    return long.columns[-1]
