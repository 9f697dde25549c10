"""Prices that say nothing about demand, and prices that a plan leaves out. Shapes: n series, T days."""

import numpy as np

from forecaster.numerics.kernels import kernel
from forecaster.periods import WEEK, YEAR

HELD_DAYS = 16 * WEEK  # the longest that a price is taken to hold
REGULAR_PRICES = 29  # a cut that has lasted for most of this many known prices is the regular price
FAR_OUTSIDE = 2.5  # times a series' highest price of the last year, or its lowest divided by this
# A changeover, such as to a new currency, moves nearly every price by nearly the same factor on one day.
LEAST_CHANGEOVER = 1.8  # a smaller move is a real one: a storewide sale, or a round of price rises
MANY = 3  # prices, unless the catalogue has under twice as many series
TOGETHER = 0.8  # the share of the day's prices that move
SAME_FACTOR = 0.25  # how far a price's move may be from the common one, as a share of that. Prices get rounded
LEAST_PLANNED = 0.5  # of the series that had a price lately. A plan that prices fewer is an offer
LONGEST_SALE = 6 * WEEK  # a move that is undone this soon was a storewide sale
LIKE_A_SALE = 1.5  # a later move of up to this many times its size is taken for another


def changeovers(prices: np.ndarray, is_promo: np.ndarray, known: int) -> dict[int, float]:
    """By column, the factor of each jump of the whole catalogue's prices. NaN is no price, and plans follow `known`.

    Each is judged by the days before it alone. So a shop's first half-price sale counts as one, unless it is a promo.
    """
    logs = np.log(prices, out=np.full(prices.shape, np.nan), where=prices > 0, dtype=float)
    moves = _moves(logs, is_promo)
    counts = (~np.isnan(moves)).sum(axis=0)
    priced_lately = (prices[:, max(known - WEEK, 0) : known] > 0).any(axis=1).sum()
    counts[known:] *= counts[known:] > LEAST_PLANNED * priced_lately
    least = np.log(LEAST_CHANGEOVER)
    jumped = (np.abs(moves) > least * (1 - SAME_FACTOR)).sum(axis=0)
    found: dict[int, float] = {}
    largest_sale = 0.0
    for t in np.flatnonzero((jumped >= TOGETHER * counts) & (counts >= min(MANY, len(prices) / 2))).tolist():
        move = float(np.nanmedian(moves[:, t]))
        alike = np.abs(moves[:, t] - move) <= SAME_FACTOR * abs(move)
        if abs(move) < least or alike.sum() < TOGETHER * counts[t] or abs(move) <= LIKE_A_SALE * largest_sale:
            continue
        if any(
            t - day <= LONGEST_SALE and abs(earlier + move) < SAME_FACTOR * abs(move) for day, earlier in found.items()
        ):
            largest_sale = max(largest_sale, abs(move))
        found[t] = move
    return {t: float(np.exp(move)) for t, move in found.items()}


@kernel()
def _moves(logs: np.ndarray, is_promo: np.ndarray) -> np.ndarray:
    """Each log price less the series' price before it. 0 where a promo explains it."""
    moves = np.full(logs.shape, np.nan)
    for s in range(len(logs)):
        last = -1
        for t in range(logs.shape[1]):
            if not np.isnan(logs[s, t]):
                if last >= 0 and t - last <= WEEK:
                    moves[s, t] = 0.0 if is_promo[s, t] or is_promo[s, last] else logs[s, t] - logs[s, last]
                last = t
    return moves


@kernel()
def drop_changes_of_unit(logs: np.ndarray, is_promo: np.ndarray) -> None:
    """In log prices, undo a jump to far outside a series' own past, such as from a kilogram's to 100 grams'."""
    for s in range(len(logs)):
        offset = 0.0
        last = np.nan
        for t in range(logs.shape[1]):
            if np.isnan(logs[s, t]):
                continue
            price = logs[s, t] + offset
            if abs(price - last) > np.log(FAR_OUTSIDE) and not is_promo[s, t]:
                distance = np.inf
                for earlier in logs[s, max(t - YEAR, 0) : t]:
                    if abs(price - earlier) < distance:
                        distance = abs(price - earlier)
                if distance > np.log(FAR_OUTSIDE):
                    offset += last - price
                    price = last
            logs[s, t] = last = price


def end_offers(prices: np.ndarray, known: int, on_offer_today: np.ndarray) -> None:
    """A planned price holds for its own days. In prices [n, T], give the days to come after it the regular price.

    That is the last known price, or the median of the last weeks where a cut is under way.
    """
    is_unplanned = np.isnan(prices[:, known:])
    is_after = is_unplanned & (np.logical_or.accumulate(~is_unplanned, axis=1) | on_offer_today[:, None])
    latest_first = prices[:, max(known - HELD_DAYS, 0) : known][:, ::-1]
    rows = np.flatnonzero(is_after.any(axis=1) & (latest_first > 0).any(axis=1))
    is_given = latest_first[rows] > 0
    is_recent = is_given & (is_given.cumsum(axis=1) <= REGULAR_PRICES)
    median = np.nanmedian(np.where(is_recent, latest_first[rows], np.nan), axis=1)
    regular = np.maximum(latest_first[rows, is_given.argmax(axis=1)], median)
    prices[rows, known:] = np.where(is_after[rows], regular[:, None], prices[rows, known:])


@kernel(error_model="numpy")
def assume_promo_prices(prices: np.ndarray, promos: np.ndarray, unpriced: np.ndarray, known: int) -> None:
    """Give a planned promo with no price the series' usual cut. `unpriced` is for the days after the `known` ones."""
    for s in range(len(prices)):
        regular = np.nan
        shares = 0.0
        count = 0
        for t in range(max(known - YEAR, 0), prices.shape[1]):
            if t >= known and unpriced[s, t - known]:
                if promos[s, t] > 0 and shares < count:
                    prices[s, t] = regular * shares / count
                elif np.isnan(prices[s, t]) and t > known and promos[s, t - 1] > 0 and shares < count:
                    prices[s, t] = regular
            elif prices[s, t] > 0 and not promos[s, t] > 0:
                regular = prices[s, t]
            elif prices[s, t] > 0 and regular > 0 and t < known:
                shares += prices[s, t] / regular
                count += 1
