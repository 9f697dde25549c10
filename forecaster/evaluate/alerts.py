"""The checks before publishing. Each alert says what, where, how bad, and what to do."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from forecaster.days import to_date
from forecaster.evaluate.scorecard import Scorecard
from forecaster.ledger.trading import MISSING, Trading

Severity = Literal["warning", "blocking"]
CROWD = 20  # with fewer series than this, a day's totals are too noisy to block a run
RESEND = "Check the feed, load the day again and rerun."


@dataclass(frozen=True)
class Alert:
    kind: str
    severity: Severity
    scope: str
    value: float
    threshold: float
    message: str
    action: str


def _graded(kind: str, value: float, warn: float, block: float | None, message: str, action: str) -> Iterator[Alert]:
    if block is not None and value >= block:
        yield Alert(kind, "blocking", "catalogue", float(value), block, message, action)
    elif value >= warn:
        yield Alert(kind, "warning", "catalogue", float(value), warn, message, action)


def feed_alerts(trading: Trading, first_run: bool) -> Iterator[Alert]:
    """A first run has no tables to protect, so only a stale feed blocks it."""
    seen, gaps = trading.seen[-1], trading.gaps[-1]
    as_of, traded = to_date(trading.first + len(seen) - 1), np.flatnonzero(seen)
    if not seen[-1]:
        silent = gaps[traded[-1] + 1 :]
        missed = (silent == MISSING).sum() + max((silent == 0).sum() - 28, 0)
        message = f"There are no sales after {to_date(trading.first + traded[-1])}; {missed} trading days are missing."
        yield from _graded("stale_feed", missed, 1, 3, message, f"{RESEND} If the shops were shut, give `open` = 0.")
        return
    absent = np.flatnonzero(trading.gaps[:-1, -1] == MISSING)
    expected = len(absent) + (trading.seen[:-1, -1] > 0).sum()
    for store in absent[:20]:
        days = int((trading.seen[store, ::-1] > 0).argmax())
        message = f"Store {trading.stores[store]} has sent nothing for {days} days. They count as unknown, not as 0."
        yield Alert("missing_store", "warning", f"store {trading.stores[store]}", days, 1, message, RESEND)
    if len(absent) > 1:
        message, block = f"{len(absent)} of {expected} stores sent nothing for {as_of}.", None if first_run else 0.51
        yield from _graded("missing_stores", len(absent) / expected, 0.2, block, message, RESEND)
    # Today's stores are compared with themselves, so that a shut or missing one does not look like a short feed.
    sending = trading.seen[:-1, -1] > 0
    usual = traded[-57:-1]
    if len(usual) < 7:
        return
    rows, units = ((plane[:-1][sending]).sum(axis=0) for plane in (trading.listed, trading.units))
    typical = np.median(rows[usual[-14:]])
    can_block = not first_run and typical >= CROWD
    steady = np.quantile(rows[usual[-28:]], 0.1) >= 0.9 * typical  # a feed with a row for every series, sold or not
    low = typical if steady else rows[usual].min()
    message = f"{as_of} has {rows[-1]:,.0f} rows, where these stores usually send {typical:,.0f}."
    shortfall = 1 - rows[-1] / max(low, 1)
    if typical >= 4:
        yield from _graded(
            "half_loaded", shortfall, 0.15 if steady else 0.3, 0.3 if can_block and steady else None, message, RESEND
        )
    message = f"{as_of} sold {units[-1]:,.0f}, where a day usually sells {np.median(units[usual]):,.0f}."
    if typical >= 4 and (most := units[usual].max()) > 0:
        action = "Check for doubled rows or a change of units. If the day was real, nothing is wrong."
        block = 4 * units[traded[-400:-1]].max() / most if can_block and len(usual) >= 56 else None
        yield from _graded("sales_jump", units[-1] / most, 1.5, block, message, action)
    if typical >= 4 and shortfall < 0.15 and (least := np.quantile(units[usual], 0.02)) > 0:
        yield from _graded(
            "sales_drop", 1 - units[-1] / least, 0.4, None, message, f"{RESEND} On a holiday it is normal."
        )


def forecast_alerts(
    before: dict[int, list[float]], after: dict[int, list[float]], failed: int, fits: int, can_block: bool
) -> Iterator[Alert]:
    """`before` and `after` hold, by date, the total forecast without the plan and the count of shut series."""
    days = [day for day in sorted(after) if day in before and before[day][1] == after[day][1]][:14]
    was, now = (sum(totals[day][0] for day in days) for totals in (before, after))
    if was > 0 and now > 0:
        message = f"The total forecast for the same {len(days)} days moved from {was:,.0f} to {now:,.0f}, with no cause in the plan."
        action = "Look at `forecast_changes` for the series that moved, and at their latest sales."
        yield from _graded(
            "forecast_jump", max(now / was, was / now), 1.25, 2.5 if can_block else None, message, action
        )
    if fits:
        message, action = (
            f"{failed:,} of {fits:,} fits failed or forecast absurd values.",
            "See `models` where status = 'asleep'.",
        )
        yield from _graded("failed_fits", failed / fits, 0.1, 0.5 if can_block else None, message, action)


def accuracy_alerts(card: Scorecard) -> Iterator[Alert]:
    """From the sample's next-day forecasts. They warn and never block: older forecasts would be no better."""
    week, month, before = slice(-7, None), slice(-14, None), slice(-63, -7)
    if card.total("series", week) < 5 * CROWD or card.total("sold", week) <= 0:
        return
    recent = card.wape(week)
    if card.total("series", before) >= 10 * CROWD and (usual := card.wape(before)) > 0.01:
        message = f"The error of the last 7 days is {recent:.0%} of sales, against {usual:.0%} in the 8 weeks before."
        action = "Look for promos or events that are missing from the data. `series_health` lists the worst series."
        yield from _graded("error_drift", recent / usual, 1.4, None, message, action)
    bias = card.total("forecast", week) / card.total("sold", week) - 1
    message = f"The forecasts of the last 7 days were {abs(bias):.0%} too {'high' if bias > 0 else 'low'}."
    action = "Look for a shift in demand or unflagged stock-outs. If it lasts, run `forecaster tune`."
    yield from _graded("bias_drift", abs(bias), 0.2, None, message, action)
    if (naive := card.total("naive_error", month)) > 0.01 * card.total("sold", month):
        ratio = card.total("paired_error", month) / naive
        message = f"Over 14 days the blend had {ratio:.2f} times the error of repeating the week before."
        yield from _graded(
            "worse_than_naive", ratio, 1.1, None, message, "Run `forecaster compare`, and review `models`."
        )
    above = card.total("above_p90", week) / max(card.total("outcomes", week), 1)
    message = f"Sales were above p90 on {above:.0%} of the last 7 days; 10% is right."
    yield from _graded("coverage", above, 0.22, None, message, "Add safety stock until the quantiles have caught up.")
    turnover = card.total("turnover", week) / card.total("series", week)
    message = f"{turnover:.0%} of the weight moves between models each day."
    yield from _graded("thrashing", turnover, 0.1, None, message, "Raise lambda or theta: `forecaster tune --pin`.")
