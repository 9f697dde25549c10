"""Keys that came and went. A new store or range only adds keys, and a reformatted or foreign file swaps them."""

from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.days import to_date
from forecaster.evaluate.alerts import Alert
from forecaster.ingest.quoting import counted, listed
from forecaster.ledger.newcomers import Newcomers
from forecaster.ledger.rows import days_of
from forecaster.ledger.series import stores
from forecaster.ledger.trading import Trading

EXAMPLES = 5
FEW = 3  # fewer keys than this come and go in any shop
SWAPPED_IN_CATALOGUE, SWAPPED_IN_STORE = 0.2, 0.5  # shares of a day's rows
MANY_NEW = 0.5  # of the published series
OUTSELLING = 10  # times the best day of the published series
RECENT_DAYS = 7
ACTION = (
    "Send the day again with the right keys, or if a new column has become the key, give --key-column. "
    "If the change is real, the new keys start as new series."
)
Absent = Callable[[pa.Table, int], list[str]]
"""From series and a day to the names of those that have no row on it."""


def key_alerts(
    new: Newcomers, trading: Trading, known: Trading, source_rows: dict[int, int], first_day: int, absent: Absent
) -> Iterator[Alert]:
    """For at least one new series. `known` is `trading` without them.

    `source_rows` counts each day's latest delivery, and `first_day` is the first that is not published.
    """
    few, names = min(FEW, len(new.published)), new.series["series_id"].to_pylist()
    twins = _lookalikes(new)
    if len(twins) >= few:
        message = (
            f"{counted(len(twins), 'new key')} look like published ones, written another way. "
            f"Came: {listed(twins, EXAMPLES)}. Went: {listed(twins.values(), EXAMPLES)}."
        )
        yield Alert("changed_keys", "blocking", "catalogue", len(twins), few, message, ACTION)
    elif swap := next(_swaps(trading, known, first_day, few), None):
        day, share, threshold = swap
        last_rows = days_of(new.published["_last_row"])
        went = absent(new.published.filter(last_rows > last_rows.max() - RECENT_DAYS), day)
        message = (
            f"On {to_date(day)}, {counted(len(names), 'key')} came: {listed(names, EXAMPLES)}. "
            f"And {len(went):,} went: {listed(went, EXAMPLES)}."
        )
        yield Alert("changed_keys", "blocking", "catalogue", share, threshold, message, ACTION)
    elif (share := _foreign_history(new, trading, source_rows, first_day) / len(new.published)) >= MANY_NEW:
        message = (
            f"{counted(len(names), 'key')} came with a history: {listed(names, EXAMPLES)}. The source lacks the "
            f"published ones, such as {listed(new.published['series_id'][:EXAMPLES].to_pylist())}."
        )
        yield Alert("changed_keys", "blocking", "catalogue", share, MANY_NEW, message, ACTION)
    elif twins:
        message = f"New keys look like published ones: {listed(twins)} beside {listed(twins.values())}."
        yield Alert("new_keys", "warning", "catalogue", len(twins), 1, message, "If they are the same, correct them.")
    elif (share := _unlike_an_opening(new, first_day) / len(new.published)) >= MANY_NEW and len(names) >= FEW:
        message = f"{len(names):,} keys are new, beside {len(new.published):,} published: {listed(names, EXAMPLES)}."
        action = "If they are from another shop's file, run `forecaster withdraw`."
        yield Alert("new_keys", "warning", "catalogue", share, MANY_NEW, message, action)
    elif (best := known.units[-1].max()) > 0 and (
        times := (trading.units - known.units)[-1].max() / best
    ) >= OUTSELLING:
        message = f"New keys sold {times:,.0f} times the best day of all the others: {listed(names, EXAMPLES)}."
        yield Alert("new_keys", "warning", "catalogue", times, OUTSELLING, message, "Check their units.")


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
    day = min(int(days_of(new.series["_last_row"]).max()), first_day - 1)
    if day < trading.first or source_rows.get(day, 0) >= trading.listed[-1, day - trading.first]:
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
    of_newcomers, traded = trading.listed - known.listed, np.flatnonzero(trading.seen[-1])
    shares = np.append(np.full(len(trading.stores), SWAPPED_IN_STORE), SWAPPED_IN_CATALOGUE)
    least = np.append(np.full(len(trading.stores), FEW), few)
    first = max(first_day - trading.first, 0)
    for t in traded[traded >= first]:
        if not len(earlier := traded[traded < t][-28:]):
            continue
        alike = earlier[(t - earlier) % 7 == 0]
        usual = known.listed[:, alike if len(alike) else earlier].min(axis=1)
        came = of_newcomers[:, t] - of_newcomers[:, max(t - RECENT_DAYS, first) : t].max(axis=1, initial=0)
        swapped = np.minimum(came, usual - known.listed[:, t])
        if len(where := np.flatnonzero(swapped >= np.maximum(shares * usual, least))):
            yield trading.first + int(t), float(swapped[where[-1]] / usual[where[-1]]), float(shares[where[-1]])
