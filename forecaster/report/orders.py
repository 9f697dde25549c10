"""What the page shows about tonight's orders."""

from forecaster.report.snapshot import Row, Snapshot

SHOWN = 200
SUMMARY = """
    SELECT
        count(*) AS rows,
        count(*) FILTER (quantity > 0) AS ordered,
        coalesce(sum(quantity), 0) AS units,
        count(problem) AS problems,
        coalesce(sum(lost_until_arrival), 0) AS lost
    FROM orders
"""


def orders(snapshot: Snapshot) -> Row:
    """The rows with a problem, then those that lose most before their order arrives, then the largest."""
    (summary,) = snapshot.rows(SUMMARY)
    order = "problem IS NULL, round(lost_until_arrival) DESC, quantity DESC, series_id"
    return summary | {"listed": snapshot.rows(f"FROM orders ORDER BY {order} LIMIT {SHOWN}")}
