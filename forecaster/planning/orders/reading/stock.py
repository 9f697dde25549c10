"""From the user's stock and open orders to the stored table `stock`: a row per series, with what is in doubt."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from dateutil.parser import parse

from forecaster.config import Settings
from forecaster.errors import SettingsError, SourceError
from forecaster.periods import WEEK, Evening, to_date, to_day
from forecaster.planning.orders.age import days_meant, remember
from forecaster.planning.orders.reading.columns import (
    DELIVERIES,
    ITEM_STATES,
    NOT_FOR_SALE,
    STOCK,
    STORED,
    SUPPLIERS,
    SUPPLIERS_TERMS,
    TERMS,
)
from forecaster.planning.orders.reading.deliveries import Deliveries, deliveries_in, of_stock_column
from forecaster.planning.orders.reading.lines import SLACK, Lines, caution, doubt, on_line, worded
from forecaster.planning.orders.reading.suppliers import fill_terms, learn_delays
from forecaster.planning.orders.stored import with_costs
from forecaster.sales.directory import Directory, Name
from forecaster.sales.series import conformed, series_of
from forecaster.sources.columns.described import Described
from forecaster.sources.columns.wording import singles_in, words_of
from forecaster.sources.options import Roles
from forecaster.text.messages import shown
from forecaster.warehouse.manifest import File, of_kind
from forecaster.warehouse.run_folders import Row
from forecaster.warehouse.snapshot import Snapshot

LEAST_ROWS = 0.9  # as a share of those that were expected. With fewer, a stock has lost some
OLDEST_FORECAST_DAYS = 45  # before the stock's date
LATELY_DAYS = WEEK
NO_SERIES = "no series has this key"
COUNTS = ["on_hand", "committed", "unavailable", "available", "on_order"]
MONEY = ["unit_cost", "price"]
TEXTS = ["supplier", "supplier_item", "description"]
AS_OF = re.compile(r"(?i)\b(?:as of|as at|stand|stichtag):? +(\d[\d./-]{5,9}|\w+\.? \w+,? \d{4})")
FEW_STRAYS = 3  # more keys that the sales lack are items that never sold, and no slips


@dataclass(frozen=True)
class StockReader:
    roles: Roles  # of the sales' columns
    directory: Directory
    evening: Evening
    earlier: pa.Table | None = None  # the stored stock of the latest run that had one
    unused_rows: dict[str, list[Row]] = field(default_factory=dict)  # of the overrides and the launches
    how: dict[str, str] = field(default_factory=dict)  # which header was read as which column

    @classmethod
    def of(cls, now: Snapshot, published: list[File], directory: Directory | None = None) -> "StockReader":
        stored = [file for file in of_kind(published, "stock") if now.storage.is_sound(file)]
        earlier = conformed(now.storage.read_table(stored[0]), STORED) if stored else None
        overrides = [row for row in now.rows("overrides") if row["status"] in ("unusable", "unmatched")]
        bad_lines = {row["line"] for row in now.rows("launches") if row["problem"]} - {None}
        unused = {"overrides": overrides, "launches": [r for r in now.rows("launch_rows") if r["line"] in bad_lines]}
        return cls(
            now.sales_store.roles or Roles(), directory or Directory(series_of(now)), now.evening, earlier, unused
        )

    def read(self, settings: Settings, notes: list[str]) -> pa.Table:
        if settings.stock is None:
            raise SettingsError("There is no stock. Give a table of it, or set `stock` in the settings.")
        described = STOCK if settings.suppliers is None else replace(STOCK, required=(STOCK.required[0], ("supplier",)))
        lots = self._lines(settings.stock, described, settings, notes)
        self._refuse_if_unsound(lots)
        items = items_in(lots, self.directory, self.evening)
        if settings.suppliers is not None:
            suppliers = self._lines(settings.suppliers, SUPPLIERS, settings, notes)
            suppliers.in_periods(self.evening.period)
            doubt(items, items.suppliers > 1, "its rows differ in supplier")
            fill_terms(items, self._stores(items), suppliers)
        deliveries = of_stock_column(items)
        if settings.deliveries is not None:
            lines = self._lines(settings.deliveries, DELIVERIES, settings, notes)
            deliveries = deliveries_in(lines, items, self.directory, self.evening.period)
            notes += deliveries.notes
        if deliveries.finished is not None and len(deliveries.finished):
            notes += learn_delays(items, deliveries.finished, self.evening.period, self.evening.last_day)
        _judge_terms(items)
        self._add_deliveries(items, deliveries)
        self._doubt_what_the_planner_meant(items)
        remember(items, self.earlier, self.evening)
        items = items.reset_index()
        return pa.table([_column(items[own.name], own.type) for own in STORED], STORED)

    def _lines(self, source: Any, described: Described, settings: Settings, notes: list[str]) -> Lines:
        lines = Lines.read(source, described, settings, self.roles, self.directory)
        notes += lines.listing.notes
        headers = (
            name if name == own else f"{name} (from {shown(own)})" for name, own in lines.listing.headers.items()
        )
        self.how[f"In the {described.side}"] = ", ".join(headers)
        return lines

    def _stores(self, items: pd.DataFrame) -> pd.Series:
        series = self.directory.table
        stores = series["store"].to_pylist() if "store" in series.column_names else None
        return pd.Series(stores, series["series_id"].to_pylist(), object).reindex(items.index)

    def has_lost_rows(self, count: int) -> bool:
        return count < LEAST_ROWS * len(self.directory.names if self.earlier is None else self.earlier)

    def _refuse_if_unsound(self, lots: Lines) -> None:
        if lots.ends_early(self.has_lost_rows(lots.rows.series_id.nunique())):
            raise SourceError(
                "The stock ends in mid-line, so it was cut off. Export it again. If the file is whole, end its last "
                "line with a line break."
            )
        oldest = max(OLDEST_FORECAST_DAYS, self.evening.period.rhythm.days)
        if (counted_on := lots.rows.as_of.min()) > self.evening.last_day + oldest:
            raise SourceError(
                f"The stock is as of {to_date(counted_on)}, and the forecasts know of no sales after "
                f"{to_date(self.evening.as_of)}. Do a run on the sales since."
            )

    def _add_deliveries(self, items: pd.DataFrame, deliveries: Deliveries) -> None:
        period = self.evening.period
        lines = deliveries.lines.dropna(subset="series_id")
        item = items.index.get_indexer(lines.series_id)
        lines, item = lines[item >= 0], item[item >= 0]
        counted_on = items.as_of.reindex(lines.series_id).set_axis(lines.index).fillna(self.evening.last_day)
        today = counted_on.clip(lower=self.evening.last_day)
        # The date of a period that is under way stands for what is left of it.
        is_past = (lines.date <= today) & (lines.date != period.dated(period.number(today.to_numpy(np.int64) + 1)))
        has_come = is_past & ~lines.is_open
        came = lines.came.mask(has_come, lines.coming)
        coming = lines.coming.where(~has_come & (lines.coming > 0), 0)

        def by_item(quantities: pd.Series, where: pd.Series) -> pd.Series:
            units = quantities.where(where).fillna(0).to_numpy(float)
            return pd.Series(np.bincount(item, units, len(items)), items.index, float)

        items["came_since"] = by_item(came, lines.came_on.clip(upper=today) > counted_on)
        items["came_lately"] = by_item(came, has_come & (lines.date > today - LATELY_DAYS))
        items["undated"] = by_item(coming, lines.date.isna())
        due = lines.assign(date=lines.date.fillna(today + 1).mask(is_past, today + 1))[coming > 0]
        items["due"], items["due_quantities"] = lists_by_item(items, due.series_id, due.date, due.coming)
        doubt(items, items.index.isin(deliveries.problems), pd.Series(deliveries.problems, items.index, object))
        unlisted = (items.on_order - by_item(coming, coming > 0) - items.came_since).where(lambda units: units > SLACK)
        doubt(
            items, unlisted.notna(), unlisted.dropna().map("it has {:,g} more on order than the deliveries list".format)
        )
        unknown = items.unknown.astype(object).fillna(pd.Series(deliveries.unknown, items.index, object))
        caution(items, unknown.notna(), "the column " + unknown.dropna() + " is not known, and is not used")
        items["late"] = late = by_item(coming, is_past)
        caution(items, late > 0, late[late > 0].map("{:,g} on order are late, and count as coming at once".format))

    def _doubt_what_the_planner_meant(self, items: pd.DataFrame) -> None:
        """An override or a launch that was not understood would have changed the forecast, and so the order."""
        evening = self.evening
        last_day = evening.last_day + (items.lead_time + items.review) * evening.period.rhythm.days
        for side, rows in self.unused_rows.items():
            for row in rows:
                first, last = row.get("from_date") or row["date"], row.get("to_date")
                if last and to_day(last) <= evening.last_day and (not first or first <= last):
                    continue
                name = Name.of(row)
                members = self.directory.target(name).members
                names = self.directory.names[members if len(members) else self.directory.suspects(name)]
                is_reached = items.index.isin(names) & ~(last_day < (to_day(first) if first else np.nan))
                doubt(
                    items, is_reached, f"a row of the {side}{on_line(row['line'])} that may bear on it cannot be used"
                )


def _column(values: pd.Series, type_: pa.DataType) -> pa.Array:
    column = pa.array(values, from_pandas=True)
    return (column.cast(pa.int32()) if type_ == pa.date32() else column).cast(type_)


def items_in(lots: Lines, directory: Directory, evening: Evening) -> pd.DataFrame:
    """By key. Of a series that was counted on several days, the latest counts."""
    rows = lots.rows
    rows["sku"] = pd.Series(rows.series_id.factorize()[0], rows.index).mask(rows.series_id.isna())  # quick to group by
    is_a_remark = ~rows.is_series & rows[[*COUNTS, *TERMS]].isna().all(axis=1)
    is_outdated = rows.as_of < rows.groupby("sku").as_of.transform("max")
    if (is_left_out := is_a_remark | is_outdated).any():
        rows = rows.drop(rows.index[is_left_out])
    if not len(rows):
        raise SourceError("The stock table has no rows.")
    lots = lots._replace(rows=rows)
    _in_units_and_periods(lots, evening)
    lots.apply_rules()
    _take_off_what_is_held(lots)
    if not lots.has("as_of"):
        rows["as_of"] = _as_of_in(lots.listing.title, evening)
    doubt(rows, rows.as_of.isna() & rows.as_of.notna().any(), "as_of is empty")
    rows["as_of"] = days_meant(rows.as_of, evening)
    _doubt_repeats(rows)
    _leave_out_totals_and_unsellable_places(rows)

    state = lots.states(ITEM_STATES)
    rows["is_stopped"] = (state == "stopped").groupby(rows.sku, dropna=False).transform("all")
    is_lost = state.isin(["stopped", "unsellable"]) & ~rows.is_stopped
    rows["on_hand"] = rows.on_hand.mask(is_lost | (rows.expires <= rows.as_of.fillna(evening.last_day)), 0)
    items = _added_up(rows)
    # Where a series has several rows, one that has lost its key leaves a wrong sum.
    strays = rows[~rows.is_series & (rows.on_hand != 0)]
    if lots.has("lot") or lots.has("expires"):
        problems, _ = lots.of_strays(strays[strays.key.isna() | (len(strays) <= FEW_STRAYS)], directory)
        doubt(items, items.index.isin(problems), pd.Series(problems, items.index, object))
    is_negative = items.on_hand < 0
    caution(items, is_negative, items.on_hand[is_negative].map("the free stock is {:,g}, which counts as 0".format))
    return items.assign(on_hand=items.on_hand.clip(lower=0))


def _leave_out_totals_and_unsellable_places(rows: pd.DataFrame) -> None:
    def says(words: Collection[str]) -> pd.Series:
        return worded(rows.lot, lambda name: any(word in words for word in words_of(name))).eq(True)

    is_the_sum = (2 * rows.on_hand - rows.groupby("sku").on_hand.transform("sum")).abs() < SLACK
    places = rows.groupby("sku").lot.transform("count")
    is_a_total = is_the_sum & (places > 1) & (rows.lot.isna() | says(("total", "all", "summe")))
    rows["on_hand"] = rows.on_hand.mask(is_a_total | says(NOT_FOR_SALE), 0)


def _as_of_in(title: str, evening: Evening) -> float:
    """The day in a title such as `Stock as of 22 May 2025`, or NaN. Of two readings, the one nearer to the sales."""
    if not (found := AS_OF.search(title)):
        return np.nan
    near = datetime.fromordinal(to_date(evening.as_of).toordinal())
    try:
        days = [to_day(parse(found[1], dayfirst=dayfirst, default=near)) for dayfirst in (True, False)]
    except ValueError:
        return np.nan
    return min(days, key=lambda day: abs(day - evening.as_of))


def _in_units_and_periods(lots: Lines, evening: Evening) -> None:
    rows = lots.rows
    for name in ("pack", "case_size"):
        rows[name] = rows[name].replace(0, np.nan)  # an ERP's way to say none
    lots.in_singles("pack", rows.case_size)
    rows["pack"] = rows.pack.fillna(rows.case_size)
    rows["case_size"] = rows.case_size.fillna(rows.pack)
    for name in (own.name for own in lots.described.fields if own.kind == "units" and own.name != "pack"):
        lots.in_singles(name, rows.case_size, rows.unit)
    size = worded(rows.unit, singles_in).astype(float)
    for name in MONEY:  # of what the row counts. 0 is an ERP's way to say none
        rows[name] = rows[name].where(rows[name] > 0) / size.mask(size == 0, rows.case_size).fillna(1)
    lots.in_periods(evening.period)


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
    apart = rows[["sku", "lot", "expires", "status"]].assign(key=rows.key.where(rows.stranger.notna()))
    is_repeated = (
        apart.assign(other=rows.other_labels, supplier=rows.supplier).duplicated()
        | apart.assign(other=rows.on_hand).duplicated()
    )
    times = rows.groupby("sku").line.transform("size")
    cause = worded(times, "the stock has {:.0f} rows for it, and no lot or bin tells them apart".format)
    doubt(rows, is_repeated & rows.series_id.notna(), cause)


def _added_up(rows: pd.DataFrame) -> pd.DataFrame:
    by_key = rows.groupby("series_id", dropna=False, sort=False)
    items = by_key[
        [*TERMS, *TEXTS, "as_of", "due_on", "status", "problem", "unknown", "is_series", "is_stopped"]
    ].first()
    items = items.assign(**dict.fromkeys(set(SUPPLIERS_TERMS) - set(TERMS), np.nan), delays=None, has_terms=False)
    items["working_days"] = by_key.working_days.first()
    items["suppliers"] = by_key.supplier.nunique()
    items[MONEY] = by_key[MONEY].mean()  # lots may have been bought at different prices
    items["problem"] = items.problem.astype(object).mask(~items.is_series, NO_SERIES)
    items.loc[items.index.isna(), "problem"] = "the key is empty"
    for name in (name for name in TERMS if name not in MONEY):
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
    costs = pd.DataFrame(with_costs(items, period_days=1))
    is_by_price = ~has_level & items.shortage_cost.isna()
    doubt(items, is_by_price & (items.price < items.unit_cost), "its price is below its unit_cost")
    caution(items, ~is_by_price & (items.price < items.unit_cost), "its price is below its unit_cost")
    has_aim = has_level | (costs.holding_cost + costs.shortage_cost).notna()
    doubt(
        items,
        ~has_aim,
        "it needs service_level, holding_cost with shortage_cost, or unit_cost with price, both above 0",
    )
    is_unpriced = ~has_level & items.shelf_life.notna() & costs.waste_cost.isna()
    doubt(items, is_unpriced, "with shelf_life and costs, it needs waste_cost or unit_cost")


def lists_by_item(items: pd.DataFrame, keys: pd.Series, days: pd.Series, quantities: pd.Series) -> list:
    """Two columns: each item's days in order, and their quantities."""
    position = items.index.get_indexer(keys)
    columns = days.to_numpy(np.int32), quantities.to_numpy(float)
    order = np.lexsort((*columns[::-1], position))
    offsets = np.searchsorted(position[order], np.arange(len(items) + 1)).astype(np.int32)
    return [pd.arrays.ArrowExtensionArray(pa.ListArray.from_arrays(offsets, values[order])) for values in columns]
