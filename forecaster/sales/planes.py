"""Some series' sales and drivers as they were loaded, in dense arrays: the stage between stored rows and a panel.

Shapes: n series, and T of the periods that the sales come by, of which the first are known.

Such a feed shows a promo only on days that sold. Taken as off on all the others, any promo would seem to sell.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.drivers.design import DAYS_BEFORE
from forecaster.drivers.retail_calendar import RetailCalendar
from forecaster.engine.demand import LOOKBACK
from forecaster.engine.pooled.parameters import POOLING_LAG
from forecaster.periods import WEEK, Period
from forecaster.sales.rows import EVERY_SERIES, Rows, days_of, read_rows
from forecaster.sales.series import NOT_YET, known_on, read_series, stores
from forecaster.sales.trading import Trading, read_trading
from forecaster.sources.columns.extras import DRIVERS
from forecaster.warehouse.manifest import SalesStore, of_kind
from forecaster.warehouse.storage.storage import Storage

GOLDEN_RATIO = 0.6180339887  # its multiples spread most evenly between 0 and 1
CARRIED_DAYS = 16 * WEEK  # a flag is taken to last this long at most, without a sale to confirm it


class PlanRows(NamedTuple):
    """A plan that is tried out, and not stored."""

    names: pa.Array  # that `rows.series` counts in. EVERY_SERIES may be among them
    rows: Rows
    on_top: bool  # of the stored plan. Otherwise it takes its place


class History(NamedTuple):
    sales: np.ndarray  # [n, known]
    drivers: dict[str, np.ndarray]  # each [n, known]
    launched: np.ndarray  # [n]

    @classmethod
    def joined(cls, parts: list["History"]) -> "History":
        drivers = {name: np.concatenate([part.drivers[name] for part in parts]) for name in parts[0].drivers}
        return cls(np.concatenate([part.sales for part in parts]), drivers, np.concatenate([p.launched for p in parts]))

    def take(self, rows: np.ndarray) -> "History":
        return History(
            self.sales[rows], {name: plane[rows] for name, plane in self.drivers.items()}, self.launched[rows]
        )


@dataclass(frozen=True)
class Planes:
    series: pa.Table
    sales: np.ndarray  # [n, known] net sales, NaN where unknown
    drivers: dict[str, np.ndarray]  # each [n, T], NaN where a day has no value
    launched: np.ndarray  # [n] the period of the first sale
    silent: np.ndarray  # [n, known] days on which its store had no feed
    price_planned_today: np.ndarray  # [n] as in `Certainty`

    @property
    def known(self) -> int:
        return self.sales.shape[1]

    def take(self, rows: np.ndarray) -> "Planes":
        """A copy."""
        drivers = {name: plane[rows] for name, plane in self.drivers.items()}
        by_series = (self.launched[rows], self.silent[rows], self.price_planned_today[rows])
        return Planes(self.series.take(rows), self.sales[rows], drivers, *by_series)

    def history(self) -> History:
        drivers = {name: plane[:, : self.known] for name, plane in self.drivers.items()}
        return History(np.where(self.silent, np.nan, self.sales), drivers, self.launched)


def inherit(
    planes: Planes, rows: np.ndarray, earlier: History, days: np.ndarray, first_days: np.ndarray, factors: np.ndarray
) -> None:
    """Give some series the history of those that they succeed, in place. That may go back further than `days`.

    Before its first day a successor has its predecessor's days. From then on it has its own, with whatever the
    predecessor still sells.
    """
    known = planes.known
    is_before = days[:known] < first_days[:, None]
    old = _scaled(earlier.sales[:, -known:], days[:known], factors)
    own = planes.sales[rows]
    planes.sales[rows] = np.where(is_before, old + np.nan_to_num(own), own + np.nan_to_num(old))
    planes.silent[rows] &= ~is_before
    planes.launched[rows] = np.minimum(planes.launched[rows], earlier.launched)
    own_prices = _regular_prices(planes.drivers)[rows] if "price" in planes.drivers else None
    for name, plane in planes.drivers.items():
        values = earlier.drivers[name][:, -known:]
        if name == "price" and own_prices is not None:
            values = values * _price_ratio(
                np.where(is_before, _regular_prices(earlier.drivers)[:, -known:], np.nan), own_prices
            )
        plane[rows, :known] = np.where(is_before, values, plane[rows, :known])


def _scaled(sales: np.ndarray, days: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Counts stay whole. A day is rounded up or down by its date, evenly, so that the mean is kept."""
    scaled = sales * factors[:, None]
    is_count = ~(sales % 1 > 0).any(axis=1, keepdims=True)
    return np.where(is_count, np.floor(scaled + days * GOLDEN_RATIO % 1), scaled)


def _regular_prices(drivers: dict[str, np.ndarray]) -> np.ndarray:
    return np.where(drivers["promo"] > 0, np.nan, drivers["price"]) if "promo" in drivers else drivers["price"]


def _price_ratio(old: np.ndarray, own: np.ndarray) -> np.ndarray:
    """[n, 1]: a successor's first regular price over its predecessor's last. That step is no change of price."""
    rows = np.arange(len(old))
    last = old[rows, -1 - (old[:, ::-1] > 0).argmax(axis=1)]
    first = own[rows, (own > 0).argmax(axis=1)]
    return np.where((first > 0) & (last > 0), first / np.where(last > 0, last, 1), 1)[:, None]


def is_carried(driver: str) -> bool:
    """Promos and other flags last for a while. A holiday or an event is one day's, and a price holds anyway."""
    return driver == "promo" or driver.startswith("flag:")


def carried_forward(values: np.ndarray, absent: np.ndarray) -> np.ndarray:
    """Values [n, T] as each series' latest row had them.

    Each sale then counts together with the days up to the next, so a flag that does nothing shows no effect.
    """
    days = np.arange(values.shape[1], dtype=np.int32)
    latest = np.maximum.accumulate(np.where(absent, 0, days), axis=1)
    return np.where(days - latest <= CARRIED_DAYS, np.take_along_axis(values, latest, axis=1), np.nan)


def driver_names(sales_store: SalesStore, country: str | None) -> dict[str, str]:
    """The engine's name for each driver."""
    drivers = sales_store.drivers | dict.fromkeys(("holiday", "event") if country else (), False)
    return {n: n if n in DRIVERS else f"{'number' if wide else 'flag'}:{n}" for n, wide in drivers.items()}


@dataclass
class PlaneReader:
    """Reads blocks as they were known on `as_of`, far enough back for a state that starts on `start`."""

    storage: Storage
    sales_store: SalesStore
    as_of: int
    period: Period  # of the panels
    start: int  # that period's number
    horizon: int
    missing: str
    retail_calendar: RetailCalendar

    @property
    def country(self) -> str | None:
        return self.retail_calendar.country

    @cached_property
    def trading(self) -> Trading:
        return read_trading(self.storage, self.sales_store, self.as_of)

    @property
    def last_known(self) -> int:
        """The number of the panels' last period with sales."""
        return self.period.last_known(self.as_of, self.sales_store.period)

    @cached_property
    def periods(self) -> np.ndarray:
        """The numbers of the panels' columns."""
        period = self.period
        furthest = self.start - period.count(POOLING_LAG) - period.rhythm.fit_span - LOOKBACK
        first = max(furthest, min(period.number(self.sales_store.first_sale or 0), self.last_known))
        return np.arange(first, self.last_known + self.horizon + DAYS_BEFORE + 1)

    @cached_property
    def days(self) -> np.ndarray:
        """The same span in the periods that the sales come by."""
        if self.period == self.sales_store.period:
            return self.periods
        return np.arange(self.period.first_day(self.periods[0]), self.period.first_day(self.periods[-1] + 1))

    def series(self, lo: int, hi: int, launched_only: bool = False) -> pa.Table:
        series = read_series(self.storage, self.sales_store, lo, hi)
        launched = days_of(series["first_sale"], NOT_YET) <= self.as_of
        return (series.filter(launched) if launched_only else known_on(series, self.as_of)).combine_chunks()

    def planes(self, series: pa.Table, lo: int, hi: int, trial: PlanRows | None = None) -> Planes:
        """Of some series that lie in those slots."""
        names = series["series_id"].combine_chunks()
        known = self.trading.last + 1 - self.days[0]
        sales = np.full((len(series), known), 0.0 if self.missing == "zero" else np.nan)
        drivers = self._planes("sales", lo, hi, names, sales)
        plans = self._plans(lo, hi, names)
        if trial:
            self._try_out(trial, names, plans, drivers, known)
        self._complete(drivers, plans, self._of_absent_days(series, drivers, sales == 0), known)
        launched = days_of(series["first_sale"], NOT_YET).astype(np.int64)
        launched = np.where(launched < NOT_YET, self.sales_store.period.number(launched), NOT_YET)
        silent = self._by_series(series, self.trading.gaps > 0, False)
        planned_today = ~np.isnan(plans["price"][:, known - 1]) if "price" in plans else np.zeros(len(series), bool)
        return Planes(series, sales, drivers, launched, silent, planned_today)

    def trial_planes(self, trial: PlanRows, names: pa.Array) -> dict[str, np.ndarray]:
        """Each of its drivers [len(names), days], NaN on the known days and where it says nothing."""
        rows = trial.rows
        column = self.sales_store.period.number(rows.day) - self.days[0]
        is_ahead = (self.trading.last - self.days[0] < column) & (column < len(self.days))
        row = pc.index_in(trial.names, names).fill_null(-1).to_numpy()[rows.series]
        is_for_all = pc.equal(trial.names, EVERY_SERIES).to_numpy(zero_copy_only=False)[rows.series]
        planes = {}
        for name, values in rows.drivers.items():
            plane = planes[name] = np.full((len(names), len(self.days)), np.nan, np.float32)
            plane[:, column[is_ahead & is_for_all]] = values[is_ahead & is_for_all]
            is_own = is_ahead & (row >= 0) & ~np.isnan(values)
            plane[row[is_own], column[is_own]] = values[is_own]
        return planes

    def _complete(
        self, drivers: dict[str, np.ndarray], plans: dict[str, np.ndarray], inferred: dict[str, np.ndarray], known: int
    ) -> None:
        """Add to the source's own drivers, in place. A plan fills their gaps, and on days to come it overrules them."""
        for name, plan in plans.items():
            _fill_gaps(drivers[name], plan)
            np.copyto(drivers[name][:, known:], plan[:, known:], where=~np.isnan(plan[:, known:]))
        for name, values in inferred.items():
            _fill_gaps(drivers[name][:, :known], values)
        if self.country:
            codes = np.zeros((1, len(self.days)), np.float32)
            loaded_by = self.sales_store.period
            span = loaded_by.first_day(int(self.days[0])), loaded_by.last_day(int(self.days[-1]))
            for day, name in self.retail_calendar.public_holidays(*span).items():
                if name in self.sales_store.event_names:
                    codes[0, loaded_by.number(day) - self.days[0]] = self.sales_store.event_names.index(name) + 1
            np.fmax(drivers["holiday"], codes > 0, out=drivers["holiday"])
            _fill_gaps(drivers["event"], codes)

    def _planes(
        self, kind: str, lo: int, hi: int, names: pa.Array, sales: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """Each driver [len(names), days] from one kind of rows, NaN where they have none. It also fills in `sales`."""
        shape = (len(names), len(self.days))
        planes = {name: np.full(shape, np.nan, np.float32) for name in driver_names(self.sales_store, self.country)}
        number = self.sales_store.period.number
        for file in of_kind(self.sales_store.files, kind, lo, hi):
            if number(file.last) < self.days[0] or number(file.first) > self.days[-1]:
                continue
            rows = read_rows(self.storage, file, names, self.sales_store.event_names)
            if self.trading.only_what_sold and file.last > self.as_of:  # a later row that sold is no plan
                rows = rows.pick((rows.day <= self.as_of) | np.isnan(rows.sales))
            if sales is not None:
                sold, cells = self._cells(rows.pick(rows.reported), sales.shape[1])
                sales.reshape(-1)[cells] = sold.sales
            if drivers := planes.keys() & rows.drivers.keys():
                rows, cells = self._cells(rows, len(self.days))
                for name in drivers:
                    planes[name].reshape(-1)[cells] = rows.drivers[name]
        return planes

    def _cells(self, rows: Rows, width: int) -> tuple[Rows, np.ndarray]:
        """Those of the rows that lie in a plane of so many days, and their positions once it is flattened."""
        period = self.sales_store.period
        column = (rows.day if period.is_day else period.number(rows.day)) - int(self.days[0])
        is_inside = (column >= 0) & (column < width)
        rows = rows.pick(is_inside)
        return rows, rows.series * np.intp(width) + column[is_inside]

    def _plans(self, lo: int, hi: int, names: pa.Array) -> dict[str, np.ndarray]:
        """A series' own plan, and where that says nothing, the plan for every series."""
        plans: dict[str, np.ndarray] = {}
        for kind, listed in (("plan", names), ("calendar", pa.array([EVERY_SERIES]))):
            if of_kind(self.sales_store.files, kind, lo, hi):
                for name, plane in self._planes(kind, lo, hi, listed).items():
                    _fill_gaps(plans.setdefault(name, plane), plane)
        return plans

    def _try_out(
        self, trial: PlanRows, names: pa.Array, plans: dict[str, np.ndarray], drivers: dict[str, np.ndarray], known: int
    ) -> None:
        """Change the stored plans' days to come, in place."""
        for plane in () if trial.on_top else plans.values():
            plane[:, known:] = np.nan
        for name, plane in self.trial_planes(trial, names).items():
            if name in drivers:
                _fill_gaps(plane, plans.get(name, plane))
                plans[name] = plane
            elif name == "open":  # a closure needs no past to learn from
                drivers[name] = plane

    def _of_absent_days(
        self, series: pa.Table, columns: dict[str, np.ndarray], absent: np.ndarray
    ) -> dict[str, np.ndarray]:
        """What the source's rows suggest for the known days without one. Empty unless it lists only what sold."""
        engine_names = driver_names(self.sales_store, self.country)
        known = absent.shape[1]
        inferred = {name: self._by_series(series, plane, np.nan) for name, plane in self.trading.store_wide.items()}
        for name in self.trading.varying:
            if is_carried(engine_names[name]):
                inferred[name] = carried_forward(columns[name][:, :known], absent)
        return {name: np.where(absent, values, np.nan) for name, values in inferred.items()}

    def _by_series(self, series: pa.Table, by_store: np.ndarray, blank: float) -> np.ndarray:
        """An array of the trading table, for each series' store and the known days."""
        names, row = stores(series)
        trading = self.trading
        position = {name: i for i, name in enumerate(trading.stores)}
        chosen = by_store[[position.get(name, -1) for name in names]]
        before = trading.first - self.days[0]
        return np.pad(chosen, ((0, 0), (max(before, 0), 0)), constant_values=blank)[:, max(-before, 0) :][row]


def _fill_gaps(plane: np.ndarray, values: np.ndarray) -> None:
    np.copyto(plane, values, where=np.isnan(plane))
