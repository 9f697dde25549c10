"""Which column is the quantity sold. Where the evidence is weak, the error names the flags that settle it."""

import re
import shlex
from itertools import pairwise
from typing import NamedTuple

from forecaster.errors import SourceError
from forecaster.sources.columns.choosing import by_role, inventory, refuse_twins, require_everywhere
from forecaster.sources.columns.names import FLAG_NAME, NO_QUANTITY_NAME, TOTAL, WEATHER_NAME, fold
from forecaster.sources.columns.wording import (
    CURRENCIES,
    MONEY,
    NUMBERING,
    PRICES,
    QUANTITY,
    TENDERS,
    VISITS,
    names_a_quantity,
    says,
)
from forecaster.sources.intake import Intake
from forecaster.sources.parse.number_spelling import CURRENCY
from forecaster.sources.parse.numbers import read_numbers
from forecaster.sources.rows.order_lines import are_order_lines, leave_out
from forecaster.sources.table import SAMPLE_ROWS, Column, Table
from forecaster.text.messages import listed, shown, spelled_out
from forecaster.text.sql import literal

EACH_ROW = "none"  # as the name of the quantity's column: there is none, and each row is one unit
ADVISED_COLUMNS = 12
LEAST_VALUES = 20  # fewer distinct values may rise, or keep to their days, by chance
NEARLY_ALL = 0.98
MOST_ROWS = 0.7
MULTIPLE = 1.9  # times a product's least amount: a line that may be for two units


class Quantity(NamedTuple):
    columns: list[Column]  # empty where each row is one unit
    are_products: bool = False


def find_quantity(intake: Intake, table: Table, date: Column, free: list[Column]) -> Quantity:
    """`free` holds the columns that play no other part."""
    unknown = [column for column in free if column.role is None and not is_named_flag(column)]
    numbers = [column for column in unknown if column.holds_numbers]
    are_lines = are_order_lines(table, date)
    least_filled = len(date.sample) / 2 if are_lines else 0  # every line of an order has its quantity
    filled = [column for column in numbers if len(column.sample) > least_filled]
    worded = list(filter(names_a_quantity, filled))
    worded = list(filter(_is_whole, worded)) or worded  # bottles, and not litres
    if usual := _usual(free, table):
        if not says(usual[0], QUANTITY) and (counts := _what_it_is_a_price_times(intake, table, usual[0], filled)):
            counts = [column for column in counts if column in worded] or counts
            if len(counts) == 1 and (says(counts[0], QUANTITY) or not _is_whole(usual[0])):
                return _taken(intake, counts[0])
            raise SourceError(
                f"{shown(usual[0].name)} is a multiple of {listed(c.name for c in counts)}, so it may be money. "
                "Name the quantity sold with --sales-column."
            )
        is_a_count = says(usual[0], QUANTITY) or _is_whole(usual[0])
        is_another_measure = _is_money_or_share(usual[0]) or says(usual[0], VISITS, CURRENCIES) or not is_a_count
        return _taken(intake, worded[0]) if is_another_measure and len(worded) == 1 else Quantity(usual)
    has_labels = any(not column.holds_numbers and not column.holds_flags for column in unknown)
    keyed = intake.options.key_column or any(c.role in ("series", "product", "product_code", "order") for c in free)
    if not keyed and len(numbers) > has_labels and _row_per_day(intake, table, date, free):
        return _of_daily_figures(intake, table, numbers, worded, free)
    if len(worded) == 1:
        return _taken(intake, worded[0])
    money = [c for c in free if c.role in ("money", "total") or (c in filled and says(c, MONEY))]
    possible = [c for c in filled if c not in money and _could_be_a_quantity(intake, table, date, c)]
    if are_lines:
        if not possible and _is_a_row_per_unit(intake, table, money):
            intake.note("There is no quantity, so each row counts as one unit. If that is wrong, set --sales-column.")
            return Quantity([])
    else:
        possible += money
        money = []
    if len(possible) == 1 and not money:
        return _taken(intake, possible[0])
    flags = [f"--sales-column {_typed(column)}" for column in dict.fromkeys(possible + money)][:ADVISED_COLUMNS]
    raise SourceError(
        f"It is not clear which column is the quantity sold. {inventory(table.columns)} Name it, as in "
        f"{' or '.join(flags) or '--sales-column NAME'}. If each row is one unit, give --sales-column {EACH_ROW}."
    )


def one_unit_each(intake: Intake, table: Table) -> Column:
    """A row with a negative amount is a return. One for a receipt's total or its payment is left out."""
    products = [column for column in table.columns if column.role in ("product", "product_code")]
    if product := _product_of(table):
        leave_out(intake, table, _is_no_item(product), f"{shown(product.name)} names a total or a payment")
    amounts = [c for c in table.columns if c.role in ("money", "total", "price") or says(c, MONEY - {"discounts"})]
    is_return = " OR ".join(rf"regexp_matches({c.ref}::VARCHAR, '^\D*[-(−].*[1-9]')" for c in amounts[:1]) or "false"
    is_an_item = " OR ".join(f"{column.ref} IS NOT NULL" for column in products) or "true"  # and so no footer
    unit = f"CASE WHEN NOT ({is_an_item}) THEN NULL WHEN {is_return} THEN -1 ELSE 1 END"
    table.view = intake.view("units", f"SELECT *, {unit} AS unit FROM {table.view}")
    intake.how["Sales"] = "one unit for each row"
    return Column(EACH_ROW, "unit", "INTEGER")


def is_named_flag(column: Column) -> bool:
    return bool(FLAG_NAME.search(column.name)) and (column.holds_flags or not column.holds_numbers)


def _usual(free: list[Column], table: Table) -> list[Column]:
    for role in ("sales", "maybe_sales"):
        found = [column for column in free if column.role == role and column.holds_numbers]
        found = [column for column in found if column.sample] or found
        counts = [column for column in found if says(column, QUANTITY) and _is_whole(column)]
        if len(counts) == 1 and not any(map(_is_whole, set(found) - set(counts))):  # `Sales` of 7.50 beside `Qty`
            return counts
        if len(found) > 1:
            require_everywhere(table, found)
            refuse_twins(found)
            raise SourceError(
                f"{listed(c.name for c in found)} could each be the quantity sold. Name one with --sales-column."
            )
        if found:
            return found
    return [column for column in free if column.role == "sales"][:1]


def _taken(intake: Intake, column: Column) -> Quantity:
    intake.note(f"{shown(column.name)} is taken as the quantity sold. If that is wrong, set --sales-column.")
    return Quantity([column])


def _row_per_day(intake: Intake, table: Table, date: Column, free: list[Column]) -> bool:
    slot = ", ".join([date.ref, "_file", *(column.ref for column in free if column.role == "store")])
    rows, slots = intake.one(f"SELECT count({date.ref}), count(DISTINCT ({slot})) FROM {table.view}")
    return rows <= 1.2 * slots


def _of_daily_figures(
    intake: Intake, table: Table, numbers: list[Column], worded: list[Column], free: list[Column]
) -> Quantity:
    """A table with a row for each day has a column for each product, or one for each measure of the whole shop."""
    is_alone = sum(column.holds_numbers and not column.holds_flags for column in free) <= 1
    all_money = all(_is_money_or_share(column) or says(column, MONEY) for column in numbers)

    def is_a_measure(column: Column) -> bool:
        is_money = _is_money_or_share(column) or says(column, MONEY - {"sales", "value"})
        is_count = (says(column, VISITS) or fold(column.name) in TENDERS) and not is_alone
        return (
            says(column, PRICES) or is_count or (is_money and not all_money) or bool(WEATHER_NAME.search(column.name))
        )

    measures = list(filter(is_a_measure, numbers))
    products = [column for column in numbers if column not in measures]
    if measures and len(products) == 1 and products == worded:
        return _taken(intake, worded[0])
    if measures:
        flags = " ".join(f"--sales-column {_typed(column)}" for column in products[:ADVISED_COLUMNS])
        raise SourceError(
            f"No column is named as sales, and {shown(measures[0].name)} does not look like a product. Name the "
            f"quantity sold with --sales-column, or repeat that for each product{f', as in {flags}' if flags else ''}. "
            + inventory(table.columns)
        )
    taken = set(products)
    others = [column.name for column in free if column not in taken]
    intake.note(
        f"No column is named as sales, so each of these is taken as a product: {listed(c.name for c in products)}. "
        + (f"These are not: {listed(others)}. " if others else "")
        + "To choose, repeat --sales-column."
    )
    return Quantity(products, are_products=True)


def _is_whole(column: Column) -> bool:
    return not any(re.search(r"[.,](?!\d{3}\b)\d*[1-9]", value) for value in column.sample)


def _what_it_is_a_price_times(intake: Intake, table: Table, column: Column, numbers: list[Column]) -> list[Column]:
    """Those of the `numbers`. The price is that of a column, or one that a product has at several quantities."""
    product = _product_of(table) or by_role(table.columns, "series")
    prices = [c for c in table.columns if c.holds_numbers and (c.role == "price" or says(c, PRICES))]

    def number(own: Column) -> str:
        return f"try_cast(replace({own.ref}::VARCHAR, ',', '.') AS DOUBLE)"

    def fits(count: Column) -> bool:
        is_a_price = [f"abs(price - {number(own)}) < 0.01 * price" for own in prices]
        is_a_price.append(f"count(DISTINCT units) OVER (PARTITION BY {product.ref if product else 0}, price) > 2")
        rows = f"SELECT *, {number(count)} AS units, round({number(column)} / units, 2) AS price FROM {table.view}"
        rows = f"FROM ({rows} LIMIT {SAMPLE_ROWS}) WHERE units > 0 AND price > 0"
        is_above_one = "price > 1" if _is_whole(column) else "price <> 1"
        shares = f"SELECT coalesce({is_above_one} AND ({' OR '.join(is_a_price)}), false)::INTEGER AS fits {rows}"
        return (intake.one(f"SELECT avg(fits) FROM ({shares})")[0] or 0) > MOST_ROWS

    counts = (own for own in numbers if says(own, QUANTITY) or not says(own, VISITS))  # each visitor buys about as much
    return [count for count in counts if _is_whole(count) and not count.holds_flags and fits(count)]


def _is_money_or_share(column: Column) -> bool:
    return any(re.search(rf"{CURRENCY}|%", value) for value in column.sample[:50])


def _could_be_a_quantity(intake: Intake, table: Table, date: Column, column: Column) -> bool:
    if NO_QUANTITY_NAME.search(column.name) or says(column, NUMBERING, PRICES, VISITS) or _is_money_or_share(column):
        return False
    product = _product_of(table)
    rows, values, dated_values, products, priced_products = intake.one(
        f"SELECT count(*), count(DISTINCT value), count(DISTINCT (value, day)), count(DISTINCT product),"
        f" count(DISTINCT (product, value)) FROM (SELECT {column.ref} AS value, {date.ref} AS day,"
        f" {product.ref if product else 'NULL'} AS product FROM {table.view}) WHERE value IS NOT NULL"
    )
    # A receipt's number is shared by its lines and never comes back. A price or a code goes with its product.
    keeps_to_its_day = LEAST_VALUES <= values < NEARLY_ALL * rows and values >= NEARLY_ALL * dated_values
    keeps_to_its_product = values > 1 and rows >= LEAST_VALUES and priced_products == products < rows / 2
    return not (keeps_to_its_day or keeps_to_its_product or _counts_up(column))


def _counts_up(column: Column) -> bool:
    """As the numbers of receipts do, also where they start again each day or the newest come first."""
    numbers = [int(digits) for value in column.sample if (digits := value.removesuffix(".0")).isdecimal()]
    rises = [later > earlier for earlier, later in pairwise(numbers) if later != earlier]
    return len(rises) >= LEAST_VALUES and max(sum(rises), len(rises) - sum(rises)) >= 0.85 * len(rises)


def _product_of(table: Table) -> Column | None:
    return by_role(table.columns, "product") or by_role(table.columns, "product_code")


def _is_a_row_per_unit(intake: Intake, table: Table, money: list[Column]) -> bool:
    """Lines for several units would show as multiples of a product's amount."""
    if not (product := _product_of(table)):
        return False
    for column in money:
        amount = read_numbers(intake, table, column)
        (single,) = intake.one(
            f"SELECT avg(is_single::INTEGER) FROM (SELECT {amount.value} < {MULTIPLE} * min({amount.value})"
            f" OVER (PARTITION BY {product.ref}) AS is_single FROM {table.view} {amount.join} WHERE {amount.value} > 0"
            f" AND NOT {_is_no_item(product)})"
        )
        if single is not None and single < NEARLY_ALL:
            return False
    return True


def _is_no_item(product: Column) -> str:
    names = literal("|".join([TOTAL, *sorted(TENDERS - {"bar", "card"})]))  # those two may be products
    return f"regexp_full_match(lower(trim({product.ref}::VARCHAR)), {names})"


def _typed(column: Column) -> str:
    """Its name as one would type it in a shell."""
    return shlex.quote(spelled_out(column.name))
