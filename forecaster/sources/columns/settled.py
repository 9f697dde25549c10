"""The parts that a table's columns play, beyond their names: in a known export, and as earlier loads settled them."""

from forecaster.errors import SourceError
from forecaster.periods import Period
from forecaster.sources.columns.choosing import matching
from forecaster.sources.columns.extras import DRIVERS
from forecaster.sources.columns.keys import NO_KEY
from forecaster.sources.columns.known_exports import KnownExport, recognised
from forecaster.sources.columns.names import fold, rank_of, role_of
from forecaster.sources.columns.quantity import EACH_ROW
from forecaster.sources.columns.wording import assign_parts_by_words
from forecaster.sources.files.path_columns import NAMED_DAY
from forecaster.sources.intake import Intake
from forecaster.sources.options import Roles
from forecaster.sources.rows.not_sold import NO_STATUS
from forecaster.sources.rows.typed import Rows
from forecaster.sources.table import Table
from forecaster.text.messages import shown

KEY_ROLES = ("series", "store", "product", "product_code")


def assign_parts(intake: Intake, table: Table, settled: Roles) -> KnownExport | None:
    """Give columns the parts that their names alone do not show. That never changes what earlier loads settled."""
    own = [column for column in table.columns if column.name != NAMED_DAY]
    export = None if intake.plan else recognised(own)
    if export:
        intake.how["Layout"] = export.name
        export.assign_parts(own)
    else:
        assign_parts_by_words(own)
    loaded = {*settled.drivers.values(), *settled.describing.values()}
    for column in own:
        usual = role_of(column.name)
        is_new_key = column.role in KEY_ROLES and not settled.keys and column.name in {*loaded, *settled.unused}
        is_dropped = column.role == "incidental" and column.name in loaded
        if column.role != usual and (is_new_key or is_dropped):
            column.play(usual, rank_of(column.name))
    return export


def recall(intake: Intake, table: Table, settled: Roles) -> None:
    """Fill in the options that were left out, as far as this table has the columns."""
    options = intake.options

    def present(names: list[str]) -> list[str]:
        return [name for name in names if matching(table.columns, name)]

    recalled: dict[str, object] = {}
    if settled.date and not options.date_column and present([settled.date]):
        recalled["date_column"] = settled.date
    counts_rows = settled.sales == [EACH_ROW] and not any(column.role == "sales" for column in table.columns)
    if not options.sales_column and (counts_rows or present(settled.sales) == settled.sales):
        recalled["sales_column"] = settled.sales
    if not options.status_column:
        recalled["status_column"] = settled.status if settled.status == [NO_STATUS] else present(settled.status)
    has_keys = settled.keys == [NO_KEY] or present(settled.keys) == settled.keys
    if not options.key_column and (intake.plan or (has_keys and not _has_new_key_column(table, settled))):
        recalled["key_column"] = [] if intake.plan and settled.keys == [NO_KEY] else settled.keys
    named = [column for name, column in settled.drivers.items() if name not in (*DRIVERS, *settled.flags)]
    recalled["driver_column"] = list(dict.fromkeys([*options.driver_column, *present(named)]))
    intake.options = options.model_copy(update=recalled)


def _has_new_key_column(table: Table, settled: Roles) -> bool:
    """Such as that of the store, once a second one opens. Without it, the stores would be added up."""
    known = {fold(name) for name in (*settled.keys, *settled.describing.values(), *settled.unused)}
    return any(c.role in KEY_ROLES and c.sample and fold(c.name) not in known for c in table.columns)


def refuse_another_quantity(intake: Intake, rows: Rows, settled: Roles) -> None:
    """When the column of the quantity is missing, a guess would take money, or whatever number is left."""
    sales = rows.layout.sales
    if sales is None or rows.layout.melted or intake.options.sales_column or len(settled.sales) != 1:
        return
    if sales.name == EACH_ROW:
        raise SourceError(
            f"The quantity sold was in the column {shown(settled.sales[0])}, which this source does not have. "
            f"Correct the source, or if each row is one unit now, give --sales-column {EACH_ROW}."
        )
    if sales.role != "sales" or fold(sales.name) in map(fold, settled.unused):
        raise SourceError(
            f"The quantity sold was in the column {shown(settled.sales[0])}, which this source does not have. "
            f"Correct the source, or if {shown(sales.name)} holds it now, say so with --sales-column."
        )
    intake.note(f"The quantity sold is now read from {shown(sales.name)}, in place of {shown(settled.sales[0])}.")


def roles_in(intake: Intake, rows: Rows, period: Period) -> Roles:
    layout = rows.layout
    options = intake.options
    own = [column for column in layout.table.columns if column.name not in ("", NAMED_DAY)]
    keys = [column for column in rows.keys if column is not layout.product]
    named = [column for name in options.driver_column for column in matching(own, name)]
    naming = [*keys, *(column for column in own if column.role in KEY_ROLES and column is not layout.product)]
    are_usual = all(column.role in KEY_ROLES and column.role == role_of(column.name) for column in naming)
    guessed_keys = [] if are_usual else [column.name for column in keys]
    return Roles(
        date=layout.date.name if layout.date in own and not layout.melted else options.date_column,
        sales=[layout.sales.name] if layout.sales and not layout.melted else options.sales_column,
        keys=options.key_column or guessed_keys,
        drivers={name: column.name for name, column in rows.drivers.items()},
        flags=[name for name, column in rows.drivers.items() if name not in DRIVERS and column not in named],
        describing={name: column.name for name, column in rows.describing.items()},
        unused=[column.name for column in rows.unused if column.sample],
        status=options.status_column,
        is_turned=intake.is_turned,
        read_as=layout.table.read_as,
        period=period,
    )
