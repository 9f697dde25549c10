"""The calendar, said once: how days are numbered, how long the seasons are, and the bands and lead times of a horizon.

Inside the package a day is a whole number, counted from 1970-01-01. The DAGs import this file at every parse, so it
imports no numerical library.
"""

from datetime import date, datetime, timedelta
from typing import Any, NamedTuple, TypeVar

from forecaster.errors import SettingsError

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

LEAD_TIMES = (WEEK, 2 * WEEK, 4 * WEEK)
"""The spans, from the day after `as_of`, whose summed demand is published and calibrated."""


class Band(NamedTuple):
    """Days of the horizon that share their weights. It ends where the next one begins."""

    first: int  # in days after `as_of`
    scored: int  # its weights are earned by the forecasts that were made this many days ahead


BANDS = (Band(first=1, scored=1), Band(first=4, scored=7), Band(first=11, scored=18), Band(first=29, scored=42))

DayNumbers = TypeVar("DayNumbers", bound=Any)  # one day, or an array of them


def weekday(days: DayNumbers) -> DayNumbers:
    """Monday is 0."""
    return (days + WEEKDAY_OF_DAY_ZERO) % WEEK


def to_day(value: date | str) -> int:
    if isinstance(value, str):
        try:
            value = datetime.fromisoformat(value.strip())
        except ValueError:
            raise SettingsError(f"{value!r} is not a date. Write it as YYYY-MM-DD.") from None
    if isinstance(value, datetime):
        value = value.date()
    return (value - DAY_ZERO).days


def to_date(day: int) -> date:
    return DAY_ZERO + timedelta(days=int(day))


def date_before(day: int, days: int) -> date:
    """However many days are asked for, no earlier than a date can be."""
    return to_date(max(day - days, EARLIEST_DAY))
