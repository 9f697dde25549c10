"""From the rows of a stock, which may be lots or bins, to one for each item: what can be sold, and on which terms."""

import numpy as np
import pandas as pd
import pyarrow as pa

from forecaster.errors import SourceError
from forecaster.pipeline.ordering.age import Evening
from forecaster.pipeline.ordering.columns import ITEM_STATES
from forecaster.pipeline.ordering.lines import SLACK, Lines, caution, doubt, worded
from forecaster.sales.directory import Directory
from forecaster.sources.columns.units import days_in

NO_SERIES = "no series has this key"
COUNTS = ["on_hand", "committed", "unavailable", "available", "on_order"]
FEW_STRAYS = 3  # more keys that the sales lack are items that never sold, and no slips


def items_in(lots: Lines, directory: Directory, evening: Evening) -> pd.DataFrame:
    """By key. Of a series that was counted on several days, the latest counts."""
    terms = [field.name for field in lots.described.fields if field.is_of_item]
    rows = lots.rows
    is_a_remark = ~rows.is_series & rows[[*COUNTS, *terms]].isna().all(axis=1)
    is_outdated = rows.as_of < rows.groupby("series_id").as_of.transform("max")
    rows = rows[~is_a_remark & ~is_outdated].copy()
    if not len(rows):
        raise SourceError("The stock table has no rows.")
    lots = lots._replace(rows=rows)
    _in_units_and_periods(lots, evening)
    lots.apply_rules()
    _take_off_what_is_held(lots)
    doubt(rows, rows.as_of.isna() & rows.as_of.notna().any(), "as_of is empty")
    rows["as_of"] = evening.days_meant(rows.as_of)
    _doubt_repeats(rows)

    state = lots.states(ITEM_STATES)
    rows["is_stopped"] = (state == "stopped").groupby(rows.series_id, dropna=False).transform("all")
    is_lost = state.isin(["stopped", "unsellable"]) & ~rows.is_stopped
    rows["on_hand"] = rows.on_hand.mask(is_lost | (rows.expires <= rows.as_of.fillna(evening.last_day)), 0)
    items = _added_up(rows, terms)
    # Where a series has several rows, one that has lost its key leaves a wrong sum.
    strays = rows[~rows.is_series & (rows.on_hand != 0)]
    if lots.has("lot") or lots.has("expires"):
        problems, _ = lots.of_strays(strays[strays.key.isna() | (len(strays) <= FEW_STRAYS)], directory)
        doubt(items, items.index.isin(problems), pd.Series(problems, items.index, object))
    _judge_terms(items)
    is_negative = items.on_hand < 0
    caution(items, is_negative, items.on_hand[is_negative].map("the free stock is {:,g}, which counts as 0".format))
    return items.assign(on_hand=items.on_hand.clip(lower=0))


def _in_units_and_periods(lots: Lines, evening: Evening) -> None:
    rows = lots.rows
    for name in ("pack", "case_size"):
        rows[name] = rows[name].replace(0, np.nan)  # an ERP's way to say none
    lots.in_singles("pack", rows.case_size)
    rows["pack"] = rows.pack.fillna(rows.case_size)
    rows["case_size"] = rows.case_size.fillna(rows.pack)
    lots.in_singles("min_order", rows.case_size)
    for name in COUNTS:
        lots.in_singles(name, rows.case_size, rows.unit)
    for name in (field.name for field in lots.described.fields if field.kind == "periods"):
        days = worded(rows[f"{name}_unit"], days_in).astype(float)
        has_unit = rows[f"{name}_unit"].notna() & rows[name].notna()
        doubt(rows, has_unit & days.isna(), f"{name} cannot be read: its unit is no span of time")
        periods = (rows[name] * days / evening.period.rhythm.days).round(3)  # or a year of days is over 12 months
        rows[name] = rows[name].mask(has_unit, np.ceil(periods))


def _take_off_what_is_held(lots: Lines) -> None:
    rows = lots.rows
    free = rows.on_hand - rows.committed.fillna(0) - rows.unavailable.fillna(0)
    includes_open_orders = (rows.available - free - rows.on_order).abs() < SLACK  # as some ERPs count it
    available = rows.available.mask(includes_open_orders)
    doubt(rows, available > free.clip(lower=0) + SLACK, "available is more than what is on hand and free")
    rows["on_hand"] = free.mask(available < free, available) if lots.has("on_hand") else rows.available
    doubt(rows, rows.on_hand.isna(), "on_hand is empty")


def _doubt_repeats(rows: pd.DataFrame) -> None:
    """A column that is not known to name lots, such as a supplier's, tells rows apart only if their stock differs."""
    apart = rows[["series_id", "lot", "expires", "status"]].assign(key=rows.key.where(rows.stranger.notna()))
    is_repeated = apart.assign(other=rows.other_labels).duplicated() | apart.assign(other=rows.on_hand).duplicated()
    times = rows.groupby("series_id").line.transform("size")
    cause = worded(times, "the stock has {:.0f} rows for it, and no lot or bin tells them apart".format)
    doubt(rows, is_repeated & rows.series_id.notna(), cause)


def _added_up(rows: pd.DataFrame, terms: list[str]) -> pd.DataFrame:
    by_key = rows.groupby("series_id", dropna=False)
    items = by_key[[*terms, "as_of", "due_on", "status", "problem", "is_series", "is_stopped"]].first()
    items["problem"] = items.problem.astype(object).mask(~items.is_series, NO_SERIES)
    items.loc[items.index.isna(), "problem"] = "the key is empty"
    for name in terms:
        doubt(items, by_key[name].min() < by_key[name].max(), f"its rows differ in {name}")
    items["caution"] = None
    items["on_hand"] = by_key.on_hand.sum(min_count=1)
    is_the_items_own = by_key.on_order.min() == by_key.on_order.max()  # which each of its lots shows
    items["on_order"] = by_key.on_order.sum(min_count=1).mask(is_the_items_own, by_key.on_order.max())
    expiring = rows[rows.expires.notna() & rows.is_series & (rows.on_hand > 0)]
    items["expires"], items["expiring"] = lists_by_item(items, expiring.series_id, expiring.expires, expiring.on_hand)
    return items


def _judge_terms(items: pd.DataFrame) -> None:
    has_costs = items[["holding_cost", "shortage_cost"]].notna()
    has_level = items.service_level.notna()
    doubt(items, items.lead_time.isna(), "lead_time is empty")
    doubt(items, items.review.isna(), "review is empty")
    doubt(items, has_level & has_costs.any(axis=1), "it has both service_level and costs: give one or the other")
    doubt(items, ~has_level & ~has_costs.all(axis=1), "it needs service_level, or holding_cost with shortage_cost")


def lists_by_item(items: pd.DataFrame, keys: pd.Series, days: pd.Series, quantities: pd.Series) -> list:
    """Two columns: each item's days in order, and their quantities."""
    position = items.index.get_indexer(keys)
    columns = days.to_numpy(np.int32), quantities.to_numpy(float)
    order = np.lexsort((*columns[::-1], position))
    offsets = np.searchsorted(position[order], np.arange(len(items) + 1)).astype(np.int32)
    return [pd.arrays.ArrowExtensionArray(pa.ListArray.from_arrays(offsets, values[order])) for values in columns]
