"""When an order is placed, when it arrives, and how long it has to last. Columns count the periods to come."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from forecaster.periods import WEEK, Evening, Period, weekday

LONGEST = 10**6  # periods, which is beyond any horizon
EVERY_DAY = 2**WEEK - 1
"""A set of weekdays is a number, with a bit for each. Monday's is the lowest."""


class Schedule(NamedTuple):
    """Each is [n]."""

    order: np.ndarray
    arrival: np.ndarray
    next_arrival: np.ndarray


def is_among(weekdays: np.ndarray, days: np.ndarray) -> np.ndarray:
    """NaN stands for every day."""
    return np.nan_to_num(weekdays, nan=EVERY_DAY).astype(int) >> weekday(days) & 1 == 1


def lead_times(items: pd.DataFrame, ordered: np.ndarray, period: Period) -> np.ndarray:
    """[n, ·] of orders in the periods `ordered`. Working days leave the weekend out."""
    plain, working = (
        items[name].fillna(0).clip(0, LONGEST).to_numpy(np.int64)[:, None] for name in ("lead_time", "working_days")
    )
    if not (period.is_day and working.any()):
        return plain + 0 * ordered
    ready = np.busday_offset(ordered.astype("datetime64[D]"), working, roll="forward").astype(np.int64)
    return np.where(working > 0, ready - ordered, plain)


def scheduled_for(items: pd.DataFrame, today: np.ndarray, evening: Evening, is_shut: np.ndarray) -> Schedule:
    """`is_shut` [n, h] starts with the evening's next period. Only a supplier with terms is known to mind it."""
    days = evening.first_period + np.arange(is_shut.shape[1] + 2 * WEEK)
    can_order = is_among(items.order_days.to_numpy()[:, None], days)
    can_arrive = is_among(items.delivery_days.to_numpy()[:, None], days)
    is_shut = np.pad(is_shut, ((0, 0), (0, 2 * WEEK))) & items.has_terms.to_numpy()[:, None]
    can_arrive &= ~is_shut
    can_order &= ~is_shut | (days == evening.first_period + today[:, None])  # nobody may be there to order later
    lead_time = lead_times(items.assign(working_days=items.working_days.where(items.has_terms)), days, evening.period)
    review = items.review.fillna(1).clip(0, LONGEST).to_numpy(np.int64)
    is_long = not evening.period.is_day  # a week or a month holds every weekday
    return scheduled(today, lead_time, review, can_order | is_long, can_arrive | is_long)


def scheduled(
    today: np.ndarray, lead_time: np.ndarray, review: np.ndarray, can_order: np.ndarray, can_arrive: np.ndarray
) -> Schedule:
    """The first order from `today` on. The masks are [n, ·], as is `lead_time`. Any day after them is allowed."""
    columns = np.arange(can_order.shape[1])

    def first_of(mask: np.ndarray, start: np.ndarray) -> np.ndarray:
        return np.maximum(np.where(mask & (columns >= start[:, None]), columns, len(columns)).min(axis=1), start)

    def arrival_of(order: np.ndarray) -> np.ndarray:
        return first_of(can_arrive, order + lead_time[np.arange(len(order)), order.clip(max=columns[-1])])

    def arrival_after(order: np.ndarray) -> np.ndarray:
        return arrival_of(first_of(can_order, order + review))

    order = first_of(can_order, today)
    arrival = arrival_of(order)
    # Of the orders that would come together, the last knows most.
    last_chance = np.where(can_order & (columns + lead_time <= arrival[:, None]), columns, -1).max(axis=1)
    order = np.where(arrival_after(order) == arrival, np.maximum(last_chance, order), order)
    return Schedule(order, arrival, np.maximum(arrival_after(order), arrival + 1))
