"""Read the stock, open orders, overrides, launches, or forecasts. Each row is kept, with what is wrong with it."""

from dataclasses import dataclass
from pathlib import Path

import duckdb

from forecaster.errors import SourceError
from forecaster.sources.columns.choosing import by_role, inventory, matching, refuse_twins
from forecaster.sources.columns.keys import as_text, choose_keys, series_id, tidy, tidy_parts
from forecaster.sources.columns.layout import Layout
from forecaster.sources.columns.names import fold
from forecaster.sources.columns.roles import Roles
from forecaster.sources.columns.settled import KEY_ROLES, assign_parts, recall
from forecaster.sources.intake import Intake, Side
from forecaster.sources.kinds import open_source
from forecaster.sources.options import ReadOptions
from forecaster.sources.parse.dates import read_days
from forecaster.sources.parse.numbers import read_numbers
from forecaster.sources.read import taking_in
from forecaster.sources.table import Column, Table, take_sample
from forecaster.text.messages import counted, listed, shown
from forecaster.text.sql import identifier, literal, trimmed

# Each column's names. The first is its own.
NAMES = {
    "stock": (
        "on_hand stock inventory stock_on_hand quantity_on_hand qty_on_hand",
        "lead_time",
        "review review_period",
        "service_level",
        "holding_cost",
        "shortage_cost",
        "pack pack_size case_pack case_size",
        "min_order minimum_order moq",
    ),
    "deliveries": ("date arrives delivery_date due_date expected_date eta", "quantity qty units"),
    "overrides": (
        "date",
        "from start from_date start_date",
        "to end until to_date end_date",
        "forecast",
        "factor",
        "reason",
    ),
    "launches": ("like", "succeeds replaces", "date launch_date", "factor", "ends end end_date last_day"),
    "forecasts": ("as_of cutoff", "date ds target_date", "forecast yhat"),
}
GROUP_NAMES = ("group", "name")  # of a column of the overrides that holds a store, a product or a category
DESCRIBED = "_described_"  # goes before the name of a describing column, which may be any
NAMING_ROLES = (*KEY_ROLES, "category")
DATES = ("date", "from", "to", "ends", "as_of")
TEXTS = ("reason", "like", "succeeds", "group", "level")
OPEN_ORDER_NAMES = ("on_order", "in_transit", "open_orders", "incoming")
NOT_COMING = r"(?i)\s*(cancell?ed|void(ed)?|rejected|received|delivered|closed|completed?)\s*"  # as a delivery's status
REQUIRED = {  # one of each tuple
    "stock": (("on_hand",), ("lead_time",), ("review",)),
    "deliveries": (("date",), ("quantity",)),
    "overrides": (("date", "from"), ("forecast", "factor")),
    "launches": (("like", "succeeds", "ends"), ("date", "ends")),
    "forecasts": (("as_of",), ("date",), ("forecast",)),
}


@dataclass(frozen=True)
class Listing:
    """`relation` has `series_id`, a column for each of NAMES, `line`, `unreadable`, and those of `described`.

    Its column `_stranger` names a filled column that should say which series are meant, but that the sales do not have.
    `_others` has the values of the `unused` columns.
    """

    relation: str
    described: list[str]  # the describing columns of the sales that it has too
    on_order: str | None  # the name of a column that holds open orders
    has_series_ids: bool  # whether it gives the keys as the tables spell them
    has_key: bool  # without one, `series_id` is that of a source with a single series
    unused: list[str]
    notes: list[str]


def read_listing(
    con: duckdb.DuckDBPyConnection, source: object, options: ReadOptions, side: Side, settled: Roles, folder: Path
) -> Listing:
    """`settled` holds the roles of the sales' columns, so that a key is spelled as theirs are."""
    with taking_in(con, options, side, side, settled, folder) as intake:
        table = open_source(intake, source)
        take_sample(intake, table)
        assign_parts(intake, table, settled)
        recall(intake, table, settled)
        found = {names.split()[0]: _column(table, names.split()) for names in NAMES[side]}
        if side in ("overrides", "launches", "forecasts") and not found["date"]:
            found["date"] = _column(table, [settled.date or "date"])
        if side == "overrides":
            found |= _of_groups(table, settled)
        if lacking := [" or ".join(map(shown, names)) for names in REQUIRED[side] if not any(map(found.get, names))]:
            raise SourceError(f"The {side} table has no column {', '.join(lacking)}. {inventory(table.columns)}")
        if (level := found.get("service_level")) and level.type == "VARCHAR":
            _without_percent_signs(intake, table, level)
        status = _column(table, ["status"]) if side == "deliveries" else None
        if status:
            _keep_open_orders(intake, table, status)
        spare = [column for column in table.columns if column not in (*found.values(), status)]
        layout = Layout(table, table.columns[0], None, spare)
        keys = choose_keys(intake, layout)
        key = series_id(tidy_parts(intake, layout, keys)[0] if keys else [])
        described = _described(spare, settled)
        others = [column for column in spare if column not in (*keys, *described.values()) and column.name]
        if unused := [column.name for column in others]:
            intake.note(f"These columns of the {side} table are not used: {listed(unused)}.")
        selected = [
            f"{key} AS series_id",
            *(f"{tidy(as_text(c))} AS {identifier(DESCRIBED + n)}" for n, c in described.items()),
        ]
        selected.append(f"{_stranger(spare, keys, described)} AS _stranger")
        selected.append(f"[{', '.join(trimmed(as_text(column)) for column in others)}]::VARCHAR[] AS _others")
        relation = intake.store("listing", _typed(intake, table, found, selected))
        on_order = _column(table, list(OPEN_ORDER_NAMES))
        return Listing(
            relation,
            list(described),
            on_order.name if on_order else None,
            any(c.role == "series" for c in keys),
            bool(keys),
            unused,
            intake.notes,
        )


def with_series_ids(listing: Listing) -> str:
    """SQL. A row whose key is not in `known` goes by its describing columns, if just one series has those."""
    if not listing.described or listing.has_series_ids:
        return f"FROM {listing.relation}"
    columns = ", ".join(map(identifier, listing.described))
    same = " AND ".join(f"alike.{identifier(name)} = own.{identifier(DESCRIBED + name)}" for name in listing.described)
    return f"""
        SELECT own.* REPLACE (coalesce(exact.series_id, alike.series_id, own.series_id) AS series_id)
        FROM {listing.relation} AS own
        LEFT JOIN (SELECT series_id FROM known) AS exact ON exact.series_id = own.series_id
        LEFT JOIN (SELECT {columns}, min(series_id) AS series_id FROM known GROUP BY ALL HAVING count(*) = 1) AS alike
            ON {same}
    """


def _column(table: Table, names: list[str]) -> Column | None:
    found = next(filter(None, (matching(table.columns, name) for name in names)), [])
    refuse_twins(found)
    return found[0] if found else None


def _of_groups(table: Table, settled: Roles) -> dict[str, Column | None]:
    """A group may be named as in the view `group_forecasts`, by `level` and `name`. The sales' columns come first."""
    taken = set(map(fold, settled.describing.values()))
    level = None if "level" in taken else _column(table, ["level"])
    names = list(GROUP_NAMES) if level else [name for name in GROUP_NAMES[:1] if name not in taken]
    return {"level": level, "group": _column(table, names)}


def _stranger(spare: list[Column], keys: list[Column], described: dict[str, Column]) -> str:
    naming = [column for column in spare if column in keys or column.role in NAMING_ROLES]
    strangers = [column for column in naming if column.role != "series" and column not in described.values()]
    cases = [f"CASE WHEN {trimmed(as_text(c))} IS NOT NULL THEN {literal(c.name)} END" for c in strangers]
    return f"coalesce({', '.join([*cases, 'NULL::VARCHAR'])})"


def _described(spare: list[Column], settled: Roles) -> dict[str, Column]:
    """By the sales' own header, or else by the usual names."""
    described = {}
    for name, header in settled.describing.items():
        same = [column for column in spare if fold(column.name) in (fold(header), fold(name))]
        roles = (name, "product_code") if name == "product" else (name,)
        if column := next(filter(None, (*same, *(by_role(spare, role) for role in roles))), None):
            described[name] = column
    return described


def _typed(intake: Intake, table: Table, found: dict[str, Column | None], selected: list[str]) -> str:
    joins = []
    faults = ["WHEN _misfit IS NOT NULL THEN _misfit"]
    for name, column in found.items():
        if column is None:
            kind = "DATE" if name in DATES else "VARCHAR" if name in TEXTS else "DOUBLE"
            selected.append(f"NULL::{kind} AS {identifier(name)}")
            continue
        if name in TEXTS:
            selected.append(f"{tidy(as_text(column))} AS {identifier(name)}")
            continue
        written = f"{column.ref}::VARCHAR"
        if name in DATES and not column.sample and _is_empty(intake, table, column):
            value, join, is_bad = "NULL::DATE", "", "false"
        elif name in DATES:
            days = read_days(intake, table, column)
            value, join, is_bad = days.value, days.join, f"{days.value} IS NULL AND {trimmed(written)} IS NOT NULL"
        else:
            parsed = read_numbers(intake, table, column)
            value, join, is_bad = parsed.value, parsed.join, parsed.unreadable
        if name in ("lead_time", "review"):  # "2 weeks" is not 2 days
            is_bad = f"{is_bad} OR ({value} IS NOT NULL AND regexp_matches({written}, '\\pL'))"
        if name == "factor":  # "20%" may mean 0.2 or 1.2, and "+2" is no factor
            is_bad = f"{is_bad} OR regexp_matches({written}, '%|^ *[+]')"
        selected.append(f"{value} AS {identifier(name)}")
        joins.append(join)
        faults.append(f"WHEN {is_bad} THEN {literal(f'{name} cannot be read: ')} || left({written}, 40)")
    selected += ["_line AS line", f"CASE {' '.join(faults)} END AS unreadable"]
    return f"SELECT {', '.join(selected)} FROM {table.view} {' '.join(joins)}"


def _is_empty(intake: Intake, table: Table, column: Column) -> bool:
    return not intake.one(f"SELECT count({trimmed(as_text(column))}) FROM {table.view}")[0]


def _without_percent_signs(intake: Intake, table: Table, column: Column) -> None:
    """95% becomes 95e-2."""
    shares = rf"regexp_replace({column.ref}, '\s*%\s*$', 'e-2')"
    table.view = intake.view("shares", f"SELECT * REPLACE ({shares} AS {column.ref}) FROM {table.view}")


def _keep_open_orders(intake: Intake, table: Table, status: Column) -> None:
    is_over = f"coalesce(regexp_full_match({status.ref}::VARCHAR, {literal(NOT_COMING)}), false)"
    count, statuses = intake.one(
        f"SELECT count(*), list(DISTINCT {status.ref}::VARCHAR) FROM {table.view} WHERE {is_over}"
    )
    if count:
        intake.note(f"Deliveries with the status {listed(sorted(statuses))} are not counted: {counted(count, 'row')}.")
        table.view = intake.view("open", f"FROM {table.view} WHERE NOT {is_over}")
