"""Read a source with the roles that earlier loads gave its columns. A setting that is given overrules them."""

from forecaster.errors import SourceError
from forecaster.sources.columns.choosing import matching
from forecaster.sources.columns.extras import DRIVERS
from forecaster.sources.columns.keys import NO_KEY
from forecaster.sources.columns.names import fold
from forecaster.sources.columns.roles import Roles
from forecaster.sources.files.path_columns import NAMED_DAY
from forecaster.sources.intake import Intake
from forecaster.sources.rows.typed import Rows
from forecaster.sources.table import Table
from forecaster.text.messages import shown

KEY_ROLES = ("series", "store", "product", "product_code")


def recall(intake: Intake, table: Table, settled: Roles) -> None:
    """Fill in the options that were left out, as far as this table has the columns."""
    options = intake.options

    def present(names: list[str]) -> list[str]:
        return [name for name in names if matching(table.columns, name)]

    recalled: dict[str, object] = {}
    if settled.date and not options.date_column and present([settled.date]):
        recalled["date_column"] = settled.date
    if not options.sales_column and present(settled.sales) == settled.sales:
        recalled["sales_column"] = settled.sales
    has_keys = settled.keys == [NO_KEY] or present(settled.keys) == settled.keys
    if not options.key_column and (intake.plan or (has_keys and not _has_new_key_column(table, settled))):
        recalled["key_column"] = [] if intake.plan and settled.keys == [NO_KEY] else settled.keys
    named = [column for name, column in settled.drivers.items() if name not in (*DRIVERS, *settled.flags)]
    recalled["driver_column"] = list(dict.fromkeys([*options.driver_column, *present(named)]))
    intake.options = options.model_copy(update=recalled)


def _has_new_key_column(table: Table, settled: Roles) -> bool:
    """Such as that of the store, once a second one opens. Without it, the stores would be added up."""
    known = {fold(name) for name in (*settled.keys, *settled.describing.values(), *settled.unused)}
    return any(column.role in KEY_ROLES and fold(column.name) not in known for column in table.columns)


def refuse_another_quantity(intake: Intake, rows: Rows, settled: Roles) -> None:
    """When the column of the quantity is missing, a guess would take money, or whatever number is left."""
    sales = rows.layout.sales
    if sales is None or rows.layout.melted or intake.options.sales_column or len(settled.sales) != 1:
        return
    if sales.role != "sales" or fold(sales.name) in map(fold, settled.unused):
        raise SourceError(
            f"The quantity sold was in the column {shown(settled.sales[0])}, which this source does not have. "
            f"Correct the source, or if {shown(sales.name)} holds it now, say so with --sales-column."
        )
    intake.note(f"The quantity sold is now read from {shown(sales.name)}, in place of {shown(settled.sales[0])}.")


def roles_in(intake: Intake, rows: Rows) -> Roles:
    layout = rows.layout
    options = intake.options
    own = [column for column in layout.table.columns if column.name not in ("", NAMED_DAY)]
    keys = [column for column in rows.keys if column is not layout.product]
    named = [column for name in options.driver_column for column in matching(own, name)]
    guessed_keys = [] if all(column.role in KEY_ROLES for column in keys) else [column.name for column in keys]
    return Roles(
        date=layout.date.name if layout.date in own and not layout.melted else options.date_column,
        sales=[layout.sales.name] if layout.sales and not layout.melted else options.sales_column,
        keys=options.key_column or guessed_keys,
        drivers={name: column.name for name, column in rows.drivers.items()},
        flags=[name for name, column in rows.drivers.items() if name not in DRIVERS and column not in named],
        describing={name: column.name for name, column in rows.describing.items()},
        unused=[column.name for column in rows.unused if column.sample],
    )
