"""Which series each row of a plan holds for. Where rows overlap, the most specific wins, driver by driver."""

import duckdb
import pyarrow as pa

from forecaster.sales.directory import SPECIFICITY, Directory, Name
from forecaster.sources.columns.names import fold, role_of
from forecaster.sources.intake import DataIssue, Reading
from forecaster.text.messages import EXAMPLES, counted, listed, shown
from forecaster.text.sql import identifier


def for_each_series(con: duckdb.DuckDBPyConnection, plan: Reading, sales: Reading, known: pa.Table) -> Reading:
    """A row for each series that a row holds for. One with no key stays so, and holds for every series."""
    con.register("known", known.select([name for name in known.column_names if name[0] != "_"]))
    own = ", ".join(map(identifier, ["series_id", *sales.describing]))
    both = f"SELECT DISTINCT {own} FROM {identifier(sales.relation)} UNION ALL BY NAME FROM known"
    directory = Directory(con.sql(f"SELECT max(COLUMNS(*)) FROM ({both}) GROUP BY series_id").to_arrow_table())
    naming = ["series_id", *plan.describing]
    rows = identifier(plan.relation)
    con.execute(
        f"CREATE TEMP TABLE targets AS SELECT *, row_number() OVER () AS _target"
        f" FROM (SELECT {', '.join(map(identifier, naming))}, count(*) AS _rows FROM {rows} GROUP BY ALL)"
    )
    members, unmatched = _members(con.sql("FROM targets").to_arrow_table(), plan, sales, directory)
    con.register("members", members)
    same = " AND ".join(f"plan.{name} IS NOT DISTINCT FROM targets.{name}" for name in map(identifier, naming))
    winning = "".join(
        f", CASE WHEN _specificity = max(_specificity) FILTER (plan.{driver} IS NOT NULL)"
        f" OVER (PARTITION BY _member, date) THEN plan.{driver} END AS {driver}"
        for driver in map(identifier, plan.drivers)
    )
    con.execute(
        f"CREATE TEMP TABLE for_each_series AS SELECT _member AS series_id, date, sales {winning}"
        f" FROM {rows} AS plan JOIN targets ON {same} JOIN members USING (_target)"
    )
    issues = [*_unmatched(unmatched), *_conflicts(con, plan), *_free_prices(con, plan), *_unused(plan)]
    notes = plan.notes + [issue.reason for issue in issues]
    return Reading("for_each_series", plan.drivers, (), plan.issues + issues, notes, roles=plan.roles)


def _members(targets: pa.Table, plan: Reading, sales: Reading, directory: Directory) -> tuple[pa.Table, dict[str, int]]:
    """The series of each target, and the count of rows for each name that is none of the sales'."""
    # A column of the plan stands for the sales' column of the same name, or else of the same role.
    by_header = {fold(header): name for name, header in sales.roles.describing.items() if name in directory.describing}
    columns: dict[str, tuple[str, str | None]] = {}  # by header: its name in the plan, and in the sales
    for own, header in plan.roles.describing.items():
        if columns.get(header, ("", None))[1] is None:
            columns[header] = own, by_header.get(fold(header)) or (own if own in directory.describing else None)
    is_series_id = [role_of(header) for header in plan.key_columns] == ["series"]
    of_products = [h for h in plan.key_columns if h in columns and columns[h][0] not in ("store", "category")]
    found: list[tuple[int, str | None, int]] = []
    unmatched: dict[str, int] = {}
    for target in targets.to_pylist():
        given = [header for header, (name, _) in columns.items() if target[name] is not None]
        names_a_product = bool(is_series_id and target["series_id"]) or not set(given).isdisjoint(of_products)
        # Beside a product's key, its name and category only describe it.
        deciding = [header for header in given if header in plan.key_columns or not names_a_product]
        named = {own: target[name] for name, own in map(columns.__getitem__, deciding) if own}
        stranger = next((header for header in deciding if not columns[header][1]), None)
        name = Name(target["series_id"] if names_a_product or stranger else None, named, is_series_id, stranger)
        if name.is_empty:
            found.append((target["_target"], None, 0))
            continue
        members, specificity = directory.target(name)
        found += [(target["_target"], member, specificity) for member in directory.names[members]]
        if not len(members):
            text = (name.key if is_series_id else None) or "|".join(target[columns[header][0]] for header in given)
            unmatched[text] = unmatched.get(text, 0) + target["_rows"]
            if names_a_product:  # it may be about to launch
                found.append((target["_target"], name.key, SPECIFICITY["series_id"]))
    schema = pa.schema({"_target": pa.int64(), "_member": pa.string(), "_specificity": pa.int64()})
    return pa.table(list(zip(*found, strict=True)), schema) if found else schema.empty_table(), unmatched


def _unmatched(rows_by_name: dict[str, int]) -> list[DataIssue]:
    count = sum(rows_by_name.values())
    examples = listed(sorted(rows_by_name), EXAMPLES)
    reason = f"{count:,} rows of the plan name no series, store, product or category of the sales: {examples}."
    return [DataIssue("unmatched_plan", reason, rows=count)] if count else []


def _conflicts(con: duckdb.DuckDBPyConnection, plan: Reading) -> list[DataIssue]:
    issues = []
    for name in plan.drivers:
        found = con.execute(
            f"SELECT series_id, date, count(*) OVER () FROM for_each_series GROUP BY series_id, date"
            f" HAVING min({identifier(name)}) < max({identifier(name)}) ORDER BY date, series_id LIMIT 1"
        ).fetchall()
        for series, day, count in found:
            reason = (
                f"Equally specific rows of the plan disagree on {shown(name)} in {counted(count, 'case')}, such as "
                f"{shown(series) if series else 'every series'} on {day}. "
                "Their numbers are averaged, and a yes/no column counts as yes."
            )
            issues.append(DataIssue("conflicting_plan", reason, rows=count))
    return issues


def _free_prices(con: duckdb.DuckDBPyConnection, plan: Reading) -> list[DataIssue]:
    if "price" not in plan.drivers:
        return []
    ((count,),) = con.execute(f"SELECT count(*) FROM {identifier(plan.relation)} WHERE price <= 0").fetchall()
    reason = f"A price of 0 or less is not used, and the plan has one in {counted(count, 'row')}."
    return [DataIssue("unused_plan_price", reason, rows=count)] if count else []


def _unused(plan: Reading) -> list[DataIssue]:
    reasons = []
    if plan.roles.unused:
        reasons.append(
            f"These columns of the plan are not used: {listed(plan.roles.unused)}. "
            "Give a driver or a key its usual name, or name it with --driver-column or --key-column."
            + ("" if plan.key_columns or plan.describing else " With no key, each row holds for every series.")
        )
    if not plan.drivers:
        reasons.append("The plan has no price, promo, opening or other driver, so it changes nothing.")
    return [DataIssue("unused_plan_column", reason, rows=0) for reason in reasons]
