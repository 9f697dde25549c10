"""The rows of `orders`, from a table of stock and a run's saved demand. The night, the command and Python share it."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.checks.alerts import Alert
from forecaster.config import Settings
from forecaster.errors import WarehouseError
from forecaster.numerics.arrays import put_rows
from forecaster.periods import Period, to_date
from forecaster.pipeline.checkpoints import SavedDemand, read_demand
from forecaster.pipeline.ordering.stock import EXAMPLES, NO_SERIES, Shelves, read_stock
from forecaster.pipeline.output.arrow_columns import number_column
from forecaster.planning.orders import Orders, Stock, orders_for
from forecaster.sales.series import NOT_YET, dates, read_series, with_launch_series
from forecaster.sources.reading import DataIssue
from forecaster.text.messages import counted, listed, shown
from forecaster.warehouse.commits import existing
from forecaster.warehouse.manifest import SLOTS, Manifest, of_kind
from forecaster.warehouse.schemas import SCHEMAS, STOCK_NUMBERS
from forecaster.warehouse.storage.storage import Storage

PROBLEMS_LISTED = 200


@dataclass
class Findings:
    notes: list[str] = field(default_factory=list)
    issues: list[DataIssue] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)


class Ordering:
    """It is given the blocks one by one. A row that none of them has is no series."""

    def __init__(self, stock: pa.Table, as_of: int, period: Period, loaded_by: Period) -> None:
        self.names = stock["series_id"].combine_chunks()
        self.numbers = {name: stock[name].to_numpy() for name in STOCK_NUMBERS}
        self.problems = np.array(stock["problem"].to_pylist(), object)
        self.as_of = as_of
        self.period = period
        self.first_period = period.last_known(as_of, loaded_by) + 1
        self.last_counted = loaded_by.last_day(loaded_by.number(as_of))  # the day at whose end `on_hand` stood
        due = stock["due"].combine_chunks()
        self.due_rows = pc.list_parent_indices(due).to_numpy()
        self.due_days = due.flatten().to_numpy().astype(np.int64)
        self.due_quantities = stock["due_quantities"].combine_chunks().flatten().to_numpy(zero_copy_only=False)
        self.orders = Orders(*np.full((len(Orders._fields), len(stock)), np.nan))
        self.is_series = np.zeros(len(stock), bool)
        self.without_stock: list[str] = []

    def add(self, series: pa.Table, saved: SavedDemand) -> None:
        horizon = saved.demand.mean.shape[1]
        found = pc.index_in(series["series_id"], self.names).fill_null(-1).to_numpy()
        self.without_stock += series["series_id"].filter(found < 0).to_pylist()
        self.is_series[found[found >= 0]] = True
        own = np.flatnonzero(found >= 0)
        rows = found[own]
        is_sound = np.equal(self.problems[rows], None)  # type: ignore[call-overload]
        is_too_long = is_sound & (self.numbers["lead_time"][rows] + self.numbers["review"][rows] > horizon)
        self.problems[rows[is_too_long]] = f"lead_time plus review is beyond the horizon of {horizon}: raise `horizon`"
        own = own[is_sound & ~is_too_long]
        if len(own):
            demand = saved.still_to_come(own)
            put_rows(self.orders, found[own], orders_for(self._stock(found[own], horizon), demand, saved.calibration))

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
        if len(past := np.flatnonzero(self._are_past())):
            names = self.names.take(np.unique(self.due_rows[past])).to_pylist()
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

    def _are_past(self) -> np.ndarray:
        """The date of a period that is under way stands for what is left of it."""
        return (self.due_days <= self.last_counted) & (self.due_days != self.period.dated(self.first_period))

    def _stock(self, rows: np.ndarray, horizon: int) -> Stock:
        position = np.full(len(self.names), -1)
        position[rows] = np.arange(len(rows))
        columns = self.period.number(self.due_days) - self.first_period
        counts = (position[self.due_rows] >= 0) & ~self._are_past() & (columns < horizon)
        due = np.zeros((len(rows), horizon))
        np.add.at(due, (position[self.due_rows[counts]], columns[counts]), self.due_quantities[counts])
        numbers = {name: values[rows] for name, values in self.numbers.items()}
        numbers |= {name: numbers[name].astype(np.int64) for name in ("lead_time", "review")}
        return Stock(due=due, **numbers)


def ordering_from(storage: Storage, manifest: Manifest, stock: pa.Table) -> Ordering:
    """From the latest published run."""
    files = of_kind(manifest.files, "demand")
    if manifest.as_of is None or not files:
        raise WarehouseError(f"{storage.root} has no forecasts to order from. Do a run with this release first.")
    ordering = Ordering(stock, manifest.as_of, manifest.period, manifest.sales_store.period)
    for file in files:
        ordering.add(*read_demand(storage, file, manifest.sales_store, manifest.files))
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
