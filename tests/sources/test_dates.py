from datetime import date, timedelta

import pandas
import pytest

from forecaster.errors import SourceError
from forecaster.sources.parse.day_spelling import meanings
from forecaster.sources.rows.screening import believable_span


@pytest.fixture
def days(read, write):
    def days(*cells, **options):
        path = write("date;sales\n" + "".join(f"{cell};{i}\n" for i, cell in enumerate(cells)))
        return [str(day) for _, day in read(path, **options).select("sales, date")]

    return days


@pytest.mark.parametrize(
    "spelling",
    ["%d/%m/%Y", "%m/%d/%y %I:%M %p", "%d.%m.%y", "%y-%m-%d", "%Y%m%d", "%d-%b-%y", "%Y-%m-%dT00:00:00+09:00"],
)
def test_a_column_of_dates(days, clean, spelling):
    expected = [day for _, day, _ in clean[:30]]
    assert days(*(day.strftime(spelling) for day in expected)) == list(map(str, expected))


@pytest.mark.parametrize(
    "text",
    ["Tuesday, March 5th, 2024", "5. März 2024", "5 марта 2024 г.", "2024年3月5日", "45356", "05MAR2024", "2024/3/5"],
)
def test_spellings_with_one_meaning(text):
    assert meanings(text) == {"any": date(2024, 3, 5)}


def test_day_or_month_first_is_never_guessed(days):
    with pytest.raises(SourceError, match="--date-order dmy.*--date-order mdy"):
        days("01/02/2024", "01/03/2024", "01/04/2024")
    assert days("01/02/2024", date_order="mdy") == ["2024-01-02"]
    assert days("01.02.2024") == ["2024-02-01"]
    with pytest.raises(SourceError, match="mixes"):
        days("13/01/2024", "14/01/2024", "15/01/2024", "01/16/2024", "01/17/2024")


def test_timestamps_count_on_the_shops_day(days):
    stamps = ("2024-07-01T22:30:00Z", "2024-07-01 23:10:00-04:00", "2024-07-01 23:30", "1719873060")
    assert days(*stamps, timezone="Europe/Rome") == ["2024-07-02", "2024-07-02", "2024-07-01", "2024-07-02"]
    assert days(*stamps) == ["2024-07-01"] * 4
    assert days("2024-07-01T00:00:00Z", timezone="America/New_York") == ["2024-07-01"]


def test_local_midnights_in_utc_need_the_zone(days):
    with pytest.raises(SourceError, match="--timezone"):
        days("2024-06-30T22:00:00Z", "2024-07-01T22:00:00Z")


def test_zoned_frames_and_parquet_keep_their_own_day(read, tmp_path):
    frame = pandas.DataFrame({"date": pandas.date_range("2024-07-01", periods=2, tz="Asia/Tokyo"), "sales": [1, 2]})
    frame.to_parquet(tmp_path / "s.parquet")
    for source in (frame, tmp_path / "s.parquet"):
        assert read(source).select("date") == [(date(2024, 7, 1),), (date(2024, 7, 2),)]


@pytest.mark.parametrize(
    "cells, first, last",
    [
        (["2024-01-01", "2024-01-08", "2024-01-15", "2024-01-22"], "2024-01-01", "2024-01-22"),
        (["2024-01-31", "2024-02-29", "2024-03-29"], "2024-01-31", "2024-03-31"),
        (["2024-01", "2024-02"], "2024-01-01", "2024-02-01"),
        (["202311", "202312"], "2023-11-01", "2023-12-01"),
        (["Jan 2024", "Feb 2024"], "2024-01-01", "2024-02-01"),
        (["Dec-23", "Jan-24"], "2023-12-01", "2024-01-01"),
        (["2020-W53", "2021-W01"], "2020-12-28", "2021-01-04"),
        (["202053", "202101"], "2020-12-28", "2021-01-04"),
        (["KW 52/2024", "KW 1/2025"], "2024-12-23", "2024-12-30"),
    ],
)
def test_weeks_and_months_are_read_as_such(days, cells, first, last):
    read = days(*cells)
    assert (read[0], read[-1]) == (first, last)


@pytest.mark.parametrize(
    "cells, why",
    [
        (["2024-01-01", "2024-01-15", "2024-01-29", "2024-02-12"], "are fortnightly"),
        (["2024-Q1", "2024-Q2"], "are quarterly"),
        (["W01", "W02"], "have no year"),
        ([str(date(2024, 1, 6) + timedelta(28 * k)) for k in range(13)], "do not follow the calendar's months"),
    ],
)
def test_other_periods_are_refused_as_such(days, cells, why):
    with pytest.raises(SourceError, match=why):
        days(*cells)


def test_a_few_days_are_not_a_period(days):
    assert len(days("2024-01-01", "2024-01-08")) == 2


def run(start, length, rows):
    return {start + timedelta(i): rows for i in range(length)}


@pytest.mark.parametrize(
    "extra, last",
    [
        (run(date(2024, 9, 1), 1, 1), date(2024, 4, 9)),
        (run(date(2042, 3, 1), 1, 50), date(2024, 4, 9)),
        (run(date(2025, 3, 1), 1, 50), date(2025, 3, 1)),
        (run(date(2024, 4, 20), 1, 1), date(2024, 4, 20)),
    ],
    ids=["mistyped month", "whole day in the future", "reopening", "short break"],
)
def test_the_last_believable_sale(extra, last):
    assert believable_span(run(date(2024, 1, 1), 100, 50) | extra, date(2025, 6, 1)).last_sale == last


def test_a_slow_sellers_long_gaps_are_believable():
    sold = {date(2020, 1, 1) + timedelta(n): 1 for n in (0, 20, 65, 90, 160, 400)}
    assert believable_span(sold, date(2025, 6, 1)).last_sale == max(sold)
