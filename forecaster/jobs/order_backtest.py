"""What the orders would have come to in the past, beside ordering up to N periods of a moving average."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.config import Settings
from forecaster.errors import SettingsError, SourceError
from forecaster.jobs.studies import for_trial, loaded
from forecaster.night.output.ranges import list_column
from forecaster.night.specs import panel_reader
from forecaster.night.steps import run_night
from forecaster.numerics.arrays import divide_or_zero
from forecaster.periods import Evening, Unit, to_date
from forecaster.planning.orders.minimums import groups_and_minimums
from forecaster.planning.orders.quantities import allowed_around
from forecaster.planning.orders.reading.columns import NUMBERS, STORED
from forecaster.planning.orders.reading.stock import StockReader
from forecaster.planning.orders.schedule import scheduled_for
from forecaster.planning.orders.shelf import DELAYS, Stock
from forecaster.planning.orders.simulation import Simulation
from forecaster.planning.orders.stored import as_frame, delays_in, with_costs
from forecaster.planning.orders.table import orders_from
from forecaster.sales.series import conformed
from forecaster.system.progress import Progress
from forecaster.text.messages import EXAMPLES, counted, listed
from forecaster.warehouse.snapshot import Snapshot

if TYPE_CHECKING:
    import pandas

log = logging.getLogger(__name__)
PERIODS: dict[Unit, int] = {"day": 84, "week": 26, "month": 12}  # that are simulated by default
AVERAGED: dict[Unit, int] = {"day": 28, "week": 13, "month": 6}  # by the moving average
COVERS = (1.0, 1.5, 2.0)  # by default, times a series' lead time plus review


@dataclass(frozen=True)
class Trial:
    periods: int | None = None
    cover: Sequence[float] = ()
    holding_cost: float | None = None  # for the rows that aim at a service level, as is the next
    shortage_cost: float | None = None


def backtest_orders(settings: Settings, trial: Trial) -> tuple["pandas.DataFrame", list[str]]:
    """A row for each way of ordering, and notes. Each shelf starts with its lead time and review of the average."""
    import pandas

    with loaded(settings.model_copy(update={"plan": None})) as run:
        truth = run.as_loaded
        evening = truth.evening
        unit = evening.period.unit
        length = PERIODS[unit] if trial.periods is None else max(trial.periods, 0)
        notes: list[str] = []
        reader = StockReader.of(truth, published=[])
        table = _usable(reader.read(settings, notes), reader.directory.table, truth.horizon, notes)
        start = evening.last_known - length
        demand = _demand(truth, table["series_id"].combine_chunks(), start - AVERAGED[unit] + 1)
        has_begun = ~np.isnan(demand[:, : AVERAGED[unit]]).all(axis=1)
        if not has_begun.all():
            notes.append(f"Left out: {(~has_begun).sum():,} series that were not on sale when the backtest begins.")
        if not has_begun.any():
            raise SettingsError(f"{notes[-1]} Use fewer periods.")
        table = table.filter(has_begun)
        demand = demand[has_begun]
        series = reader.directory.table
        items = _with_terms(table, series.take(pc.index_in(table["series_id"], series["series_id"])), trial, evening)
        turns = _turns(items, delays_in(table), evening, start, np.isnan(demand[:, -length:]))
        if length < (least := int(turns.span.max())):
            raise SettingsError(f"The backtest needs at least {least} {unit}s: the longest lead time plus review.")
        averages = _moving_averages(demand, AVERAGED[unit])
        is_whole = ~(demand % 1 > 0).any(axis=1)
        stock = _as_arrays(items, on_hand=np.ceil(np.fmin(turns.span[:, 0], items.shelf_life) * averages[:, 0]))

        covers = {f"{cover:g} {unit}s of the average": cover + 0 * turns.span for cover in trial.cover}
        covers = covers or {f"{times:g} × (lead time + review) of the average": times * turns.span for times in COVERS}
        ours = Simulation(stock, demand[:, -length:], turns.arrivals)
        others = {name: Simulation(stock, demand[:, -length:], turns.arrivals) for name in covers}
        own = for_trial(settings, Path(run.storage.root) / "nights")
        for t in Progress("Ordering", length, f"{unit}s").over(range(length)):
            quantities = np.zeros(len(table))
            if ours.is_ordering.any():
                as_of = evening.as_of_after(start + t)
                log.info("Ordering as of %s", to_date(as_of))
                run_night(own, as_of, views_file=False)
                quantities = _our_orders(Snapshot.published(own.warehouse), table, ours)
            ours.run_period(quantities)
            for name, other in others.items():
                wanted = other.up_to(covers[name][:, t] * averages[:, t], is_whole)
                other.run_period(_filled_in_proportion(wanted, items, is_whole))
    margin = (items.price - items.unit_cost).to_numpy()
    first, last = (evening.period.to_date(number) for number in (start + 1, evening.last_known))
    notes.append(f"{len(table):,} series, from {first} to {last}. The average is that of {AVERAGED[unit]} {unit}s.")
    scores = [{"orders": name} | run.score(margin)._asdict() for name, run in ({"forecaster": ours} | others).items()]
    return pandas.DataFrame(scores), notes


def _usable(table: pa.Table, series: pa.Table, horizon: int, notes: list[str]) -> pa.Table:
    is_usable = table["problem"].is_null().to_numpy() & pc.is_in(table["series_id"], series["series_id"]).to_numpy()
    is_usable &= ~table["is_stopped"].to_numpy()
    is_usable &= table["lead_time"].to_numpy() + table["review"].to_numpy() <= horizon
    if not is_usable.all():
        names = [name or "" for name in table["series_id"].filter(~is_usable).to_pylist()]
        notes.append(
            f"Left out: {counted(len(names), 'row')} of the stock, for {listed(names, EXAMPLES)}. "
            "`forecaster orders` says what is wrong with each."
        )
    if not is_usable.any():
        raise SourceError(f"No row of the stock can be used. {notes[-1]}")
    return table.filter(is_usable)


def _with_terms(table: pa.Table, series: pa.Table, trial: Trial, evening: Evening) -> "pandas.DataFrame":
    items = as_frame(table)
    if "store" in series.column_names:
        items["store"] = series["store"].to_numpy()
    for name in ("holding_cost", "shortage_cost"):
        if (cost := getattr(trial, name)) is not None:
            items[name] = items[name].mask(items[name].isna() & items.service_level.notna(), cost)
    return items.assign(**with_costs(items, evening.period.rhythm.days))


class Turns(NamedTuple):
    """Each is [n, period]."""

    arrivals: np.ndarray  # as in `Simulation`
    span: np.ndarray  # the periods until the following order is expected


def _turns(items: "pandas.DataFrame", delays: np.ndarray, evening: Evening, start: int, is_shut: np.ndarray) -> Turns:
    """A supplier's lines come together, with one of the delays of its record."""
    n, length = is_shut.shape
    turns = Turns(np.full((n, length), -1), np.zeros((n, length), int))
    before = evening._replace(as_of=evening.as_of_after(start))
    supplier = items.groupby("supplier", dropna=False).ngroup().to_numpy()
    drawn = np.random.default_rng(0).integers(DELAYS, size=(length, n))[:, supplier]
    next_turn = np.zeros(n, int)
    for t in range(length):
        order, arrival, next_arrival = scheduled_for(items, np.full(n, t), before, is_shut)
        is_ordering = (order == t) & (next_turn <= t)
        next_turn[is_ordering] = t + items.review[is_ordering]
        turns.arrivals[is_ordering, t] = np.maximum(arrival + delays[np.arange(n), drawn[t]], t)[is_ordering]
        turns.span[:, t] = np.maximum(next_arrival + delays[:, DELAYS // 2] - order, 1)
    return turns


def _as_arrays(items: "pandas.DataFrame", on_hand: "pandas.Series") -> Stock:
    items = items.assign(on_hand=on_hand).astype({"lead_time": np.int64, "review": np.int64})
    none = np.empty((len(items), 0))
    return Stock(**{name: items[name].to_numpy() if name in items else none for name in Stock._fields})


def _filled_in_proportion(quantity: np.ndarray, items: "pandas.DataFrame", is_whole: np.ndarray) -> np.ndarray:
    group, minimums = groups_and_minimums(items)
    for least, worth in minimums:
        growth = np.fmax(divide_or_zero(least, np.bincount(group, quantity * worth)[group]), 1)
        _, quantity = allowed_around(quantity * growth, items.pack.to_numpy(), items.min_order.to_numpy(), is_whole)
    return quantity


def _demand(truth: Snapshot, names: pa.Array, first: int) -> np.ndarray:
    """[len(names), period] from the period `first` to the last."""
    evening = truth.evening
    if first < evening.period.number(truth.sales_store.first_sale or 0):
        raise SettingsError(
            f"The backtest would need sales from {evening.period.to_date(first)}, before they begin. Use fewer periods."
        )
    reader = panel_reader(truth, first)
    demand = np.full((len(names), evening.last_known + 1 - first), np.nan)
    for lo, hi in truth.sales_store.ranges():
        if (named := reader.read(lo, hi, with_demand=True)) is not None and named.demand is not None:
            rows = pc.index_in(named.series["series_id"], names).fill_null(-1).to_numpy()
            demand[rows[rows >= 0]] = named.demand[rows >= 0, -demand.shape[1] :]
    return demand


def _moving_averages(demand: np.ndarray, window: int) -> np.ndarray:
    """Of the seen periods in each window. The first ends just before the backtest."""
    windows = np.lib.stride_tricks.sliding_window_view(demand, window, axis=1)
    return np.nansum(windows, axis=2) / (~np.isnan(windows)).sum(axis=2).clip(1)


def _our_orders(night: Snapshot, table: pa.Table, shelf: Simulation) -> np.ndarray:
    """For the shelves as they stand."""
    period = night.engine.period
    first = night.evening.first_period
    days = np.broadcast_to(period.dated(first + np.arange(shelf.due.shape[1])), shelf.due.shape)
    lots = shelf.on_shelf
    last_sellable = first - shelf.now + np.arange(lots.shape[1]) + shelf.stock.shelf_life[:, None] - 1
    is_dated = (lots > 0) & ~np.isnan(last_sellable)
    now = {
        "on_hand": pa.array(lots.sum(axis=1)),
        "due": list_column(days, shelf.due > 0),
        "due_quantities": list_column(shelf.due, shelf.due > 0),
        "expires": list_column(period.last_day(np.nan_to_num(last_sellable).astype(np.int64)), is_dated),
        "expiring": list_column(lots, is_dated),
        "is_stopped": ~shelf.is_ordering,
    }
    terms = {name: table[name] for name in ("series_id", "supplier", "has_terms", "delays", *NUMBERS)}
    stock = conformed(pa.table(terms | now), STORED)
    orders = orders_from(night, stock)
    return orders["quantity"].take(pc.index_in(table["series_id"], orders["series_id"])).fill_null(0).to_numpy()
