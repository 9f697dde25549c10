"""The terms of the driver regression: what about a day can multiply its sales."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from forecaster.drivers.retail_calendar import RetailCalendar
from forecaster.periods import DAY_ZERO, MONTHS_IN_YEAR, WEEK, WEEKS_IN_YEAR, Period, to_date, weekday

PARTS = ("weekday", "season", "peaks", "promo", "price", "events")
"""Those from `promo` on come from the plan. `peaks` has no term: it is what `recurring` finds."""
WEEKDAY, SEASON, PEAKS, PROMO, PRICE, EVENTS = range(len(PARTS))
FOR_EVERY_MODEL = [SEASON, PEAKS, PROMO, PRICE, EVENTS]
"""Special days are too rare for a model to learn. One that is blind to an offer would water its effect down."""
EVENT_CODES = 96  # 0 is no event, and the names after the first 94 share the last code
# In days after Easter Sunday: Holy Week and the days after it, then Ascension and Whitsun with their eves.
EASTER_DAYS = np.array([-6, -5, -4, -3, -2, -1, 0, 1, 2, 3, 38, 39, 40, 48, 49, 50])
MONTH_END_DAYS = 3  # counted back from a month's last day
WORKING_DAYS = (0, 1, -2, -1)  # of a month, by position. Wages and pensions are paid on such days
PAY_DATES = (15, 25)  # or on the last working day up to such a date


@dataclass(frozen=True)
class Term:
    name: str
    size: int  # coefficients
    part: int
    spread: float  # the prior deviation of a log multiplier, before the catalogue revises it
    own: bool = True  # False where one series has too few such days to learn from: it takes its group's
    has_ordinary_day: bool = True  # whether its code 0 is such a day, which has no effect


ALIKE_DAYS = 4 * WEEK
FEAST_CODES = 64
FEAST_OFFSETS = {"feast": 0, "before_feast": -1, "after_feast": 1, "run_up": -2}  # in periods
CALENDARS = {
    "day": (
        Term("weekday", WEEK, WEEKDAY, 0.2, has_ordinary_day=False),
        Term("month_part", 10, SEASON, 0.03, has_ordinary_day=False),
        Term("month_day", 31, SEASON, 0.02, own=False, has_ordinary_day=False),
        Term("year_day", 372, SEASON, 0.01, own=False, has_ordinary_day=False),
        Term("easter", 1 + len(EASTER_DAYS), SEASON, 0.1, own=False),
        Term("month_end", 1 + MONTH_END_DAYS, SEASON, 0.03),
        Term("working_day", 1 + len(WORKING_DAYS) + len(PAY_DATES), SEASON, 0.02),
    ),
    "week": (
        Term("year_week", WEEKS_IN_YEAR, SEASON, 0.1, has_ordinary_day=False),
        Term("month_week", 4, SEASON, 0.02, own=False, has_ordinary_day=False),
        *(Term(name, FEAST_CODES, SEASON, 0.05, own=offset in (0, -1)) for name, offset in FEAST_OFFSETS.items()),
    ),
    "month": (
        Term("year_month", MONTHS_IN_YEAR, SEASON, 0.2, has_ordinary_day=False),
        Term("feast", FEAST_CODES, SEASON, 0.03, own=False),
    ),
}
"""The terms without an ordinary day come first."""
LEVEL_DISCOUNTS = {"day": 0.94, "week": 0.85, "month": 0.85}  # per period on either side: the level follows what lasts
# Per period of age. A day or a week counts about 0.6 as much as the same one a year later, and a month 0.8.
AGE_DISCOUNTS = {"day": 0.9985, "week": 0.9895, "month": 0.982}
AFTER_PEAKS = ("year_day", "easter", "event_eve", "event_morrow")
"""These terms get only what the peaks leave, since each could take a part of one and hide the rest."""


class TermValues(NamedTuple):
    """A design as the kernels take it. Terms are numbered through the calendar, then the flags, then the numbers."""

    calendar: np.ndarray  # [term, T] codes
    flags: np.ndarray  # [n, term, T] codes
    numbers: np.ndarray  # [n, term, T]
    event_term: int  # the position of the named events among the flags, or -1
    price_term: int  # among all terms, or -1
    offsets: np.ndarray  # [term + 1] where each term's coefficients start in one vector, and that vector's length
    first_with_ordinary_day: int  # the terms before it have none
    alike_span: int  # periods whose errors go together
    level_discount: float
    age_discount: float  # per period


@dataclass(frozen=True)
class Design:
    """The terms' values in T periods for n series."""

    period: Period
    days: np.ndarray  # [T] the periods' numbers
    retail_calendar: RetailCalendar
    flag_terms: tuple[Term, ...]
    number_terms: tuple[Term, ...]
    calendar: np.ndarray  # [term of the calendar, T] int16 codes
    flags: np.ndarray  # [n, len(flag_terms), T] uint8 codes
    numbers: np.ndarray  # [n, len(number_terms), T] float32, NaN on a future day with no plan
    usual: np.ndarray  # [n, len(number_terms)] what stands in for NaN: the recent share of days with that flag on
    age_discount: float | None = None  # per period, in a fit. None is the usual one

    @property
    def terms(self) -> tuple[Term, ...]:
        return CALENDARS[self.period.unit] + self.flag_terms + self.number_terms

    @property
    def middle_days(self) -> np.ndarray:
        return self.period.middle_day(self.days)

    @cached_property
    def offsets(self) -> np.ndarray:
        """Where each term's coefficients start in one vector, and the vector's length last."""
        return np.cumsum([0, *(term.size for term in self.terms)])

    @property
    def values(self) -> TermValues:
        event_term = next((j for j, term in enumerate(self.flag_terms) if term.name == "event"), -1)
        return TermValues(
            self.calendar,
            self.flags,
            self.numbers,
            event_term,
            next((j for j, term in enumerate(self.terms) if term.part == PRICE), -1),
            self.offsets,
            first_with_ordinary_day=sum(not term.has_ordinary_day for term in self.terms),
            alike_span=self.period.count(ALIKE_DAYS),
            level_discount=LEVEL_DISCOUNTS[self.period.unit],
            age_discount=self.age_discount or AGE_DISCOUNTS[self.period.unit],
        )

    @cached_property
    def own(self) -> np.ndarray:
        """The positions in that vector that each series keeps for itself."""
        return np.flatnonzero(np.repeat([term.own for term in self.terms], [term.size for term in self.terms]))

    def wrong_way(self, coefficients: np.ndarray) -> np.ndarray:
        """The part of coefficients [n, c] that has to go, since demand never rises with its own price."""
        is_price = np.repeat([term.part == PRICE for term in self.terms], np.diff(self.offsets))
        return (coefficients * is_price).clip(0)

    def take(self, rows: np.ndarray | slice, columns: np.ndarray | slice) -> "Design":
        return replace(
            self,
            days=self.days[columns],
            calendar=np.ascontiguousarray(self.calendar[:, columns]),
            flags=np.ascontiguousarray(self.flags[:, :, columns][rows]),
            numbers=np.ascontiguousarray(self.numbers[:, :, columns][rows]),
            usual=np.ascontiguousarray(self.usual[rows]),
        )

    def unplanned(self) -> "Design":
        """The same days with nothing on but the calendar."""
        return replace(self, flags=np.zeros_like(self.flags), numbers=np.zeros_like(self.numbers))

    def assumed(self, chosen: list[bool]) -> np.ndarray:
        """Some of the numbers [n, ·, T], with what is usual where there is no plan."""
        numbers = self.numbers[:, chosen]
        return np.where(np.isnan(numbers), self.usual[:, chosen, None], numbers)

    def matrix(self) -> np.ndarray:
        """Plain regressors [n, T, k]: the numbers but the price, then 1 on the days of each kind of occasion."""
        numbers = self.assumed([term.part != PRICE for term in self.number_terms])
        return np.concatenate([numbers, self.flags[:, self._occasions] == 1], axis=1).transpose(0, 2, 1).astype(float)

    @property
    def is_holiday(self) -> np.ndarray:
        """[n, T]"""
        terms = [j for j, term in enumerate(self.flag_terms) if term.name == "around_holiday" and self.period.is_day]
        return (self.flags[:, terms] == 1).any(axis=1)

    @property
    def regressors(self) -> int:
        return sum(term.part != PRICE for term in self.number_terms) + len(self._occasions)

    @property
    def _occasions(self) -> list[int]:
        return [j for j, term in enumerate(self.flag_terms) if term.name.startswith("around_")]


def calendar_codes(period: Period, numbers: np.ndarray, retail_calendar: RetailCalendar) -> np.ndarray:
    """[term, T] for the terms of CALENDARS."""
    if period.is_day:
        return _of_days(numbers, retail_calendar)
    if period.unit == "month":
        return np.array([numbers % MONTHS_IN_YEAR, _feasts(period, numbers, retail_calendar)], np.int16)
    # A week goes by its middle day, so a year with 53 of them shifts nothing: its last two share a code.
    middles = period.middle_day(numbers).astype("datetime64[D]")
    year_week = np.minimum((middles - middles.astype("datetime64[Y]")).astype(int) // WEEK, WEEKS_IN_YEAR - 1)
    month_week = (middles - middles.astype("datetime64[M]")).astype(int) // (WEEK + 1)
    feasts = [_feasts(period, numbers - offset, retail_calendar) for offset in FEAST_OFFSETS.values()]
    return np.array([year_week, month_week, *feasts], np.int16)


def _feasts(period: Period, numbers: np.ndarray, retail_calendar: RetailCalendar) -> np.ndarray:
    """The code of the first feast that each period has. A month has only those that can be in another month too."""
    years = (to_date(period.first_day(int(number))).year for number in numbers[[0, -1]])
    feasts = retail_calendar.feasts(next(years), next(years) + 1, only_moving=period.unit == "month")
    codes = np.zeros(len(numbers), np.int16)
    for code, feast in enumerate(feasts[: FEAST_CODES - 1], 1):
        if feast.is_local:
            codes[(codes == 0) & np.isin(numbers, period.number(np.array(feast.days, int)))] = code
    return codes


def _of_days(days: np.ndarray, retail_calendar: RetailCalendar) -> np.ndarray:
    from dateutil.easter import easter

    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    month_day = (dates - months).astype(int)
    years, year_of = np.unique(dates.astype("datetime64[Y]").astype(int) + DAY_ZERO.year, return_inverse=True)
    after_easter = (dates - np.array([easter(year) for year in years], "datetime64[D]")[year_of]).astype(int)
    easter_day = ((after_easter[:, None] == EASTER_DAYS) * np.arange(1, len(EASTER_DAYS) + 1)).sum(axis=1)
    month_part = np.minimum(month_day // 3, 9)
    year_day = months.astype(int) % 12 * 31 + month_day  # the same date has the same code in a leap year
    days_left = ((months + 1).astype("datetime64[D]") - dates).astype(int)  # 1 on a month's last day
    month_end = days_left * (days_left <= MONTH_END_DAYS)
    working_day = _working_day_codes(days, np.unique(months), retail_calendar)
    return np.array([weekday(days), month_part, month_day, year_day, easter_day, month_end, working_day], np.int16)


def _working_day_codes(days: np.ndarray, months: np.ndarray, retail_calendar: RetailCalendar) -> np.ndarray:
    firsts = np.append(months, months[-1] + 1).astype("datetime64[D]").astype(int)
    whole_months = np.arange(firsts[0], firsts[-1])
    working = whole_months[retail_calendar.is_working(whole_months)]
    starts = np.searchsorted(working, firsts)
    marked = [working[starts[:-1] + position if position >= 0 else starts[1:] + position] for position in WORKING_DAYS]
    marked += [working[np.searchsorted(working, firsts[:-1] + date) - 1] for date in PAY_DATES]
    return np.select([np.isin(days, chosen) for chosen in marked], range(1, len(marked) + 1))
