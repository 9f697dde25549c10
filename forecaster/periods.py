"""The calendar, said once: how days, weeks and months are numbered, and the seasons, bands and lead times of each.

Inside the package a day is a whole number, counted from 1970-01-01. The DAGs import this file at every parse, so it
imports no numerical library until months are counted.
"""

from calendar import MONDAY
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any, Literal, NamedTuple, TypeVar

from forecaster.errors import SettingsError
from forecaster.text.messages import shown

DAY_ZERO = date(1970, 1, 1)
DAY_ZERO_SQL = f"DATE '{DAY_ZERO}'"
DAY_SQL = f"(date - {DAY_ZERO_SQL})"  # the number of the day in the column `date`
WEEKDAY_OF_DAY_ZERO = DAY_ZERO.weekday()
EARLIEST_DAY = -700_000  # in the first century: Python's dates begin soon before it

WEEK = 7
WEEKS_IN_YEAR = 52
YEAR = 365
LEAP_YEAR = 366
MEAN_YEAR = 365.2425
MONTHS_IN_YEAR = 12
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
LAST_DAY = -1  # as a period's `label`

Unit = Literal["day", "week", "month"]
DayNumbers = TypeVar("DayNumbers", bound=Any)  # one day, or an array of them


class Band(NamedTuple):
    """Periods of the horizon that share their weights. It ends where the next one begins."""

    first: int  # in periods after `as_of`
    scored: int  # its weights are earned by the forecasts that were made this many periods ahead


class Rhythm(NamedTuple):
    """What differs between days, weeks and months. Spans are in periods, unless their names say otherwise."""

    adjective: str
    days: float  # the mean length of one
    cycle: int  # the short season. Only days have one
    year: int  # the long season
    fit_span: int  # how far back a fit sees
    pooled_fit_every: int  # between two fits of what is learned across series
    logged: int  # how long base forecasts are kept for tuning
    bands: tuple[Band, ...]
    lead_times: tuple[int, ...]  # whose sums are calibrated, and published by default
    horizon: int  # by default
    warm_up_days: int  # by default


RHYTHMS: dict[Unit, Rhythm] = {
    "day": Rhythm(
        adjective="daily",
        days=1,
        cycle=WEEK,
        year=YEAR,
        fit_span=(3 * WEEKS_IN_YEAR + 2) * WEEK,  # to the days to come as they were three years ago
        pooled_fit_every=4 * WEEK,
        logged=32 * WEEK,
        bands=(Band(first=1, scored=1), Band(first=4, scored=7), Band(first=11, scored=18), Band(first=29, scored=42)),
        lead_times=(WEEK, 2 * WEEK, 4 * WEEK),
        horizon=4 * WEEK,
        warm_up_days=16 * WEEK,
    ),
    "week": Rhythm(
        adjective="weekly",
        days=WEEK,
        cycle=1,
        year=WEEKS_IN_YEAR,
        fit_span=5 * WEEKS_IN_YEAR + 2,
        pooled_fit_every=13,
        logged=WEEKS_IN_YEAR,
        bands=(Band(first=1, scored=1), Band(first=2, scored=3), Band(first=5, scored=8), Band(first=14, scored=18)),
        lead_times=(2, 4, 8),
        horizon=13,
        warm_up_days=2 * WEEKS_IN_YEAR * WEEK,
    ),
    "month": Rhythm(
        adjective="monthly",
        days=MEAN_YEAR / MONTHS_IN_YEAR,
        cycle=1,
        year=MONTHS_IN_YEAR,
        fit_span=8 * MONTHS_IN_YEAR,
        pooled_fit_every=3,
        logged=3 * MONTHS_IN_YEAR,
        bands=(Band(first=1, scored=1), Band(first=2, scored=2), Band(first=4, scored=6)),
        lead_times=(2, 3, 6),
        horizon=MONTHS_IN_YEAR,
        warm_up_days=2 * YEAR,
    ),
}


@dataclass(frozen=True)
class Period:
    """What sales are counted by. Periods are numbered in a row, and a day's number is its own."""

    unit: Unit = "day"
    weekday: int = MONDAY  # on which a week starts
    label: int = 0  # its date in the tables: this many days after its first, or its LAST_DAY

    @property
    def rhythm(self) -> Rhythm:
        return RHYTHMS[self.unit]

    @property
    def is_day(self) -> bool:
        return self.unit == "day"

    def count(self, days: int) -> int:
        """About how many periods a span of days is. Any span is at least one."""
        return max(round(days / self.rhythm.days), min(days, 1))

    def number(self, days: DayNumbers) -> DayNumbers:
        """Of the period that each day is in."""
        if self.unit == "month":
            return _recounted(days, "D", "M")
        return days if self.is_day else (days + WEEKDAY_OF_DAY_ZERO - self.weekday) // WEEK

    def first_day(self, numbers: DayNumbers) -> DayNumbers:
        if self.unit == "month":
            return _recounted(numbers, "M", "D")
        return numbers if self.is_day else numbers * WEEK - WEEKDAY_OF_DAY_ZERO + self.weekday

    def last_day(self, numbers: DayNumbers) -> DayNumbers:
        return self.first_day(numbers + 1) - 1

    def middle_day(self, numbers: DayNumbers) -> DayNumbers:
        return (self.first_day(numbers) + self.last_day(numbers)) // 2

    def dated(self, numbers: DayNumbers) -> DayNumbers:
        """The day that stands for each period in the tables."""
        return self.last_day(numbers) if self.label == LAST_DAY else self.first_day(numbers) + self.label

    def to_date(self, number: int) -> date:
        return to_date(self.dated(number))

    def last_ended(self, day: DayNumbers) -> DayNumbers:
        """The number of the last period that is over at the end of `day`."""
        return self.number(day + 1) - 1

    def last_known(self, as_of: int, loaded_by: "Period") -> int:
        """The number of the last period whose sales are all known, where they come by the period `loaded_by`."""
        return self.last_ended(loaded_by.last_day(loaded_by.number(as_of)))

    def dated_sql(self, day: str, later: str = "0") -> str:
        """SQL for the date of the period that is `later` periods after the one that the date `day` is in."""
        if self.is_day:
            return f"({day} + {later})"
        if self.unit == "week":
            first = f"{day} - ((isodow({day}) + {WEEK - 1 - self.weekday}) % {WEEK} - {WEEK} * {later})::INTEGER"
            return f"({first} + {self.label % WEEK})"
        first = f"(date_trunc('month', {day}) + to_months({later}))::DATE"
        return f"last_day({first})" if self.label == LAST_DAY else f"({first} + {self.label})"

    def __str__(self) -> str:
        if self.is_day:
            return "daily"
        which = {0: "first", LAST_DAY: "last"}.get(self.label)
        start = f" from {WEEKDAYS[self.weekday].capitalize()}" if self.unit == "week" else ""
        dated = f"their {which} day" if which else f"their day {self.label + 1}"
        return f"{self.rhythm.adjective}, in {self.unit}s{start} that are dated by {dated}"


DAILY = Period()


def _recounted(counts: Any, unit: str, new_unit: str) -> Any:
    import numpy as np

    recounted = np.asarray(counts).astype(f"datetime64[{unit}]").astype(f"datetime64[{new_unit}]").astype(np.int64)
    return recounted if recounted.ndim else int(recounted)


def weekday(days: DayNumbers) -> DayNumbers:
    """Monday is 0."""
    return (days + WEEKDAY_OF_DAY_ZERO) % WEEK


def to_day(value: date | str) -> int:
    if isinstance(value, str):
        try:
            value = datetime.fromisoformat(value.strip())
        except ValueError:
            raise SettingsError(f"{shown(value)} is not a date. Write it as YYYY-MM-DD.") from None
    if isinstance(value, datetime):
        value = value.date()
    return (value - DAY_ZERO).days


def to_date(day: int) -> date:
    return DAY_ZERO + timedelta(days=int(day))


def date_before(day: int, days: int) -> date:
    """However many days are asked for, no earlier than a date can be."""
    return to_date(max(day - days, EARLIEST_DAY))


class Evening(NamedTuple):
    """Where the known sales end."""

    as_of: int
    period: Period  # that is forecast by
    loaded_by: Period

    @property
    def last_day(self) -> int:
        return self.loaded_by.last_day(self.loaded_by.number(self.as_of))

    @property
    def last_known(self) -> int:
        """`as_of` as the engine counts: the number of the last period whose sales are all known."""
        return self.period.last_known(self.as_of, self.loaded_by)

    @property
    def first_period(self) -> int:
        return self.last_known + 1

    def as_of_after(self, number: int) -> int:
        """The first `as_of` on which that period is known."""
        return self.period.dated(number) if self.period == self.loaded_by else self.period.last_day(number)
