"""How unlikely it is that some series, or some stores, have no row on a day. Each is judged by its own earlier days."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from forecaster.checks.alerts import RESEND, Alert, Severity

LIMITS: dict[Severity, tuple[float, float]] = {"blocking": (0.3, 0.01), "warning": (0.15, 0.05)}
"""From which share of unexplained absence a gap counts, and below which chance that a healthy day has one as large."""
UNSEEN_ABSENCE = 0.5  # days that are added to each one's record, since never having been absent is no guarantee


@dataclass(frozen=True)
class Gap:
    missing: np.ndarray  # [n] whether it was expected, and has no row
    expected: int
    usually_missing: float

    @classmethod
    def of(cls, has_row: np.ndarray, could_send: np.ndarray, is_like_today: np.ndarray, busyness: float = 1) -> "Gap":
        """`has_row` is [n, days + 1], with today last. `could_send` [n, days] and `is_like_today` are of the others.

        One that had no row on the last day on which it could is not expected, so a cut that is published once is over.
        """
        had_row = has_row[:, :-1] & could_send
        counted = could_send & np.logical_or.accumulate(had_row, axis=1)
        latest = could_send.shape[1] - 1 - could_send[:, ::-1].argmax(axis=1)
        is_expected = had_row[np.arange(len(had_row)), latest]
        absent = counted & ~had_row
        chance = (absent.sum(axis=1) + UNSEEN_ABSENCE) / (counted.sum(axis=1) + 2 * UNSEEN_ABSENCE)
        on_this_weekday = absent[:, is_like_today].sum(axis=1) / np.maximum(counted[:, is_like_today].sum(axis=1), 1)
        chance = np.maximum(chance, on_this_weekday) ** busyness  # as the chance of no sale is exp(-rate)
        return cls(is_expected & ~has_row[:, -1], int(is_expected.sum()), float(chance[is_expected].sum()))

    def alerts(self, kind: str, message: str) -> Iterator[Alert]:
        missing = int(self.missing.sum())
        if missing <= self.usually_missing:
            return
        from scipy.special import pdtrc

        share = (missing - self.usually_missing) / (self.expected - self.usually_missing)
        chance = pdtrc(missing - 1, self.usually_missing)
        for severity, (least_share, greatest_chance) in LIMITS.items():
            if share >= least_share and chance < greatest_chance:
                yield Alert(kind, severity, "catalogue", share, least_share, message, RESEND)
                return


def busyness_of(sales: np.ndarray) -> float:
    """What the series with a row on the last day sold, over what their rows usually have. At most 1.

    Any row has one sale, however quiet the day, so only those beyond it count.
    """
    beyond_one = sales - sales[sales > 0].min(initial=1)
    earlier, today = beyond_one[:, :-1], beyond_one[:, -1]
    both = ~np.isnan(today) & ~np.isnan(earlier).all(axis=1)
    usual = np.nanmean(earlier[both], axis=1).sum()
    return float(np.clip(today[both].sum() / usual, 0, 1)) if usual > 0 else 1.0
