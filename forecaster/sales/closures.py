"""Shut days that only a plan tells of. The checks must not take them for a feed that failed."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from forecaster.sales.rows import EVERY_SERIES, read_rows
from forecaster.sales.series import read_series, stores
from forecaster.sales.trading import CLOSED, MISSING, Trading
from forecaster.warehouse.manifest import SalesStore, of_kind
from forecaster.warehouse.storage.storage import Storage


def with_planned_closures(storage: Storage, sales_store: SalesStore, trading: Trading) -> Trading:
    if "open" not in sales_store.drivers:
        return trading
    shut = np.zeros(trading.gaps.shape, bool)
    position = {name: row for row, name in enumerate(trading.stores)}
    for file in of_kind(sales_store.files, "plan") + of_kind(sales_store.files, "calendar"):
        for_all = file.kind == "calendar"
        series = (
            pa.table({"series_id": [EVERY_SERIES]}) if for_all else read_series(storage, sales_store, file.lo, file.hi)
        )
        rows = read_rows(storage, file, series["series_id"].combine_chunks(), sales_store.event_names)
        columns = trading.column(rows.day)
        chosen = (rows.drivers["open"] == 0) & (columns >= 0) & (columns <= trading.last - trading.first)
        names, store_of = stores(series)
        store_rows = np.array([position.get(name, -1) for name in names])[store_of[rows.series[chosen]]]
        shut[slice(None) if for_all else store_rows, columns[chosen]] = True
    gaps = np.where(shut & (trading.seen == 0), CLOSED, trading.gaps).astype(trading.gaps.dtype)
    all_explained = shut[:-1].any(axis=0) & ~(gaps[:-1] == MISSING).any(axis=0) & (trading.seen[-1] == 0)
    gaps[-1] = np.where(all_explained, CLOSED, trading.gaps[-1])
    return replace(trading, gaps=gaps)
