"""From sales as loaded to demand as the models see it. Every rule looks only backwards, at most LOOKBACK days."""

from dataclasses import dataclass

import numpy as np

from forecaster.drivers.design import build_design
from forecaster.drivers.prices import assume_promo_prices, end_offers
from forecaster.drivers.retail_calendar import RetailCalendar
from forecaster.engine.panel import Panel
from forecaster.numerics.kernels import inner_kernel, kernel
from forecaster.periods import WEEK, YEAR, Period

LOOKBACK = 190  # two spans of SPIKE_DAYS, and a margin: a spike is judged by days that were judged themselves
SPIKE_DAYS = 13 * WEEK
SPIKE = 4.0  # times the most that recent days sold
EXPLAINED_SPIKE = 30.0  # the same on a day with a promo, a holiday or an event
SECOND_SPIKE_DAYS = 2 * WEEK  # a second one this soon is taken for a real change
LEAST_SELLING_DAYS = 8  # among the recent ones. With fewer, nobody can say what is usual
LEAST_SPIKE = 12.5  # times the least that a recent day sold: 5 units after a run of single ones are no spike
FEAST_DRIFT = 3 * WEEK  # how far from a year apart two years' feasts can be
ROUNDING = 1e-9  # keeps a day that is exactly on the bar on the same side in any unit

# A weekday is idle once it has sold nothing for IDLE_WEEKS, or in all of a younger series' weeks.
IDLE_WEEKS = 12
LEAST_IDLE_WEEKS = 3
MOST_EMPTY = 0.3  # the share of other days that may have sold nothing
BY_CHANCE = 5e-3  # the most that the chance of such a run may be, going by those other days
CLOSED_WEEKS = 4  # running, after which a weekday that was closed is expected to be closed again


@kernel()
def hide_spikes(sales: np.ndarray, explained: np.ndarray) -> np.ndarray:
    """Make lone absurd values in sales [n, T] unseen, and return them, with 0 on other days."""
    hidden = np.zeros(sales.shape, np.float32)
    for s in range(len(sales)):
        last = -SECOND_SPIKE_DAYS - 1  # the day of the latest spike
        size = 0.0  # and what it sold
        least_ever = np.inf
        for y in sales[s]:
            least_ever = min(least_ever, y if y > 0 else np.inf)
        for t in range(sales.shape[1]):
            y = sales[s, t]
            if not y > LEAST_SPIKE * least_ever or (t - last <= SECOND_SPIKE_DAYS and y < SPIKE * size):
                continue
            bar = y / (EXPLAINED_SPIKE if explained[s, t] else SPIKE) * (1 - ROUNDING)
            selling = 0
            least = y
            for u in range(t - 1, max(t - SPIKE_DAYS, 0) - 1, -1):
                if sales[s, u] >= bar:
                    selling = 0
                    break
                if sales[s, u] > 0:
                    selling += 1
                    least = min(least, sales[s, u])
            if selling >= LEAST_SELLING_DAYS and y > LEAST_SPIKE * least:
                sales[s, t] = np.nan
                hidden[s, t] = y
                last = t
                size = y
    return hidden


def unexplained(spikes: np.ndarray) -> np.ndarray:
    """Of spikes [n, T], those with none about a year before or after. The others are peaks, and no errors."""
    left = spikes > 0
    rows, columns = np.divmod(np.flatnonzero(left), left.shape[1])
    cells = rows * (left.shape[1] + 2 * YEAR) + columns
    for direction in (-YEAR, YEAR):
        first, end = (np.searchsorted(cells, cells + direction + slack) for slack in (-FEAST_DRIFT, FEAST_DRIFT + 1))
        left[rows[first < end], columns[first < end]] = False
    return left


@kernel()
def hide_idle_weekdays(sales: np.ndarray) -> np.ndarray:
    """Make unseen the zeros of a weekday that never sells while the others do. Returns [n, WEEK] for the next week."""
    n, days = sales.shape
    idle = np.zeros((n, WEEK), np.bool_)
    seen = np.zeros(days + 1, np.int64)  # before each day, as is the next
    sold = np.zeros(days + 1, np.int64)
    for s in range(n):
        seen_so_far = sold_so_far = 0
        for t in range(days):
            seen[t + 1] = seen_so_far = seen_so_far + (sales[s, t] >= 0)
            sold[t + 1] = sold_so_far = sold_so_far + (sales[s, t] > 0)
        for weekday in range(WEEK):
            run = weeks = 0
            for t in range(weekday, days + WEEK, WEEK):
                now = min(t, days)
                first = max(now - IDLE_WEEKS * WEEK, 0)
                shut = _is_idle(run, weeks, seen[now] - seen[first], sold[now] - sold[first])
                if t >= days:
                    idle[s, t - days] = shut
                elif sales[s, t] >= 0:
                    is_zero = sales[s, t] == 0
                    run = (run + 1) * is_zero
                    weeks += 1
                    if shut & is_zero:
                        sales[s, t] = np.nan
    return idle


@inner_kernel()
def _is_idle(run: int, weeks: int, seen: int, sold: int) -> bool:
    """A weekday that sold nothing in the last `run` of its `weeks`. `seen` and `sold` count all recent days."""
    count = min(run, IDLE_WEEKS)
    empty = 1 - min(sold / (max(seen - count, 1) + 1), 1.0)
    is_long = (run >= IDLE_WEEKS) | ((run >= LEAST_IDLE_WEEKS) & (run == weeks))
    return is_long & (empty < MOST_EMPTY) and empty**count < BY_CHANCE


def closed_weekdays(closed: np.ndarray) -> np.ndarray:
    """From closed days [n, T]: next week's days [n, WEEK] that were closed week after week, in weeks that traded."""
    weeks = min(closed.shape[1] // WEEK, CLOSED_WEEKS)
    if weeks < 2:
        return np.zeros((len(closed), WEEK), bool)
    recent = closed[:, -WEEK * weeks :].reshape(len(closed), weeks, WEEK)
    return recent.all(axis=1) & ((~recent).any(axis=2).sum(axis=1) >= weeks - weeks // 4)[:, None]


def to_demand(
    sales: np.ndarray, launched: np.ndarray, days: np.ndarray, silent: np.ndarray, columns: dict[str, np.ndarray]
) -> np.ndarray:
    """Turn net sales [n, known] into demand in place: at least 0, and NaN where unseen. Returns the closed days."""
    known = sales.shape[1]
    closed = silent | (columns["open"][:, :known] == 0) if "open" in columns else silent
    np.maximum(sales, 0.0, out=sales)
    sales[closed | (days[:known] < launched[:, None])] = np.nan
    if "stockout" in columns:
        sales[columns["stockout"][:, :known] > 0] = np.nan
    return closed


@dataclass(frozen=True)
class Certainty:
    """What is known about the drivers, besides their values."""

    promo_starts: bool  # False where a promo only shows from its first sale on
    price_planned_today: np.ndarray  # [n] whether the price of the last known day came with an end date


def make_panel(
    period: Period,
    keys: np.ndarray,
    labels: np.ndarray,
    launched: np.ndarray,
    days: np.ndarray,
    retail_calendar: RetailCalendar,
    sales: np.ndarray,
    silent: np.ndarray,
    columns: dict[str, np.ndarray],
    certainty: Certainty,
) -> Panel:
    """`sales` [n, known] is net sales, NaN where unknown, and is overwritten. `silent` marks days with no feed.

    `columns` holds the drivers [n, len(days)], NaN where a day has no value, named as `build_design` expects.
    """
    n, known = sales.shape
    columns = dict(columns)
    closed = to_demand(sales, launched, days, silent, columns)
    explained = np.full(sales.shape, not period.is_day)  # a week or a month holds its feasts
    columns.pop("stockout", None)
    for name in {"promo", "holiday", "event"} & set(columns):
        explained |= columns[name][:, :known] > 0
    spikes = hide_spikes(sales, explained)
    weekdays = np.arange(len(days) - known) % WEEK
    shut = closed_weekdays(closed)[:, weekdays] & period.is_day
    if "open" in columns:
        shut = np.where(np.isnan(columns["open"][:, known:]), shut, columns["open"][:, known:] == 0)
    if period.is_day:
        shut |= hide_idle_weekdays(sales)[:, weekdays]
    unplanned = np.zeros(shut.shape, bool)
    for name in (name for name in columns if name == "price" or name.startswith("number:")):
        unplanned |= np.logical_and.accumulate(np.isnan(columns[name][:, known:])[:, ::-1], axis=1)[:, ::-1]
    unpriced = np.isnan(columns["price"][:, known:]) if "price" in columns else np.zeros(shut.shape, bool)
    if "price" in columns:
        on_promo = columns["promo"][:, known - 1] > 0 if "promo" in columns else False
        end_offers(columns["price"], known, certainty.price_planned_today | on_promo)
        if "promo" in columns:
            assume_promo_prices(columns["price"], columns["promo"], unpriced, known)
    design = build_design(period, days, retail_calendar, n, known, columns, certainty.promo_starts)
    unplanned |= np.isnan(design.numbers[:, :, known:]).any(axis=1)
    return Panel(keys, labels, launched, sales, design, shut, spikes, unplanned, unpriced)
