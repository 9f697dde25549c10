"""A stock has an age. One that is dated is rolled forward, and one that is not must move when its series sells."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from forecaster.periods import Evening, to_date
from forecaster.planning.orders.reading.lines import SLACK, caution, doubt, worded
from forecaster.sales.rows import days_of

STALE = "the stock is stale"
REMEMBERED = ["series_id", "on_hand", "unmoved_since", "due_since", "due", "due_quantities"]
LEAST_MOVE = 3  # sales, which a delivery that was not listed is unlikely to have made good exactly
LEAST_STILL = 3  # periods, for a series that is delivered in each: it often ends two alike
MOST_OVERSOLD = 0.25  # of the sales since the count. More shows that deliveries are missing


def days_meant(days: pd.Series, evening: Evening) -> pd.Series:
    """The date of a known week or month stands for its end, as that of a run does."""
    period = evening.loaded_by
    numbers = period.number(days.fillna(0).to_numpy(np.int64))
    return days.mask((days <= evening.as_of) & (days == period.dated(numbers)), period.last_day(numbers))


def remember(items: pd.DataFrame, earlier: pa.Table | None, evening: Evening) -> None:
    """Adds since when each undated figure has stood, what was due in that time, and whether none has moved."""
    before = pd.DataFrame({"on_hand": np.nan, "since": np.nan, "due": np.nan}, items.index)
    if earlier is not None:
        earlier = earlier.select(REMEMBERED).filter(earlier["series_id"].is_valid())
        due = earlier["due"].combine_chunks()
        past = earlier["due_quantities"].combine_chunks().flatten().to_numpy() * (
            due.flatten().to_numpy() <= evening.last_day
        )
        columns = {
            "on_hand": earlier["on_hand"].to_numpy(),
            "since": days_of(earlier["unmoved_since"], evening.last_day),
            "due": earlier["due_since"].to_numpy() + np.bincount(due.value_parent_indices(), past, len(earlier)),
        }
        before = pd.DataFrame(columns, earlier["series_id"].to_numpy()).reindex(items.index)
    is_unmoved = (items.on_hand == before.on_hand) & items.as_of.isna()
    items["unmoved_since"] = before.since.where(is_unmoved, evening.last_day)
    items["due_since"] = before.due.where(is_unmoved, 0).fillna(0)
    has_stood = (items.unmoved_since < evening.last_day)[(before.on_hand + items.on_hand).notna()]
    items["is_same_table"] = bool(has_stood.any() and has_stood.all())


@dataclass(frozen=True)
class RecentSales:
    """Of the series of some items."""

    sold: np.ndarray  # [n, k] by the periods that the sales come by, up to the evening. NaN where unknown
    expected: np.ndarray  # [n] in one such period
    least: np.ndarray  # [n] that a series sells at a time
    evening: Evening

    def after(self, days: pd.Series, guess: bool = True) -> pd.Series:
        """The sales since the end of each day. With `guess`, unknown ones are as expected, and otherwise 0."""
        period = self.evening.loaded_by
        numbers = period.number(self.evening.as_of) + 1 + np.arange(-self.sold.shape[1], 0)
        last, length = period.last_day(numbers), period.first_day(numbers + 1) - period.first_day(numbers)
        share = ((last - days.fillna(self.evening.last_day).to_numpy()[:, None]) / length).clip(0, 1)
        sold = np.where(np.isnan(self.sold), guess * self.expected[:, None], self.sold)
        return pd.Series((sold * share).sum(axis=1), days.index)

    @property
    def first_day(self) -> int:
        period = self.evening.loaded_by
        return period.first_day(period.number(self.evening.as_of) + 1 - self.sold.shape[1])


def roll_forward(items: pd.DataFrame, recent: RecentSales) -> None:
    """`on_hand` becomes the stock on the evening. Adds `sold_since` the count."""
    counted_on = worded(items.as_of, to_date).astype(str)
    doubt(items, items.as_of + 1 < recent.first_day, "it was counted on " + counted_on + ", which is too long ago")
    items["sold_since"] = sold = recent.after(items.as_of)
    left = items.on_hand + items.came_since.fillna(0) - sold
    is_oversold = -left > np.maximum(MOST_OVERSOLD * sold, LEAST_MOVE * recent.least)
    doubt(items, is_oversold, "far more has sold since " + counted_on + " than was counted and delivered")
    caution(items, left < -SLACK, "more has sold since " + counted_on + " than was there, so it counts as 0")
    items["on_hand"] = left.clip(lower=0)


def doubt_stale_stock(items: pd.DataFrame, recent: RecentSales) -> None:
    evening = recent.evening
    sold = recent.after(items.unmoved_since, guess=False)
    moved = (sold - items.due_since).abs().where(sold > 0, 0)
    periods_still = (evening.last_day - items.unmoved_since) / evening.period.rhythm.days
    is_unlikely = (moved >= LEAST_MOVE * recent.least) & ((items.review > 1) | (periods_still.round() >= LEAST_STILL))
    is_stale = (items.on_hand > 0) & (moved > SLACK) & (items.is_same_table | is_unlikely)
    since = worded(items.unmoved_since, to_date).astype(str)
    doubt(
        items,
        is_stale,
        f"{STALE}: it has not moved since " + since + ", though it sold. Export it again, or give as_of",
    )
