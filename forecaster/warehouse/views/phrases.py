"""The pieces of SQL that the files in `sql/` name in braces, so that none of them repeats a band's edge or a level."""

import re
from collections.abc import Sequence
from itertools import pairwise

from forecaster.periods import Period, to_date
from forecaster.uncertainty.levels import CENTRAL_LEVELS, column_of
from forecaster.warehouse.manifest import Manifest, SalesStore

PLACEHOLDER = re.compile(r"\{(\w+)\}")
RECENT_CYCLES = 8  # weeks, or months for monthly forecasts


def _by_band(period: Period, values: Sequence[int | str]) -> str:
    """The value for the band that the column `horizon` is in."""
    bands = period.rhythm.bands
    cases = [f"WHEN horizon >= {band.first} THEN {value}" for band, value in zip(bands, values, strict=True)]
    return f"CASE {' '.join(reversed(cases))} END"


def _band_labels(period: Period) -> list[str]:
    """Such as '04-10', which sorts as text."""
    bands = period.rhythm.bands
    closed = [f"'{band.first:02}-{after.first - 1:02}'" for band, after in pairwise(bands)]
    return [*closed, f"'{bands[-1].first:02}+'"]


def _pinball_loss() -> str:
    """Of the column `actual`, as a mean over the levels."""
    quantiles = {column_of(level): level for level in CENTRAL_LEVELS}
    losses = [f"(actual - {name}) * ({level} - (actual < {name})::INTEGER)" for name, level in quantiles.items()]
    return f"({' + '.join(losses)}) / {len(losses)}"


def _actual(absent: str) -> str:
    """A day's demand, from outer joins with `sold` and with the unknown days, `silent`."""
    return (
        f"CASE WHEN sold.series_id IS NULL THEN CASE WHEN silent.date IS NULL THEN {absent} END"
        " WHEN sold.sales IS NOT NULL AND NOT sold.unseen THEN greatest(sold.sales, 0) END"
    )


def phrases_of_period(period: Period) -> dict[str, str]:
    rhythm = period.rhythm
    return {
        "band_start": _by_band(period, [band.first for band in rhythm.bands]),
        "band_label": _by_band(period, _band_labels(period)),
        "pinball_loss": _pinball_loss(),
        "recent_days": str(round(RECENT_CYCLES * rhythm.cycle * rhythm.days)),
        "place_in_cycle": "isodow(date)" if period.is_day else "0",
        "naive": "'seasonal naive'" if period.is_day else "'naive'",
    }


def phrases_of(manifest: Manifest) -> dict[str, str]:
    """Those of its period, and those that depend on a warehouse's columns, settings and runs."""
    described = manifest.sales_store.describing
    groups = [name if name in described else f"NULL::VARCHAR AS {name}" for name in ("store", "category")]
    *_, previous_as_of, as_of = [0, 0, *manifest.history_days]
    period = manifest.period
    last_known = f"DATE '{period.to_date(period.last_known(as_of, manifest.sales_store.period))}'"
    return phrases_of_period(period) | {
        "groups": ", ".join(groups),
        "has_store": str("store" in described),
        "has_category": str("category" in described),
        "sold": sold_columns(manifest),
        "actual": _actual("NULL" if manifest.absent_sales is None else str(manifest.absent_sales)),
        "as_of": f"DATE '{to_date(as_of)}'",
        "previous_as_of": f"DATE '{to_date(previous_as_of)}'",
        "last_known": last_known,
        "date_at_horizon": period.dated_sql(last_known, "horizon"),
        "by_period": by_period(manifest),
    }


def sold_columns(manifest: Manifest) -> str:
    """The columns `date`, `sales` and `unseen` of the view `sales`, in the periods of the forecasts."""
    if manifest.period == manifest.sales_store.period:
        return f"date, sales, {unseen_test(manifest.sales_store)} AS unseen"
    sold_out = "bool_or(stockout > 0)" if "stockout" in manifest.sales_store.drivers else "false"
    return f"{manifest.period.dated_sql('date')} AS date, sum(sales) AS sales, coalesce({sold_out}, false) AS unseen"


def by_period(manifest: Manifest) -> str:
    """What follows a selection of those columns."""
    return "WHERE true" if manifest.period == manifest.sales_store.period else "GROUP BY ALL"


def unseen_test(sales_store: SalesStore) -> str:
    """SQL that is true for a row of `sales` whose drivers say that demand was not seen."""
    tests = [test for name, test in (("open", "open = 0"), ("stockout", "stockout > 0")) if name in sales_store.drivers]
    return f"coalesce({' OR '.join(tests) or 'false'}, false)"
