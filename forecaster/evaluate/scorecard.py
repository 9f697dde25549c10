"""How the sample's forecasts turned out, day by day."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from forecaster.combine import quantiles
from forecaster.combine.bands import Bands
from forecaster.days import to_date
from forecaster.engine.pilot import CALIBRATION_DISCOUNT, SCORECARD
from forecaster.engine.timeline import Timeline


@dataclass(frozen=True)
class Scorecard:
    days: list[int]
    live_from: int
    sums: dict[str, np.ndarray]  # [day, band]

    @classmethod
    def of(cls, timeline: Timeline) -> "Scorecard":
        days = sorted(timeline.days)
        records, counts = (np.array([timeline.days[day][name] for day in days]) for name in ("scorecard", "outcomes"))
        known = np.zeros(counts.shape)  # the outcomes before each day, which its quantiles were calibrated on
        for t in range(1, len(days)):
            known[t] = CALIBRATION_DISCOUNT["outcomes"] * known[t - 1] + counts[t - 1]
        nominal = quantiles.calibrated(known, np.array([0.9]))
        above = ((quantiles.EDGES[1:] - nominal) / np.diff(quantiles.EDGES)).clip(0, 1)
        sums = dict(zip(SCORECARD, records.swapaxes(0, 1), strict=True))
        coverage = {"outcomes": counts.sum(axis=(2, 3)), "above_p90": (counts * above).sum(axis=(2, 3))}
        return cls(days, timeline.live_from, sums | coverage)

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
                "date": to_date(self.days[t]),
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
