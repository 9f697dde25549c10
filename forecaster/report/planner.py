"""What the page shows buyers and planners. It lists the first rows of each table, and a download holds them all."""

from datetime import date

import numpy as np
import pyarrow as pa

from forecaster.config import Settings
from forecaster.periods import to_day
from forecaster.planning.orders.sheets import NO_SUPPLIER, order_sheets
from forecaster.report.page_data import PageData, Row
from forecaster.text.sql import literal
from forecaster.warehouse.schemas import NO_ROW

SHOWN = 200
SHORT_LIST = 8
LISTS = {
    "orders": f"""
        FROM orders
        ORDER BY problem IS NOT DISTINCT FROM {literal(NO_ROW)}, problem IS NULL, caution IS NULL,
            round(lost_until_arrival) DESC, quantity DESC, series_id
    """,
    "outlook": "FROM stock_outlook WHERE concern IS NOT NULL ORDER BY at_stake DESC, lost_sales DESC, series_id",
    "suppliers": "FROM supplier_orders ORDER BY lines = 0, put_off = 0, order_on, supplier, store",
    "overrides": "FROM overrides ORDER BY problem IS NULL, status = 'expired', from_date, target",
    "launches": "FROM launches ORDER BY problem IS NULL, status IN ('ended', 'on its own'), date, series_id",
    "override_accuracy": "FROM override_accuracy ORDER BY days DESC, reason",
    "groups": "FROM group_accuracy ORDER BY level, store, category, horizon_from",
    "runs": "FROM runs ORDER BY finished DESC",
    "findings": "FROM data_issues ORDER BY run_id DESC",
}
SUMMARY = """
    SELECT
        count(*) AS rows,
        count(*) FILTER (quantity > 0) AS ordered,
        coalesce(sum(quantity), 0) AS units,
        count(*) FILTER (problem <> $no_row) AS problems,
        count(*) FILTER (problem = $no_row) AS without_stock,
        count(caution) AS cautions,
        min(order_on) AS order_on,
        sum(value) AS value,
        coalesce(sum(lost_until_arrival), 0) AS lost
    FROM orders
"""
GROUPS = f"""
    WITH judged AS (
        SELECT *, arg_min(against_naive, horizon_from) OVER (PARTITION BY level, store, category) AS nearest
        FROM group_accuracy
    ),
    ranked AS (
        SELECT *, dense_rank() OVER (PARTITION BY level ORDER BY nearest DESC, store, category) AS rank FROM judged
    )
    SELECT * EXCLUDE (nearest, rank), max(rank) OVER (PARTITION BY level) AS groups
    FROM ranked
    QUALIFY rank <= {SHOWN}
    ORDER BY level <> 'all', level, rank, horizon_from
"""


def first_rows(data: PageData, name: str, count: int = SHOWN) -> list[Row]:
    """Each has the `total` of the whole list."""
    return data.rows(f"SELECT *, count(*) OVER () AS total {LISTS[name]} LIMIT {count}")


def all_rows(data: PageData, name: str) -> list[Row]:
    return data.rows(LISTS[name])


def orders(data: PageData) -> Row:
    (summary,) = data.rows(SUMMARY, no_row=NO_ROW)
    lists = {"listed": first_rows(data, "orders"), "suppliers": first_rows(data, "suppliers")}
    return summary | lists | {"outlook": first_rows(data, "outlook", SHORT_LIST)}


def sheets(data: PageData, supplier: str | None = None) -> dict[str, list[Row]]:
    """The order sheets, or just that supplier's."""
    chosen = "FROM orders WHERE $supplier IS NULL OR coalesce(supplier, $none) = $supplier"
    found = order_sheets(data.table(chosen, supplier=supplier, none=NO_SUPPLIER))
    return {name: sheet.to_pylist() for name, sheet in found.items()}


def planner(data: PageData) -> Row:
    lists = {name: first_rows(data, name) for name in ("override_accuracy", "overrides", "launches")}
    return lists | {"groups": data.rows(GROUPS)}


def tried_out(data: PageData, name: str, first: date, last: date, drivers: dict[str, float]) -> Row:
    """A what-if for one series, which has these values in the periods from `first` to `last`."""
    from forecaster.planning.what_if.rerun import what_if

    period = data.manifest.period
    loaded_by = data.manifest.sales_store.period
    span = period.first_day(period.number(to_day(first))), period.last_day(period.number(to_day(last)))
    days = loaded_by.dated(np.arange(loaded_by.number(span[0]), loaded_by.number(span[1]) + 1))
    columns = {column: pa.repeat(value, len(days)) for column, value in ({"series_id": name} | drivers).items()}
    plan = pa.table(columns | {"date": days.astype("datetime64[D]")})
    result = what_if(Settings.model_validate({"warehouse": data.storage.root}), plan, only_these_days=True)
    return {"rows": [row for row in result.table.to_pylist() if row["series_id"] == name], "warnings": result.warnings}
