"""The rows of `orders`, from a table of stock and a run's saved demand. The night, the command and Python share it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.checks.alerts import Alert
from forecaster.config import Settings
from forecaster.errors import WarehouseError
from forecaster.numerics.arrays import put_rows
from forecaster.periods import Period, to_date
from forecaster.pipeline.checkpoints import SavedDemand, read_demand
from forecaster.pipeline.ordering.stock import NO_SERIES, Shelves, read_stock
from forecaster.pipeline.output.arrow_columns import number_column
from forecaster.planning.orders import Orders, Stock, orders_for
from forecaster.sales.series import NOT_YET, dates, read_series, with_launch_series
from forecaster.sources.reading import DataIssue
from forecaster.system.progress import Progress
from forecaster.text.messages import EXAMPLES, counted, listed, shown
from forecaster.warehouse.commits import existing
from forecaster.warehouse.documents import Slots
from forecaster.warehouse.manifest import KEY_BITS, SLOT_BITS, SLOTS, Manifest, key_of, of_kind
from forecaster.warehouse.schemas import SCHEMAS, STOCK_NUMBERS
from forecaster.warehouse.storage.storage import Storage

PROBLEMS_LISTED = 200
NO_KEY = -1


@dataclass
class Findings:
    notes: list[str] = field(default_factory=list)
    issues: list[DataIssue] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)


def _keys_of(names: pa.Array | pa.ChunkedArray) -> np.ndarray:
    return np.array([NO_KEY if name is None else key_of(name) for name in names.to_pylist()], np.int64)


def split_stock(stock: pa.Table, ranges: list[Slots]) -> Iterator[pa.Table]:
    """The rows of each range of slots, with their positions in `row`. Each also gets the first, so none is empty."""
    slots = _keys_of(stock["series_id"]) >> (KEY_BITS - SLOT_BITS)
    for lo, hi in ranges:
        is_own = (lo <= slots) & (slots < hi)
        is_own[:1] = True
        yield stock.filter(is_own).append_column("row", pa.array(np.flatnonzero(is_own)))


class Ordering:
    """It is given the blocks' parts one by one. A row that none of them has is no series."""

    def __init__(self, stock: pa.Table, as_of: int, period: Period, loaded_by: Period) -> None:
        self.names = stock["series_id"].combine_chunks()
        self.in_whole_stock = stock["row"].to_numpy() if "row" in stock.column_names else np.arange(len(stock))
        self.numbers = {name: stock[name].to_numpy() for name in STOCK_NUMBERS}
        self.problems = np.array(stock["problem"].to_pylist(), object)
        self.as_of = as_of
        self.period = period
        self.first_period = period.last_known(as_of, loaded_by) + 1
        self.last_counted = loaded_by.last_day(loaded_by.number(as_of))  # the day at whose end `on_hand` stood
        self.due = stock["due"].combine_chunks()
        self.due_quantities = stock["due_quantities"].combine_chunks()
        self.orders = Orders(*np.full((len(Orders._fields), len(stock)), np.nan))
        self.is_series = np.zeros(len(stock), bool)
        self.without_stock: list[str] = []

    @cached_property
    def _by_key(self) -> tuple[np.ndarray, np.ndarray]:
        """The keys of the stock's rows in order, and those rows."""
        keys = _keys_of(self.names)
        rows = np.argsort(keys, kind="stable")
        return keys[rows], rows

    def part_of(self, series: pa.Table, saved: SavedDemand) -> pa.Table:
        """A block's orders, with each series' row in the stock or -1. It changes nothing."""
        horizon = saved.demand.mean.shape[1]
        keys, rows = self._by_key
        nearest = np.searchsorted(keys, saved.keys).clip(max=len(keys) - 1)
        rows = np.where(keys[nearest] == saved.keys, rows[nearest], -1)
        is_sound = (rows >= 0) & np.equal(self.problems[rows], None)  # type: ignore[call-overload]
        is_too_long = is_sound & (self.numbers["lead_time"][rows] + self.numbers["review"][rows] > horizon)
        orders = Orders(*np.full((len(Orders._fields), len(series)), np.nan))
        if len(own := np.flatnonzero(is_sound & ~is_too_long)):
            stock = self._stock(rows[own], horizon)
            put_rows(orders, own, orders_for(stock, saved.still_to_come(own), saved.calibration))
        too_long = f"lead_time plus review is beyond the horizon of {horizon}: raise `horizon`"
        problems = pc.if_else(is_too_long, too_long, pa.scalar(None, pa.string()))
        rows = np.where(rows >= 0, self.in_whole_stock[rows], -1)
        return pa.table({"series_id": series["series_id"], "row": rows, "problem": problems} | orders._asdict())

    def add(self, part: pa.Table) -> None:
        has_stock = pc.greater_equal(part["row"], 0)
        self.without_stock += part["series_id"].filter(pc.invert(has_stock)).to_pylist()
        part = part.filter(has_stock)
        rows = part["row"].to_numpy()
        self.is_series[rows] = True
        self.problems[rows[part["problem"].is_valid().to_numpy()]] = part["problem"].drop_null().to_numpy()
        put_rows(self.orders, rows, Orders(*(part[name].to_numpy() for name in Orders._fields)))

    def table(self) -> pa.Table:
        columns = {name: number_column(values) for name, values in (self.numbers | self.orders._asdict()).items()}
        has_order = ~np.isnan(self.orders.quantity)
        arrival = self.first_period + np.where(has_order, self.numbers["lead_time"], 0).astype(np.int64)
        columns["arrives"] = dates(np.where(has_order, self.period.dated(arrival), NOT_YET))
        columns |= {"series_id": self.names, "as_of": dates(np.full(len(has_order), self.as_of))}
        columns["problem"] = pa.array(self._problems(), pa.string())
        return pa.table(columns).select(SCHEMAS["orders"].names)

    def findings(self) -> Findings:
        found = Findings()
        problems = [pair for pair in zip(self.names.to_pylist(), self._problems(), strict=True) if pair[1]]
        if problems:
            examples = "; ".join(f"{shown(name or '')}: {problem}" for name, problem in problems[:EXAMPLES])
            message = f"There is no order for {len(problems):,} of {counted(len(self.names), 'stock row')}. {examples}."
            action = "The column `problem` of `orders` has each cause."
            found.alerts.append(Alert("bad_stock", "warning", "catalogue", len(problems), 1, message, action))
        for name, problem in problems[:PROBLEMS_LISTED]:
            found.issues.append(DataIssue("bad_stock", f"There is no order: {problem}.", series_id=name))
        if names := sorted(self.without_stock):
            reason = f"The stock has no row for {len(names):,} series, so they get no order: {listed(names, EXAMPLES)}."
            found.notes.append(reason)
            found.issues.append(DataIssue("missing_stock", reason, rows=len(names)))
        if len(past := np.flatnonzero(self._are_past(self.due.flatten().to_numpy()))):
            names = self.names.take(np.unique(pc.list_parent_indices(self.due).to_numpy()[past])).to_pylist()
            reason = (
                f"What was due by {to_date(self.last_counted)} is taken to be in on_hand: {listed(names, EXAMPLES)}, "
                f"with {counted(len(past), 'open order')}. Give a late one its new date."
            )
            found.notes.append(reason)
            found.issues.append(DataIssue("past_delivery", reason, rows=len(past)))
        return found

    def _problems(self) -> np.ndarray:
        is_stray = ~self.is_series & self.names.is_valid().to_numpy(zero_copy_only=False)
        return np.where(is_stray, NO_SERIES, self.problems)

    def _are_past(self, days: np.ndarray) -> np.ndarray:
        """The date of a period that is under way stands for what is left of it."""
        return (days <= self.last_counted) & (days != self.period.dated(self.first_period))

    def _stock(self, rows: np.ndarray, horizon: int) -> Stock:
        due_days = self.due.take(rows)
        positions = pc.list_parent_indices(due_days).to_numpy()
        days = due_days.flatten().to_numpy().astype(np.int64)
        quantities = self.due_quantities.take(rows).flatten().to_numpy(zero_copy_only=False)
        columns = self.period.number(days) - self.first_period
        counts = ~self._are_past(days) & (columns < horizon)
        due = np.zeros((len(rows), horizon))
        np.add.at(due, (positions[counts], columns[counts]), quantities[counts])
        numbers = {name: values[rows] for name, values in self.numbers.items()}
        numbers |= {name: numbers[name].astype(np.int64) for name in ("lead_time", "review")}
        return Stock(due=due, **numbers)


def ordering_from(storage: Storage, manifest: Manifest, stock: pa.Table) -> Ordering:
    """From the latest published run."""
    files = of_kind(manifest.files, "demand")
    if manifest.as_of is None or not files:
        raise WarehouseError(f"{storage.root} has no forecasts to order from. Do a run with this release first.")
    ordering = Ordering(stock, manifest.as_of, manifest.period, manifest.sales_store.period)
    for file in Progress("Ordering", len(files), "blocks").over(files):
        ordering.add(ordering.part_of(*read_demand(storage, file, manifest.sales_store, manifest.files)))
    return ordering


def orders_now(settings: Settings, shelves: Shelves) -> tuple[pa.Table, Findings]:
    """It changes nothing in the warehouse."""
    storage = Storage(settings.warehouse)
    manifest = existing(storage)
    notes: list[str] = []
    series = with_launch_series(storage, manifest.files, read_series(storage, manifest.sales_store, 0, SLOTS), 0, SLOTS)
    ordering = ordering_from(
        storage, manifest, read_stock(shelves, settings, manifest.sales_store.roles, series, notes)
    )
    findings = ordering.findings()
    if manifest.quarantine or "night" in manifest.failures:
        notes.append(
            f"The latest run did not publish, so these orders start from the day after {to_date(ordering.as_of)}."
        )
    findings.notes[:0] = notes
    return ordering.table(), findings
