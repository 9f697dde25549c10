"""One day's rows and units against those of earlier days."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from forecaster.checks.alerts import CROWD, Alert, graded
from forecaster.periods import WEEK
from forecaster.sales.trading import Trading

USUAL_DAYS = 8 * WEEK  # trading days
LEAST_DAYS = WEEK
OVER_RECORD = (2.5, 4)  # times the best day, which warns and which blocks
WRONG_UNIT = 100  # times the best day, which blocks even for one store
OVER_NOISY_RECORD = (10, WRONG_UNIT)  # with few series or a short history, a real day can be many times the best
SHRUNK = 20  # times less for each row that sold than on any usual day, which blocks
PLANES = ("listed", "seen", "units", "zeros")


@dataclass(frozen=True)
class DayTotals:
    """The stores that sent on a day, beside the same stores on earlier ones. So a shut store is no short feed."""

    date: str
    unit: str  # day, week or month
    stores: list[str]
    now: dict[str, np.ndarray]  # each of PLANES [store]
    before: dict[str, np.ndarray]  # [store, earlier day]

    @classmethod
    def of(cls, known: Trading, t: int, baseline: Trading, earlier: np.ndarray) -> "DayTotals | None":
        has_opened = np.logical_or.accumulate(baseline.units[:-1, earlier] > 0, axis=1)  # rows of 0 may come first
        traded = (baseline.seen[:-1, earlier] > 0) & has_opened
        stores = np.flatnonzero((known.seen[:-1, t] > 0) & (traded.sum(axis=1) >= min(LEAST_DAYS, len(earlier))))
        if not len(stores):
            return None
        traded = traded[stores]
        # Where a store was shut, unheard of or not yet open, its mean stands in.
        away = ~traded & ((baseline.gaps[stores][:, earlier] > 0) | ~has_opened[stores])
        before = {}
        for name in PLANES:
            values = getattr(baseline, name)[stores][:, earlier]
            before[name] = np.where(away, (values * traded).sum(axis=1, keepdims=True) / traded.sum(1)[:, None], values)
        now = {name: getattr(known, name)[stores, t] for name in PLANES}
        return cls(str(known.to_date(t)), known.period.unit, [known.stores[s] for s in stores], now, before)

    def usual_rows(self, is_like_today: np.ndarray) -> float:
        """On the last earlier day, or on those of the latest that are marked, whichever is more."""
        rows = self.before["listed"].sum(axis=0)[-len(is_like_today) :]
        return float(max(rows[-1], np.median(rows[is_like_today]) if is_like_today.any() else 0))

    def wrong_units(self) -> Iterator[Alert]:
        action = "Check for doubled rows or a change of units, and load the day again."
        units = self.now["units"].sum()
        earlier = self.before["units"].sum(axis=0)
        if (best := earlier.max()) <= 0:
            return
        selling = self.before["seen"] - self.before["zeros"]
        is_steady = np.median(self.before["listed"].sum(axis=0)[-2 * WEEK :]) >= CROWD and len(earlier) >= USUAL_DAYS
        warn, limit = OVER_RECORD if is_steady else OVER_NOISY_RECORD
        message = f"{self.date} sold {units:,.0f}, where the best published {self.unit} sold {best:,.0f}."
        yield from graded("sales_jump", units / best, warn, limit, message, action)
        bests = self.before["units"].max(axis=1)
        for s in np.flatnonzero((self.now["units"] >= WRONG_UNIT * bests) & (bests > 0) & (selling.mean(axis=1) >= 3)):
            if units < limit * best:
                name = self.stores[s]
                sold = self.now["units"][s]
                message = (
                    f"Store {name} sold {sold:,.0f} on {self.date}, where its best {self.unit} sold {bests[s]:,.0f}."
                )
                yield Alert("sales_jump", "blocking", f"store {name}", sold / bests[s], WRONG_UNIT, message, action)
        rows_now = (self.now["seen"] - self.now["zeros"]).sum()
        rows_before = selling.sum(axis=0)
        sold_before = (earlier > 0) & (rows_before > 0)
        if units > 0 and rows_now >= 3 and sold_before.sum() >= LEAST_DAYS:
            each = units / rows_now
            least = (earlier[sold_before] / rows_before[sold_before])[-USUAL_DAYS:].min()
            message = f"On {self.date} the rows that sold have {each:.3g} each, where {least:.3g} was the least before."
            yield from graded("sales_drop", least / each, SHRUNK, SHRUNK, message, action)
