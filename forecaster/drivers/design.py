"""Turn driver columns [n, T], NaN where a day has no value, into the terms of the regression."""

from calendar import SATURDAY, SUNDAY

import numpy as np

from forecaster.drivers.prices import HELD_DAYS, drop_changes_of_unit
from forecaster.drivers.retail_calendar import RetailCalendar
from forecaster.drivers.terms import EVENT_CODES, EVENTS, PRICE, PROMO, Design, Term, calendar_codes
from forecaster.numerics.kernels import kernel
from forecaster.periods import WEEK, Period, weekday

SHARE_DAYS = 26 * WEEK  # a flag with no plan is on for its share of these days
USUAL_PERIODS = {"day": 26 * WEEK, "week": 52, "month": 12}  # a price or a number counts against its mean over these
RECENT_DAYS = 8 * WEEK
PRICE_BOUNDS = (-1.0, 0.7)  # of the log of a price over the usual one
MOST_DEVIATIONS = 4.0
LEAST_DEVIATION = 1e-3  # as a share of the mean. Less may be the rounding of its square
SHARE_DEVIATION = 0.25  # of a number from 0 to 1. Its own would depend on how often it has been on lately
SIZE_STEPS = 64  # a promo's size is rounded, so that it does not depend on the day on which the sums began
PRICE_TERM = Term("price", 1, PRICE, 0.8)
AROUND_CODES = 5
DAYS_BEFORE = 2  # how many days before a holiday, an event or a shut day are told apart


def build_design(
    period: Period,
    days: np.ndarray,
    retail_calendar: RetailCalendar,
    n: int,
    known: int,
    columns: dict[str, np.ndarray],
    promo_phases: bool,
) -> Design:
    """The first `known` days are the past. `event` holds codes from 1, and `stockout` is no driver of demand."""
    flags: dict[Term, np.ndarray] = {}
    numbers: dict[Term, tuple[np.ndarray, np.ndarray]] = {}
    share_span = period.count(SHARE_DAYS)
    for name, values in sorted(columns.items()):
        if name == "promo":
            share = np.sign(values.clip(0)) if period.is_day else values.clip(0, 1)  # of the period's days
            numbers[Term(name, 1, PROMO, 0.5)] = _planned(share, known, share_span)
            phases = _promo_phase(numbers[Term(name, 1, PROMO, 0.5)][0])
            flags[Term("promo_phase", 5, PROMO, 0.1)] = (
                phases if promo_phases and period.is_day else np.zeros_like(phases)
            )
        elif name == "promo_size":
            numbers[Term(name, 1, PROMO, 0.3)] = _relative_size(values, share_span), np.zeros(n)
        elif name == "price":
            logs = np.log(values, out=np.full(values.shape, np.nan), where=values > 0, dtype=float)
            drop_changes_of_unit(logs, columns["promo"] > 0 if "promo" in columns else np.zeros(logs.shape, bool))
            numbers[PRICE_TERM] = _relative_price(logs, known, period), np.zeros(n)
        elif name == "holiday":
            flags[Term("around_holiday", 6, EVENTS, 0.2)] = around = _around(values > 0)
            if period.is_day:
                flags[Term("holiday_weekend", 1 + 2 * AROUND_CODES, EVENTS, 0.15)] = _on_weekends(around, days)
        elif name == "open":
            flags[Term("around_shut", 6, EVENTS, 0.1)] = _around(values == 0)
        elif name == "event":
            codes = np.nan_to_num(values).clip(0, EVENT_CODES - 1).astype(np.uint8)
            flags[Term("around_event", 6, EVENTS, 0.05)] = _around(codes > 0)
            flags[Term("event", EVENT_CODES, EVENTS, 0.2)] = codes
            flags[Term("event_eve", EVENT_CODES, EVENTS, 0.1, own=False)] = _shift(codes, -1)
            flags[Term("event_morrow", EVENT_CODES, EVENTS, 0.1, own=False)] = _shift(codes, 1)
        elif name.startswith("flag:"):
            numbers[Term(name, 1, EVENTS, 0.15)] = _planned(values, known, share_span)
        elif name.startswith("number:"):
            numbers[Term(name, 1, EVENTS, 0.05)] = _standardised(values.astype(np.float32), known, period), np.zeros(n)
    if "price" in columns:
        numbers |= _advertised(numbers[PRICE_TERM][0], columns)
    return Design(
        period,
        days,
        retail_calendar,
        tuple(flags),
        tuple(numbers),
        calendar_codes(period, days, retail_calendar),
        _stack(list(flags.values()), (n, 0, len(days)), np.uint8),
        _stack([values for values, _ in numbers.values()], (n, 0, len(days)), np.float32),
        _stack([usual for _, usual in numbers.values()], (n, 0), np.float64),
    )


def _advertised(price: np.ndarray, columns: dict[str, np.ndarray]) -> dict[Term, tuple[np.ndarray, np.ndarray]]:
    """A price cut works harder when it is shown. Any further driver from 0 to 1 may be a leaflet or a display."""
    return {
        Term(f"price with {name}", 1, PRICE, 0.4): (
            price.clip(max=0) * np.where((values > 0) & (values <= 1), values, 0),
            np.zeros(len(price)),
        )
        for name, values in sorted(columns.items())
        if name.startswith(("flag:", "number:"))
    }


def _stack(arrays: list[np.ndarray], empty: tuple[int, ...], dtype: type) -> np.ndarray:
    return np.stack(arrays, axis=1).astype(dtype, copy=False) if arrays else np.empty(empty, dtype)


def _shift(values: np.ndarray, by: int) -> np.ndarray:
    shifted = np.roll(values, by, axis=1)
    shifted[:, slice(by) if by > 0 else slice(by, None)] = 0
    return shifted


def _around(on: np.ndarray) -> np.ndarray:
    """1 on the day, 2 and 3 on the two days before, 4 and 5 on the two days after."""
    codes = np.zeros(on.shape, np.uint8)
    for code, by in ((5, 2), (3, -DAYS_BEFORE), (4, 1), (2, -1)):
        codes[_shift(on, by)] = code
    codes[on] = 1
    return codes


def _on_weekends(around: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The codes of `_around` for Saturdays, and further ones for Sundays.

    A holiday's eve is busy as a Saturday is. When it falls on a Saturday, it is not busy twice over.
    """
    on_sunday = np.where(around > 0, around + AROUND_CODES, 0)
    return np.select([weekday(days) == SATURDAY, weekday(days) == SUNDAY], [around, on_sunday]).astype(np.uint8)


@kernel()
def _relative_size(promos: np.ndarray, span: int) -> np.ndarray:
    """The log of each promo's depth or count, less that of the series' earlier ones. 0 on a day without one."""
    out = np.zeros(promos.shape, np.float32)
    for s in range(len(promos)):
        total = 0.0
        count = 0
        for t in range(promos.shape[1]):
            if t > span and promos[s, t - span - 1] > 0:
                total -= np.log(promos[s, t - span - 1])
                count -= 1
            if promos[s, t] > 0:
                total += np.log(promos[s, t])
                count += 1
                out[s, t] = np.rint((np.log(promos[s, t]) - total / count) * SIZE_STEPS) / SIZE_STEPS
    return out


def _planned(values: np.ndarray, known: int, span: int) -> tuple[np.ndarray, np.ndarray]:
    """A flag is off where it is not given, up to the series' last planned day. After that it is NaN: the usual."""
    filled = np.nan_to_num(values)
    unplanned = np.logical_and.accumulate(np.isnan(values[:, known:])[:, ::-1], axis=1)[:, ::-1]
    filled[:, known:][unplanned] = np.nan
    return filled, filled[:, max(known - span, 0) : known].mean(axis=1, dtype=float)


@kernel()
def _promo_phase(on: np.ndarray) -> np.ndarray:
    """1 on a promo's first two days, 2 in its second week, 3 later on, and 4 on the three days after it."""
    codes = np.zeros(on.shape, np.uint8)
    for s in range(len(on)):
        running = 0
        since = 99
        for t in range(on.shape[1]):
            running, since = (running + 1, 0) if on[s, t] > 0 else (0, since + 1)
            if running:
                codes[s, t] = 1 if running <= 2 else 0 if running <= WEEK else 2 if running <= 2 * WEEK else 3
            elif since <= 3 and on[s, t] == 0:
                codes[s, t] = 4
    return codes


def _relative_price(logs: np.ndarray, known: int, period: Period) -> np.ndarray:
    """A price holds until the next. On the days to come it holds for good."""
    columns = np.arange(logs.shape[1])
    given_on = np.maximum.accumulate(np.where(np.isnan(logs), 0, columns), axis=1)
    held = np.take_along_axis(logs, given_on, axis=1).astype(np.float32)
    held[np.minimum(columns, known) - given_on > period.count(HELD_DAYS)] = np.nan
    return np.nan_to_num(held - _usual(logs, known, USUAL_PERIODS[period.unit])).clip(*PRICE_BOUNDS)


def _standardised(values: np.ndarray, known: int, period: Period) -> np.ndarray:
    """In standard deviations from the usual. A day with no value is like the weeks before it."""
    span = USUAL_PERIODS[period.unit]
    usual = _usual(values, known, span)
    distance = np.where(np.isnan(values), _usual(values, known, period.count(RECENT_DAYS)), values) - usual
    is_outside = (values < 0) | (values > 1)
    is_a_share = ~is_outside & ~(_usual(is_outside, known, span) > 0)
    variance = np.maximum(_usual(values**2, known, span) - usual**2, (LEAST_DEVIATION * usual) ** 2)
    deviation = np.where(is_a_share, SHARE_DEVIATION, np.sqrt(variance))
    scores = np.divide(distance, deviation, out=np.sign(distance) * MOST_DEVIATIONS, where=deviation > 0)
    return np.nan_to_num(scores).clip(-MOST_DEVIATIONS, MOST_DEVIATIONS)


def _usual(values: np.ndarray, known: int, span: int) -> np.ndarray:
    """[n, T]: the mean of the `span` days before each, or NaN.

    The days to come all have that of the first, or a higher price this week would sell more in the next.
    """
    return _running_mean(values.astype(np.float32), known, span)


@kernel(error_model="numpy")
def _running_mean(values: np.ndarray, known: int, span: int) -> np.ndarray:
    """Double precision adds single precision up exactly, so it does not matter on which day the sums began."""
    means = np.empty(values.shape)
    for s in range(len(values)):
        total = 0.0
        count = 0
        for t in range(values.shape[1]):
            means[s, t] = total / count
            if t < known and not np.isnan(values[s, t]):
                total += values[s, t]
                count += 1
            if span <= t < known and not np.isnan(values[s, t - span]):
                total -= values[s, t - span]
                count -= 1
    return means
