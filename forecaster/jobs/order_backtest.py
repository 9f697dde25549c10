"""What the orders would have come to in the past, beside ordering up to N periods of a moving average."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.config import Settings
from forecaster.errors import SettingsError, SourceError
from forecaster.jobs.studies import for_trial, loaded
from forecaster.night.output.ranges import list_column
from forecaster.night.specs import panel_reader
from forecaster.night.steps import run_night
from forecaster.periods import Unit, to_date
from forecaster.planning.orders.columns import STORED, TERMS
from forecaster.planning.orders.quantities import Stock
from forecaster.planning.orders.simulation import Simulation
from forecaster.planning.orders.stock import StockReader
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
        stock = _as_arrays(table, trial)
        if length < (least := int((stock.lead_time + stock.review).max())):
            raise SettingsError(f"The backtest needs at least {least} {unit}s: the longest lead time plus review.")
        averages = _moving_averages(demand, AVERAGED[unit])
        is_whole = ~(demand % 1 > 0).any(axis=1)
        span = stock.lead_time + stock.review
        stock = stock._replace(on_hand=np.ceil(span * averages[:, 0]))

        covers = {f"{cover:g} {unit}s of the average": cover + 0 * span for cover in trial.cover}
        covers = covers or {f"{times:g} × (lead time + review) of the average": times * span for times in COVERS}
        ours = Simulation(stock, demand[:, -length:])
        others = {name: Simulation(stock, demand[:, -length:]) for name in covers}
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
                other.run_period(other.up_to(covers[name] * averages[:, t], is_whole))
    first, last = (evening.period.to_date(number) for number in (start + 1, evening.last_known))
    notes.append(f"{len(table):,} series, from {first} to {last}. The average is that of {AVERAGED[unit]} {unit}s.")
    scores = [{"orders": name} | run.score()._asdict() for name, run in ({"forecaster": ours} | others).items()]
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


def _as_arrays(table: pa.Table, trial: Trial) -> Stock:
    numbers = {name: table[name].to_numpy() for name in Stock._fields if name in ("on_hand", *TERMS)}
    numbers |= {name: numbers[name].astype(np.int64) for name in ("lead_time", "review")}
    for name in ("holding_cost", "shortage_cost"):
        if (cost := getattr(trial, name)) is not None:
            numbers[name] = np.nan_to_num(numbers[name], nan=cost)
    none = np.empty((len(table), 0))
    return Stock(due=none, expired=none, **numbers)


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
    days = np.broadcast_to(
        night.engine.period.dated(night.evening.first_period + np.arange(shelf.due.shape[1])), shelf.due.shape
    )
    now = {
        "on_hand": pa.array(shelf.stock.on_hand),
        "due": list_column(days, shelf.due > 0),
        "due_quantities": list_column(shelf.due, shelf.due > 0),
    }
    terms = {name: table[name] for name in ("series_id", *TERMS)}
    stock = conformed(pa.table(terms | now), STORED)
    orders = orders_from(night, stock)
    return orders["quantity"].take(pc.index_in(table["series_id"], orders["series_id"])).fill_null(0).to_numpy()
