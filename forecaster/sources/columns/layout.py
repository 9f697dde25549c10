"""Which columns hold the day and the quantity. A wide table is turned into a long one on the way."""

import re
from dataclasses import dataclass, replace

from forecaster.errors import SourceError
from forecaster.sources.columns.choosing import by_role, inventory, matching, named, refuse_twins, unclear
from forecaster.sources.columns.names import FLAG_NAME, NO_QUANTITY_NAME, WEATHER_NAME, fold
from forecaster.sources.columns.wide import melt
from forecaster.sources.files.path_columns import NAMED_DAY
from forecaster.sources.intake import Intake
from forecaster.sources.parse.day_spelling import is_day, is_numbered_day
from forecaster.sources.rows.cadence import refuse_periods
from forecaster.sources.table import Column, Table
from forecaster.text.messages import counted, listed, shown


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
    date = _date_column(intake, table)
    if date is None:
        return _days_across(intake, table)
    spare = [column for column in table.columns if column is not date and column.name not in ("", NAMED_DAY)]
    intake.how["Date"] = date.name if date.name == NAMED_DAY else shown(date.name)
    require_everywhere(table, [date])
    if intake.plan:
        return Layout(table, date, None, spare)
    asked = [column for name in options.key_column + options.driver_column for column in matching(spare, name)]
    sales = list(dict.fromkeys(named(table.columns, name, "--sales-column") for name in options.sales_column))
    free = [column for column in spare if column not in asked]
    sales = sales or _usual_sales(free, table)
    wide = len(sales) > 1
    if not sales:
        sales, wide = _guess_sales(intake, table, date, free)
    taken = set(sales)
    spare = [column for column in spare if column not in taken]
    if not wide:
        require_everywhere(table, sales)
        intake.how["Sales"] = shown(sales[0].name)
        return Layout(table, date, sales[0], spare)
    intake.how["Sales"] = f"a column for each product: {listed(column.name for column in sales)}"
    spare = [c for c in spare if c in asked or c.role or not c.holds_numbers or _is_named_flag(c)]
    long, product, quantity = melt(intake, table, sales, "product")
    return Layout(long, date, quantity, spare, product, melted=True)


def require_everywhere(table: Table, columns: list[Column]) -> None:
    for column in columns:
        if column.ref in table.lacking:
            raise SourceError(
                f"{table.lacking[column.ref]} has no column {shown(column.name)}, as other files do. "
                "Correct it, move it away, or name the files to read with a glob."
            )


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
    if joined := _joined_date(intake, table):
        return joined
    dated = [column for column in own if column.holds_days]
    if len(dated) > 1:
        raise SourceError(f"{listed(c.name for c in dated)} all hold dates. Name the day of sale with --date-column.")
    if dated:
        return dated[0]
    refuse_periods([column.name for column in own], "The columns")
    for column in own:
        if column.role == "date" or column is own[0]:
            refuse_periods(column.sample, f"The values of {shown(column.name)}", share=0.8)
    if found := matching(own, "date") or matching(table.columns, NAMED_DAY):
        return found[0]
    raise unclear("No column holds dates.", own)


def _is_day_header(column: Column) -> bool:
    return is_day(column.name) or (len(column.name) == 8 and is_numbered_day(column.name))


def _joined_date(intake: Intake, table: Table) -> Column | None:
    parts = [matching(table.columns, name) for name in ("year", "month", "day")]
    if not all(parts):
        return None
    joined = " || '-' || ".join(rf"regexp_replace({found[0].ref}::VARCHAR, '\.0$', '')" for found in parts)
    table.view = intake.view("joined", f"SELECT *, {joined} AS joined FROM {table.view}")
    return Column("year, month, day", "joined")


def _usual_sales(free: list[Column], table: Table) -> list[Column]:
    for role in ("sales", "maybe_sales"):
        found = [column for column in free if column.role == role and column.holds_numbers]
        found = [column for column in found if column.sample] or found
        if len(found) > 1:
            require_everywhere(table, found)
            refuse_twins(found)
            raise SourceError(
                f"{listed(c.name for c in found)} could each be the quantity sold. Name one with --sales-column."
            )
        if found:
            return found
    return [column for column in free if column.role == "sales"][:1]


def _guess_sales(intake: Intake, table: Table, date: Column, free: list[Column]) -> tuple[list[Column], bool]:
    """The columns of sales where none has a usual name, and whether each is a product."""
    unknown = [column for column in free if column.role is None and not _is_named_flag(column)]
    numbers = [column for column in unknown if column.holds_numbers]
    labels = [column for column in unknown if not column.holds_numbers and not column.holds_flags]
    keyed = intake.options.key_column or any(c.role in ("series", "product", "product_code") for c in free)
    if not keyed and len(numbers) > bool(labels) and _row_per_day(intake, table, date, free):
        return _products_across(intake, table, numbers, free), True
    lone = [c for c in numbers if c.sample and not NO_QUANTITY_NAME.search(c.name)]
    lone += [column for column in free if column.role in ("money", "total")]
    if len(lone) != 1:
        raise unclear("It is not clear which column is the quantity sold.", table.columns)
    intake.note(f"{shown(lone[0].name)} is taken as the quantity sold. If that is wrong, set --sales-column.")
    return lone, False


def _is_named_flag(column: Column) -> bool:
    return bool(FLAG_NAME.search(column.name)) and (column.holds_flags or not column.holds_numbers)


def _row_per_day(intake: Intake, table: Table, date: Column, free: list[Column]) -> bool:
    slot = ", ".join([date.ref, "_file", *(column.ref for column in free if column.role == "store")])
    rows, slots = intake.one(f"SELECT count({date.ref}), count(DISTINCT ({slot})) FROM {table.view}")
    return rows <= 1.2 * slots


def _products_across(intake: Intake, table: Table, products: list[Column], free: list[Column]) -> list[Column]:
    if weather := [column.name for column in products if WEATHER_NAME.search(column.name)]:
        problem = f"This looks like a column for each product, but {shown(weather[0])} does not look like a product."
        raise SourceError(f"{problem} Repeat --sales-column for each one. {inventory(table.columns)}")
    taken = set(products)
    others = [column.name for column in free if column not in taken]
    intake.note(
        f"No column is named as sales, so each of these is taken as a product: {listed(c.name for c in products)}. "
        + (f"These are not: {listed(others)}. " if others else "")
        + "To choose, repeat --sales-column."
    )
    return products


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
    long, date, quantity = melt(intake, table, days, "date")
    return Layout(long, date, quantity, [column for column in spare if column.name], melted=True)
