"""Each period's codes for the terms of the calendar."""

import numpy as np

from forecaster.drivers.retail_calendar import RetailCalendar
from forecaster.drivers.terms import (
    EASTER_DAYS,
    FEAST_CODES,
    FEAST_OFFSETS,
    MONTH_END_DAYS,
    PAY_DATES,
    WORKING_DAYS,
)
from forecaster.periods import DAY_ZERO, MONTHS_IN_YEAR, WEEK, WEEKS_IN_YEAR, Period, to_date, weekday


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
