"""The days that matter to a shop: public holidays, feasts that move, shopping days, and the user's own."""

import re
import warnings
from calendar import SATURDAY, SUNDAY, THURSDAY
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from dateutil.easter import EASTER_ORTHODOX, easter

from forecaster.errors import SettingsError
from forecaster.periods import DAY_ZERO, WEEK, to_date, to_day, weekday

LAST = -1  # as the number of a weekday in its month
SAME_HOLIDAY = 5 * WEEK  # days with one name that are closer than this are one holiday


class Occasion(NamedTuple):
    name: str
    days: list[int]  # its first day in each year, rising
    is_local: bool  # whether it is known to be kept where the shop is. The others have to show in the sales


def nth_weekday(year: int, month: int, day_of_week: int, number: int) -> date:
    """`number` counts from 1, or is LAST."""
    if number == LAST:
        end = date(year + month // 12, month % 12 + 1, 1) - timedelta(1)
        return end - timedelta((end.weekday() - day_of_week) % WEEK)
    first = date(year, month, 1)
    return first + timedelta((day_of_week - first.weekday()) % WEEK + WEEK * (number - 1))


def _after_easter(days: int) -> Callable[[int], date]:
    return lambda year: easter(year) + timedelta(days)


def _on(month: int, day: int) -> Callable[[int], date]:
    return lambda year: date(year, month, day)


def _rule(month: int, day_of_week: int, number: int, days_later: int = 0) -> Callable[[int], date]:
    return lambda year: nth_weekday(year, month, day_of_week, number) + timedelta(days_later)


def _first_advent(year: int) -> date:
    christmas_eve = date(year, 12, 24)
    return christmas_eve - timedelta((christmas_eve.weekday() - SUNDAY) % WEEK + 3 * WEEK)


def _french_mothers_day(year: int) -> date:
    """May's last Sunday, unless that is Whitsun."""
    day = nth_weekday(year, 5, SUNDAY, LAST)
    return day + timedelta(WEEK) if day == _after_easter(49)(year) else day


EVERYWHERE = None
# Each has its name, its day in a year, and the countries that keep it.
COMPUTED: tuple[tuple[str, Callable[[int], date], str | None], ...] = (
    ("Easter", _after_easter(0), EVERYWHERE),
    ("Ascension", _after_easter(39), EVERYWHERE),
    ("Whitsun", _after_easter(49), EVERYWHERE),
    ("Christmas", _on(12, 25), EVERYWHERE),
    ("New Year's Eve", _on(12, 31), EVERYWHERE),
    ("Valentine's Day", _on(2, 14), EVERYWHERE),
    ("Black Friday", _rule(11, THURSDAY, 4, days_later=1), EVERYWHERE),
    ("Carnival", _after_easter(-47), "AT BE BR CH DE EC ES FR IT NL PL PT"),
    ("Orthodox Easter", lambda year: easter(year, EASTER_ORTHODOX), "BG BY CY ET GE GR MD ME MK RO RS RU UA"),
    ("Advent", _first_advent, "AT CH DE DK FI NO SE"),
    ("Halloween", _on(10, 31), "CA GB IE US"),
    ("Women's Day", _on(3, 8), "BG BY IT KZ PL RO RU UA VN"),
    ("Singles' Day", _on(11, 11), "CN HK MY SG TW"),
    ("Super Bowl", lambda year: nth_weekday(year, 2, SUNDAY, 2 if year >= 2022 else 1), "US"),
    ("Mother's Day", _rule(5, SUNDAY, 2), "AT AU BE BR CA CH CN CO DE DK EC FI IN IT JP NL NZ TR US ZA"),
    ("Mother's Day", _rule(5, SUNDAY, 1), "ES HU LT PT"),
    ("Mother's Day", _rule(5, SUNDAY, LAST), "SE"),
    ("Mother's Day", _french_mothers_day, "FR MA"),
    ("Mother's Day", _on(5, 10), "GT MX SV"),
    ("Mothering Sunday", _after_easter(-21), "GB IE NG"),
    ("Father's Day", _rule(6, SUNDAY, 3), "AR CA FR GB IE IN JP MX NL US ZA"),
    ("Father's Day", _rule(9, SUNDAY, 1), "AU NZ"),
)
# The feasts of other calendars. Each has its name, a country whose holidays have it, and a pattern of its name there.
LOOKED_UP = (
    ("Ramadan", "MV", "Ramadan"),
    ("Eid al-Fitr", "MV", "Eid al-Fitr"),
    ("Eid al-Adha", "MV", "Eid al-Adha"),
    ("Lunar New Year", "CN", r"^(Chinese|Lunar|Korean) New Year($| \(|'s Day)|^Chinese Spring Festival"),
    ("Dragon Boat Festival", "CN", "Dragon Boat"),
    ("Mid-Autumn Festival", "CN", "Mid-Autumn|^Chuseok"),
    ("Holi", "IN", r"Holi\b|Fagu Poornima"),
    ("Dussehra", "IN", "Dussehra|Dassain|Vijayadashami"),
    ("Diwali", "IN", "Diwali|Deepavali|Laxmi Pooja"),
    ("Passover", "IL", "Pesach"),
    ("Rosh Hashanah", "IL", "Rosh Hashanah"),
)
# Where most holidays are the regions' own. The country alone stands for the days that these regions have in common.
USUAL_REGIONS = {"AU": ("NSW", "VIC"), "CA": ("ON", "BC"), "CH": ("ZH", "BE"), "ES": ("MD", "AN"), "GB": ("ENG",)}
USUAL_REGIONS |= {"MY": ("01", "10")}
ESTIMATED = re.compile(r" \(estimated\)|, estimated")  # of a lunar date, until it is announced
NO_FEAST = re.compile(r"observed|substituted|day off|bridge", re.IGNORECASE)  # days off that only stand in for one


@dataclass(frozen=True)
class RetailCalendar:
    country: str | None = None  # such as DE, or US-TX for a region
    own_days: tuple[tuple[str, tuple[int, ...]], ...] = ()  # the user's occasions, by name

    def validate(self) -> None:
        if self.country is not None:
            _holidays(self.country, DAY_ZERO.year, DAY_ZERO.year)

    def public_holidays(self, first: int, last: int) -> dict[int, str]:
        """Names by day, in order."""
        if self.country is None:
            return {}
        found = _holidays(self.country, to_date(first).year, to_date(last).year)
        within = sorted(day for day in found if first <= to_day(day) <= last)
        return {to_day(day): ESTIMATED.sub("", found[day]) for day in within}

    def is_working(self, days: np.ndarray) -> np.ndarray:
        """Which of some rising days are neither weekend nor public holiday."""
        weekend = {SATURDAY, SUNDAY}
        if self.country is not None:
            weekend = _holidays(self.country, to_date(days[-1]).year, to_date(days[-1]).year).weekend
        return ~np.isin(weekday(days), list(weekend)) & ~np.isin(days, list(self.public_holidays(days[0], days[-1])))

    def occasions(self, first_year: int, last_year: int) -> list[Occasion]:
        """The user's come first, and the country's own holidays last."""
        years = range(first_year, last_year + 1)
        code = _holidays(self.country, first_year, last_year).country if self.country else ""  # GB for UK or GBR
        local = _by_name(self.country, first_year, last_year) if self.country else {}
        found = [Occasion(name, _first_days(days), True) for name, days in self.own_days]
        for name, day_in, countries in COMPUTED:
            is_local = countries is EVERYWHERE or code in countries.split()
            found.append(Occasion(name, [to_day(day_in(year)) for year in years], is_local))
        for name, country, pattern in LOOKED_UP:
            is_local = any(re.search("Eid al-Fitr" if name == "Ramadan" else pattern, own) for own in local)
            listed = _by_name(country, first_year, last_year)
            days = [day for theirs, days in listed.items() if re.search(pattern, theirs) for day in days]
            found.append(Occasion(name, _first_days(days), is_local))
        return found + [Occasion(name, _first_days(days), True) for name, days in local.items()]

    def feasts(self, first_year: int, last_year: int, only_moving: bool) -> list[Occasion]:
        """Without the country's other holidays, so that each has the same position whatever the years."""
        feasts = self.occasions(first_year, last_year)[: len(self.own_days) + len(COMPUTED) + len(LOOKED_UP)]
        staying = {name for name, *_ in COMPUTED if not name.endswith("Easter")} if only_moving else set()
        return [feast for feast in feasts if feast.name not in staying]


def _first_days(days: list[int] | tuple[int, ...]) -> list[int]:
    """Of each run of days that belong together."""
    rising = sorted(days)
    return [day for i, day in enumerate(rising) if i == 0 or day - rising[i - 1] > SAME_HOLIDAY]


def _by_name(country: str, first_year: int, last_year: int) -> dict[str, list[int]]:
    days = defaultdict(list)
    for day, names in sorted(_holidays(country, first_year, last_year).items()):
        for name in names.split("; "):
            if not NO_FEAST.search(name):
                days[ESTIMATED.sub("", name)].append(to_day(day))
    return days


@cache
def _holidays(country: str, first_year: int, last_year: int) -> Any:
    import holidays

    code, _, region = country.upper().partition("-")
    years = range(first_year, last_year + 1)
    # In English, so that the names are the same whatever the machine's locale.
    kept_in = partial(holidays.country_holidays, code, years=years, expand=False, language="en_US")
    try:
        whole = kept_in(years=())
        regions = {name.upper(): name for name in whole.subdivisions}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # some calendars are tabulated for only a few decades, and say so
            found = kept_in(subdiv=regions.get(region, region) or None)
            usual = [] if region else [kept_in(subdiv=name) for name in USUAL_REGIONS.get(whole.country, ())]
        common = [day for day in usual[0] if day not in found and day in usual[-1]] if usual else []
        found.update({day: usual[0][day] for day in common})
        return found
    except (NotImplementedError, TypeError, AttributeError) as error:
        raise SettingsError(
            f"The setting country cannot be {country!r}: give an ISO code such as DE, or US-TX for a region."
        ) from error
