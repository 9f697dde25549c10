"""The list of a block's series, sorted by name: key, describing columns, and the days of its first and last rows."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.sales.rows import days_of
from forecaster.warehouse.manifest import KEY_BITS, SLOT_BITS, SLOTS, SalesStore, of_kind
from forecaster.warehouse.schemas import COLUMNS
from forecaster.warehouse.snapshot import Snapshot
from forecaster.warehouse.storage.storage import Storage

NOT_YET = 2**30


def schema(sales_store: SalesStore) -> pa.Schema:
    return pa.schema((COLUMNS["series"] | dict.fromkeys(sales_store.describing, pa.string())).items())


def conformed(table: pa.Table, wanted: pa.Schema) -> pa.Table:
    present = set(table.column_names)
    return pa.table(
        [table[f.name] if f.name in present else pa.nulls(len(table), f.type) for f in wanted], schema=wanted
    )


def in_slots(table: pa.Table, lo: int, hi: int) -> pa.Table:
    slots = table["_key"].to_numpy() >> (KEY_BITS - SLOT_BITS)
    return table.filter((lo <= slots) & (slots < hi))


def read_series(storage: Storage, sales_store: SalesStore, lo: int, hi: int) -> pa.Table:
    return by_name(in_slots(stored_series(storage, sales_store, lo, hi), lo, hi))


def stored_series(storage: Storage, sales_store: SalesStore, lo: int = 0, hi: int = SLOTS) -> pa.Table:
    """All in the files that hold those slots, block by block."""
    wanted = schema(sales_store)
    parts = [conformed(storage.read_table(file), wanted) for file in of_kind(sales_store.files, "series", lo, hi)]
    return pa.concat_tables([wanted.empty_table(), *parts])


def by_name(series: pa.Table) -> pa.Table:
    return series.sort_by("series_id").combine_chunks()


def known_on(series: pa.Table, day: int) -> pa.Table:
    """Those that have a row by then."""
    return series.filter(days_of(series["_first_row"], NOT_YET) <= day)


def series_of(snapshot: Snapshot, lo: int = 0, hi: int = SLOTS) -> pa.Table:
    """Those that have a row by `as_of`, and those that its launches bring."""
    series = known_on(read_series(snapshot.storage, snapshot.sales_store, lo, hi), snapshot.evening.as_of)
    for file in of_kind(snapshot.files, "launch_series"):
        new = in_slots(conformed(snapshot.storage.read_table(file), series.schema), lo, hi)
        others = series.filter(pc.invert(pc.is_in(series["series_id"], new["series_id"].combine_chunks())))
        series = by_name(pa.concat_tables([others, new]))
    return series.combine_chunks()


def updated(old: pa.Table, new: pa.Table) -> pa.Table:
    """Add the `new` series, and take the description that came with each series' latest row."""
    new = conformed(new, old.schema)
    names = pc.unique(pa.chunked_array(old["series_id"].chunks + new["series_id"].chunks, pa.string())).sort()
    old, new = (table.take(pc.index_in(names, table["series_id"].combine_chunks())) for table in (old, new))
    later = pa.array(days_of(new["_last_row"], -NOT_YET) >= days_of(old["_last_row"], -NOT_YET))
    columns = {n: pc.coalesce(pc.if_else(later, new[n], old[n]), old[n], new[n]) for n in old.column_names}
    columns["_first_row"] = pc.min_element_wise(old["_first_row"], new["_first_row"])
    return pa.table(columns, schema=old.schema).combine_chunks()


def dates(days: np.ndarray) -> pa.Array:
    is_empty = np.abs(days) >= NOT_YET
    return pa.array(days.astype(np.int32), mask=is_empty if is_empty.any() else None).view(pa.date32())


def stores(series: pa.Table) -> tuple[list[str], np.ndarray]:
    """The names of the stores, and each series' position among them. With no such column there is one, unnamed."""
    if "store" not in series.column_names:
        return [""], np.zeros(len(series), np.int64)
    coded = series["store"].fill_null("").combine_chunks().dictionary_encode()
    return coded.dictionary.to_pylist(), coded.indices.to_numpy().astype(np.int64)
