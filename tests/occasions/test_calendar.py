"""The dates are from published calendars."""

import numpy as np
import pytest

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
