"""Shut days that only a plan tells of. The checks must not take them for a feed that failed."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from forecaster.ledger.rows import DAY, EVERY_SERIES, ROW, read_rows
from forecaster.ledger.series import read_series, stores
from forecaster.ledger.trading import CLOSED, MISSING, Trading
from forecaster.warehouse.manifest import Ledger, of_kind
from forecaster.warehouse.store import Store


def with_planned_closures(store: Store, ledger: Ledger, trading: Trading) -> Trading:
    if "open" not in ledger.drivers:
        return trading
    shut, position = np.zeros(trading.gaps.shape, bool), {name: row for row, name in enumerate(trading.stores)}
    for file in of_kind(ledger.files, "plan") + of_kind(ledger.files, "calendar"):
        for_all = file.kind == "calendar"
        series = pa.table({"series_id": [EVERY_SERIES]}) if for_all else read_series(store, ledger, file.lo, file.hi)
        rows = read_rows(store, file, series["series_id"].combine_chunks(), ledger.events)
        chosen = (rows["open"] == 0) & (trading.first <= rows[DAY]) & (rows[DAY] <= trading.last)
        names, store_of = stores(series)
        store_rows = np.array([position.get(name, -1) for name in names])[store_of[rows[ROW][chosen]]]
        shut[slice(None) if for_all else store_rows, rows[DAY][chosen] - trading.first] = True
    gaps = np.where(shut & (trading.seen == 0), CLOSED, trading.gaps).astype(trading.gaps.dtype)
    all_explained = shut[:-1].any(axis=0) & ~(gaps[:-1] == MISSING).any(axis=0) & (trading.seen[-1] == 0)
    gaps[-1] = np.where(all_explained, CLOSED, trading.gaps[-1])
    return replace(trading, gaps=gaps)
