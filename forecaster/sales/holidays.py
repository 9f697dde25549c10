"""A country's public holidays."""

from forecaster.errors import SettingsError
from forecaster.periods import to_date, to_day


def public_holidays(country: str, first: int, last: int) -> dict[int, str]:
    """Names by day, in order. `country` is a code such as DE, or US-TX for a region."""
    import holidays

    code, _, region = country.upper().partition("-")
    years = range(to_date(first).year, to_date(last).year + 1)
    try:
        # A fixed language keeps the names the same whatever the machine's locale.
        found = holidays.country_holidays(code, subdiv=region or None, years=years, language="en_US")
    except (NotImplementedError, TypeError, AttributeError) as error:
        raise SettingsError(
            f"The setting country cannot be {country!r}: give an ISO code such as DE, or US-TX for a region."
        ) from error
    return {to_day(date): name for date, name in sorted(found.items()) if first <= to_day(date) <= last}
