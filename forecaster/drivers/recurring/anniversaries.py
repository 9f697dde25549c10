"""The ways in which a day can come round again. Each is a clock, which strikes once a year."""

from datetime import date
from functools import cache
from typing import NamedTuple

import numpy as np

from forecaster.drivers.retail_calendar import LAST, Occasion, RetailCalendar, nth_weekday
from forecaster.numerics.hashing import text_hash
from forecaster.periods import WEEK, to_date, to_day

NO_DAY = -(2**30)
BY_DATE, BY_WEEKDAY, FIXED_FEAST, MOVING_FEAST = range(4)
# The log odds, before any other year has been looked at, that a catalogue's peak comes back by a clock.
DATE_ODDS = 0.0
WEEKDAY_ODDS = -2.0  # several of these rules fit any one day
LOCAL_FEAST_ODDS = 1.5
FOREIGN_FEAST_ODDS = -1.5
SEQUEL_DAYS = 2  # a holiday that is always this near a feast, as Easter Monday is, gets no clock of its own
ORDINALS = {1: "first", 2: "second", 3: "third", 4: "fourth", LAST: "last"}
DAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
MONTH_NAMES = (
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
)  # fmt: skip
SAME_DATES = "Same dates each year"
OUT_OF_SEASON = "Out of season"


class Clocks(NamedTuple):
    days: np.ndarray  # [clock, year] on which each strikes, rising, then NO_DAY
    kind: np.ndarray  # [clock]
    odds: np.ndarray  # [clock]
    name: np.ndarray  # [clock] from `name_code`
    # Every strike of every clock, in the order of the days.
    strike_day: np.ndarray
    strike_clock: np.ndarray


def name_code(name: str) -> int:
    """A number that stands for a name in a state."""
    return text_hash(name) % (2**31 - 1) + 1


def clocks_for(calendar: RetailCalendar, first_day: int, last_day: int) -> Clocks:
    return _clocks(calendar, to_date(first_day).year - 1, to_date(last_day).year + 1)


def names_by_code(calendar: RetailCalendar, first_day: int, last_day: int) -> dict[int, str]:
    years = to_date(first_day).year - 1, to_date(last_day).year + 1
    return {name_code(occasion.name): occasion.name for occasion, _, _ in _listed(calendar, *years)}


@cache
def _clocks(calendar: RetailCalendar, first_year: int, last_year: int) -> Clocks:
    occasions, kinds, odds = zip(*_listed(calendar, first_year, last_year), strict=True)
    days = np.full((len(occasions), max(len(occasion.days) for occasion in occasions)), NO_DAY)
    for row, occasion in enumerate(occasions):
        days[row, : len(occasion.days)] = occasion.days
    clock, year = np.nonzero(days != NO_DAY)
    order = np.argsort(days[clock, year], kind="stable")
    names = np.array([name_code(occasion.name) for occasion in occasions], np.int32)
    return Clocks(days, np.array(kinds), np.array(odds), names, days[clock, year][order], clock[order])


@cache
def _listed(calendar: RetailCalendar, first_year: int, last_year: int) -> list[tuple[Occasion, int, float]]:
    """Each clock with its kind and its odds."""
    years = range(first_year, last_year + 1)
    listed = []
    taken: list[set[int]] = []  # by local occasion, the days near its own
    for occasion in calendar.occasions(first_year, last_year):
        later_years = occasion.days[1:] or occasion.days  # the first New Year's Day has no eve among these years
        is_a_sequel = any(near.issuperset(later_years) for near in taken)
        if occasion.is_local:
            taken.append({day + offset for day in occasion.days for offset in range(-SEQUEL_DAYS, SEQUEL_DAYS + 1)})
        if occasion.is_local and is_a_sequel:  # it would explain the same peak as the feast, under a lesser name
            continue
        dates = {to_date(day).strftime("%m-%d") for day in occasion.days}
        kind = FIXED_FEAST if len(dates) == 1 else MOVING_FEAST
        listed.append((occasion, kind, LOCAL_FEAST_ODDS if occasion.is_local else FOREIGN_FEAST_ODDS))
    for month in range(1, 13):  # a clock for each month keeps the dates after a leap day in step
        firsts = [to_day(date(year, month, 1)) for year in years]
        listed.append((Occasion(SAME_DATES, firsts, True), BY_DATE, DATE_ODDS))
        for day_of_week in range(WEEK):
            for number, ordinal in ORDINALS.items():
                name = f"Around the {ordinal} {DAY_NAMES[day_of_week]} of {MONTH_NAMES[month - 1]}"
                days = [to_day(nth_weekday(year, month, day_of_week, number)) for year in years]
                listed.append((Occasion(name, days, True), BY_WEEKDAY, WEEKDAY_ODDS))
    return listed
