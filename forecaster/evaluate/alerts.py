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


def feed_alerts(trading: Trading, source_rows: dict[int, int], first_run: bool) -> Iterator[Alert]:
    """A first run has no tables to protect, so only a stale feed blocks it."""
    traded = np.flatnonzero(trading.seen[-1])
    if trading.seen[-1, -1]:
        yield from _missing_stores(trading, not first_run)
        yield from _odd_day(trading, traded[:-1], not first_run)
        yield from _doubled_rows(trading, source_rows, traded[-15:], not first_run)
        return
    silent = trading.gaps[-1, traded[-1] + 1 :]
    missed = (silent == MISSING).sum() + max((silent == 0).sum() - 28, 0)
    message = f"There are no sales after {to_date(trading.first + traded[-1])}. Trading days missing: {missed}."
    yield from _graded("stale_feed", missed, 1, 3, message, f"{RESEND} If the shops were shut, give `open` = 0.")


def _missing_stores(trading: Trading, can_block: bool) -> Iterator[Alert]:
    absent = np.flatnonzero(trading.gaps[:-1, -1] == MISSING)
    for store in absent[:20]:
        name, days = trading.stores[store], int((trading.seen[store, ::-1] > 0).argmax())
        message = f"Store {name} has sent nothing for {days} days. They count as unknown, not as 0."
        yield Alert("missing_store", "warning", f"store {name}", days, 1, message, RESEND)
    if len(absent) > 1:
        expected = len(absent) + (trading.seen[:-1, -1] > 0).sum()
        message = f"{len(absent)} of {expected} stores sent nothing for the last day."
        yield from _graded("missing_stores", len(absent) / expected, 0.2, 0.51 if can_block else None, message, RESEND)


def _doubled_rows(trading: Trading, source_rows: dict[int, int], days: np.ndarray, can_block: bool) -> Iterator[Alert]:
    """Rows of one series and day are summed as till lines. In a feed that never had any, they came twice."""
    lines = np.array([source_rows.get(trading.first + day, 0) for day in days.tolist()]) / trading.listed[-1, days]
    if len(days) > 7 and lines[:-1].max() <= 1.02:
        message = (
            f"The last day has {lines[-1]:.1f} rows for each series, where earlier days have one. They were summed."
        )
        block = 1.3 if can_block and trading.listed[-1, -1] >= CROWD else None
        yield from _graded("doubled_rows", lines[-1], 1.05, block, message, RESEND)


def _odd_day(trading: Trading, earlier: np.ndarray, can_block: bool) -> Iterator[Alert]:
    """The stores that sent today are compared with themselves, so a shut one does not look like a short feed."""
    sending, usual, today = trading.seen[:-1, -1] > 0, earlier[-56:], trading.seen.shape[1] - 1
    rows, units = (plane[:-1][sending].sum(axis=0) for plane in (trading.listed, trading.units))
    if len(usual) < 7 or (typical := np.median(rows[usual[-14:]])) < 4:
        return
    day, can_block = to_date(trading.first + today), can_block and typical >= CROWD
    message = f"{day} has {rows[-1]:,.0f} rows, where these stores usually send {typical:,.0f}."
    if np.quantile(rows[usual[-28:]], 0.1) >= 0.9 * typical:  # a feed with a row for every series, sold or not
        shortfall, warn, block = 1 - rows[-1] / typical, 0.15, 0.3 if can_block else None
    else:
        shortfall, warn, block = 1 - rows[-1] / max(rows[usual].min(), 1), 0.3, 0.6 if can_block else None
    yield from _graded("half_loaded", shortfall, warn, block, message, RESEND)

    alike = units[same] if len(same := usual[(today - usual) % 7 == 0]) >= 4 else units[usual]
    message = f"{day} sold {units[-1]:,.0f}, where such a day usually sells {np.median(alike):,.0f}."
    if (middle := np.median(alike)) > 0:
        block = 4 * units[earlier[-400:]].max() / middle if can_block and len(usual) >= 56 else None
        action = "Check for doubled rows or a change of units. If the day was real, nothing is wrong."
        unusual = max(1.6, 1.15 * alike.max() / middle)
        yield from _graded("sales_jump", units[-1] / middle, unusual, block, message, action)
    if shortfall < warn and alike.min() > 0:
        action = f"{RESEND} On a holiday it is normal."
        yield from _graded("sales_drop", 1 - units[-1] / alike.min(), 0.4, None, message, action)


def forecast_alerts(
    before: dict[int, list[float]], after: dict[int, list[float]], failed: int, fits: int, can_block: bool
) -> Iterator[Alert]:
    """`before` and `after` hold, by date, the total forecast without the plan and the count of shut series."""
    days = [day for day in sorted(after) if day in before and before[day][1] == after[day][1]][:14]
    was, now = (sum(totals[day][0] for day in days) for totals in (before, after))
    if was > 0 and now > 0:
        message = f"The total for the same {len(days)} days moved from {was:,.0f} to {now:,.0f}, and no plan says why."
        action = "Look at `forecast_changes` for the series that moved, and at their latest sales."
        jump = max(now / was, was / now)
        yield from _graded("forecast_jump", jump, 1.25, 2.5 if can_block else None, message, action)
    if fits:
        message = f"{failed:,} of {fits:,} fits failed or forecast absurd values."
        action = "See `models` where status = 'asleep'."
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
