"""A database or a Delta table shows all its rows of a day. So a stored sale that it no longer has was deleted there."""

import numpy as np
import pyarrow as pa

from forecaster.periods import DAY_SQL, to_date
from forecaster.sales.loading.forget import without_cells
from forecaster.sales.loading.incoming import Incoming
from forecaster.sales.rows import read_rows
from forecaster.sales.series import read_series
from forecaster.text.messages import counted
from forecaster.text.sql import identifier
from forecaster.warehouse.manifest import SalesStore, of_kind
from forecaster.warehouse.run_folders import RunFolder
from forecaster.warehouse.storage.storage import Storage

MOST_DELETED = 0.25  # of a day's stored sales. More is a narrower query or a load that is half done, and no deletion
FEW = 3  # so many may always go


def without_deleted(folder: RunFolder, before: SalesStore, incoming: Incoming, notes: list[str]) -> SalesStore:
    """The sales store to load into."""
    reading = incoming.readings["sales"]
    loaded = before.fingerprints.get("sales", {})
    survey = incoming.surveys["sales"]
    changed = [
        day for day in survey.sold if day in loaded and not loaded[day].startswith(f"{survey.fingerprints[day]}:")
    ]
    if not (reading.is_whole and before.is_whole and (stored := _stored_sales(folder.storage, before, changed))):
        return before
    incoming.con.register("stored_sales", pa.concat_tables(stored))
    found = incoming.con.execute(
        f"SELECT day, any_value(of_day), list(series_id) FROM (SELECT *, count(*) OVER (PARTITION BY day) AS of_day"
        f" FROM stored_sales) ANTI JOIN (SELECT series_id, {DAY_SQL} AS day FROM {identifier(reading.relation)})"
        " USING (series_id, day) GROUP BY day ORDER BY day"
    ).fetchall()
    deleted = {day: names for day, of_day, names in found if len(names) <= max(FEW, MOST_DELETED * of_day)}
    if doubted := [day for day, _, _ in found if day not in deleted]:
        notes.append(
            f"On {counted(len(doubted), 'day')} from {to_date(doubted[0])}, the source lacks many sales that it had "
            "before. They are kept. To take them out, give them a quantity of 0."
        )
    if not deleted:
        return before
    count = sum(map(len, deleted.values()))
    notes.append(
        f"{counted(count, 'sales figure')} from {to_date(min(deleted))} on went, as the source has deleted them."
    )
    return without_cells(folder, before, deleted)


def _stored_sales(storage: Storage, sales_store: SalesStore, days: list[int]) -> list[pa.Table]:
    """The series and day of each row that has sales on those days."""
    tables = []
    for lo, hi in sales_store.ranges():
        files = [
            f for f in of_kind(sales_store.files, "sales", lo, hi) if any(f.first <= day <= f.last for day in days)
        ]
        if not files:
            continue
        names = read_series(storage, sales_store, lo, hi)["series_id"].combine_chunks()
        for file in files:
            rows = read_rows(storage, file, names, sales_store.event_names)
            rows = rows.pick(np.isin(rows.day, days) & (np.nan_to_num(rows.sales) != 0))
            tables.append(pa.table({"series_id": names.take(rows.series), "day": rows.day.astype(np.int32)}))
    return tables
