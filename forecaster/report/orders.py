"""What the page shows about tonight's orders."""

from forecaster.report.lists import first_rows
from forecaster.report.snapshot import Row, Snapshot
from forecaster.warehouse.schemas import NO_ROW

SUMMARY = """
    SELECT
        count(*) AS rows,
        count(*) FILTER (quantity > 0) AS ordered,
        coalesce(sum(quantity), 0) AS units,
        count(*) FILTER (problem <> $no_row) AS problems,
        count(*) FILTER (problem = $no_row) AS without_stock,
        count(caution) AS cautions,
        max(order_on) AS order_on,
        coalesce(sum(lost_until_arrival), 0) AS lost
    FROM orders
"""


def orders(snapshot: Snapshot) -> Row:
    (summary,) = snapshot.rows(SUMMARY, no_row=NO_ROW)
    return summary | {"listed": first_rows(snapshot, "orders")}
