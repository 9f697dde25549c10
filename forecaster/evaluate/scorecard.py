"""How the sample's forecasts turned out, day by day."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from forecaster.combine.bands import Bands
from forecaster.engine.pooled.parameters import PooledParameters, ScorecardSums
from forecaster.periods import DAILY, Period
from forecaster.uncertainty.levels import WATCHED_LEVEL
from forecaster.uncertainty.quantiles import DAY_DISCOUNT, EDGES, calibrated, with_ordinary_days


@dataclass(frozen=True)
class Scorecard:
    days: list[int]  # the periods' numbers
    live_from: int
    sums: dict[str, np.ndarray]  # [day, band] for each field of ScorecardSums, `outcomes` and `above_p90`
    period: Period = DAILY

    @classmethod
    def of(cls, pooled: PooledParameters, period: Period = DAILY) -> "Scorecard":
        days = sorted(pooled.daily)
        figures = [pooled.daily[day] for day in days]
        sums = {name: np.array([getattr(day.scorecard, name) for day in figures]) for name in ScorecardSums._fields}
        histograms = np.array([day.day_outcomes for day in figures])  # [day, band, class, bin]
        sums["outcomes"] = histograms.sum(axis=(2, 3))
        sums["above_p90"] = (histograms * _share_above(histograms)).sum(axis=(2, 3))
        return cls(days, pooled.span.live_from, sums, period)

    def daily(self, name: str) -> np.ndarray:
        """Of the first band."""
        return self.sums[name][:, 0]

    def total(self, name: str, days: slice) -> float:
        return float(self.daily(name)[days].sum())

    def wape(self, days: slice) -> float:
        return self.total("error", days) / max(self.total("sold", days), 1e-300)

    def rows(self, bands: Bands) -> list[dict[str, Any]]:
        def ratio(top: str, bottom: str, at: tuple[int, int]) -> float | None:
            return float(self.sums[top][at] / self.sums[bottom][at]) if self.sums[bottom][at] > 0 else None

        return [
            {
                "date": self.period.to_date(self.days[t]),
                "horizon_from": int(bands.first[b]),
                "horizon_to": int(bands.last[b]),
                "warm_up": self.days[t] <= self.live_from,
                "series": int(self.sums["series"][t, b]),
                "sold": float(self.sums["sold"][t, b]),
                "wape": ratio("error", "sold", (t, b)),
                "naive_wape": ratio("naive_error", "paired_sold", (t, b)),
                "bias": None if (level := ratio("forecast", "sold", (t, b))) is None else level - 1,
                "above_p90": ratio("above_p90", "outcomes", (t, b)),
                "turnover": ratio("turnover", "series", (t, b)),
            }
            for t, b in np.argwhere(self.sums["series"] > 0)
        ]


def _share_above(histograms: np.ndarray) -> np.ndarray:
    """Of each bin, above the watched quantile as it was calibrated on the days before."""
    earlier = np.zeros(histograms.shape)
    for t in range(1, len(histograms)):
        earlier[t] = DAY_DISCOUNT * earlier[t - 1] + histograms[t - 1]
    point = calibrated(with_ordinary_days(earlier), np.array([WATCHED_LEVEL]))
    return ((EDGES[1:] - point) / np.diff(EDGES)).clip(0, 1)
