"""Keys that came and went. A new store or range only adds keys, and a reformatted or foreign file swaps them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.checks.alerts import Alert
from forecaster.periods import WEEK, to_date
from forecaster.sales.newcomers import Newcomers
from forecaster.sales.rows import days_of
from forecaster.sales.series import stores
from forecaster.sales.trading import Trading
from forecaster.text.messages import EXAMPLES, counted, listed

FEW = 3  # fewer keys than this come and go in any shop
SWAPPED_IN_CATALOGUE = 0.2  # of a day's rows
SWAPPED_IN_STORE = 0.5
MANY_NEW = 0.5  # of the published series
OUTSELLING = 10  # times the best day of the published series
RECENT_DAYS = WEEK
ACTION = (
    "Send the day again with the right keys, or if a new column has become the key, give --key-column. "
    "If the change is real, the new keys start as new series."
)
Absent = Callable[[pa.Table, int], list[str]]
"""From series and a day to the names of those that have no row on it."""


@dataclass(frozen=True)
class KeyCheck:
    """Of a run that has at least one new series."""

    new: Newcomers
    trading: Trading
    known: Trading  # the same without the new series
    source_rows: dict[int, int]  # by day, in its latest delivery
    first_day: int  # the first that is not published
    absent: Absent

    def alerts(self) -> list[Alert]:
        """At most one: the gravest."""
        alert = (
            self._respelled()
            or self._swapped()
            or self._foreign()
            or self._alike()
            or self._many_new()
            or self._outselling()
        )
        return [alert] if alert else []

    @cached_property
    def _names(self) -> list[str]:
        return self.new.series["series_id"].to_pylist()

    @cached_property
    def _twins(self) -> dict[str, str]:
        return _lookalikes(self.new)

    @property
    def _few(self) -> int:
        return min(FEW, len(self.new.published))

    def _respelled(self) -> Alert | None:
        twins = self._twins
        if len(twins) < self._few:
            return None
        message = (
            f"{counted(len(twins), 'new key')} look like published ones, written another way. "
            f"New: {listed(twins, EXAMPLES)}. Missing: {listed(twins.values(), EXAMPLES)}."
        )
        return Alert("changed_keys", "blocking", "catalogue", len(twins), self._few, message, ACTION)

    def _swapped(self) -> Alert | None:
        swap = next(_swaps(self.trading, self.known, self.first_day, self._few), None)
        if swap is None:
            return None
        day, share, threshold = swap
        last_rows = days_of(self.new.published["_last_row"])
        went = self.absent(self.new.published.filter(last_rows > last_rows.max() - RECENT_DAYS), day)
        message = (
            f"On {to_date(day)}, {counted(len(self._names), 'key')} came: {listed(self._names, EXAMPLES)}. "
            f"And {len(went):,} went: {listed(went, EXAMPLES)}."
        )
        return Alert("changed_keys", "blocking", "catalogue", share, threshold, message, ACTION)

    def _foreign(self) -> Alert | None:
        published = self.new.published
        share = _foreign_history(self.new, self.trading, self.source_rows, self.first_day) / len(published)
        if share < MANY_NEW:
            return None
        message = (
            f"{counted(len(self._names), 'key')} came with a history: {listed(self._names, EXAMPLES)}. The source "
            f"lacks the published ones, such as {listed(published['series_id'][:EXAMPLES].to_pylist())}."
        )
        return Alert("changed_keys", "blocking", "catalogue", share, MANY_NEW, message, ACTION)

    def _alike(self) -> Alert | None:
        twins = self._twins
        if not twins:
            return None
        message = f"New keys look like published ones: {listed(twins)} beside {listed(twins.values())}."
        action = "If they are the same products, correct the keys in the source."
        return Alert("new_keys", "warning", "catalogue", len(twins), 1, message, action)

    def _many_new(self) -> Alert | None:
        names = self._names
        published = len(self.new.published)
        share = _unlike_an_opening(self.new, self.first_day) / published
        if share < MANY_NEW or len(names) < FEW:
            return None
        message = f"{len(names):,} keys are new, beside {published:,} published: {listed(names, EXAMPLES)}."
        action = "If they are from another shop's file, run `forecaster withdraw`."
        return Alert("new_keys", "warning", "catalogue", share, MANY_NEW, message, action)

    def _outselling(self) -> Alert | None:
        best_day = self.known.units[-1].max()
        times = (self.trading.units - self.known.units)[-1].max() / best_day if best_day > 0 else 0
        if times < OUTSELLING:
            return None
        message = f"New keys sold {times:,.0f} times the best day of all the others: {listed(self._names, EXAMPLES)}."
        action = "Check that their quantities are in the right unit."
        return Alert("new_keys", "warning", "catalogue", times, OUTSELLING, message, action)


def newcomers_note(new: Newcomers) -> str:
    opened = sorted(set(stores(new.series)[0]) - set(stores(new.published)[0]) - {""})
    note = f"New series: {len(new.series):,}, such as {listed(new.series['series_id'][:FEW].to_pylist())}."
    return f"{note} New stores: {listed(opened, EXAMPLES)}." if opened else note


def _unlike_an_opening(new: Newcomers, first_day: int) -> int:
    """The count of new series that are in a known store, or come with a history."""
    names, rows = stores(new.series)
    return int((np.isin(names, stores(new.published)[0])[rows] | _has_history(new, first_day)).sum())


def _has_history(new: Newcomers, first_day: int) -> np.ndarray:
    return days_of(new.series["first_sale"], first_day) < first_day - RECENT_DAYS


def _foreign_history(new: Newcomers, trading: Trading, source_rows: dict[int, int], first_day: int) -> int:
    """The count of new series with a history, if their last published day came without the series that it had."""
    column = trading.column(min(int(days_of(new.series["_last_row"]).max()), first_day - 1))
    if column < 0 or source_rows.get(trading.day(column), 0) >= trading.listed[-1, column]:
        return 0
    return count if (count := int(_has_history(new, first_day).sum())) >= FEW else 0


def _lookalikes(new: Newcomers) -> dict[str, str]:
    """New keys, each with the published key that differs only in case, punctuation, spaces or leading zeros."""

    def skeletons(series: pa.Table) -> pa.Array:
        text = pc.utf8_lower(series["series_id"].combine_chunks())
        text = pc.replace_substring_regex(text, r"0*(\d+)(\.0+\b)?", r" \1 ")
        return pc.utf8_trim(pc.replace_substring_regex(text, r"[^\pL\pN+#]+", " "), " ")

    twins = new.published["series_id"].take(pc.index_in(skeletons(new.series), skeletons(new.published)))
    pairs = zip(new.series["series_id"].to_pylist(), twins.to_pylist(), strict=True)
    return {name: twin for name, twin in pairs if twin is not None}


def _swaps(trading: Trading, known: Trading, first_day: int, few: int) -> Iterator[tuple[int, float, float]]:
    """The days on which new keys took the place of known ones, each with their share of the rows and the threshold."""
    of_newcomers = trading.listed - known.listed
    traded = np.flatnonzero(trading.seen[-1])
    shares = np.append(np.full(len(trading.stores), SWAPPED_IN_STORE), SWAPPED_IN_CATALOGUE)
    least = np.append(np.full(len(trading.stores), FEW), few)
    first = max(trading.column(first_day - 1) + 1, 0)
    cycle = trading.period.rhythm.cycle
    for t in traded[traded >= first]:
        if not len(earlier := traded[traded < t][-4 * cycle :]):
            continue
        alike = earlier[(t - earlier) % cycle == 0]
        usual = known.listed[:, alike if len(alike) else earlier].min(axis=1)
        came = of_newcomers[:, t] - of_newcomers[:, max(t - cycle, first) : t].max(axis=1, initial=0)
        swapped = np.minimum(came, usual - known.listed[:, t])
        if len(where := np.flatnonzero(swapped >= np.maximum(shares * usual, least))):
            yield trading.day(t), float(swapped[where[-1]] / usual[where[-1]]), float(shares[where[-1]])
