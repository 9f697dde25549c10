"""What a blocked run loaded is kept apart from the published sales, until it is corrected or published anyway."""

import numpy as np

from forecaster.periods import DAY_SQL, WEEK, to_date
from forecaster.sales.loading.forget import without_rows, without_sales_after
from forecaster.sales.loading.incoming import Incoming
from forecaster.sales.trading import Trading, read_trading
from forecaster.text.sql import identifier
from forecaster.warehouse.manifest import Manifest, SalesStore
from forecaster.warehouse.run_folders import RunFolder

WRONG_ROWS = {"changed_keys", "doubled_rows", "sales_jump", "sales_drop", "forecast_jump"}
"""The blocks of a day that has wrong rows. After the others, it lacks rows, and a second file adds to the first."""
WHOLE = 0.5  # the share of a store's usual rows from which a delivery is its whole day, and not a few corrections


def without_wrong_rows(folder: RunFolder, base: Manifest, incoming: Incoming, notes: list[str]) -> SalesStore:
    """The sales store to load into. Rows replace each other by key, which leaves those that only a bad file had."""
    quarantined = base.quarantined
    kinds = set(base.quarantine.kinds if base.quarantine else ())
    if (
        quarantined is None
        or base.as_of is None
        or not (kinds & WRONG_ROWS and quarantined.is_whole and base.sales_store.is_whole)
    ):
        return quarantined or base.sales_store
    loaded = quarantined.fingerprints.get("sales", {})
    published = base.sales_store.fingerprints.get("sales", {})
    offered = incoming.surveys["sales"].fingerprints
    unpublished = [day for day, text in loaded.items() if text != published.get(day)]
    resent = [day for day in unpublished if day in offered and not loaded[day].startswith(f"{offered[day]}:")]
    trading = read_trading(folder.storage, base.sales_store, base.as_of)
    whole = _stores_sent_whole(incoming, resent, trading)
    of_strangers = list(whole)
    if "changed_keys" in kinds:  # a foreign file may have brought a history too, which no later file will replace
        of_strangers = resent + [day for day in unpublished if resent and day <= base.as_of]
    if not of_strangers:
        return quarantined
    notes.append("The rows that only a blocked delivery had are dropped, since this one takes its place.")
    # In a feed without zero rows, the right day has no row to replace that of a series that did not sell.
    of_stores = {day: names for day, names in whole.items() if day > base.as_of and trading.only_what_sold}
    quarantined = _without_new_columns(quarantined, base.sales_store, incoming)
    after = without_rows(folder, quarantined, base.sales_store, of_strangers, of_stores)
    after.fingerprints["sales"] = {day: text for day, text in loaded.items() if day not in resent}
    after.fingerprints["sales"] |= {day: published[day] for day in of_strangers if day in published.keys() - resent}
    return after


def _stores_sent_whole(incoming: Incoming, days: list[int], published: Trading) -> dict[int, list[str]]:
    reading = incoming.readings["sales"]
    whole: dict[int, list[str]] = {}
    name = "coalesce(store, '')" if "store" in reading.describing else "''"
    sent = incoming.con.execute(
        f"SELECT {DAY_SQL}, {name}, count(DISTINCT series_id) FROM {identifier(reading.relation)}"
        f" WHERE sales IS NOT NULL AND {DAY_SQL} IN (SELECT unnest($days::INTEGER[])) GROUP BY ALL",
        {"days": days},
    ).fetchall()
    usual = {}
    for store_name, listed in zip(published.stores, published.listed, strict=False):
        usual[store_name] = np.median(listed[listed > 0][-2 * WEEK :]) if listed.any() else np.inf
    for day, store_name, rows in sent:
        if rows >= WHOLE * usual.get(store_name, np.inf):
            whole[day] = [*whole.get(day, []), store_name]
    return whole


def _without_new_columns(quarantined: SalesStore, published: SalesStore, incoming: Incoming) -> SalesStore:
    """Of those that came with the blocked runs' sales, and are not in this source."""
    reading = incoming.readings["sales"]
    kept = {*published.drivers, *published.describing, *reading.drivers, *reading.describing}
    of_source = quarantined.roles.drivers if quarantined.roles else {}
    drivers = {name: wide for name, wide in quarantined.drivers.items() if name in kept or name not in of_source}
    return quarantined.model_copy(
        update={"drivers": drivers, "describing": [n for n in quarantined.describing if n in kept]}
    )


def split_at_as_of(
    folder: RunFolder, base: Manifest, loaded: SalesStore, as_of: int, notes: list[str]
) -> tuple[SalesStore, SalesStore | None]:
    """The sales to publish, and those that stay in quarantine: a run of an earlier day does not judge later days."""
    judged = base.sales_store.cut_after(as_of)
    if base.quarantined is None or (loaded.last_sale or judged) <= judged:
        return loaded, None
    notes.append(f"The sales after {to_date(judged)} came with a blocked run, and stay unpublished.")
    return without_sales_after(folder, loaded, base.sales_store, judged), loaded
