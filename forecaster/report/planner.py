"""What the page shows a planner: the overrides, the launches, how good the forecasts were, and what a plan would do."""

from datetime import date

import numpy as np
import pyarrow as pa

from forecaster.config import Settings
from forecaster.periods import to_day
from forecaster.report.lists import SHOWN, first_rows
from forecaster.report.snapshot import Row, Snapshot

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


def planner(snapshot: Snapshot) -> Row:
    lists = {name: first_rows(snapshot, name) for name in ("override_accuracy", "overrides", "launches")}
    return lists | {"groups": snapshot.rows(GROUPS)}


def tried_out(snapshot: Snapshot, name: str, first: date, last: date, drivers: dict[str, float]) -> Row:
    """A what-if for one series, which has these values in the periods from `first` to `last`."""
    from forecaster.planning.what_if.rerun import what_if

    period = snapshot.manifest.period
    loaded_by = snapshot.manifest.sales_store.period
    span = period.first_day(period.number(to_day(first))), period.last_day(period.number(to_day(last)))
    days = loaded_by.dated(np.arange(loaded_by.number(span[0]), loaded_by.number(span[1]) + 1))
    columns = {column: pa.repeat(value, len(days)) for column, value in ({"series_id": name} | drivers).items()}
    plan = pa.table(columns | {"date": days.astype("datetime64[D]")})
    result = what_if(Settings.model_validate({"warehouse": snapshot.storage.root}), plan, on_top=True)
    return {"rows": [row for row in result.table.to_pylist() if row["series_id"] == name], "warnings": result.warnings}
