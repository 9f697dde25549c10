"""Refuse sales that come by the week, month or quarter."""

from collections import Counter
from datetime import date
from itertools import pairwise
from typing import NoReturn

from forecaster.errors import SourceError
from forecaster.periods import WEEK
from forecaster.sources.parse.day_spelling import YEARLESS, period_of
from forecaster.text.messages import listed

# The gaps in days between periods, and how many such gaps it takes to be sure.
STEPS = {
    "weekly": (range(WEEK, WEEK + 1), 3),
    "fortnightly": (range(13, 17), 3),
    "monthly": (range(28, 36), 2),
    "quarterly": (range(89, 93), 2),
    "yearly": (range(364, 367), 2),
}


def refuse_periods(labels: list[str], what: str, share: float = 0.0) -> None:
    """Raise if at least three labels, and at least `share` of them, name a period longer than a day."""
    periods = {label: period for label in dict.fromkeys(labels) if (period := period_of(label))}
    if len(periods) >= max(1 if share else 3, share * len(set(labels))):
        _refuse(Counter(periods.values()).most_common(1)[0][0], f"{what} include {listed(list(periods)[:3])}")


def refuse_long_steps(days: list[date]) -> None:
    """`days` are the days with sales, in order."""
    gaps = [(later - earlier).days for earlier, later in pairwise(days)]
    if sum(gap < 6 for gap in gaps) > len(gaps) / 10:
        return
    for period, (step, enough) in STEPS.items():
        if sum(gap in step for gap in gaps) >= max(enough, 0.6 * len(gaps)):
            _refuse(period, f"The dates run {', '.join(map(str, days[:3]))} and so on")


def _refuse(period: str, evidence: str) -> NoReturn:
    if period == YEARLESS:
        raise SourceError(f"The dates have no year. {evidence}. Export them in full, such as 2024-01-31.")
    raise SourceError(f"These sales are {period}, and forecaster needs daily sales. {evidence}. Export them by day.")
