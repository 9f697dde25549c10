"""A known occasion is coming, and the forecast does not show the peak that it brought last year.

It looks only at the catalogue's daily totals, and shares no code with what learns the peaks.
"""

from collections.abc import Iterator

import numpy as np

from forecaster.checks.alerts import Alert
from forecaster.drivers.retail_calendar import Occasion
from forecaster.periods import WEEK, YEAR, to_date
from forecaster.text.messages import spelled_out

DAYS_AHEAD = 2 * WEEK  # how soon an occasion has to be
AROUND = np.arange(-3, 2)  # the days that are looked at, from the occasion's own
USUAL_WEEKS = np.array([-7, -6, -5, -4, -3])  # from a day, whose same weekday shows what it would usually sell
LEAST_PEAK = 1.5  # times the usual
LEAST_SHOWN = 0.4  # the share of last year's rise that the forecast has to show


def peak_alerts(occasions: list[Occasion], sold: np.ndarray, forecast: np.ndarray, as_of: int) -> Iterator[Alert]:
    """`sold` ends on `as_of`, and `forecast` starts on the day after. Both are NaN on a day that cannot be judged."""
    units = np.concatenate([sold, forecast])
    first_day = as_of + 1 - len(sold)

    def times_usual(day: int) -> float:
        columns = day - first_day + WEEK * np.append(USUAL_WEEKS, 0)
        if columns[0] < 0 or columns[-1] >= len(units):
            return np.nan
        usual = units[columns[:-1]][units[columns[:-1]] > 0]
        return units[columns[-1]] / np.median(usual) if len(usual) else np.nan

    missed = []
    for name, days, is_local in occasions:
        for last_year, day in zip(days, days[1:], strict=False):
            if not (is_local and as_of < day <= as_of + DAYS_AHEAD and day - last_year < YEAR + 6 * WEEK):
                continue
            offsets = AROUND[day + AROUND > as_of]
            then, now = (np.array([times_usual(start + offset) for offset in offsets]) for start in (last_year, day))
            judged = ~np.isnan(then + now)
            if judged.any() and then[judged].max() >= LEAST_PEAK:
                shown = (now[judged].max() - 1) / (then[judged].max() - 1)
                missed += [(shown, name, day, then[judged].max(), now[judged].max())] if shown < LEAST_SHOWN else []
    if missed:
        shown, name, day, highest_then, highest_now = min(missed)
        message = (
            f"{spelled_out(name)} is on {to_date(day)}. Last year the busiest day around it sold "
            f"{highest_then:.1f} times the usual, and the forecast reaches only {highest_now:.1f} times."
        )
        action = "If you expect that peak again, order for it by hand, and name its past and coming days in `event`."
        yield Alert("missed_peak", "warning", "catalogue", 1 - shown, 1 - LEAST_SHOWN, message, action)
