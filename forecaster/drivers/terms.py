"""The terms of the driver regression: what about a day can multiply its sales."""

from dataclasses import dataclass, replace

import numpy as np

PARTS = ("weekday", "season", "promo", "price", "events")
WEEKDAY, SEASON, PROMO, PRICE, EVENTS = range(len(PARTS))
EVENT_CODES = 96


@dataclass(frozen=True)
class Term:
    name: str
    size: int  # coefficients. A flag's code 0 is the ordinary day, which has no effect
    part: int
    spread: float  # the prior deviation of a log multiplier, before the catalogue revises it
    own: bool = True  # False where one series has too few such days to learn from: it takes its group's


CALENDAR = (
    Term("weekday", 7, WEEKDAY, 0.2),
    Term("month_part", 10, SEASON, 0.03),
    Term("month_day", 31, SEASON, 0.02, own=False),
    Term("year_day", 372, SEASON, 0.05, own=False),
    Term("easter", 17, SEASON, 0.1, own=False),
)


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


def weekday(days: np.ndarray) -> np.ndarray:
    """Monday is 0."""
    return (days + 3) % 7


def calendar_codes(days: np.ndarray) -> np.ndarray:
    from dateutil.easter import easter

    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    month_day = (dates - months).astype(int)
    years, year_of = np.unique(dates.astype("datetime64[Y]").astype(int) + 1970, return_inverse=True)
    after_easter = (dates - np.array([easter(year) for year in years], "datetime64[D]")[year_of]).astype(int)
    # Holy Week and the days after it, then Ascension and Whitsun with their eves.
    feasts = np.array([-6, -5, -4, -3, -2, -1, 0, 1, 2, 3, 38, 39, 40, 48, 49, 50])
    feast = ((after_easter[:, None] == feasts) * np.arange(1, len(feasts) + 1)).sum(axis=1)
    codes = weekday(days), np.minimum(month_day // 3, 9), month_day, months.astype(int) % 12 * 31 + month_day, feast
    return np.array(codes, np.int16)
