"""How days are written, and every day that a spelling could mean."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta

from forecaster.errors import SourceError
from forecaster.periods import MONTHS_IN_YEAR, Unit
from forecaster.sources.columns.names import fold
from forecaster.text.messages import listed

# The groups are the day, hour, minute, half of the day, and zone.
STAMP = (
    r"^(.*?)(?:T|,? +|[_:])([0-9]{1,2}):([0-9]{2})(?::[0-9]{2}(?:[.,][0-9]+)?)? ?([AaPp]\.?[Mm]\.?)?"
    r" ?((?:UTC|GMT)?[-+][0-9]{1,2}(?::?[0-9]{2})?|[A-Z]{1,5})?(?: ?\[[A-Za-z_/]+\]| [A-Z]{3,5})?$"
)
YEARLESS = "yearless"
SPREADSHEET_DAY_ZERO = date(1899, 12, 30)

_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari январь января",
    "february februar fevrier febrero febbraio fevereiro februari февраль февраля",
    "march marz maerz mrz mars marzo marco maart mrt март марта",
    "april avril abril aprile апрель апреля",
    "may mai mayo maggio maio mei май мая",
    "june juni juin junio giugno junho июнь июня",
    "july juli juillet julio luglio julho июль июля",
    "august aout agosto augustus август августа",
    "september septembre septiembre settembre setembro сентябрь сентября",
    "october oktober octobre octubre ottobre outubro октябрь октября",
    "november novembre noviembre novembro ноябрь ноября",
    "december dezember decembre diciembre dicembre dezembro декабрь декабря",
)
_MONTH_OF = {
    word[:length]: month
    for month, words in enumerate(_MONTHS, 1)
    for word in map(fold, words.split())
    for length in (3, 4, len(word))
}
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|mo|di|mi|do|fr|sa|so|\w+tag|mittwoch|\w+di|dimanche"
    r"|st|nd|rd|th|er|of|de|г|[年月日]"
)
MOST = 0.8  # the share of a column's values that have to be such names
YEAR_AND_NUMBER = re.compile(r"((?:19|20)\d\d)[-/.]?([0-5]\d)")  # 202405 is a month or a week
WEEK_WORD = re.compile(r"week|woche|semaine|semana|settimana|(?<![a-z])(wk|kw)(?![a-z])", re.IGNORECASE)


def meanings(text: str) -> dict[str, date]:
    """The day by order (dmy, mdy, ymd), or under "any" when the spelling leaves no choice. Empty when it is no day."""
    text = unicodedata.normalize("NFKC", text).strip().lstrip("'")
    if compact := re.fullmatch(r"((?:19|2\d)\d\d)(\d\d)(\d\d)(?:\.0|T?\d{6})?", text):
        return _valid(any=compact.groups())
    if compact := re.fullmatch(r"(\d\d?)(\d\d)(20\d\d)", text):
        return _valid(dmy=compact.groups()[::-1], mdy=compact.group(3, 1, 2))
    if serial := re.fullmatch(r"([2-6]\d{4})([.,]\d+)?", text):
        return {"any": SPREADSHEET_DAY_ZERO + timedelta(int(serial[1]))}
    numbers, months, others = words_of(text)
    if others or len(text) > 60:
        return {}
    if len(months) == 1 and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return _valid(any=(year, str(months[0]), day))
    if months or len(numbers) != 3 or re.search(r"[:,]\d", text):
        return {}
    first, second, third = numbers
    if len(first) == 4:
        return _valid(any=numbers)
    return _valid(dmy=(third, second, first), mdy=(third, first, second), ymd=numbers)


def is_day(text: str) -> bool:
    stamp = re.match(STAMP, text.strip())
    return not re.fullmatch(r"\d+([.,]\d+)?", text.strip()) and bool(meanings(stamp[1] if stamp else text))


def is_numbered_day(text: str) -> bool:
    """20240131, a spreadsheet's serial number or Unix time: a day only where a column's name says so."""
    return bool(meanings(text) or re.fullmatch(r"1\d{9}(\d{3})?(\.\d+)?", text))


def period_of(text: str) -> str | None:
    """The period that a label such as 2024-W05, Jan 2024 or Q1 names. 15 Jan gives `YEARLESS`."""
    text = text.strip().lower()
    if re.fullmatch(r"(\d{4}\W?)?(w|wk|kw|cw|week)\W?\d\d?(\W+\d{4})?", text):
        return "weekly"
    if re.fullmatch(r"(\d{4}\W?)?q[1-4](\W+\d{2,4})?", text):
        return "quarterly"
    if re.fullmatch(r"(19|20)\d\d([-/.m](0?[1-9]|1[0-2])|0[1-9]|1[0-2])|(0?[1-9]|1[0-2])[-/.](19|20)\d\d", text):
        return "monthly"
    if re.fullmatch(r"\d{4}-\d\d-\d\d ?(/|-|to) ?\d{4}-\d\d-\d\d", text):
        return "by spans of days"
    numbers, months, others = words_of(text)
    if len(months) != 1 or others or len(numbers) > 1:
        return None
    return "monthly" if not numbers or len(numbers[0]) == 4 or re.search(r"[-']\d\d$", text) else YEARLESS


def words_of(text: str) -> tuple[list[str], list[int], list[str]]:
    """Its numbers, the months that it names, and its other words."""
    words = [fold(word) for word in re.findall(r"[^\W\d_]+", text)]
    others = [word for word in words if word not in _MONTH_OF and not _FILLER.fullmatch(word)]
    return re.findall("[0-9]+", text), [_MONTH_OF[word] for word in words if word in _MONTH_OF], others


def _valid(**orders: list[str] | tuple[str, ...]) -> dict[str, date]:
    days = {}
    for order, (year, month, day) in orders.items():
        if len(year) in (2, 4) and len(month) <= 2 and len(day) <= 2:
            century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
            with suppress(ValueError):
                days[order] = date(century + int(year), int(month), int(day))
    return days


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
