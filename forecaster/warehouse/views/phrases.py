"""The pieces of SQL that the files in `sql/` name in braces, so that none of them repeats a band's edge or a level."""

import re
from collections.abc import Sequence
from itertools import pairwise

from forecaster.periods import BANDS, to_date
from forecaster.uncertainty.levels import CENTRAL_LEVELS, column_of
from forecaster.warehouse.manifest import Manifest, SalesStore

PLACEHOLDER = re.compile(r"\{(\w+)\}")


def _by_band(values: Sequence[int | str]) -> str:
    """The value for the band that the column `horizon` is in."""
    cases = [f"WHEN horizon >= {band.first} THEN {value}" for band, value in zip(BANDS, values, strict=True)]
    return f"CASE {' '.join(reversed(cases))} END"


def _band_labels() -> list[str]:
    """Such as '04-10', which sorts as text."""
    closed = [f"'{band.first:02}-{after.first - 1:02}'" for band, after in pairwise(BANDS)]
    return [*closed, f"'{BANDS[-1].first}+'"]


def _pinball_loss() -> str:
    """Of the column `actual`, as a mean over the levels."""
    quantiles = {column_of(level): level for level in CENTRAL_LEVELS}
    losses = [f"(actual - {name}) * ({level} - (actual < {name})::INTEGER)" for name, level in quantiles.items()]
    return f"({' + '.join(losses)}) / {len(losses)}"


FIXED_PHRASES = {
    "band_start": _by_band([band.first for band in BANDS]),
    "band_number": _by_band(range(1, len(BANDS) + 1)),
    "band_label": _by_band(_band_labels()),
    "pinball_loss": _pinball_loss(),
}


def phrases_of(manifest: Manifest) -> dict[str, str]:
    """The fixed ones, and those that depend on a warehouse's columns, settings and runs."""
    described = manifest.sales_store.describing
    groups = [name if name in described else f"NULL::VARCHAR AS {name}" for name in ("store", "category")]
    *_, previous_as_of, as_of = [0, 0, *manifest.history_days]
    return FIXED_PHRASES | {
        "groups": ", ".join(groups),
        "unseen": unseen_test(manifest.sales_store),
        "absent": "NULL" if manifest.absent_sales is None else str(manifest.absent_sales),
        "as_of": f"DATE '{to_date(as_of)}'",
        "previous_as_of": f"DATE '{to_date(previous_as_of)}'",
    }


def unseen_test(sales_store: SalesStore) -> str:
    """SQL that is true for a row of `sales` whose drivers say that demand was not seen."""
    tests = [test for name, test in (("open", "open = 0"), ("stockout", "stockout > 0")) if name in sales_store.drivers]
    return f"coalesce({' OR '.join(tests) or 'false'}, false)"
