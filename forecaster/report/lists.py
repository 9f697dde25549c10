"""The page's long lists. It shows the first rows of each, and a download holds them all."""

from forecaster.report.snapshot import Row, Snapshot
from forecaster.text.sql import literal
from forecaster.warehouse.schemas import NO_ROW

SHOWN = 200
LISTS = {
    "orders": f"""
        FROM orders
        ORDER BY problem IS NOT DISTINCT FROM {literal(NO_ROW)}, problem IS NULL, caution IS NULL,
            round(lost_until_arrival) DESC, quantity DESC, series_id
    """,
    "overrides": "FROM overrides ORDER BY problem IS NULL, status = 'expired', from_date, target",
    "launches": "FROM launches ORDER BY problem IS NULL, status IN ('ended', 'on its own'), date, series_id",
    "override_accuracy": "FROM override_accuracy ORDER BY days DESC, reason",
    "groups": "FROM group_accuracy ORDER BY level, store, category, horizon_from",
    "runs": "FROM runs ORDER BY finished DESC",
    "findings": "FROM data_issues ORDER BY run_id DESC",
}


def first_rows(snapshot: Snapshot, name: str, count: int = SHOWN) -> list[Row]:
    """Each has the `total` of the whole list."""
    return snapshot.rows(f"SELECT *, count(*) OVER () AS total {LISTS[name]} LIMIT {count}")


def all_rows(snapshot: Snapshot, name: str) -> list[Row]:
    return snapshot.rows(LISTS[name])
