"""The columns beyond day, key and quantity: drivers, and columns that describe a series."""

import re
import unicodedata
from dataclasses import replace

from forecaster.errors import SourceError
from forecaster.sources import limits
from forecaster.sources.columns.choosing import by_role, matching, named
from forecaster.sources.columns.keys import as_text
from forecaster.sources.columns.layout import Layout
from forecaster.sources.columns.names import fold
from forecaster.sources.intake import Intake
from forecaster.sources.parse.number_spelling import EMPTY_WORDS, NO_WORDS, YES_WORDS
from forecaster.sources.parse.numbers import Parsed, read_numbers
from forecaster.sources.table import Column
from forecaster.text.messages import listed, shown
from forecaster.text.sql import literals, trimmed

DRIVERS = ("price", "promo", "open", "stockout", "event", "holiday")
RESERVED = frozenset(
    ["slot", "reported", "part", "quarter", "status", "reason", "first_sale", "last_sale", "as_of", "date", "sales"]
    + ["series_id", "store", "category", "product", *DRIVERS]
)
MOST_DESCRIBING = 12


def choose_drivers(intake: Intake, layout: Layout, keys: list[Column]) -> dict[str, Column]:
    free = [column for column in layout.spare if column not in keys]
    prices = [column for column in free if column.role == "price"]
    if len({fold(column.name) for column in prices}) > len({column.rank for column in prices}):
        intake.note(f"{listed(column.name for column in prices)} could each be the price, so none is used.")
        free = [column for column in free if column not in prices]
    usual = {role: by_role(free, role) for role in DRIVERS}
    usual["open"] = usual["open"] or by_role(free, "closed")
    drivers = {role: column for role, column in usual.items() if column}
    wanted = [name for name in intake.options.driver_column if not intake.plan or matching(free, name)]
    asked = [named(layout.table.columns, name, "--driver-column") for name in wanted]
    for column in asked:
        if column not in free:
            raise SourceError(
                f"{shown(column.name)} is the date, the sales or a key, so --driver-column cannot name it."
            )
        if not (column.holds_numbers or column.holds_flags or column in drivers.values()):
            raise SourceError(
                f"--driver-column needs numbers, and {shown(column.name)} holds {shown(column.sample[0])}."
            )
    for column in asked + _flags(intake, layout, [c for c in free if c.role is None and c not in asked]):
        if column not in drivers.values():
            drivers[_own_name(column.name, drivers)] = column
    if len(drivers) > limits.DRIVERS:
        raise SourceError(
            f"The source has {len(drivers)} drivers, and the limit is {limits.DRIVERS}: {listed(drivers)}. "
            "Leave some out with a SELECT as the source."
        )
    return drivers


def read_driver(intake: Intake, layout: Layout, name: str, column: Column) -> Parsed:
    if name == "event":
        text = trimmed(as_text(column))
        return Parsed(f"CASE WHEN lower({text}) NOT IN {literals(EMPTY_WORDS | NO_WORDS)} THEN {text} END")
    parsed = read_numbers(intake, layout.table, column, flag=name != "price", names=name in ("promo", "holiday"))
    return (
        replace(parsed, value=f"({parsed.value} = 0)::DOUBLE") if (name, column.role) == ("open", "closed") else parsed
    )


def choose_describing(
    intake: Intake, layout: Layout, keys: list[Column], drivers: dict[str, Column]
) -> dict[str, Column]:
    free = [column for column in layout.spare if column not in drivers.values()]
    usual = {
        "store": by_role(free, "store"),
        "category": by_role(free, "category"),
        "product": layout.product or by_role(free, "product") or by_role(free, "product_code"),
    }
    describing = {name: column for name, column in usual.items() if column}
    rest = [column for column in free if column not in keys and column not in describing.values()]
    for column in keys + _constant(intake, layout, keys, rest):
        # A key that serves as the store or product keeps its own name too, for joins with the user's tables.
        plain = _own_name(column.name, {}).removeprefix("source_")
        if describing.get(plain) is not column and not (column.role == "series" and keys == [column]):
            describing[_own_name(column.name, describing | drivers)] = column
    return describing


def _flags(intake: Intake, layout: Layout, columns: list[Column]) -> list[Column]:
    """The columns with nothing but 0 and 1, or yes and no, in every row that has a date."""
    likely = [column for column in columns if _mostly_flags(column)]
    if not likely:
        return []
    words = YES_WORDS | NO_WORDS
    tests = [
        f"bool_and({c.ref} IN (0, 1)) FILTER (NOT isnan({c.ref}))"
        if c.typed_number
        else f"bool_and(lower(trim({c.ref}::VARCHAR)) IN {literals(words)}) "
        f"FILTER (lower(trim({c.ref}::VARCHAR)) NOT IN {literals(EMPTY_WORDS)})"
        for c in likely
    ]
    dated = f"{layout.date.ref} IS NOT NULL" if layout.date.typed_day else rf"{layout.date.ref}::VARCHAR ~ '.*\d.*'"
    verdicts = intake.one(f"SELECT {', '.join(tests)} FROM {layout.table.view} WHERE {dated} AND _misfit IS NULL")
    return [column for column, verdict in zip(likely, verdicts, strict=True) if verdict]


def _mostly_flags(column: Column) -> bool:
    """A row of units or totals may be among the sampled values."""
    return not column.typed_day and sum(value.lower() not in YES_WORDS | NO_WORDS for value in column.sample) <= 2


def _constant(intake: Intake, layout: Layout, keys: list[Column], columns: list[Column]) -> list[Column]:
    """The columns of text that never change within a series."""
    labels = [
        column
        for column in columns
        if column.role in ("store", "category", "product", "product_code")
        or (
            column.role in (None, "stand_in", "variant")
            and column.type.startswith(("VARCHAR", "ENUM"))
            and not (column.holds_numbers or column.holds_days)
        )
    ][:MOST_DESCRIBING]
    if not labels or not keys or intake.plan:
        return []
    steady = ", ".join(
        f"min(hash({c.ref})) FILTER ({c.ref} IS NOT NULL) = max(hash({c.ref})) FILTER ({c.ref} IS NOT NULL)"
        for c in labels
    )
    groups = ", ".join(column.ref for column in keys)
    verdicts = intake.one(
        f"SELECT bool_and(COLUMNS(*)) FROM (SELECT {steady} FROM {layout.table.view} GROUP BY {groups})"
    )
    return [column for column, verdict in zip(labels, verdicts, strict=True) if verdict]


def _own_name(name: str, taken: dict[str, Column]) -> str:
    """The user's name in lower case with underscores, so that a respelled header names the same column."""
    own = re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).lower()).strip("_")[:60] or "column"
    while own in RESERVED or own in taken:
        own = f"source_{own}"
    return own
