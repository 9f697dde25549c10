"""From the user's stock and open orders to the stored table `stock`: a row per series, with what is in doubt."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from forecaster.config import Settings
from forecaster.errors import SettingsError, SourceError
from forecaster.periods import WEEK, to_date, to_day
from forecaster.pipeline.ordering.age import Evening, remember
from forecaster.pipeline.ordering.columns import DELIVERIES, STOCK
from forecaster.pipeline.ordering.deliveries import Deliveries, deliveries_in, of_stock_column
from forecaster.pipeline.ordering.items import items_in, lists_by_item
from forecaster.pipeline.ordering.lines import SLACK, Lines, caution, doubt, on_line
from forecaster.sales.directory import Directory, Name
from forecaster.sales.series import conformed, read_series, with_launch_series
from forecaster.sources.columns.described import Described
from forecaster.sources.columns.roles import Roles
from forecaster.text.messages import shown
from forecaster.warehouse.journal import Row, read_rows
from forecaster.warehouse.manifest import SLOTS, File, SalesStore, of_kind
from forecaster.warehouse.schemas import SCHEMAS
from forecaster.warehouse.storage.storage import Storage

LEAST_ROWS = 0.9  # as a share of those that were expected. With fewer, a stock has lost some
OLDEST_FORECAST_DAYS = 45  # before the stock's date
LATELY_DAYS = WEEK


class Shelves(NamedTuple):
    """Each is a source, or None."""

    stock: Any
    deliveries: Any

    @classmethod
    def of(cls, settings: Settings, stock: Any = None, deliveries: Any = None) -> "Shelves":
        given = cls(
            settings.stock if stock is None else stock, settings.deliveries if deliveries is None else deliveries
        )
        if given.stock is None and given.deliveries is not None:
            raise SettingsError("There are `deliveries` but no `stock`, and orders need both.")
        return given

    @classmethod
    def required(cls, settings: Settings, stock: Any = None, deliveries: Any = None) -> "Shelves":
        if stock is None and settings.stock is None:
            raise SettingsError("There is no stock. Give a table of it, or set `stock` in the settings.")
        return cls.of(settings, stock, deliveries)


@dataclass(frozen=True)
class StockReader:
    roles: Roles  # of the sales' columns
    directory: Directory
    evening: Evening
    earlier: pa.Table | None = None  # the stored stock of the latest run that had one
    unused_rows: dict[str, list[Row]] = field(default_factory=dict)  # of the overrides and the launches
    how: dict[str, str] = field(default_factory=dict)  # which header was read as which column

    @classmethod
    def of(
        cls, storage: Storage, sales_store: SalesStore, evening: Evening, planner: list[File], published: list[File]
    ) -> "StockReader":
        series = with_launch_series(storage, planner, read_series(storage, sales_store, 0, SLOTS), 0, SLOTS)
        stored = [file for file in of_kind(published, "stock") if storage.is_sound(file)]
        earlier = conformed(storage.read_table(stored[0]), SCHEMAS["stock"]) if stored else None
        overrides = [r for r in read_rows(storage, planner, "overrides") if r["status"] in ("unusable", "unmatched")]
        bad_lines = {row["line"] for row in read_rows(storage, planner, "launches") if row["problem"]}
        launches = [row for row in read_rows(storage, planner, "launch_rows") if row["line"] in bad_lines - {None}]
        unused = {"overrides": overrides, "launches": launches}
        return cls(sales_store.roles or Roles(), Directory(series), evening, earlier, unused)

    def read(self, shelves: Shelves, settings: Settings, notes: list[str]) -> pa.Table:
        lots = self._lines(shelves.stock, STOCK, settings, notes)
        self._refuse_if_unsound(lots)
        items = items_in(lots, self.directory, self.evening)
        deliveries = of_stock_column(items)
        if shelves.deliveries is not None:
            lines = self._lines(shelves.deliveries, DELIVERIES, settings, notes)
            deliveries = deliveries_in(lines, items, self.directory, self.evening.period)
            notes += deliveries.notes
        self._add_deliveries(items, deliveries)
        self._doubt_what_the_planner_meant(items)
        remember(items, self.earlier, self.evening)
        items = items.reset_index()
        return pa.table([_column(items[own.name], own.type) for own in SCHEMAS["stock"]], SCHEMAS["stock"])

    def _lines(self, source: Any, described: Described, settings: Settings, notes: list[str]) -> Lines:
        lines = Lines.read(source, described, settings, self.roles, self.directory)
        notes += lines.listing.notes
        headers = (
            name if name == own else f"{name} (from {shown(own)})" for name, own in lines.listing.headers.items()
        )
        self.how[f"In the {described.side}"] = ", ".join(headers)
        return lines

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
        lines = deliveries.lines[deliveries.lines.series_id.isin(items.index.dropna())]
        counted_on = items.as_of.reindex(lines.series_id).set_axis(lines.index).fillna(self.evening.last_day)
        today = counted_on.clip(lower=self.evening.last_day)
        # The date of a period that is under way stands for what is left of it.
        is_past = (lines.date <= today) & (lines.date != period.dated(period.number(today.to_numpy(np.int64) + 1)))
        has_come = is_past & ~lines.is_open
        came = lines.came.mask(has_come, lines.coming)
        coming = lines.coming.where(~has_come & (lines.coming > 0), 0)

        def by_item(quantities: pd.Series, where: pd.Series) -> pd.Series:
            return quantities[where].groupby(lines.series_id).sum().reindex(items.index, fill_value=0).astype(float)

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
        late = by_item(coming, is_past)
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
