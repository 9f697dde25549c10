"""Read a described table, such as the stock or the overrides. Each row is kept, with what is wrong with it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import duckdb

from forecaster.errors import SourceError
from forecaster.sources.columns.choosing import by_role, inventory
from forecaster.sources.columns.described import FIGURES, Described, Field, Headers, Match
from forecaster.sources.columns.keys import as_text, choose_keys, series_id, tidy, tidy_parts
from forecaster.sources.columns.layout import Layout
from forecaster.sources.columns.names import TOTAL_LABEL, fold, role_of
from forecaster.sources.columns.settled import KEY_ROLES, assign_parts, recall
from forecaster.sources.columns.wording import says
from forecaster.sources.files.path_columns import NAMED_DAY
from forecaster.sources.intake import Intake
from forecaster.sources.kinds import open_source
from forecaster.sources.options import ReadOptions, Roles
from forecaster.sources.parse.dates import read_days
from forecaster.sources.parse.number_spelling import CURRENCY, EMPTY_WORDS, NO_WORDS, YES_WORDS
from forecaster.sources.parse.numbers import read_numbers
from forecaster.sources.read import taking_in
from forecaster.sources.table import Column, Table, take_sample
from forecaster.text.messages import listed, shown
from forecaster.text.sql import identifier, literal, literals, trimmed

NAMING_ROLES = (*KEY_ROLES, "category")
PRODUCT_ROLES = ("series", "product", "product_code")
RHYTHMS = {"daily": "1 day", "weekly": "1 week", "fortnightly": "2 weeks", "monthly": "1 month"}
NUMBER_AND_UNIT = literal(r"^(.*\d)\s*(%|\pL[\pL. ()]*)\s*$")
EARLY_HOUR = literal(r"[T ]0?[0-7]:\d\d(:[\d.]+)?\s*([aA]|[^\d:.pP ]|$)")  # before a shop has sold anything
MIDNIGHT = literal(r"[T ]0?0:00(:00)?")
BETWEEN_LABELS = "; "


class OpenEnd(NamedTuple):
    """The last line of a text that has no line break at its end."""

    is_short: bool  # of cells, or of a closing quote
    header: str  # of the last column
    cell: str
    cells_above: set[str]


@dataclass(frozen=True)
class Listing:
    """`relation` has a column for each field, with `NAME_unit` beside one that can have a unit, and these:

    - those of a `Name` in `sales.directory`: `key`, `named`, `is_series_id` and `stranger`;
    - `others`, a map of the unused columns' values, `other_labels`, a hash of those that may tell rows apart, and
      `content`, a hash of the whole row;
    - `line`, `is_labelled_total`, `unreadable`: why the row was not understood, and `unknown`: a column that has a
      figure in this row, and of which nothing says whether it matters.
    """

    side: str
    relation: str
    headers: dict[str, str]  # the file's own, by field
    unused: list[str]
    title: str
    open_end: OpenEnd | None
    notes: list[str]


def read_listing(
    con: duckdb.DuckDBPyConnection,
    source: object,
    options: ReadOptions,
    described: Described,
    settled: Roles,
    folder: Path,
    is_product: Callable[[str], bool] | None = None,
) -> Listing:
    """`settled` holds the roles of the sales' columns. `is_product` shows a key's column with an odd name."""
    side = described.side
    with taking_in(con, options, side, side, settled, folder) as intake:
        intake.expected = lambda header: bool(described.find([Column(header, "")]).matches)
        table = open_source(intake, source)
        take_sample(intake, table)
        assign_parts(intake, table, settled)
        recall(intake, table, settled)
        if is_product:
            _find_key_by_its_values(table.columns, is_product, described)
        headers = _headers(intake, table, described)
        spare = [column for column in table.columns if column not in headers.columns and column.name != NAMED_DAY]
        naming, used = _naming(intake, Layout(table, table.columns[0], None, spare))
        others = [column for column in spare if column not in used and not _is_a_row_number(column)]
        label = next(
            (c for c in others if described.description and described.description.fullmatch(fold(c.name))), None
        )
        naming.append(f"{tidy(as_text(label)) if label else 'NULL'}::VARCHAR AS description")
        if unused := [column.name for column in others if column.name and column is not label]:
            intake.note(f"These columns of the {side} table are not used: {listed(unused)}.")
        every_cell = ", ".join(column.ref for column in table.columns if not _is_a_row_number(column))
        selected = [*naming, f"{_as_map({c.name: trimmed(as_text(c)) for c in others})} AS others"]
        selected += [f"hash({every_cell}) AS content", "_line AS line"]
        texts = [c for c in others if not (c.holds_numbers or c.holds_days or says(c, described.harmless))]
        selected.append(f"hash(0, {', '.join(column.ref for column in texts) or 0}) AS other_labels")
        relation = intake.store("listing", _typed(intake, table, described, headers, others, selected))
        own_headers = {name: matches[0].column.name for name, matches in headers.matches.items()}
        return Listing(side, relation, own_headers, unused, intake.title, _open_end(intake, table), intake.notes)


def _headers(intake: Intake, table: Table, described: Described) -> Headers:
    """The sales' own names come first: their key is no lot's number, and their date's header is a `date`."""
    settled = intake.settled
    own_names = [
        header for name, header in settled.describing.items() if name in (*NAMING_ROLES, "group", "level", "name")
    ]
    of_sales = set(map(fold, (*own_names, *intake.options.key_column)))
    store = [c for c in table.columns if c.role == "store" and "store" in settled.describing]
    store = [min(store, key=lambda column: (fold(column.name) not in of_sales, column.rank))] if store else []
    free = [c for c in table.columns if fold(c.name) not in of_sales and c.name != NAMED_DAY and c not in store]
    fields = [
        replace(own, vague_names=f"{own.vague_names},{settled.date or ''}") if own.name == "date" else own
        for own in described.fields
    ]
    headers = replace(described, fields=tuple(fields)).find(
        [c for c in free if c.role not in ("series", "product_code")]
    )
    lacking = [names for names in described.required if not headers.matches.keys() & set(names)]
    if lacking:
        names = ", ".join(" or ".join(map(shown, names)) for names in lacking)
        raise SourceError(f"The {described.side} table has no column {names}. {inventory(table.columns)}")
    return headers


def _find_key_by_its_values(columns: list[Column], is_product: Callable[[str], bool], described: Described) -> None:
    """`Item` may be a line's number, and `No.` the product's. The key is the column that has the sales' products."""
    named = [column for column in columns if column.role in PRODUCT_ROLES]
    others = [c for c in columns if c.role != "store" and c not in named and not described.find([c]).matches]
    shares = [sum(map(is_product, column.sample)) / max(len(column.sample), 1) for column in (*named, *others)]
    if max(shares, default=0) > 1 / 2:
        best = (*named, *others)[shares.index(max(shares))]
        for column in (column for column, share in zip(named, shares, strict=False) if not share):
            column.play(None)
        if best not in named:
            best.play("product_code")


def _is_a_row_number(column: Column) -> bool:
    """As pandas writes its index."""
    counts = column.sample in ([str(n + first) for n in range(len(column.sample))] for first in (0, 1))
    return fold(column.name) in ("", "unnamed0", "index", "row") and counts


def _naming(intake: Intake, layout: Layout) -> tuple[list[str], list[Column]]:
    """SQL for the columns of a `Name`, and the table's columns that they are from."""
    spare = layout.spare
    keys = choose_keys(intake, layout)
    parts = tidy_parts(intake, layout, keys)[0] if keys else []
    key = f"CASE WHEN coalesce({', '.join(parts)}) NOTNULL THEN {series_id(parts)} END" if parts else "NULL::VARCHAR"
    named = {}
    for name, header in intake.settled.describing.items():  # by the sales' own header, or else by the usual names
        same = [column for column in spare if fold(column.name) in (fold(header), fold(name))]
        roles = (name, "product_code") if name == "product" else (name,)
        if column := next(filter(None, (*same, *(by_role(spare, role) for role in roles))), None):
            named[name] = column
    strangers = [
        f"CASE WHEN {trimmed(as_text(column))} IS NOT NULL THEN {literal(column.name)} END"
        for column in spare
        if (column in keys or column.role in NAMING_ROLES) and column.role != "series" and column not in named.values()
    ]
    selected = [
        f"{key} AS key",
        f"{_as_map({name: tidy(as_text(column)) for name, column in named.items()})} AS named",
        f"{any(column.role == 'series' for column in keys)} AS is_series_id",
        f"coalesce({', '.join([*strangers, 'NULL::VARCHAR'])}) AS stranger",
    ]
    return selected, [*keys, *named.values()]


def _as_map(texts: dict[str, str]) -> str:
    """SQL for a map of those that are filled."""
    entries = ", ".join(f"{{key: {literal(name)}, value: {text}}}" for name, text in texts.items())
    typed = f"[{entries}]::STRUCT(key VARCHAR, value VARCHAR)[]"
    return f"map_from_entries(list_filter({typed}, lambda entry: entry.value IS NOT NULL))"


def _typed(
    intake: Intake, table: Table, described: Described, headers: Headers, others: list[Column], selected: list[str]
) -> str:
    joins: list[str] = []
    faults = ["WHEN _misfit IS NOT NULL THEN _misfit"]
    cells = Cells(intake, table, joins, faults)
    for own in described.fields:
        matches = headers.matches.get(own.name, [])
        type_ = "DOUBLE" if own.kind in FIGURES else "DATE" if own.kind == "day" else "VARCHAR"
        selected.append(f"({cells.value(own, matches)})::{type_} AS {identifier(own.name)}")
        if own.kind in ("units", "periods"):
            selected.append(f"{cells.unit(matches[0]) if matches else 'NULL'}::VARCHAR AS {own.name}_unit")
    unknown = ["WHEN false THEN ''"]
    for column in (c for c in others if c.sample and described.telling and role_of(c.name) not in PRODUCT_ROLES):
        if column in headers.rivals or described.bears_on_it(column):
            cause = f"the column {shown(column.name)} is not understood, and may bear on it: rename it or leave it out"
            faults.append(_where_filled(column, headers.columns if column in headers.rivals else [], cause))
        elif described.may_bear_on_it(column):
            unknown.append(_where_filled(column, headers.columns, shown(column.name)))
    selected += [f"CASE {' '.join(faults)} END AS unreadable", f"CASE {' '.join(unknown)} END AS unknown"]
    labels = [f"regexp_full_match({c.ref}, {TOTAL_LABEL})" for c in table.columns[:2] if c.type == "VARCHAR"]
    is_total = " OR ".join(labels if described.telling else []) or "false"
    selected.append(f"coalesce({is_total}, false) AS is_labelled_total")
    return f"SELECT {', '.join(selected)} FROM {table.view} {' '.join(joins)}"


def _where_filled(column: Column, used: list[Column], cause: str) -> str:
    """A cell that says nothing, or only what a used column says too, is no doubt."""
    text = f"lower({trimmed(as_text(column))})"
    repeats = "".join(f" AND {text} IS DISTINCT FROM {trimmed(as_text(other))}" for other in used)
    return f"WHEN {text} NOT IN {literals(EMPTY_WORDS | NO_WORDS)} {repeats} THEN {literal(cause)}"


@dataclass
class Cells:
    """SQL for the fields' values. It adds the joins that they need, and a WHEN for each way of being unreadable."""

    intake: Intake
    table: Table
    joins: list[str]
    faults: list[str]

    def value(self, own: Field, matches: list[Match]) -> str:
        columns = [match.column for match in matches]
        if not columns:
            return "NULL"
        if own.kind in ("text", "unit"):
            return tidy(as_text(columns[0]))
        if own.kind in ("labels", "flags"):
            labels = ", ".join(map(_label if own.kind == "labels" else _flag, columns))
            return f"nullif(concat_ws({literal(BETWEEN_LABELS)}, {labels}), '')"
        if own.kind == "day":
            return f"coalesce({', '.join(self._day(own, column) for column in columns)})"
        return self._number(own, matches[0])

    def unit(self, match: Match) -> str:
        in_cell = f"regexp_extract({_spelled_out(match.column)}, {NUMBER_AND_UNIT}, 2)"
        return f"coalesce(nullif(trim({in_cell}), ''), nullif({literal(match.unit)}, ''))"

    def _day(self, own: Field, column: Column) -> str:
        written = f"nullif(lower({trimmed(f'{column.ref}::VARCHAR')}), 'false')"  # Odoo's word for no date
        is_filled = f"{written} NOT IN {literals(EMPTY_WORDS)}"
        if not self.intake.one(f"SELECT count_if({is_filled}) FROM {self.table.view}")[0]:
            return "NULL::DATE"
        days = read_days(self.intake, self.table, column)
        self._note(own, column, days.join, f"{days.value} IS NULL AND {is_filled}")
        if not own.is_end_of_day:
            return days.value
        is_early, is_midnight = (f"regexp_matches({column.ref}::VARCHAR, {time})" for time in (EARLY_HOUR, MIDNIGHT))
        return f"({days.value} - ({is_early} AND NOT {is_midnight})::INTEGER)"

    def _number(self, own: Field, match: Match) -> str:
        column = figures = match.column
        if column.type == "VARCHAR" and own.kind in ("units", "periods", "share"):
            figures = replace(column, ref=f"{column.ref}_figures")
            without_unit = rf"regexp_replace({_spelled_out(column)}, {NUMBER_AND_UNIT}, '\1') AS {figures.ref}"
            self.table.view = self.intake.view(figures.ref, f"SELECT *, {without_unit} FROM {self.table.view}")
        parsed = read_numbers(self.intake, self.table, figures)
        value = f"nullif({parsed.value}, 'NaN'::DOUBLE)"
        is_bad = parsed.unreadable
        if own.kind in ("units", "periods"):
            is_bad += f" OR regexp_matches({column.ref}::VARCHAR, {literal(CURRENCY)})"
        if own.name == "forecast":  # "+100" may mean that many more
            is_bad += f" OR regexp_matches({column.ref}::VARCHAR, '^ *[+]')"
        if own.kind == "factor":  # "20%" may mean 0.2 or 1.2, and "+2" is no factor
            is_bad += f" OR regexp_matches({column.ref}::VARCHAR, '%|^ *[+]')"
        if own.kind == "share":
            unit = self.unit(match)
            is_bad += f" OR {unit} NOT IN ('%', 'percent')"
            value = (
                f"CASE WHEN {unit} = '%' OR ({unit} = 'percent' AND {value} > 1) THEN {value} / 100 ELSE {value} END"
            )
        self._note(own, column, parsed.join, is_bad)
        return value

    def _note(self, own: Field, column: Column, join: str, is_bad: str) -> None:
        self.joins.append(join)
        cause = literal(f"{own.name} cannot be read: ")
        self.faults.append(f"WHEN {is_bad} THEN {cause} || left({column.ref}::VARCHAR, 40)")


def _spelled_out(column: Column) -> str:
    text = f"{column.ref}::VARCHAR"
    words = " ".join(f"WHEN {literal(word)} THEN {literal(span)}" for word, span in RHYTHMS.items())
    return f"CASE lower(trim({text})) {words} ELSE {text} END"


def _label(column: Column) -> str:
    text = tidy(as_text(column))
    return f"CASE WHEN lower({text}) NOT IN {literals(EMPTY_WORDS)} THEN {text} END"


def _flag(column: Column) -> str:
    """A column such as `Blocked` gives its own name, or the opposite."""
    text = _label(column)
    name = literal(column.name)
    return f"CASE WHEN lower({text}) IN {literals(YES_WORDS)} THEN {name} WHEN {text} NOTNULL THEN 'not ' || {name} END"


def _open_end(intake: Intake, table: Table) -> OpenEnd | None:
    if not table.ends_in_mid_line:
        return None
    column = [column for column in table.columns if column.ref.startswith("c")][-1]
    rows = intake.all(f"SELECT coalesce({trimmed(column.ref)}, ''), _misfit FROM {table.view} ORDER BY _file, _line")
    if not rows:
        return None
    *above, (cell, misfit) = rows
    is_short = misfit is not None and "more" not in misfit
    return OpenEnd(is_short, column.name, cell, {text for text, _ in above})
