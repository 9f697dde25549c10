"""The rows of `orders`, from a table of stock and a run's saved demand. The night, the command and Python share it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.checks.alerts import Alert, Findings
from forecaster.config import Settings
from forecaster.errors import WarehouseError
from forecaster.numerics.arrays import put_rows, take_rows
from forecaster.periods import Evening, to_date
from forecaster.planning.demand import IDLE_DAYS, SavedDemand, read_demand
from forecaster.planning.orders.age import STALE, RecentSales, doubt_stale_stock, roll_forward
from forecaster.planning.orders.lines import SLACK, caution, doubt
from forecaster.planning.orders.quantities import Orders, Stock, orders_for
from forecaster.planning.orders.stock import LATELY_DAYS, NO_SERIES, StockReader
from forecaster.sales.series import NOT_YET, conformed, dates
from forecaster.sources.intake import DataIssue
from forecaster.system.progress import Progress
from forecaster.text.messages import EXAMPLES, ROWS_LISTED, counted, listed, shown
from forecaster.uncertainty.distribution import Demand
from forecaster.warehouse.manifest import of_kind
from forecaster.warehouse.schemas import NO_ROW, SCHEMAS, orders_schema
from forecaster.warehouse.snapshot import Snapshot

ODD = "check"  # begins a caution that also raises a warning
ODD_TIMES = 25  # the demand of the lead time and review
LEAST_DEMAND = 10  # sales, which stand in for less than that
FADED = 0.25  # of what a series sold before it stopped. A forecast above that has a reason, such as its season


@dataclass(frozen=True)
class Ordering:
    stock: pa.Table  # the stored table, or a shard's part of it
    evening: Evening
    describing: list[str]  # the sales' columns

    def part_of(self, series: pa.Table, saved: SavedDemand) -> pa.Table:
        """A row of `orders` for each series of a block."""
        found = pc.index_in(series["series_id"], self.stock["series_id"].combine_chunks())
        stock = self.stock.take(found)
        items = _as_frame(stock)
        doubt(items, np.asarray(found.is_null()), NO_ROW)
        demand = saved.still_to_come()
        recent = self._recent_sales(saved)
        doubt_stale_stock(items, recent)
        roll_forward(items, recent)
        today = items.as_of.fillna(self.evening.last_day).clip(lower=self.evening.last_day).to_numpy(np.int64)
        passed = self._take_out_what_has_passed(demand, today)
        self._judge_horizon(items, passed, demand.mean.shape[1])

        orders = Orders(*np.full((len(Orders._fields), len(items)), np.nan))
        if len(own := np.flatnonzero(items.problem.isna())):
            shelves = self._shelves(stock.take(own), items.iloc[own], passed[own], demand.mean.shape[1])
            shelves.min_order[items.is_stopped.to_numpy()[own] | self._has_faded(saved)[own]] = np.inf
            put_rows(orders, own, orders_for(shelves, take_rows(demand, own), saved.calibration))
        items = items.assign(**orders._asdict() | {"service_level": np.fmax(orders.service_level, items.service_level)})
        self._add_cautions(items, saved, recent)
        has_order = items.quantity.notna().to_numpy()
        arrival = self.evening.first_period + passed + items.lead_time.fillna(0).to_numpy(np.int64)
        columns = {name: series[name] for name in ("series_id", *self.describing)}
        columns |= {name: pa.array(items[name], from_pandas=True) for name in items if name in SCHEMAS["orders"].names}
        columns["as_of"] = dates(np.full(len(items), self.evening.as_of))
        columns["order_on"] = dates(np.where(has_order, today + 1, NOT_YET))
        columns["arrives"] = dates(np.where(has_order, self.evening.period.dated(arrival), NOT_YET))
        return conformed(pa.table(columns), orders_schema(self.describing))

    def table(self, parts: list[pa.Table]) -> pa.Table:
        """The blocks' parts, and the stock's rows that are for no series. Series that it has no row for come last."""
        schema = orders_schema(self.describing)
        orders = pa.concat_tables([schema.empty_table(), *parts])
        strays = self.stock.filter(pc.invert(pc.is_in(self.stock["series_id"], orders["series_id"].combine_chunks())))
        given = {name: strays[name] for name in ("series_id", "on_hand", "lead_time", "review")}
        given["as_of"] = dates(np.full(len(strays), self.evening.as_of))
        given["problem"] = pc.if_else(strays["series_id"].is_null(), strays["problem"], NO_SERIES)
        orders = pa.concat_tables([orders, conformed(pa.table(given), schema)])
        if pc.all(self.stock["is_same_table"]).as_py() and pc.any(pc.starts_with(orders["problem"], STALE)).as_py():
            orders = _withheld(
                orders, f"{STALE}: no figure has moved since the run before. Export it again, or give as_of"
            )
        has_no_row = pc.equal(orders["problem"], NO_ROW).fill_null(False)
        keys = pa.table({"has_no_row": has_no_row, "series_id": orders["series_id"]})
        return orders.take(pc.sort_indices(keys, [(name, "ascending") for name in keys.column_names]))

    def _recent_sales(self, saved: SavedDemand) -> RecentSales:
        evening = self.evening
        expected = saved.demand.mean.mean(axis=1) * evening.loaded_by.rhythm.days / evening.period.rhythm.days
        return RecentSales(saved.lately.sold, expected, saved.demand.units.least, evening)

    def _take_out_what_has_passed(self, demand: Demand, today: np.ndarray) -> np.ndarray:
        """For a stock that is newer than the sales. Returns how many whole periods that is, for each series."""
        evening = self.evening
        numbers = evening.first_period + np.arange(demand.mean.shape[1])
        last = evening.period.last_day(numbers)
        days_to_come = last - np.maximum(evening.period.first_day(numbers) - 1, evening.last_day)
        share = ((last - today[:, None]) / days_to_come).clip(0, 1)
        demand.mean[:] *= share
        demand.variance[:] *= share
        return evening.period.last_ended(today) + 1 - evening.first_period

    def _judge_horizon(self, items: pd.DataFrame, passed: np.ndarray, horizon: int) -> None:
        span = items.lead_time + items.review
        doubt(items, span > horizon, f"lead_time plus review is beyond the horizon of {horizon}: raise `horizon`")
        cause = f"the forecasts as of {to_date(self.evening.as_of)} end too soon for a stock of that date: do a run"
        doubt(items, span + passed > horizon, cause)

    def _shelves(self, stock: pa.Table, items: pd.DataFrame, passed: np.ndarray, horizon: int) -> Stock:
        period = self.evening.period

        def by_period(days: str, quantities: str, later_by: int) -> np.ndarray:
            lists = stock[days].combine_chunks()
            columns = period.number(lists.flatten().to_numpy().astype(np.int64) + later_by) - self.evening.first_period
            planes = np.zeros((len(stock), horizon + 1))
            cells = lists.value_parent_indices().to_numpy(), columns.clip(0, horizon)
            np.add.at(planes, cells, stock[quantities].combine_chunks().flatten().to_numpy())
            return planes[:, :horizon]

        # The oldest lots have sold since the count, and none of them is more than what is there.
        lots = by_period("expires", "expiring", later_by=1).cumsum(axis=1) - items.sold_since.to_numpy()[:, None]
        expired = np.diff(lots.clip(0, items.on_hand.to_numpy()[:, None]), prepend=0)
        numbers = {name: items[name].to_numpy(copy=True) for name in Stock._fields if name in items}
        numbers["lead_time"] = passed + numbers["lead_time"].astype(np.int64)
        numbers["review"] = numbers["review"].astype(np.int64)
        return Stock(due=by_period("due", "due_quantities", later_by=0), expired=expired, **numbers)

    def _is_idle(self, saved: SavedDemand) -> np.ndarray:
        return saved.lately.idle * self.evening.period.rhythm.days >= IDLE_DAYS

    def _has_faded(self, saved: SavedDemand) -> np.ndarray:
        """Whether it has stopped selling, and the forecast is only what the models have not yet forgotten."""
        return self._is_idle(saved) & (saved.demand.mean.max(axis=1) < FADED * saved.lately.former_rate)

    def _add_cautions(self, items: pd.DataFrame, saved: SavedDemand, recent: RecentSales) -> None:
        has_order = items.quantity.notna()
        caution(items, items.is_stopped, "its status is " + items.status.astype(str) + ", so nothing is ordered")
        has_faded = self._has_faded(saved)
        is_idle = self._is_idle(saved) & ((items.quantity > 0) | (has_faded & (items.needed > 0)))
        caution(items, is_idle, f"it has sold nothing for {IDLE_DAYS} days or more")
        runs_out = items.on_hand < items.demand_until_arrival
        caution(items, (items.undated > 0) & runs_out, "what is on order has no date, and counts as coming at once")
        sold_lately = recent.after(pd.Series(self.evening.last_day - LATELY_DAYS, items.index))
        is_unseen = items.came_lately > items.on_hand + sold_lately + SLACK
        caution(items, is_unseen, "a delivery that was due counts as arrived, but is not in the stock: is it late?")
        caution(items, saved.is_oddly_overridden, "an override makes its forecast many times the models'")
        span = items.lead_time + items.review
        usual = np.fmax(items.demand_until_arrival + items.review_demand, saved.lately.former_rate * span)
        most = ODD_TIMES * np.maximum(usual, LEAST_DEMAND * recent.least)
        figures = {
            "on_hand": items.on_hand,
            "what is on order": items.on_order + items.due_later,
            "the order": items.quantity,
        }
        for name, units in figures.items():
            caution(items, units > most, f"{ODD} {name}: it is over {ODD_TIMES} times the demand that it has to meet")
        items["caution"] = items.caution.where(has_order)


def _as_frame(stock: pa.Table) -> pd.DataFrame:
    """Without its lists, and with days as numbers."""
    columns = {}
    for own in stock.schema:
        values = stock[own.name]
        if own.type == pa.string():
            columns[own.name] = pd.Series(values.to_numpy(), dtype=object)
        elif own.type == pa.bool_():
            columns[own.name] = values.fill_null(False).to_numpy()
        elif not pa.types.is_list(own.type):
            columns[own.name] = (
                (values.cast(pa.int32()) if own.type == pa.date32() else values).to_numpy().astype(float)
            )
    return pd.DataFrame(columns).drop(columns="series_id")


def _withheld(orders: pa.Table, cause: str) -> pa.Table:
    worked_out = {*Orders._fields, "arrives", "order_on", "caution"}
    kept = orders.drop_columns([*worked_out, "problem"]).append_column("problem", orders["problem"].fill_null(cause))
    return conformed(kept, orders.schema)


def add_findings(orders: pa.Table, found: Findings) -> None:
    def rows_with(column: str, test: pc.Expression) -> list[tuple[str, str]]:
        rows = orders.filter(test)
        return list(zip(rows["series_id"].fill_null("").to_pylist(), rows[column].to_pylist(), strict=True))

    def examples(rows: list[tuple[str, str]]) -> str:
        return "; ".join(f"{shown(name)}: {text}" for name, text in rows[:EXAMPLES])

    without_row = [name for name, _ in rows_with("problem", pc.field("problem") == NO_ROW)]
    if problems := rows_with("problem", pc.field("problem") != NO_ROW):
        rows = counted(len(orders) - len(without_row), "stock row")
        message = f"There is no order for {len(problems):,} of {rows}. {examples(problems)}."
        action = "The column `problem` of `orders` has each cause."
        found.alerts.append(Alert.warning("bad_stock", message, action, len(problems)))
    for name, problem in problems[:ROWS_LISTED]:
        found.issues.append(DataIssue("bad_stock", f"There is no order: {problem}.", series_id=name or None))
    if without_row:
        names = listed(without_row, EXAMPLES)
        reason = f"The stock has no row for {len(without_row):,} series, so they get no order: {names}."
        found.notes.append(reason)
        found.issues.append(DataIssue("missing_stock", reason, rows=len(without_row)))
    cautions = rows_with("caution", pc.field("caution").is_valid())
    if odd := [(name, text) for name, text in cautions if f"{ODD} " in text]:
        action = "The orders go by these figures. If one is wrong, correct it and order again."
        found.alerts.append(Alert.warning("odd_stock", f"Some figures look wrong. {examples(odd)}.", action, len(odd)))
    if cautions:
        found.notes.append(f"Orders with a `caution`: {len(cautions):,}. {examples(cautions)}.")


def orders_from(snapshot: Snapshot, stock: pa.Table) -> pa.Table:
    """By the latest published run."""
    if not (files := of_kind(snapshot.files, "demand")):
        raise WarehouseError(
            f"{snapshot.storage.root} has no forecasts to order from. Do a run with this release first."
        )
    ordering = Ordering(stock, snapshot.evening, snapshot.sales_store.describing)
    progress = Progress("Ordering", len(files), "blocks")
    return ordering.table([ordering.part_of(*read_demand(snapshot, file)) for file in progress.over(files)])


def orders_now(settings: Settings) -> tuple[pa.Table, Findings]:
    """It changes nothing in the warehouse."""
    snapshot = Snapshot.published(settings.warehouse)
    manifest = snapshot.manifest
    evening = snapshot.evening
    findings = Findings()
    orders = orders_from(snapshot, StockReader.of(snapshot, snapshot.files).read(settings, findings.notes))
    add_findings(orders, findings)
    first, last = (
        pc.min_max(orders["order_on"])[end].as_py() or to_date(evening.last_day + 1) for end in ("min", "max")
    )
    days = f"{first}" if first == last else f"{first} to {last}"
    day_note = f"These are the orders for {days}, from the forecasts as of {to_date(evening.as_of)}."
    if manifest.quarantine or "night" in manifest.failures:
        day_note += " The latest run did not publish."
    findings.notes.insert(0, day_note)
    return orders, findings
