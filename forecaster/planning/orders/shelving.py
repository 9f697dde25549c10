"""From a block's stock rows and saved demand to the shelves that orders are worked out for."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.numerics.arrays import take_rows
from forecaster.periods import YEAR, Evening, to_date
from forecaster.planning.demand import IDLE_DAYS, SavedDemand
from forecaster.planning.orders.age import RecentSales, doubt_stale_stock, roll_forward
from forecaster.planning.orders.reading.lines import doubt
from forecaster.planning.orders.reading.stock import LATELY_DAYS
from forecaster.planning.orders.schedule import scheduled_for
from forecaster.planning.orders.shelf import DELAYS, Stock
from forecaster.planning.orders.stored import YEARLY_HOLDING, as_frame, delays_in, with_costs
from forecaster.uncertainty.distribution import Demand
from forecaster.warehouse.schemas import NO_ROW

FADED = 0.25  # of what a series sold before it stopped. A forecast above that has a reason, such as its season


@dataclass(frozen=True)
class Shelving:
    stock: pa.Table  # the stored table, or a shard's part of it
    evening: Evening

    def of(self, series: pa.Table, saved: SavedDemand) -> tuple[pd.DataFrame, Stock, Demand]:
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
        items["is_idle"] = saved.lately.idle * self.evening.period.rhythm.days >= IDLE_DAYS
        # It has stopped selling, and the forecast is only what the models have not yet forgotten.
        items["has_faded"] = items.is_idle & (saved.demand.mean.max(axis=1) < FADED * saved.lately.former_rate)
        items["is_held"] = items.is_stopped | items.has_faded | (items.order > items.today)
        items["sold_lately"] = recent.after(pd.Series(self.evening.last_day - LATELY_DAYS, items.index))
        # A supplier sends no half roll, even if one was once sold.
        is_bought = items[["supplier", "unit_cost", "shelf_life"]].notna().any(axis=1).to_numpy()
        demand_is_whole = demand.units.whole | (is_bought & (saved.demand.units.least >= 1))
        items["step"] = items.pack.mask(items.pack.isna() & demand_is_whole, 1.0)
        own = np.flatnonzero(items.problem.isna())
        demand = take_rows(demand, own)
        return items, self._shelves(stock.take(own), items.iloc[own], delays[own], demand.mean), demand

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
        numbers["pack"] = items.step.to_numpy()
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
