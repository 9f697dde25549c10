"""Which columns identify a series, and the text of its key."""

from forecaster.errors import SourceError
from forecaster.periods import WEEK
from forecaster.sources import limits
from forecaster.sources.columns.choosing import by_role, inventory, matching, named, require_everywhere
from forecaster.sources.columns.layout import HEADER, Layout
from forecaster.sources.columns.wording import says, vocabulary
from forecaster.sources.intake import Intake
from forecaster.sources.rows.order_lines import are_order_lines
from forecaster.sources.table import Column
from forecaster.text.messages import listed, shown
from forecaster.text.sql import literal, literals, trimmed

ONLY_SERIES = "all"
PLAIN_KEY = "[!-<>-~]([ -~]*[!-~])?"  # ASCII with no space at either end and no = first, which needs no tidying
NO_KEY = "none"
PLAIN_VARIANTS = ("regular", "default", "default title")
SECTIONS = vocabulary("dept department category section class division family group abteilung warengruppe rayon")
MOST_LINES = 50  # in an order
LEAST_LINES = 50  # from which some product should have sold twice


def choose_keys(intake: Intake, layout: Layout) -> list[Column]:
    """Usual names decide by themselves, whatever the rows hold, so that a series keeps its key from file to file."""
    spare = layout.spare
    wanted = list(dict.fromkeys(intake.options.key_column))
    if wanted == [NO_KEY] and not matching(spare, NO_KEY):
        keys = []
    elif wanted and not (intake.plan and not all(matching(spare, name) for name in wanted)):
        keys = [named(layout.table.columns, name, "--key-column") for name in wanted]
    elif intake.plan and (some := [column for name in wanted for column in matching(spare, name)]):
        keys = some
    elif series := by_role(spare, "series"):
        keys = [series]
    else:
        product = by_role(spare, "product_code") or by_role(spare, "product")
        keys = [column for column in (by_role(spare, "store"), product) if column]
        is_first_load = not (intake.plan or intake.settled.date)  # later ones keep to its keys
        if product and product.holds_numbers and is_first_load and are_order_lines(layout.table, layout.date):
            _refuse_line_numbers(intake, layout, product)
        if not product and not layout.product and not intake.plan:
            keys += _unnamed_key(intake, layout, keys)
    variant = by_role(spare, "variant")
    if variant and variant not in keys and any(column.role == "product" for column in keys):
        intake.note(
            f"A product's rows are added up, whatever their {shown(variant.name)}. --key-column keeps them apart."
        )
    if not intake.plan:
        require_everywhere(layout.table, keys)
    keys += [layout.product] if layout.product else []
    intake.how["Key"] = listed(c.name for c in keys) or (
        "none" if intake.plan else f'none: one series, "{ONLY_SERIES}"'
    )
    return keys


def as_text(column: Column) -> str:
    """42 stays "42" when a missing value has made its column floating point."""
    if column.type.startswith(("DOUBLE", "FLOAT", "DECIMAL")):
        return rf"nullif(regexp_replace({column.ref}::VARCHAR, '\.0+$', ''), 'nan')"
    return f"{column.ref}::VARCHAR"


def _with_stand_ins(intake: Intake, layout: Layout, keys: list[Column], key: Column) -> str:
    """SQL for a part of the key. A product without that code goes by its name and variant, or else by another code."""
    if [column for column in keys if column.role in ("product_code", "product")] != [key] or key.role != "product_code":
        return as_text(key)
    roles = ("product", "stand_in", "product_code")
    others = [column for column in layout.spare if column.role in roles and column not in keys]
    others.sort(key=lambda column: (column.holds_numbers, roles.index(column.role), column.rank))
    if not others:
        return as_text(key)
    name = f"coalesce({', '.join(trimmed(as_text(column)) for column in others)})"
    if variant := by_role(layout.spare, "variant"):
        text = trimmed(as_text(variant))
        name += f" || CASE WHEN lower({text}) NOT IN {literals(PLAIN_VARIANTS)} THEN ' - ' || {text} ELSE '' END"
    code = trimmed(as_text(key))
    (example,) = intake.one(f"SELECT min({name}) FROM {layout.table.view} WHERE {code} IS NULL AND _misfit IS NULL")
    if example is None:
        return as_text(key)
    intake.how["Key"] += f"; without {shown(key.name)}, {shown(others[0].name)}, as for {shown(example)}"
    return f"coalesce({code}, {name})"


def _refuse_line_numbers(intake: Intake, layout: Layout, code: Column) -> None:
    """On the lines of orders, `Item #` may be a line's position, and `item_id` a number of its own."""
    names = [column for column in layout.spare if column.role in ("product", "stand_in") and column is not code]
    rows, days, codes, pairs, highest = intake.one(
        f"SELECT count({code.ref}), count(DISTINCT {layout.date.ref}), count(DISTINCT {code.ref}),"
        f" count(DISTINCT ({code.ref}, {names[0].ref if names else 'NULL'})) FILTER ({code.ref} IS NOT NULL),"
        f" max(try_cast({code.ref} AS DOUBLE)) FROM {layout.table.view}"
    )
    is_a_position = highest and highest <= MOST_LINES and pairs >= 1.5 * codes
    if is_a_position or (codes == rows >= LEAST_LINES and days >= WEEK):
        problem = "each of its values goes with several products" if is_a_position else "no value of it is in two rows"
        raise SourceError(
            f"{shown(code.name)} has the name of a product's code, but {problem}. Name the product's column with "
            f"--key-column. {inventory(layout.table.columns)}"
        )


def tidy_parts(intake: Intake, layout: Layout, keys: list[Column]) -> tuple[list[str], str]:
    """SQL for each part of the key, and a view of their values `k0`, `k1` …

    Only the parts that need it are trimmed and normalised, since that costs more than the rest of a Parquet scan.
    """
    view = layout.table.view
    raw = [_with_stand_ins(intake, layout, keys, column) for column in keys]
    found = intake.store(
        "keys", f"SELECT DISTINCT {', '.join(f'{part} AS k{i}' for i, part in enumerate(raw))} FROM {view}"
    )
    names = [f"k{i}" for i in range(len(keys))]
    untidy = ", ".join(f"bool_or({_is_untidy(name)})" for name in names)
    count, *needed = intake.one(f"SELECT count(*), {untidy} FROM {found}")
    if count > limits.SERIES:
        raise SourceError(
            f"The key {listed(c.name for c in keys)} gives {count:,} series, and the limit is {limits.SERIES:,}. "
            "Check --key-column, or split the source."
        )
    tidied = [f"{tidy(name) if need else name} AS {name}" for name, need in zip(names, needed, strict=True)]
    found = intake.view("tidy_keys", f"SELECT {', '.join(tidied)} FROM {found}")
    if intake.side is None:  # the other tables' keys are matched to the sales' in any letter case
        _report_lookalikes(intake, found, names)
    return [tidy(part) if need else part for part, need in zip(raw, needed, strict=True)], found


def _is_untidy(text: str) -> str:
    is_plain = f"regexp_full_match({text}, {literal(PLAIN_KEY)})"
    return f"CASE WHEN {is_plain} THEN false ELSE {text} IS DISTINCT FROM {tidy(text)} END"


def series_id(parts: list[str]) -> str:
    """Parts are joined with `|`. A backslash goes before any `|` or backslash inside one, so no two keys collide."""
    if len(parts) < 2:
        return parts[0] if parts else literal(ONLY_SERIES)
    return " || '|' || ".join(rf"replace(replace(coalesce({part}, ''), '\', '\\'), '|', '\|')" for part in parts)


def tidy(text: str) -> str:
    """Exports write ="0042" to keep a spreadsheet from dropping the zeros, and old tills pad with NUL."""
    plain = f"replace(nfc_normalize(replace({text}, chr(0), '')), chr(160), ' ')"
    return trimmed(rf"""regexp_replace({plain}, '^="(.*)"$', '\1')""")


def _report_lookalikes(intake: Intake, found: str, parts: list[str]) -> None:
    """Keys are never merged on a guess, but "Milk" beside "milk" is worth a look."""
    plain_marks = f"""translate(lower(key), '’‘“”–—', {literal("''" + '""--')})"""
    folded = f"replace(CASE WHEN strlen(key) = length(key) THEN lower(key) ELSE {plain_marks} END, ' ', '')"
    # Nearly every key is alone, and hashes show that more quickly than texts.
    pairs = intake.all(
        f"""WITH keys AS (SELECT key, hash({folded}) AS likeness FROM (SELECT {series_id(parts)} AS key FROM {found}))
        SELECT min(key), max(key), count(*) OVER () FROM keys
        WHERE likeness IN (SELECT likeness FROM keys GROUP BY ALL HAVING count(*) > 1)
        GROUP BY likeness HAVING min(key) < max(key) ORDER BY 1 LIMIT 1"""
    )
    for one, other, count in pairs:
        more = f", as are {count - 1:,} more such pairs" if count > 1 else ""
        intake.note(f"The keys {shown(one)} and {shown(other)} look alike and are kept as separate series{more}.")


def _unnamed_key(intake: Intake, layout: Layout, keys: list[Column]) -> list[Column]:
    """With no product column by name, rows that share a day are either till lines or different products."""
    drivers = [column for name in intake.options.driver_column for column in matching(layout.spare, name)]
    candidates = [
        column
        for column in layout.spare
        if column.role in (None, "category", "variant")
        and column not in drivers
        and column.sample
        and not column.holds_days
        and not (column.holds_numbers and any(not value.removesuffix(".0").isalnum() for value in column.sample))
    ][:20]
    if not candidates:
        return []
    slot = ", ".join(column.ref for column in [layout.date, *keys])
    counts = ", ".join(f"count(DISTINCT ({slot}, {c.ref})), count(DISTINCT {c.ref})" for c in candidates)
    rows, slots, days, *found = intake.one(
        f"SELECT count(*), count(DISTINCT ({slot})), count(DISTINCT {layout.date.ref}), {counts} "
        f"FROM {layout.table.view} WHERE {layout.date.ref} IS NOT NULL"
    )
    splitting = [
        column
        for column, split, values in zip(candidates, found[::2], found[1::2], strict=True)
        if (split > 1.1 * slots and (values < rows or days == 1) and not (column.holds_flags and split < rows))
        or (
            not column.holds_numbers
            and not column.holds_flags
            and slots == rows
            and layout.date.timed
            and values < rows
        )
    ]
    labels = [column for column in splitting if not column.holds_numbers or says(column, SECTIONS)]
    if layout.date.ref == HEADER and len(candidates) == 1 and not keys:
        labels = candidates
    if len(labels) == 1:
        intake.note(f"{shown(labels[0].name)} is taken to identify a series. If that is wrong, set --key-column.")
        return labels
    if splitting:
        raise SourceError(
            f"A day has several rows, and {listed(c.name for c in splitting)} could tell the series apart. "
            f"Name the key with --key-column, or add up all rows with --key-column {NO_KEY}. "
            + inventory(layout.table.columns)
        )
    if not keys and (texts := [c.name for c in candidates if not c.holds_numbers and not c.holds_flags]):
        intake.note(f"The source is read as one series. If {listed(texts)} names the product, set --key-column.")
    return []
