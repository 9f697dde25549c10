"""Each day that a run would publish, against the days that are published. A blocked day is never the yardstick."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

import numpy as np
import pyarrow as pa

from forecaster.checks.alerts import CROWD, RESEND, Alert, graded, one_for_all_days
from forecaster.checks.gaps import Gap, busyness_of
from forecaster.periods import WEEK, to_date
from forecaster.sales.series import stores
from forecaster.sales.trading import CLOSED, MISSING, Trading
from forecaster.text.messages import EXAMPLES, counted, listed

RECORD_DAYS = 400  # the trading days that a day is compared with
RESTATED = 0.1  # a published day is judged again once its units have moved by this share
SILENT_DAYS = 4 * WEEK  # a catalogue that does not sell daily may be silent for this long
ONE_ROW_EACH = 1.02  # source rows for each series, up to which a feed is taken to have no till lines
DOUBLED = 1.3
STORES_LISTED = 20
FULL_DAY = 0.9  # the share of the usual rows from which a day's series are not looked at one by one
USUAL_DAYS = 8 * WEEK  # trading days
LEAST_DAYS = WEEK
OVER_RECORD = (2.5, 4)  # times the best day, which warns and which blocks
WRONG_UNIT = 100  # times the best day, which blocks even for one store
OVER_NOISY_RECORD = (10, WRONG_UNIT)  # with few series or a short history, a real day can be many times the best
SHRUNK = 20  # times less for each row that sold than on any usual day, which blocks
PLANES = ("listed", "seen", "units", "zeros")


@dataclass
class Feed:
    """`loaded` is all that the run has, and `known` the part of the series that are published."""

    loaded: Trading
    known: Trading
    source_rows: dict[int, int]  # by day, in the latest delivery of it
    sales_on: Callable[[np.ndarray], tuple[pa.Table, np.ndarray]]  # from days to the series and their sales on those
    undoubled_units: dict[int, float] = field(default_factory=dict)  # as in the quarantine. The checks add to it.

    def alerts_of_last_day(self) -> list[Alert]:
        """With nothing published to protect, as in a first run, only a stale feed blocks."""
        last = self.loaded.last - self.loaded.first
        alerts = self._of_day(last, self.known, self.source_rows, last - 1) if self.loaded.seen[-1, -1] else []
        return [*(replace(alert, severity="warning") for alert in alerts), *self._stale()]

    def alerts(self, published: Trading, published_rows: dict[int, int], new_days: bool = True) -> list[Alert]:
        """Without `new_days`, only of the published days that have changed."""
        baseline = _aligned(published, self.known)
        rows = dict(published_rows)
        last = published.last - self.loaded.first
        moved = np.abs(self.known.units - baseline.units)[:-1] > RESTATED * np.abs(baseline.units[:-1])
        found: list[Alert] = []
        for t in np.flatnonzero(self.loaded.seen[-1]).tolist():
            if t <= last and moved[:, t].any():
                found += [alert for alert in self._of_day(t, baseline, rows, t) if alert.severity == "blocking"]
            elif t > last and new_days:
                found += (alerts := self._of_day(t, baseline, rows, t - 1))
                if all(alert.severity == "warning" for alert in alerts):  # it joins the yardstick of the later days
                    for name in (*PLANES, "gaps"):
                        getattr(baseline, name)[:, t] = getattr(self.known, name)[:, t]
                    rows[self.loaded.day(t)] = self.source_rows.get(self.loaded.day(t), 0)
        if new_days and published.last == self.loaded.last:  # a rerun repeats the warnings that still hold
            return [*one_for_all_days(found), *self.alerts_of_last_day()]
        return [*one_for_all_days(found), *([*self._stale(), *self._skipped_days(last)] if new_days else ())]

    def _of_day(self, t: int, baseline: Trading, baseline_rows: dict[int, int], until: int) -> list[Alert]:
        """Against the baseline's days up to `until`. A restated day's own published figures are among those."""
        earlier = np.flatnonzero(baseline.seen[-1, : until + 1])[-RECORD_DAYS:]
        alerts = list(self._doubled_rows(t, baseline, baseline_rows, earlier))
        if len(earlier) and (day := DayTotals.of(self.known, t, baseline, earlier)):
            alerts += day.wrong_units()
            if until < t:
                alerts += self._missing_series(t, day, earlier[-USUAL_DAYS:])
        if until < t:
            alerts += self._missing_stores(t, earlier[-USUAL_DAYS:])
        return alerts

    def _stale(self) -> Iterator[Alert]:
        trading = self.loaded
        if not len(traded := np.flatnonzero(trading.seen[-1])):
            return
        silent = trading.gaps[-1, traded[-1] + 1 :]
        missed = (silent == MISSING).sum() + max((silent == 0).sum() - trading.period.count(SILENT_DAYS), 0)
        message = (
            f"There are no sales after {trading.to_date(traded[-1])}. Trading {trading.period.unit}s missing: {missed}."
        )
        yield from graded("stale_feed", missed, 1, 3, message, f"{RESEND} If the shops were shut, give `open` = 0.")

    def _skipped_days(self, last_published: int) -> Iterator[Alert]:
        """Sales that come after a gap. If they are also in the future, their date is wrong."""
        trading = self.loaded
        first = max(last_published + 1, 0)
        if not len(traded := np.flatnonzero(trading.seen[-1, first:])):
            return
        missing = first + np.flatnonzero(trading.gaps[-1, first : first + traded[-1]] == MISSING)
        if len(missing):
            last_sale = trading.to_date(first + traded[-1])
            in_future = last_sale > date.today() + timedelta(days=trading.period.rhythm.days)
            message = (
                f"There are sales for {last_sale}{', which is in the future' * in_future}. "
                f"Trading {trading.period.unit}s before it with none, "
                f"from {trading.to_date(missing[0])} on: {len(missing):,}."
            )
            action = "Load the missing days. If the date is wrong, run `forecaster withdraw`."
            yield from graded("skipped_days", len(missing), 1, LEAST_DAYS if in_future else None, message, action)

    def _is_like(self, t: int, earlier: np.ndarray) -> np.ndarray:
        return (t - earlier) % self.loaded.period.rhythm.cycle == 0

    def _missing_series(self, t: int, day: "DayTotals", earlier: np.ndarray) -> Iterator[Alert]:
        """Among those of the stores that sent something."""
        trading = self.loaded
        rows = day.now["listed"].sum()
        is_like = self._is_like(t, earlier)
        if len(earlier) < LEAST_DAYS or rows >= FULL_DAY * day.usual_rows(is_like):
            return
        series, sales = self.sales_on(np.array([trading.day(u) for u in (*earlier, t)]))
        names, position = stores(series)
        row_of = {name: row for row, name in enumerate(trading.stores)}
        has_sent = trading.seen[[row_of.get(name, -1) for name in names]] > 0
        could_send = (has_sent[:, earlier] & has_sent[:, [t]])[position]
        gap = Gap.of(~np.isnan(sales), could_send, is_like, busyness_of(sales) if trading.only_what_sold else 1)
        absent = series["series_id"].filter(gap.missing).sort()
        message = (
            f"{day.date} has {rows:,.0f} rows. Of {gap.expected:,} series that had one the {day.unit} before, "
            f"{len(absent):,} have none, where {gap.usually_missing:,.0f} would be usual: "
            f"{listed(absent.to_pylist(), EXAMPLES)}."
        )
        yield from gap.alerts("half_loaded", message)

    def _missing_stores(self, t: int, earlier: np.ndarray) -> Iterator[Alert]:
        trading = self.loaded
        absent = np.flatnonzero(trading.gaps[:-1, t] == MISSING)
        for store in absent[:STORES_LISTED] if trading.first + t == trading.last else ():
            name = trading.stores[store]
            days = int((trading.seen[store, ::-1] > 0).argmax())
            span = counted(days, trading.period.unit)
            message = f"Store {name} has sent nothing for {span}. They count as unknown, not as 0."
            yield Alert("missing_store", "warning", f"store {name}", days, 1, message, RESEND)
        if len(absent) > 1 and len(earlier):
            is_due = (trading.gaps[:-1, t] == MISSING) | (trading.seen[:-1, t] > 0)
            could_send = (trading.gaps[:-1, earlier] != CLOSED) & is_due[:, None]
            gap = Gap.of(trading.seen[:-1, [*earlier, t]] > 0, could_send, self._is_like(t, earlier))
            message = f"{len(absent)} of {is_due.sum()} stores sent nothing for {trading.to_date(t)}."
            yield from gap.alerts("missing_stores", message)

    def _doubled_rows(self, t: int, baseline: Trading, rows: dict[int, int], earlier: np.ndarray) -> Iterator[Alert]:
        """Rows of one series and day are summed as till lines. In a feed that does not have any, they came twice."""
        day = self.loaded.day(t)
        series = self.loaded.listed[-1, t]
        units = self.loaded.units[-1, t]
        usual = [rows.get(baseline.day(u), 0) / baseline.listed[-1, u] for u in earlier[-2 * WEEK :].tolist()]
        usual = [lines for lines in usual if lines >= 1]  # the others were last delivered in part
        if len(usual) < LEAST_DAYS or np.quantile(usual, 0.75) > ONE_ROW_EACH:
            return
        lines = self.source_rows.get(day, 0) / series
        if lines < 1 and self.undoubled_units.get(day):  # a few corrected rows leave the others doubled
            lines = units / self.undoubled_units[day]
        elif lines >= DOUBLED:
            self.undoubled_units[day] = float(units / lines)
        message = f"{to_date(day)} has {lines:.1f} rows for each series, where one is usual. They were summed."
        block = DOUBLED if series >= CROWD else 2 if series >= 3 else None
        yield from graded("doubled_rows", lines, 1.05, block, message, RESEND)


def _aligned(published: Trading, like: Trading) -> Trading:
    """The published figures in the stores and days of `like`, and 0 where there are none."""
    position = {name: row for row, name in enumerate(published.stores)}
    shared = [(row, position[name]) for row, name in enumerate(like.stores) if name in position]
    our_rows, their_rows = np.array([*shared, (-1, -1)]).T
    days = np.arange(max(published.first, like.first), min(published.last, like.last) + 1)
    ours = np.ix_(our_rows, days - like.first)
    theirs = np.ix_(their_rows, days - published.first)
    planes = {}
    for name in (*PLANES, "gaps"):
        planes[name] = np.zeros_like(getattr(like, name))
        planes[name][ours] = getattr(published, name)[theirs]
    return replace(like, **planes)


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
