"""Settle the last day of known sales. For sales by the week or the month, it is the date of a period that is over."""

from datetime import datetime
from zoneinfo import ZoneInfo

from forecaster.errors import SettingsError, SourceError
from forecaster.periods import LEAP_YEAR, Period, to_date, to_day
from forecaster.sales.loading.incoming import Incoming
from forecaster.text.messages import counted
from forecaster.warehouse.manifest import Manifest, SalesStore

LONGEST_SILENCE = LEAP_YEAR  # days after the last sale that as_of may lie


def settled_as_of(
    as_of: int | None, base: Manifest, incoming: Incoming, keep: int, timezone: str, notes: list[str]
) -> int:
    """`keep` is the days of history that are kept."""
    before = base.quarantined or base.sales_store
    firsts = [day for day in (incoming.first_sale, before.first_sale) if day is not None]
    lasts = [day for day in (incoming.last_sale, before.last_sale) if day is not None]
    if not lasts:
        raise SourceError("The source has no sales: its sales column is empty in every row.")
    today = to_day(datetime.now(ZoneInfo(timezone)))
    if as_of is not None and as_of > max(today, *lasts):
        raise SettingsError(
            f"as_of is {to_date(as_of)}, which is in the future. It is the last day of known sales, "
            f"and those end on {to_date(max(lasts))}."
        )
    if not incoming.period.is_day:
        lasts = [_last_complete(incoming.period, max(lasts), today, notes)]
        as_of = None if as_of is None else _on_a_period(incoming.period, as_of, lasts[0])
        if lasts[0] < min(firsts):
            raise SourceError(f"The sales do not cover a whole {incoming.period.unit} yet.")
    if as_of is None:
        return max(lasts + ([] if base.as_of is None else [base.as_of]))
    if as_of < min(firsts) or as_of > max(lasts) + LONGEST_SILENCE:
        raise SettingsError(
            f"as_of is {to_date(as_of)}, but the sales run from {to_date(min(firsts))} to {to_date(max(lasts))}."
        )
    if base.as_of is not None and as_of < base.as_of - keep:
        raise SettingsError(
            f"as_of is {to_date(as_of)}, further back than the {keep} days of history that are kept. "
            "Raise keep_days, or use `forecaster backtest`."
        )
    return as_of


def _last_complete(period: Period, last_sale: int, today: int, notes: list[str]) -> int:
    """Of sales that come by the week or the month."""
    number = period.number(last_sale)
    if number != period.number(today):
        return last_sale
    notes.append(f"The {period.unit} of {to_date(last_sale)} is not over, so its sales are not used yet.")
    return period.dated(number - 1)


def _on_a_period(period: Period, as_of: int, last_sale: int) -> int:
    """The latest date of a period up to `as_of`. One that has no sales yet is not waited for until the next is due."""
    number = period.number(as_of) - (period.dated(period.number(as_of)) > as_of)
    return period.dated(number - (period.dated(number) > last_sale))


def partial_period_notes(before: SalesStore, incoming: Incoming, period: Period, as_of: int) -> list[str]:
    """For daily sales that are forecast by the week or the month."""
    first = period.last_known(as_of, incoming.period) + 1
    days = as_of + 1 - period.first_day(first)
    first_sale = min(day for day in (before.first_sale, incoming.first_sale) if day is not None)
    if period.number(first_sale) >= first:
        raise SourceError(f"The sales do not cover a whole {period.unit} yet.")
    if period == incoming.period or not days:
        return []
    return [
        f"The {period.unit} of {period.to_date(first)} is not over. It is forecast whole, "
        f"and its first {counted(days, 'day')} of sales will count once it is."
    ]
