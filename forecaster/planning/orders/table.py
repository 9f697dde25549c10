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
from forecaster.periods import WEEK, YEAR, Evening, to_date
from forecaster.planning.demand import IDLE_DAYS, SavedDemand, read_demand
from forecaster.planning.orders.age import STALE, RecentSales, doubt_stale_stock, roll_forward
from forecaster.planning.orders.columns import STORED
from forecaster.planning.orders.lines import SLACK, caution, doubt
from forecaster.planning.orders.minimums import meeting_minimums
from forecaster.planning.orders.quantities import STAKES, Orders, orders_for
from forecaster.planning.orders.schedule import scheduled_for
from forecaster.planning.orders.shelf import DELAYS, Stock, projected, runs_out
from forecaster.planning.orders.stock import LATELY_DAYS, NO_SERIES, StockReader
from forecaster.planning.orders.stored import YEARLY_HOLDING, as_frame, delays_in, with_costs
from forecaster.sales.series import NOT_YET, conformed, dates
from forecaster.sources.intake import DataIssue
from forecaster.system.progress import Progress
from forecaster.text.messages import EXAMPLES, ROWS_LISTED, counted, listed, shown
from forecaster.uncertainty.distribution import Demand
from forecaster.warehouse.manifest import of_kind, slot_of
from forecaster.warehouse.schemas import NO_ROW, SCHEMAS, orders_schema
from forecaster.warehouse.snapshot import Snapshot

ODD = "check"  # begins a caution that also raises a warning
ODD_TIMES = 25  # the demand of the lead time and review
LEAST_DEMAND = 10  # sales, which stand in for less than that
EXCESS_DAYS = 4 * WEEK  # of demand, beyond what the aim asks for
LEAST_CONCERN = 0.5  # units
WASTEFUL = 0.1  # of an order
WORKING = pa.schema(
    [*SCHEMAS["orders"], ("rate", pa.float64()), ("is_held", pa.bool_()), ("stakes", pa.list_(pa.float64()))]
)
FADED = 0.25  # of what a series sold before it stopped. A forecast above that has a reason, such as its season


@dataclass(frozen=True)
class Ordering:
    stock: pa.Table  # the stored table, or a shard's part of it
    evening: Evening
    describing: list[str]  # the sales' columns

    def part_of(self, series: pa.Table, saved: SavedDemand) -> pa.Table:
        """A row of `orders` for each series of a block, with the `stakes` of those that have a minimum to meet."""
        items, shelves, demand = self._shelves_of(series, saved)
        own = np.flatnonzero(items.problem.isna())
        has_minimum = (
            items.problem.isna() & (items.order == items.today) & ((items.min_value > 0) | (items.min_quantity > 0))
        )
        orders = Orders(*np.full((len(Orders._fields), len(items)), np.nan))
        stakes = np.zeros((len(own), STAKES)) if has_minimum.any() else None
        put_rows(orders, own, orders_for(shelves, demand, saved.calibration, stakes))
        items["is_by_service"] = items.service_level.notna()
        items = items.assign(**orders._asdict() | {"service_level": np.fmax(orders.service_level, items.service_level)})
        items.loc[own, "rate"] = demand.mean.mean(axis=1)
        items.loc[own, "runs_out"] = runs_out(shelves, demand.mean)
        items["cover"] = items.on_hand / items.rate.where(items.rate > 0)
        items["excess"] = (-items.needed - items.rate * self.evening.period.count(EXCESS_DAYS)).clip(0, items.on_hand)
        self._add_concerns(items)
        self._add_cautions(items, saved)
        columns = {name: series[name] for name in ("series_id", *self.describing)}
        columns = {name: pa.array(items[name], from_pandas=True) for name in items if name in WORKING.names} | columns
        columns["as_of"] = dates(np.full(len(items), self.evening.as_of))
        columns |= {
            name: self._dated(items, column) for name, column in (("arrives", "arrival"), ("runs_out_on", "runs_out"))
        }
        columns["order_on"] = dates(np.where(items.problem.isna(), items.order_day.fillna(0), NOT_YET).astype(np.int64))
        first_day = self.evening.period.first_day(self.evening.first_period + items.arrival.to_numpy())
        columns["needed_on"] = dates(np.where(items.problem.isna(), np.maximum(first_day, items.order_day), NOT_YET))
        if stakes is not None:
            columns["stakes"] = pa.ListArray.from_arrays(
                np.append(0, has_minimum.cumsum() * STAKES), stakes[has_minimum.to_numpy()[own]].ravel()
            )
        return conformed(pa.table(columns), self._working_schema)

    def projection(self, series: pa.Table, saved: SavedDemand, quantity: np.ndarray) -> dict[str, dict[str, list]]:
        """By series that has an order, its stock in each period with that `quantity`, and no later order."""
        items, shelves, demand = self._shelves_of(series, saved)
        own = np.flatnonzero(items.problem.isna())
        ordered = (np.arange(shelves.due.shape[1]) == shelves.lead_time[:, None]) * quantity[own, None]
        figures = projected(shelves.with_delivery(ordered), demand, saved.calibration)
        figures |= {"due": shelves.due, "ordered": ordered}
        names = series["series_id"].take(own).to_pylist()
        return {name: {key: rows[i].round(2).tolist() for key, rows in figures.items()} for i, name in enumerate(names)}

    @property
    def _working_schema(self) -> pa.Schema:
        return pa.unify_schemas([orders_schema(self.describing), WORKING])

    def _dated(self, items: pd.DataFrame, column: str) -> pa.Array:
        days = self.evening.period.dated(self.evening.first_period + items[column].fillna(0).to_numpy(np.int64))
        return dates(np.where(items.problem.isna() & items[column].notna(), days, NOT_YET))

    def _shelves_of(self, series: pa.Table, saved: SavedDemand) -> tuple[pd.DataFrame, Stock, Demand]:
        """A row for each series, and the shelves and demand of those without a problem."""
        found = pc.index_in(series["series_id"], self.stock["series_id"].combine_chunks())
        stock = self.stock.take(found)
        items = as_frame(stock)
        doubt(items, np.asarray(found.is_null()), NO_ROW)
        demand = saved.still_to_come()
        recent = self._recent_sales(saved)
        doubt_stale_stock(items, recent)
        roll_forward(items, recent)
        last_day = items.as_of.fillna(self.evening.last_day).clip(lower=self.evening.last_day).to_numpy(np.int64)
        items["today"] = self._take_out_what_has_passed(demand, last_day)
        delays = delays_in(stock)
        self._schedule(items, saved, delays[:, DELAYS // 2])
        items["order_day"] = last_day + 1 + items.order - items.today
        items["is_held"] = items.is_stopped | self._has_faded(saved) | (items.order > items.today)
        own = np.flatnonzero(items.problem.isna())
        demand = take_rows(demand, own)
        return items, self._shelves(stock.take(own), items.iloc[own], delays[own], demand.mean), demand

    def table(self, parts: list[pa.Table]) -> pa.Table:
        """The blocks' parts, and the stock's rows that are for no series. Series that it has no row for come last."""
        schema = orders_schema(self.describing)
        orders = conformed(meeting_minimums(pa.concat_tables([self._working_schema.empty_table(), *parts])), schema)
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

    def _schedule(self, items: pd.DataFrame, saved: SavedDemand, usual_delay: np.ndarray) -> None:
        """Adds the columns of the `order` and its `arrival`. `lead_time` and `review` become those of this order."""
        forecast = saved.demand.mean
        horizon = forecast.shape[1]
        sells_later = np.logical_or.accumulate(forecast[:, ::-1] > 0, axis=1)[:, ::-1]
        is_shut = (forecast == 0) & sells_later & (saved.lately.former_rate > 0)[:, None]
        order, arrival, next_arrival = scheduled_for(items, items.today.to_numpy(), self.evening, is_shut)
        usual_delay = np.maximum(usual_delay, order - arrival)
        items["delay"] = pd.Series(usual_delay, items.index).where(items.supplier.notna())
        span = next_arrival + usual_delay - order
        doubt(items, span > horizon, f"lead_time plus review is beyond the horizon of {horizon}: raise `horizon`")
        cause = f"the forecasts as of {to_date(self.evening.as_of)} end too soon for a stock of that date: do a run"
        doubt(items, span + items.today > horizon, cause)
        items["order"] = order
        items["arrival"] = arrival + usual_delay
        items["lead_time"] = (items.arrival - order).where(
            items.lead_time.notna() & items.problem.isna(), items.lead_time
        )
        items["review"] = items.review.mask(items.problem.isna(), next_arrival - arrival)

    def _shelves(self, stock: pa.Table, items: pd.DataFrame, delays: np.ndarray, forecast: np.ndarray) -> Stock:
        period = self.evening.period
        horizon = forecast.shape[1]

        def by_period(days: str, quantities: str, later_by: int) -> np.ndarray:
            lists = stock[days].combine_chunks()
            columns = period.number(lists.flatten().to_numpy().astype(np.int64) + later_by) - self.evening.first_period
            planes = np.zeros((len(stock), horizon + 1))
            cells = lists.value_parent_indices().to_numpy(), columns.clip(0, horizon)
            np.add.at(planes, cells, stock[quantities].combine_chunks().flatten().to_numpy())
            return planes

        # The oldest lots have sold since the count, and none of them is more than what is there.
        on_hand = items.on_hand.to_numpy()
        lots = by_period("expires", "expiring", later_by=1).cumsum(axis=1) - items.sold_since.to_numpy()[:, None]
        lots = lots.clip(0, on_hand[:, None])
        items = items.assign(**with_costs(items, period.rhythm.days))
        numbers = {name: items[name].to_numpy(copy=True) for name in Stock._fields if name in items}
        numbers["min_order"][items.is_held] = np.inf
        # With no money known, a unit counts as any other.
        numbers["holding_cost"] = np.nan_to_num(numbers["holding_cost"], nan=YEARLY_HOLDING * period.rhythm.days / YEAR)
        numbers["waste_cost"] = np.nan_to_num(numbers["waste_cost"], nan=1.0)
        numbers["lead_time"] = items.arrival.to_numpy(np.int64).clip(max=horizon - 1)
        covered = np.fmin(items.review, items.shelf_life).to_numpy(np.int64)
        numbers["review"] = np.minimum(covered, horizon - numbers["lead_time"])
        earliest = (items.order - items.arrival).to_numpy(np.int64)[:, None]
        delays = np.maximum(delays - delays[:, DELAYS // 2, None], earliest)
        shelves = Stock(due=0 * forecast, expired=np.diff(lots, prepend=0)[:, :horizon], delays=delays, **numbers)
        shelves = shelves.with_assumed_ages(on_hand - lots[:, -1], forecast.mean(axis=1))
        return shelves.with_delivery(by_period("due", "due_quantities", later_by=0)[:, :horizon])

    def _is_idle(self, saved: SavedDemand) -> np.ndarray:
        return saved.lately.idle * self.evening.period.rhythm.days >= IDLE_DAYS

    def _has_faded(self, saved: SavedDemand) -> np.ndarray:
        """Whether it has stopped selling, and the forecast is only what the models have not yet forgotten."""
        return self._is_idle(saved) & (saved.demand.mean.max(axis=1) < FADED * saved.lately.former_rate)

    def _add_concerns(self, items: pd.DataFrame) -> None:
        """What the view `stock_outlook` is ranked by."""
        days = self.evening.period.rhythm.days
        costs = with_costs(items, days)
        per_sale = costs["shortage_cost"].fillna(items.price).fillna(items.unit_cost)
        units = pd.DataFrame(
            {
                "runs out": items.lost_until_arrival,
                "late": items.late,
                "expires": items.expected_waste,
                "excess": items.excess,
            }
        )
        units = units.where(units >= LEAST_CONCERN)
        resting_on_late = (items.demand_until_arrival - items.on_hand).clip(0, items.late)
        money = units.assign(late=resting_on_late.where(units.late.notna())) * np.column_stack(
            [per_sale, per_sale, costs["waste_cost"], costs["holding_cost"] * YEAR / days]
        )
        items["at_stake"] = money.sum(axis=1, min_count=1)
        items["concern"] = (
            money.where(items.at_stake > 0, units, axis=0).fillna(-1).idxmax(axis=1).where(units.notna().any(axis=1))
        )

    def _add_cautions(self, items: pd.DataFrame, saved: SavedDemand) -> None:
        recent = self._recent_sales(saved)
        unit = self.evening.period.unit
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
        is_ordered = items.quantity > 0
        caution(items, is_ordered & (items.shelf_life < items.review), "it expires before the next order arrives")
        is_off = is_ordered & (items.delay.abs() > 0)
        off = f"its supplier's real lead time is used, which is {{:+.0f}} {unit}s from the stated one"
        caution(items, is_off, items.delay[is_off].map(off.format))
        is_wasteful = (
            is_ordered
            & items.is_by_service
            & items.shelf_life.notna()
            & (items.expected_waste > WASTEFUL * items.quantity)
        )
        caution(
            items,
            is_wasteful,
            items.expected_waste[is_wasteful].map("at this service level, {:,.1f} are expected to expire".format),
        )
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


def _withheld(orders: pa.Table, cause: str) -> pa.Table:
    worked_out = {
        *Orders._fields,
        "arrives",
        "order_on",
        "needed_on",
        "caution",
        "value",
        "for_minimum",
        "runs_out_on",
        "cover",
        "excess",
        "concern",
        "at_stake",
    }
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


def projections(snapshot: Snapshot, quantities: dict[str, float]) -> dict[str, dict[str, list]]:
    """The stock to come of the published run's series, with those orders."""
    found: dict[str, dict[str, list]] = {}
    slots = set(map(slot_of, quantities))
    for stock in of_kind(snapshot.files, "stock") if quantities else ():
        ordering = Ordering(conformed(snapshot.storage.read_table(stock), STORED), snapshot.evening, [])
        for file in of_kind(snapshot.files, "demand"):
            if any(file.lo <= slot < file.hi for slot in slots):
                series, saved = read_demand(snapshot, file)
                rows = np.flatnonzero(pc.is_in(series["series_id"], pa.array(quantities.keys())))
                ordered = np.array([quantities[name] for name in series["series_id"].take(rows).to_pylist()], float)
                found |= ordering.projection(series.take(rows), saved.of_rows(rows), ordered)
    return found


def orders_now(settings: Settings) -> tuple[pa.Table, Findings]:
    """It changes nothing in the warehouse."""
    snapshot = Snapshot.published(settings.warehouse)
    manifest = snapshot.manifest
    evening = snapshot.evening
    findings = Findings()
    orders = orders_from(snapshot, StockReader.of(snapshot, snapshot.files).read(settings, findings.notes))
    add_findings(orders, findings)
    placed = orders.filter(pc.field("quantity") > 0)["order_on"]
    first, last = (
        pc.min_max(placed)[end].as_py() or pc.min(orders["order_on"]).as_py() or to_date(evening.last_day + 1)
        for end in ("min", "max")
    )
    days = f"{first}" if first == last else f"{first} to {last}"
    day_note = f"These are the orders for {days}, from the forecasts as of {to_date(evening.as_of)}."
    if manifest.quarantine or "night" in manifest.failures:
        day_note += " The latest run did not publish."
    findings.notes.insert(0, day_note)
    return orders, findings
