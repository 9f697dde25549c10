from datetime import date, datetime, timedelta
from types import SimpleNamespace

import pytest

from forecaster.airflow.dates import covered_day
from forecaster.airflow.waiting import last_day_in_source, sales_are_due, top_up_demo
from forecaster.config import Settings

at = datetime.fromisoformat
NIGHT = at("2024-03-11T02:00Z")


def run(kind, logical_date, run_after=NIGHT):
    return SimpleNamespace(run_type=kind, logical_date=logical_date, run_after=run_after)


@pytest.mark.parametrize(
    ("fired", "timezone", "day"),
    [
        ("2024-03-11T02:00Z", "UTC", "2024-03-10"),
        ("2024-03-10T13:00Z", "Pacific/Auckland", "2024-03-10"),
        ("2024-03-11T02:00Z", "America/Los_Angeles", "2024-03-09"),
        ("2024-03-31T22:30Z", "Europe/Rome", "2024-03-31"),  # the day has 23 hours
        ("2024-10-27T22:30Z", "Europe/Rome", "2024-10-26"),  # it has 25, and is not over
    ],
)
@pytest.mark.parametrize("kind", ["scheduled", "backfill"])
def test_a_night_covers_the_last_complete_day_of_the_shop(kind, fired, timezone, day):
    assert str(covered_day(run(kind, at(fired), at(fired)), {"as_of": None}, timezone)) == day


@pytest.mark.parametrize("logical_date", [None, NIGHT, NIGHT - timedelta(minutes=5), NIGHT + timedelta(days=3)])
def test_a_trigger_with_no_chosen_date_takes_the_last_day_with_sales(logical_date):
    assert covered_day(run("manual", logical_date), {}, "UTC") is None


def test_a_past_logical_date_covers_the_day_before_it():
    assert covered_day(run("manual", at("2016-05-16T00:00Z")), {}, "UTC") == date(2016, 5, 15)


@pytest.mark.parametrize("kind", ["manual", "scheduled", "backfill"])
def test_as_of_overrules_the_logical_date(kind):
    assert covered_day(run(kind, NIGHT), {"as_of": "2020-02-29"}, "UTC") == date(2020, 2, 29)


@pytest.mark.parametrize(
    ("kind", "content", "hours_later", "goes_on"),
    [
        ("scheduled", "date,sku,sales\n2024-03-10,a,1\n", 0, True),
        ("scheduled", "date,sku,sales\n2024-03-09,a,1\n2024-03-10,a,\n", 0, False),
        ("scheduled", "date,sku,sales\n2024-03-09,a,1\n", 2.9, False),
        ("scheduled", "date,sku,sales\n2024-03-09,a,1\n", 3, True),
        ("scheduled", None, 0, False),
        ("scheduled", None, 3, True),
        ("scheduled", "half,a\nfi,le\n", 0, False),
        ("manual", None, 0, True),
        ("backfill", None, 0, True),
    ],
)
def test_only_a_scheduled_night_waits_and_not_for_ever(tmp_path, kind, content, hours_later, goes_on):
    if content:
        (tmp_path / "sales.csv").write_text(content)
    settings = Settings(source=str(tmp_path / "sales.csv"))
    assert sales_are_due(settings, run(kind, NIGHT), NIGHT + timedelta(hours=hours_later))[0] is goes_on


def test_the_demo_sales_grow_each_night_and_no_other_file_is_touched(tmp_path):
    settings = Settings(source=str(tmp_path / "sales.parquet"), warehouse=str(tmp_path))
    top_up_demo(settings, NIGHT)
    assert not list(tmp_path.iterdir())

    settings = settings.changed(source=tmp_path / "made-up-sales.parquet")
    for later in (0, 1):
        top_up_demo(settings, NIGHT + timedelta(days=later))
        assert last_day_in_source(settings) == date(2024, 3, 10 + later)
