"""Inside the package a day is a whole number: days since 1970-01-01."""

from datetime import date, datetime, timedelta

from forecaster.errors import SettingsError

EPOCH = date(1970, 1, 1)


def to_day(value: date | str) -> int:
    if isinstance(value, str):
        try:
            value = datetime.fromisoformat(value.strip())
        except ValueError:
            raise SettingsError(f"{value!r} is not a date. Write it as YYYY-MM-DD.") from None
    return ((value.date() if isinstance(value, datetime) else value) - EPOCH).days


def to_date(day: int) -> date:
    return EPOCH + timedelta(days=int(day))


def date_before(day: int, days: int) -> date:
    """However many days are asked for, no earlier than a date can be."""
    return to_date(max(day - days, -700_000))
