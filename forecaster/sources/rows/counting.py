"""From a line's quantity to the units that it sold: in a stock ledger, by the case, and less what was taken back."""

from dataclasses import replace

from forecaster.errors import SourceError
from forecaster.sources.columns.layout import Layout
from forecaster.sources.columns.names import fold
from forecaster.sources.columns.wording import PACKAGES, PRICES, QUANTITY, says, singles_in, vocabulary, words_of
from forecaster.sources.intake import Intake
from forecaster.sources.parse.numbers import Parsed, read_numbers
from forecaster.sources.rows.not_sold import CANCELLED, REFUNDED, RETURN, TYPE, text_of, values_of
from forecaster.sources.rows.order_lines import leave_out
from forecaster.sources.table import Column
from forecaster.text.messages import listed, shown
from forecaster.text.sql import literal, literals

SALE = vocabulary(
    """sale sales sold order invoice shipment shipments issue pos customer verkauf bestellung vente commande venta
    pedido 251 601"""
)
SAP_RETURN = vocabulary("252 602 651 653")  # movement types, as are 251 and 601 above, and 101 and 551 below
OTHER_MOVEMENT = vocabulary(
    """purchase purchases transfer adjustment adjmt fee fees reimbursement liquidations retrocharge output consumption
    stocktake count waste scrap damage supplier vendor opening grn einkauf umlagerung inventur anpassung
    servicegebühr übertrag liquidationen achat ajustement compra ajuste 101 551"""
)
MOVEMENT = vocabulary("movement kind reason bewegungsart postenart mvt bwart")
OTHER_KINDS = vocabulary("product item payment")
MOST_RETURNS = 0.6  # of the rows
LEAST_ISSUES = 0.8  # the share of negative units from which a ledger has no receipts
UNIT_NAMES = vocabulary("uom unit unitofmeasure unitofmeasurecode salesunit salesuom einheit")
FACTOR = vocabulary("conversion factor faktor measure")  # as in `Qty. per Unit of Measure`
CASES = vocabulary("cases boxes cartons ctns crates trays outers kartons kisten cajas")  # a count, and not a size
MOST_SHORT_ROWS = 0.1  # of those with cases: where the units are fewer than the cases hold
LEAST_ROWS = 20


def counted_sales(intake: Intake, layout: Layout, sales: Parsed) -> Parsed:
    if layout.melted:
        return sales
    sales = _of_sales_alone(intake, layout, sales)
    return _in_singles(intake, layout, _less_what_came_back(intake, layout, sales))


def _of_sales_alone(intake: Intake, layout: Layout, sales: Parsed) -> Parsed:
    """A ledger also has purchases and transfers, and what leaves is negative. The first load settles the sign."""
    is_first_load = intake.settled.date is None
    intake.is_turned = intake.settled.is_turned
    has_kinds = False
    for column in filter(_names_kinds_of_row, layout.spare):
        values = values_of(intake, layout, column)
        sold, back, others = _by_kind(values)
        if sold and is_first_load and not has_kinds:
            intake.is_turned = _negative_share(intake, layout, sales, _is_any(column, sold)) > 1 / 2
        is_ledger = any((sold, back, others)) if intake.is_turned else all((sold, others))
        if not is_ledger:
            continue
        has_kinds = True
        if intake.is_turned or column.holds_numbers:
            others = [value for value in values if value not in sold + back]
        leave_out(intake, layout.table, _is_any(column, others), f"{shown(column.name)} is {listed(others, 5)}")
        if not intake.is_turned and column.holds_numbers:
            sales = replace(sales, value=f"if({_is_any(column, back)}, -abs({sales.value}), {sales.value})")
    if is_first_load and not has_kinds:
        intake.is_turned = _has_only_what_left(intake, layout, sales)
    if not intake.is_turned:
        return sales
    intake.how["Sales"] += ", with its sign turned"
    return replace(sales, value=f"(0 - {sales.value})")


def _by_kind(values: list[str]) -> tuple[list[str], list[str], list[str]]:
    """The entry types that mean a sale, a return, and another movement. A `Purchase Return` is of the last."""
    words = {value: set(words_of(value)) for value in values}
    others = [value for value in words if words[value] & OTHER_MOVEMENT]
    back = [value for value in words if words[value] & (RETURN | SAP_RETURN) and value not in others]
    sold = [value for value in words if words[value] & SALE and value not in others + back]
    return sold, back, others


def _is_any(column: Column, values: list[str]) -> str:
    return f"{text_of(column)} IN {literals(values)}" if values else "false"


def _names_kinds_of_row(column: Column) -> bool:
    if says(column, OTHER_KINDS):
        return False
    if says(column, MOVEMENT) or fold(column.name) in MOVEMENT:
        return True
    return says(column, TYPE) and not column.holds_numbers


def _has_only_what_left(intake: Intake, layout: Layout, sales: Parsed) -> bool:
    assert layout.sales
    sample = layout.sales.sample
    negative = sum(value.startswith("-") or value[-2:-1].isdigit() and value.endswith("-") for value in sample)
    if len(sample) < LEAST_ROWS or negative < MOST_RETURNS * len(sample):
        return False
    if _negative_share(intake, layout, sales, "true") >= LEAST_ISSUES:
        return True
    raise SourceError(
        f"Many values of {shown(layout.sales.name)} are negative, as in a stock ledger, and no column says which rows "
        "are sales. Export those alone."
    )


def _negative_share(intake: Intake, layout: Layout, sales: Parsed, where: str) -> float:
    """Of the units."""
    share = f"sum(-{sales.value}) FILTER ({sales.value} < 0) / nullif(sum(abs({sales.value})), 0)"
    return intake.one(f"SELECT {share} FROM {layout.table.view} {sales.join} WHERE {where}")[0] or 0


def _less_what_came_back(intake: Intake, layout: Layout, sales: Parsed) -> Parsed:
    assert layout.sales
    if says(layout.sales, vocabulary("net")):
        return sales
    for column in layout.spare:
        is_back = says(column, QUANTITY) and says(column, CANCELLED, REFUNDED, RETURN)
        if (is_back or fold(column.name) in ("retourenmenge", "stornomenge")) and column.holds_numbers:
            back = _used(intake, layout, column, "less")
            sales = replace(
                sales, value=f"({sales.value} - coalesce(abs({back.value}), 0))", join=f"{sales.join} {back.join}"
            )
    return sales


def _in_singles(intake: Intake, layout: Layout, sales: Parsed) -> Parsed:
    """Where lines are in several units, such as pieces and boxes."""
    unit = next(
        (column for column in layout.spare if fold(column.name) in UNIT_NAMES and not column.holds_numbers), None
    )
    numbers = [column for column in layout.spare if column.holds_numbers and column.sample and column.role is None]
    of_packages = [column for column in numbers if says(column, PACKAGES) and not says(column, PRICES)]
    if unit is None:
        _refuse_loose_units(intake, layout, sales, of_packages)
        return sales
    sizes = {value: singles_in(value) for value in values_of(intake, layout, unit)}
    factor = next((column for column in numbers if says(column, FACTOR)), None)
    case_size = next(iter(of_packages), None)
    if column := factor or (case_size if 0 in sizes.values() else None):
        size = _used(intake, layout, column, "times")
        packages = literals([value for value in sizes if factor or sizes[value] == 0] or [""])
        times = f"CASE WHEN {text_of(unit)} IN {packages} AND {size.value} > 0 THEN {size.value} ELSE 1 END"
        return replace(sales, value=f"({sales.value} * {times})", join=f"{sales.join} {size.join}")
    product = next((column for column in layout.spare if column.role in ("series", "product_code", "product")), None)
    if unsized := [value for value in sizes if sizes[value] == 0 and len(sizes) > 1]:
        mixed = f"HAVING count(DISTINCT {text_of(unit)}) > 1 AND bool_or({text_of(unit)} IN {literals(unsized)})"
        if intake.all(f"SELECT 1 FROM {layout.table.view} GROUP BY {product.ref if product else '()'} {mixed} LIMIT 1"):
            raise SourceError(
                f"{shown(unit.name)} has {listed(sizes, 5)} for one product, and no column says how many units those "
                "hold. Add one named `conversion factor`."
            )
    cases = " ".join(f"WHEN {literal(value)} THEN {size}" for value, size in sizes.items() if size > 1)
    return replace(sales, value=f"({sales.value} * CASE {text_of(unit)} {cases} ELSE 1 END)") if cases else sales


def _refuse_loose_units(intake: Intake, layout: Layout, sales: Parsed, of_packages: list[Column]) -> None:
    """Beside a count of cases, the units may be all that was sold, or only what was sold loose."""
    assert layout.sales
    counts = [column for column in of_packages if set(words_of(column.name)) - QUANTITY <= CASES]
    is_guessed = not intake.options.sales_column and intake.settled.date is None
    if not (counts and is_guessed and says(layout.sales, QUANTITY)):
        return
    sizes = [column for column in of_packages if not says(column, CASES)]
    factors = [read_numbers(intake, layout.table, column) for column in counts[:1] + sizes[:1]]
    in_cases = " * ".join(factor.value for factor in factors)
    joins = " ".join(parsed.join for parsed in (sales, *factors))
    is_short = f"coalesce({sales.value}, 0) < {in_cases}"
    (short,) = intake.one(f"SELECT avg(({is_short})::INT) FROM {layout.table.view} {joins} WHERE {in_cases} > 0")
    if (short or 0) > MOST_SHORT_ROWS:
        raise SourceError(
            f"{shown(layout.sales.name)} is often less than {shown(counts[0].name)} would hold, so it may count loose "
            "units alone. Name a column of all units sold with --sales-column."
        )


def _used(intake: Intake, layout: Layout, column: Column, how: str) -> Parsed:
    column.play("incidental")  # and so no driver
    intake.how["Sales"] += f", {how} {shown(column.name)}"
    return read_numbers(intake, layout.table, column)
