"""Turn a column for each product, or for each day, into rows."""

from collections import Counter
from dataclasses import replace

from forecaster.errors import SourceError
from forecaster.sources.intake import Intake
from forecaster.sources.parse.header_levels import LEVELS
from forecaster.sources.table import Column, Table
from forecaster.text.messages import shown
from forecaster.text.sql import literal, literals

HEADER = "header"
DRIVER_ROLES = ("price", "promo", "open", "closed", "stockout", "event", "holiday")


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
