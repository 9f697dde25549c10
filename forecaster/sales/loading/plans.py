"""Which series each row of a plan holds for. Where rows overlap, the most specific wins, driver by driver."""

from dataclasses import dataclass

import duckdb
import pyarrow as pa

from forecaster.sales.panels import GROUPINGS
from forecaster.sources.columns.names import fold, role_of
from forecaster.sources.reading import DataIssue, Reading
from forecaster.text.messages import EXAMPLES, counted, listed, shown
from forecaster.text.sql import identifier

# A row's specificity is the sum for the columns that it names, so a product in one store beats that product anywhere.
SPECIFICITY = {"store": 1, "category": 2, "product": 4, "series_id": 1024}


@dataclass(frozen=True)
class Selector:
    """A column by which the plan names series, and the column of the series that it is compared with."""

    column: str
    target: str | None  # None where the sales have no such column
    specificity: int
    is_key: bool

    @property
    def is_a_group(self) -> bool:
        return self.specificity < SPECIFICITY["product"]


def for_each_series(con: duckdb.DuckDBPyConnection, plan: Reading, sales: Reading, known: pa.Table) -> Reading:
    """A row for each series that a row holds for. One with no key stays so, and holds for every series."""
    described = [name for name in dict.fromkeys([*sales.describing, *known.column_names]) if name[0] != "_"]
    selectors = _selectors(plan, sales, described)
    rows = identifier(plan.relation)
    naming = [identifier(name) for name in dict.fromkeys(["series_id", *(s.column for s in selectors)])]
    con.register("known", known)
    con.execute(
        f"CREATE TEMP TABLE listed AS SELECT DISTINCT {', '.join(map(identifier, ['series_id', *sales.describing]))}"
        f" FROM {identifier(sales.relation)} UNION ALL BY NAME FROM known;"
        f" CREATE TEMP TABLE targets AS SELECT *, row_number() OVER () AS _target"
        f" FROM (SELECT DISTINCT {', '.join(naming)} FROM {rows});"
        " CREATE TEMP TABLE members (_target BIGINT, _member VARCHAR, _specificity INTEGER, _is_known BOOLEAN)"
    )
    filled = ", ".join(f"{identifier(selector.column)} IS NOT NULL" for selector in selectors)
    for (pattern,) in con.execute(f"SELECT DISTINCT [{filled}]::BOOLEAN[] FROM targets").fetchall():
        given = [selector for selector, has_value in zip(selectors, pattern, strict=True) if has_value]
        _match(con, selectors, given, described)
    same = " AND ".join(f"plan.{column} IS NOT DISTINCT FROM targets.{column}" for column in naming)
    targeted = f"{rows} AS plan JOIN targets ON {same}"
    winning = "".join(
        f", CASE WHEN _specificity = max(_specificity) FILTER (plan.{driver} IS NOT NULL)"
        f" OVER (PARTITION BY _member, date) THEN plan.{driver} END AS {driver}"
        for driver in map(identifier, plan.drivers)
    )
    con.execute(
        f"CREATE TEMP TABLE for_each_series AS SELECT _member AS series_id, date, sales {winning}"
        f" FROM {targeted} JOIN members USING (_target)"
    )
    issues = [*_unmatched(con, targeted, selectors), *_conflicts(con, plan), *_free_prices(con, plan)]
    issues += _unused(plan, selectors)
    notes = plan.notes + [issue.reason for issue in issues]
    return Reading("for_each_series", plan.drivers, (), plan.issues + issues, notes)


def _selectors(plan: Reading, sales: Reading, described: list[str]) -> list[Selector]:
    """A column of the plan stands for the sales' column of the same name, or else of the same role."""
    by_header = {fold(column): name for name, column in sales.roles.describing.items() if name in described}
    names: dict[str, list[str]] = {column: [] for column in plan.key_columns}
    for name, column in plan.roles.describing.items():
        names.setdefault(column, []).append(name)
    selectors = []
    for column, own in names.items():
        if role_of(column) == "series" and plan.key_columns == (column,):
            selectors.append(Selector("series_id", "series_id", SPECIFICITY["series_id"], True))
        else:
            target = by_header.get(fold(column)) or next((name for name in own if name in described), None)
            specificity = SPECIFICITY.get(own[0], SPECIFICITY["product"])
            selectors.append(Selector(own[0], target, specificity, column in plan.key_columns))
    return selectors


def _match(
    con: duckdb.DuckDBPyConnection, selectors: list[Selector], given: list[Selector], described: list[str]
) -> None:
    """Find the members of the targets that have values in just the `given` columns."""
    tests = [f"targets.{identifier(s.column)} IS {'NOT NULL' if s in given else 'NULL'}" for s in selectors]
    waiting = " AND ".join([*tests, "_target NOT IN (SELECT _target FROM members)"])

    def add(member: str, specificity: int, condition: str | None = None, is_known: bool = True) -> None:
        joined = f"targets JOIN listed ON {condition}" if condition else "targets"
        con.execute(
            f"INSERT INTO members SELECT DISTINCT _target, {member}, {specificity}, {is_known}"
            f" FROM {joined} WHERE {waiting}"
        )

    if not given:
        add("NULL", 0)
        return
    names_a_product = any(s.is_key and not s.is_a_group for s in given)
    # Beside a product's key, its name and category only describe it.
    deciding = [s for s in given if s.is_key] if names_a_product else given
    specificity = sum(selector.specificity for selector in deciding)
    if comparable := all(selector.target for selector in deciding):
        same = (f"targets.{identifier(s.column)} = listed.{identifier(s.target or '')}" for s in deciding)
        add("listed.series_id", specificity, " AND ".join(same))
    if names_a_product or not comparable:
        add("listed.series_id", specificity, "targets.series_id = listed.series_id")
    if specificity == SPECIFICITY["series_id"]:  # the name of a group may stand in the column of the series
        for group in sorted(set(GROUPINGS) & set(described), key=lambda name: -SPECIFICITY[name]):
            add("listed.series_id", SPECIFICITY[group], f"targets.series_id = listed.{group}")
    if names_a_product:  # it may be about to launch
        add("targets.series_id", specificity, is_known=False)


def _unmatched(con: duckdb.DuckDBPyConnection, targeted: str, selectors: list[Selector]) -> list[DataIssue]:
    name = f"concat_ws('|', {', '.join(f'targets.{identifier(s.column)}' for s in selectors) or 'NULL'})"
    found = con.execute(
        f"SELECT {name}, count(*) FROM {targeted}"
        " WHERE _target NOT IN (SELECT _target FROM members WHERE _is_known) GROUP BY 1 ORDER BY 1"
    ).fetchall()
    count = sum(rows for _, rows in found)
    examples = listed((key for key, _ in found), EXAMPLES)
    reason = f"{count:,} rows of the plan name no series, store, product or category of the sales: {examples}."
    return [DataIssue("unmatched_plan", reason, rows=count)] if found else []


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


def _unused(plan: Reading, selectors: list[Selector]) -> list[DataIssue]:
    reasons = []
    if plan.roles.unused:
        reasons.append(
            f"These columns of the plan are not used: {listed(plan.roles.unused)}. "
            "Give a driver or a key its usual name, or name it with --driver-column or --key-column."
            + ("" if selectors else " With no key, each row holds for every series.")
        )
    if not plan.drivers:
        reasons.append("The plan has no price, promo, opening or other driver, so it changes nothing.")
    return [DataIssue("unused_plan_column", reason, rows=0) for reason in reasons]
