"""From a block's planes to the panel that the engine reads, in the periods that are forecast."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from forecaster.drivers.prices import changeovers
from forecaster.engine.demand import Certainty, make_panel, to_demand
from forecaster.engine.panel import Panel
from forecaster.numerics.arrays import divide_or_zero
from forecaster.numerics.hashing import text_hash
from forecaster.periods import WEEK, Period, weekday
from forecaster.sales.planes import PlaneReader, Planes, driver_names
from forecaster.sales.series import NOT_YET
from forecaster.sales.trading import CLOSED
from forecaster.warehouse.manifest import SalesStore

GROUPINGS = ("store", "product", "category")
USUAL_DAYS = 26 * WEEK
PRIOR_SALES = 2.0  # selling days' worth of belief that all weekdays are alike
LEAST_SEEN = 0.5  # the share of a period's open days that its demand can be worked out from


def groupings(sales_store: SalesStore) -> list[str]:
    """The describing columns that series learn from each other by. The last gives a series its group."""
    return [name for name in GROUPINGS if name in sales_store.describing]


def has_promo_sizes(sales_store: SalesStore, period: Period) -> bool:
    """Whether `promo` holds depths, counts or shares of a period, and not just 0 and 1."""
    return "promo" in sales_store.drivers and (sales_store.drivers["promo"] or period != sales_store.period)


@dataclass(frozen=True)
class NamedPanel:
    """A panel with the list of its series, in the same order."""

    series: pa.Table
    panel: Panel
    stockouts: np.ndarray | None  # [n, known]
    demand: np.ndarray | None  # [n, known] before absurd values are hidden; only when asked for
    events: np.ndarray | None  # [n, horizon] the position of each day's event in `event_names`, from 1
    event_names: list[str]
    changeovers: dict[int, float]
    share_left: np.ndarray  # [n] of the first period to come. Below 1 where days are added up, and some of it is over
    prices: np.ndarray | None  # [n, known + horizon] given or assumed, in the unit of the first day


@dataclass
class PanelReader(PlaneReader):
    changeovers: dict[int, float]  # by day, the factor by which all prices changed their unit

    def sample(self, below: int, with_demand: bool = False) -> NamedPanel | None:
        """The launched series in the first slots. Where nothing has sold yet, the others."""
        return self.read(0, below, True, with_demand) or self.read(0, below, False, with_demand)

    def read(self, lo: int, hi: int, launched_only: bool = False, with_demand: bool = False) -> NamedPanel | None:
        """The series in the slots from `lo` up to `hi`. None if there are none."""
        series = self.series(lo, hi, launched_only)
        if not len(series):
            return None
        planes = self.planes(series, lo, hi)
        if launched_only:
            self.changeovers = self.changeovers_in(planes)
        return self.panel(planes, with_demand)

    def changeovers_in(self, sample: Planes) -> dict[int, float]:
        """The sample finds them, and blocks are given them."""
        if "price" not in sample.drivers:
            return {}
        prices = sample.drivers["price"]
        is_promo = sample.drivers["promo"] > 0 if "promo" in sample.drivers else np.zeros(prices.shape, bool)
        return {int(self.days[t]): factor for t, factor in changeovers(prices, is_promo, sample.known).items()}

    def panel(self, planes: Planes, with_demand: bool = False) -> NamedPanel:
        """It uses up the planes."""
        series = planes.series
        sales = planes.sales
        launched = planes.launched
        silent = planes.silent
        known = planes.known
        self._undo_changeovers(planes.drivers)
        engine_names = driver_names(self.sales_store, self.country)
        drivers = {engine_names.get(name, name): plane for name, plane in planes.drivers.items()}
        if has_promo_sizes(self.sales_store, self.period):
            drivers["promo_size"] = drivers["promo"]
            drivers["promo"] = np.sign(drivers["promo"].clip(0))
        left = np.ones(len(series))
        if self.period != self.sales_store.period:
            sales, left = self._added_up(series, sales, launched, silent, drivers)
            drivers = summed_drivers(drivers, self._starts)
            launched = np.where(launched < NOT_YET, self.period.number(launched), NOT_YET)
            silent = np.zeros(sales.shape, bool)
            known = sales.shape[1]
        tried_opening = None if "open" in engine_names else drivers.pop("open", None)
        demand = None
        if with_demand:
            demand = sales.copy()
            to_demand(demand, launched, self.periods, silent, drivers)
        certainty = Certainty("promo" not in self.trading.varying, planes.price_planned_today)
        keys = series["_key"].to_numpy()
        panel = make_panel(
            self.period,
            keys,
            self.labels(series),
            launched,
            self.periods,
            self.retail_calendar,
            sales,
            silent,
            drivers,
            certainty,
        )
        if tried_opening is not None:
            panel.shut[tried_opening[:, known:] == 0] = True
        # The days past the horizon were read only to tell the eves of holidays.
        within = {name: getattr(panel, name)[:, : self.horizon] for name in ("shut", "unplanned", "unpriced")}
        stockouts = drivers["stockout"][:, :known] > 0 if "stockout" in drivers else None
        events = (
            np.nan_to_num(drivers["event"][:, known : known + self.horizon]).astype(int) if "event" in drivers else None
        )
        prices = drivers["price"][:, : known + self.horizon] if "price" in drivers else None
        panel = replace(panel, **within)
        event_names = self.sales_store.event_names
        return NamedPanel(series, panel, stockouts, demand, events, event_names, self.changeovers, left, prices)

    def _added_up(
        self,
        series: pa.Table,
        sales: np.ndarray,
        launched: np.ndarray,
        silent: np.ndarray,
        drivers: dict[str, np.ndarray],
    ) -> tuple[np.ndarray, np.ndarray]:
        """The demand by period, and the share that is left of the next. One that is not over is still to come."""
        is_shut = self._by_series(series, self.trading.gaps == CLOSED, False)
        if "open" in drivers:
            is_shut |= drivers["open"][:, : sales.shape[1]] == 0
        to_demand(sales, self.period.first_day(self.period.number(launched)), self.days, silent, drivers)
        sales[:, self.days[: sales.shape[1]] < (self.sales_store.first_sale or 0)] = np.nan
        known = self.last_known + 1 - self.periods[0]
        days_of_next = self.days[self._starts[known] : self._starts[known + 1]]
        left = share_left(np.where(is_shut & np.isnan(sales), 0.0, sales), self.days[: sales.shape[1]], days_of_next)
        return summed_demand(sales, is_shut, self._starts[: known + 1]), left

    @cached_property
    def _starts(self) -> np.ndarray:
        """Where each period begins among `days`, and where the last ends."""
        return self.period.first_day(np.append(self.periods, self.periods[-1] + 1)) - self.days[0]

    def _undo_changeovers(self, drivers: dict[str, np.ndarray]) -> None:
        """Put all prices in the unit of the first day."""
        for day, factor in self.changeovers.items() if "price" in drivers else ():
            drivers["price"][:, day - self.days[0] :] /= factor

    def labels(self, series: pa.Table) -> np.ndarray:
        labels = np.zeros((len(series), len(groupings(self.sales_store))), np.int64)
        for g, name in enumerate(groupings(self.sales_store)):
            coded = series[name].fill_null("").combine_chunks().dictionary_encode()
            labels[:, g] = np.array([text_hash(text or "") for text in coded.dictionary.to_pylist()])[
                coded.indices.to_numpy()
            ]
        return labels


def summed_demand(demand: np.ndarray, is_shut: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """[n, P] from demand [n, T] that is NaN where unseen. `starts` [P + 1] holds the periods' first columns.

    A shut day sold nothing. Any other unseen day, such as one out of stock, is taken to be like those that were seen.
    """
    if len(starts) < 2:
        return np.empty((len(demand), 0))

    def summed(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values[:, : starts[-1]], starts[:-1], axis=1, dtype=float)

    seen = summed(~np.isnan(demand))
    open_days = summed(~is_shut | ~np.isnan(demand))
    sold = summed(np.nan_to_num(demand))
    whole = sold * divide_or_zero(open_days, seen)
    is_counted = (sold == np.rint(sold)) & (whole != sold)  # counts stay whole numbers
    return np.where((seen > 0) & (seen >= LEAST_SEEN * open_days), np.where(is_counted, np.rint(whole), whole), np.nan)


def summed_drivers(drivers: dict[str, np.ndarray], starts: np.ndarray) -> dict[str, np.ndarray]:
    """Each [n, P], NaN where no day has a value. A period is open if any day is, and a flag becomes a share of days."""
    lengths = np.diff(starts)
    summed = {}
    for name, values in drivers.items():
        given = np.add.reduceat(~np.isnan(values), starts[:-1], axis=1, dtype=float)
        if name == "open":
            merged = np.fmax.reduceat(np.nan_to_num(values, nan=1.0), starts[:-1], axis=1)
        elif name in ("holiday", "event"):
            merged = np.fmax.reduceat(values, starts[:-1], axis=1)
        else:
            total = np.add.reduceat(np.nan_to_num(values), starts[:-1], axis=1, dtype=float)
            merged = total / (given.clip(1) if name == "price" or name.startswith("number:") else lengths)
        summed[name] = np.where(given > 0, merged, np.nan).astype(np.float32)
    summed.pop("stockout", None)
    return summed


def share_left(demand: np.ndarray, days: np.ndarray, days_of_period: np.ndarray) -> np.ndarray:
    """[n]: how much of a period's demand falls after the known `days` [T], going by each series' recent weekdays."""
    recent = demand[:, -USUAL_DAYS:]
    is_weekday = (weekday(days[-USUAL_DAYS:])[:, None] == np.arange(WEEK)).astype(float)
    typical = divide_or_zero(np.nansum(recent, axis=1), (recent > 0).sum(axis=1))
    prior = PRIOR_SALES / WEEK * np.where(typical > 0, typical, 1.0)[:, None]
    usual = (np.nan_to_num(recent) @ is_weekday + prior) / (~np.isnan(recent) @ is_weekday).clip(1)
    by_day = usual[:, weekday(days_of_period)]
    return by_day[:, days_of_period > days[-1]].sum(axis=1) / by_day.sum(axis=1)
