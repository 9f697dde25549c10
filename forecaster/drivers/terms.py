"""The terms of the driver regression: what about a day can multiply its sales."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from forecaster.periods import DAY_ZERO, WEEK, weekday

PARTS = ("weekday", "season", "promo", "price", "events")
WEEKDAY, SEASON, PROMO, PRICE, EVENTS = range(len(PARTS))
EVENT_CODES = 96  # 0 is no event, and the names after the first 94 share the last code
# In days after Easter Sunday: Holy Week and the days after it, then Ascension and Whitsun with their eves.
EASTER_DAYS = np.array([-6, -5, -4, -3, -2, -1, 0, 1, 2, 3, 38, 39, 40, 48, 49, 50])


@dataclass(frozen=True)
class Term:
    name: str
    size: int  # coefficients. A flag's code 0 is the ordinary day, which has no effect
    part: int
    spread: float  # the prior deviation of a log multiplier, before the catalogue revises it
    own: bool = True  # False where one series has too few such days to learn from: it takes its group's


CALENDAR = (
    Term("weekday", WEEK, WEEKDAY, 0.2),
    Term("month_part", 10, SEASON, 0.03),
    Term("month_day", 31, SEASON, 0.02, own=False),
    Term("year_day", 372, SEASON, 0.05, own=False),
    Term("easter", 1 + len(EASTER_DAYS), SEASON, 0.1, own=False),
)


class TermValues(NamedTuple):
    """A design as the kernels take it. Terms are numbered through the calendar, then the flags, then the numbers."""

    calendar: np.ndarray  # [term, T] codes
    flags: np.ndarray  # [n, term, T] codes
    numbers: np.ndarray  # [n, term, T]
    offsets: np.ndarray  # [term + 1] where each term's coefficients start in one vector, and that vector's length


@dataclass(frozen=True)
class Design:
    """The terms' values on T days for n series."""

    days: np.ndarray  # [T]
    flag_terms: tuple[Term, ...]
    number_terms: tuple[Term, ...]
    calendar: np.ndarray  # [len(CALENDAR), T] int16 codes
    flags: np.ndarray  # [n, len(flag_terms), T] uint8 codes
    numbers: np.ndarray  # [n, len(number_terms), T] float32, NaN on a future day with no plan
    usual: np.ndarray  # [n, len(number_terms)] what stands in for NaN: the recent share of days with that flag on

    @property
    def terms(self) -> tuple[Term, ...]:
        return CALENDAR + self.flag_terms + self.number_terms

    @property
    def offsets(self) -> np.ndarray:
        """Where each term's coefficients start in one vector, and the vector's length last."""
        return np.cumsum([0, *(term.size for term in self.terms)])

    @property
    def values(self) -> TermValues:
        return TermValues(self.calendar, self.flags, self.numbers, self.offsets)

    @property
    def own(self) -> np.ndarray:
        """The positions in that vector that each series keeps for itself."""
        return np.flatnonzero(np.repeat([term.own for term in self.terms], [term.size for term in self.terms]))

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

    def matrix(self) -> np.ndarray:
        """The drivers as plain regressors [n, T, k]: the numbers, then 1 on the days of each kind of occasion."""
        numbers = np.where(np.isnan(self.numbers), self.usual[:, :, None], self.numbers)
        return np.concatenate([numbers, self.flags[:, self._occasions] == 1], axis=1).transpose(0, 2, 1).astype(float)

    @property
    def regressors(self) -> int:
        return len(self.number_terms) + len(self._occasions)

    @property
    def _occasions(self) -> list[int]:
        return [j for j, term in enumerate(self.flag_terms) if term.name.startswith("around_")]


def calendar_codes(days: np.ndarray) -> np.ndarray:
    """[term, T] for the terms of CALENDAR."""
    from dateutil.easter import easter

    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    month_day = (dates - months).astype(int)
    years, year_of = np.unique(dates.astype("datetime64[Y]").astype(int) + DAY_ZERO.year, return_inverse=True)
    after_easter = (dates - np.array([easter(year) for year in years], "datetime64[D]")[year_of]).astype(int)
    easter_day = ((after_easter[:, None] == EASTER_DAYS) * np.arange(1, len(EASTER_DAYS) + 1)).sum(axis=1)
    month_part = np.minimum(month_day // 3, 9)
    year_day = months.astype(int) % 12 * 31 + month_day  # the same date has the same code in a leap year
    return np.array([weekday(days), month_part, month_day, year_day, easter_day], np.int16)
