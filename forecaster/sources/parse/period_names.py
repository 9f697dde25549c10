"""Weeks and months that are written by name, such as 2024-W05 or Jan 2024."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from datetime import date

from forecaster.errors import SourceError
from forecaster.periods import MONTHS_IN_YEAR, Unit
from forecaster.sources.parse.day_spelling import YEARLESS, period_of, words_of
from forecaster.text.messages import listed

MOST = 0.8  # the share of a column's values that have to be such names
YEAR_AND_NUMBER = re.compile(r"((?:19|20)\d\d)[-/.]?([0-5]\d)")  # 202405 is a month or a week
WEEK_WORD = re.compile(r"week|woche|semaine|semana|settimana|(?<![a-z])(wk|kw)(?![a-z])", re.IGNORECASE)


def named_periods(texts: Iterable[str], column: str, expected: str = "") -> tuple[Unit, dict[str, date]] | None:
    """The unit and each name's first day, if most of the texts name weeks, or most name months.

    `expected` is the unit of the warehouse or the settings. It only settles what the names and the column leave open.
    """
    texts = set(texts)
    compact = {text: found for text in texts if (found := YEAR_AND_NUMBER.fullmatch(text.strip()))}
    has_weeks = any(int(found[2]) > MONTHS_IN_YEAR for found in compact.values()) or bool(WEEK_WORD.search(column))
    is_one_year = len({found[1] for found in compact.values()}) == 1
    has_weeks = has_weeks or (expected == "week" and is_one_year and "month" not in column.lower())
    spelled = {text: text for text in texts}
    spelled |= {text: f"{found[1]}-W{found[2]}" for text, found in compact.items() if has_weeks}
    units: tuple[Unit, ...] = ("week", "month")
    for unit in units:
        days = {text: day for text, name in spelled.items() if (day := first_day_of(name, unit))}
        if days and len(days) >= MOST * len(texts):
            return unit, days
    return None


def first_day_of(name: str, unit: Unit) -> date | None:
    """Weeks are numbered as in ISO 8601."""
    if period_of(name) != f"{unit}ly":
        return None
    numbers, months, _ = words_of(name)
    if unit == "month" and (compact := YEAR_AND_NUMBER.fullmatch(name.strip())):
        numbers = list(compact.groups())
    elif unit == "month" and months and numbers:
        numbers = [numbers[0] if len(numbers[0]) == 4 else f"20{numbers[0]}", str(months[0])]
    with suppress(ValueError):  # no year, or no such week
        year, number = map(int, sorted(numbers, key=len, reverse=True))
        return date.fromisocalendar(year, number, 1) if unit == "week" else date(year, number, 1)
    return None


def refuse_periods(labels: list[str], what: str, share: float = 0.0) -> None:
    """Of labels that cannot be read: raise if at least three, and at least `share` of them, name some period."""
    periods = {label: period for label in dict.fromkeys(labels) if (period := period_of(label))}
    if len(periods) < max(1 if share else 3, share * len(set(labels))):
        return
    period = Counter(periods.values()).most_common(1)[0][0]
    evidence = f"{what} include {listed(list(periods)[:3])}"
    if period == YEARLESS:
        raise SourceError(f"The dates have no year. {evidence}. Export them in full, such as 2024-01-31.")
    if period in ("weekly", "monthly"):
        raise SourceError(f"These sales are {period}, but have no year. {evidence}. Date them, such as 2024-01-01.")
    raise SourceError(f"These sales are {period}. {evidence}. Export them by day, week or month, with one date each.")
