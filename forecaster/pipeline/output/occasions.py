"""What each day to come is called in `why`."""

import numpy as np
import pyarrow as pa

from forecaster.drivers.recurring.anniversaries import OUT_OF_SEASON, name_code, names_by_code
from forecaster.engine.covariates import Covariates
from forecaster.numerics.arrays import match
from forecaster.pipeline.output.arrow_columns import text_column
from forecaster.sales.panels import NamedPanel

LEAST_NAMED = 0.1  # a log multiplier. A series that hardly shares in a peak is not said to have it


def occasion_column(named: NamedPanel, ahead: Covariates) -> pa.Array:
    """By series and day. The source's own name for a day, or the holiday's, comes before that of a peak around it."""
    days = ahead.design.days
    period = ahead.design.period
    peak_names = names_by_code(
        ahead.design.retail_calendar, period.first_day(days[0] - period.rhythm.fit_span), period.last_day(days[-1])
    )
    peak_names[name_code(OUT_OF_SEASON)] = OUT_OF_SEASON
    chosen = np.full(ahead.sales.shape, -1)
    if ahead.effects is not None:
        codes = ahead.effects.peak_names[:, days % ahead.effects.peak_names.shape[1]]
        is_named = (codes > 0) & (np.abs(ahead.peaks) >= LEAST_NAMED)
        chosen[is_named] = match(codes[is_named], np.array(list(peak_names)))
    if named.events is not None:
        chosen = np.where(named.events > 0, len(peak_names) + named.events - 1, chosen)
    used, position = np.unique(chosen.clip(0), return_inverse=True)
    texts = np.array([*peak_names.values(), *named.event_names], object)[used]
    distinct, same = np.unique(texts, return_inverse=True)
    return text_column(same[position.ravel()], list(distinct), empty=chosen.ravel() < 0)
