"""The dates are from published calendars."""

from collections import Counter

import holidays
import numpy as np
import pytest

from forecaster.drivers.recurring.anniversaries import names_by_code
from forecaster.drivers.retail_calendar import RetailCalendar
from forecaster.drivers.terms import CALENDARS, calendar_codes
from forecaster.errors import SettingsError
from forecaster.periods import DAILY, to_date, to_day


@pytest.mark.parametrize(
    ("country", "name", "day"),
    [
        ("SA", "Ramadan", "2024-03-11"),
        ("SA", "Eid al-Adha", "2024-06-16"),
        ("CN", "Lunar New Year", "2024-02-10"),
        ("CN", "Mid-Autumn Festival", "2024-09-17"),
        ("IN", "Holi", "2024-03-25"),
        ("in", "Diwali", "2023-11-12"),
        ("IL", "Passover", "2024-04-23"),
        ("GR", "Orthodox Easter", "2024-05-05"),
        ("US-TX", "Mother's Day", "2024-05-12"),
        ("FR", "Mother's Day", "2024-05-26"),
        ("FR", "Mother's Day", "2023-06-04"),
        ("GB", "Mothering Sunday", "2024-03-10"),
        ("DE", "Advent", "2023-12-03"),
        (None, "Black Friday", "2024-11-29"),
        ("de-augsburg", "Augsburg Peace Festival", "2024-08-08"),
    ],
)
def test_a_country_keeps_its_feast_on_the_right_day(country, name, day):
    local = [occasion for occasion in RetailCalendar(country).occasions(2022, 2025) if occasion.is_local]
    assert any(occasion.name == name and to_day(day) in occasion.days for occasion in local)


def test_working_days_follow_the_country_s_weekend_and_holidays():
    days = np.arange(to_day("2024-09-20"), to_day("2024-09-25"))  # from a Friday. The 23rd is Saudi National Day
    assert [to_date(day).day for day in days[RetailCalendar("SA").is_working(days)]] == [22, 24]
    assert [to_date(day).day for day in days[RetailCalendar().is_working(days)]] == [20, 23, 24]


@pytest.mark.parametrize("country", ["Germany!", "DE-Atlantis"])
def test_an_unknown_country_is_refused(country):
    with pytest.raises(SettingsError, match="ISO code"):
        RetailCalendar(country).public_holidays(0, 0)


@pytest.mark.parametrize("first", ["2023-03-01", "2024-03-01", "2024-05-01", "2025-01-01"])
def test_a_month_s_last_days_are_counted_back_whatever_its_length(first):
    codes = calendar_codes(DAILY, to_day(first) + np.arange(-4, 1), RetailCalendar())
    by_term = dict(zip((term.name for term in CALENDARS["day"]), codes.tolist(), strict=True))
    assert by_term["month_end"] == [0, 3, 2, 1, 0]


YEAR = to_day("2025-01-01"), to_day("2025-12-31")


def local_names(country):
    return {occasion.name for occasion in RetailCalendar(country).occasions(2025, 2028) if occasion.is_local}


@pytest.mark.parametrize("country", "BN CN CX HK ID KP KR MN MO MU MY PH SG TW VN".split())  # noqa: SIM905
def test_lunar_new_year_is_kept_under_any_of_its_names(country):
    kept = [occasion for occasion in RetailCalendar(country).occasions(2024, 2025) if occasion.is_local]
    first = next(occasion for occasion in kept if occasion.name == "Lunar New Year")
    assert first.days == [to_day("2024-02-10"), to_day("2025-01-29")]
    assert first in RetailCalendar(country).feasts(2024, 2025, only_moving=True)


@pytest.mark.parametrize(("alias", "country"), [("UK", "GB"), ("USA", "US"), ("deu", "DE"), ("GBR-ENG", "GB-ENG")])
def test_a_country_s_other_codes_keep_the_same_days(alias, country):
    assert RetailCalendar(alias).occasions(2024, 2025) == RetailCalendar(country).occasions(2024, 2025)


@pytest.mark.parametrize(
    ("country", "days"),
    [("GB", ["2025-04-21", "2025-08-25"]), ("CA", ["2025-05-19", "2025-10-13"]), ("AU", ["2025-01-27", "2025-06-09"])],
)
def test_a_country_keeps_the_days_of_nearly_all_its_regions(country, days):
    assert set(map(to_day, days)) <= set(RetailCalendar(country).public_holidays(*YEAR))
    assert to_day("2025-08-25") not in RetailCalendar("GB-SCT").public_holidays(*YEAR)


def test_every_country_has_lasting_names_its_eids_and_no_weekly_holiday():
    feasts = {occasion.name: occasion.days for occasion in RetailCalendar().occasions(2025, 2028)}
    for country in holidays.list_supported_countries(include_aliases=False):
        found = RetailCalendar(country).public_holidays(to_day("2025-01-01"), to_day("2028-12-31"))
        assert not any("estimated" in name for name in found.values()), country
        assert max(Counter(found.values()).values(), default=0) < 4 * 26, country
        for feast in ("Eid al-Fitr", "Eid al-Adha", "Lunar New Year"):
            is_off = all(any(day + gap in found for gap in (-1, 0, 1)) for day in feasts[feast])
            has_own_calendar = feast == "Lunar New Year" and country in ("BT", "NP")
            assert not is_off or has_own_calendar or feast in local_names(country), (country, feast)


def test_the_days_before_new_year_are_not_named_after_its_holiday():
    names = set(names_by_code(RetailCalendar("DE"), *YEAR).values())
    assert "New Year's Eve" in names and "New Year's Day" not in names
