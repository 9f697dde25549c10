"""From sales as loaded to demand as the models see it. Every rule looks only backwards, at most LOOKBACK days."""

import numpy as np

from forecaster.kernels import kernel

LOOKBACK = 190
SPIKE_DAYS = 91
SPIKE = 4.0  # times the most that recent days sold
EXPLAINED_SPIKE = 30.0  # the same on a day with a promo, a holiday or an event


@kernel()
def hide_spikes(sales: np.ndarray, explained: np.ndarray) -> np.ndarray:
    """Make lone absurd values in sales [n, T] unseen, and mark them. A second one within a fortnight is believed."""
    hidden = np.zeros(sales.shape, np.bool_)
    for s in range(len(sales)):
        last, size = -99, 0.0
        for t in range(sales.shape[1]):
            y = sales[s, t]
            if not y > 0 or (t - last <= 14 and y < SPIKE * size):
                continue
            bar, selling, least = y / (EXPLAINED_SPIKE if explained[s, t] else SPIKE) * (1 - 1e-9), 0, y
            for u in range(t - 1, max(t - SPIKE_DAYS, 0) - 1, -1):
                if sales[s, u] >= bar:
                    selling = 0
                    break
                if sales[s, u] > 0:
                    selling, least = selling + 1, min(least, sales[s, u])
            if selling >= 8 and y > 12.5 * least:
                sales[s, t], hidden[s, t], last, size = np.nan, True, t, y
    return hidden


@kernel()
def hide_idle_weekdays(sales: np.ndarray) -> np.ndarray:
    """Make unseen the zeros of a weekday that never sells while the others do. Returns [n, 7] for the next 7 days."""
    n, days = sales.shape
    idle = np.zeros((n, 7), np.bool_)
    run, weeks = np.zeros(7, np.int64), np.zeros(7, np.int64)
    seen, sold = np.zeros(days + 1, np.int64), np.zeros(days + 1, np.int64)
    for s in range(n):
        run[:], weeks[:] = 0, 0
        for t in range(days + 7):
            w, now = t % 7, min(t, days)
            shut = False
            if run[w] >= 12 or (run[w] >= 3 and run[w] == weeks[w]):
                count, first = min(run[w], 12), max(now - 84, 0)
                others = max(seen[now] - seen[first] - count, 1)
                # Even with a quarter of the other days empty, such a run is no accident.
                empty = 1 - min((sold[now] - sold[first]) / (others + 1), 1.0)
                shut = empty < 0.3 and empty**count < 5e-3
            if t >= days:
                idle[s, t - days] = shut
                continue
            y = sales[s, t]
            seen[t + 1], sold[t + 1] = seen[t] + (y >= 0), sold[t] + (y > 0)
            if y >= 0:
                run[w], weeks[w] = (run[w] + 1) * (y == 0), weeks[w] + 1
                if shut and y == 0:
                    sales[s, t] = np.nan
    return idle


def closed_weekdays(closed: np.ndarray) -> np.ndarray:
    """From closed days [n, T]: which of the next 7 days [n, 7] were closed four weeks running, in weeks that traded."""
    weeks = min(closed.shape[1] // 7, 4)
    if weeks < 2:
        return np.zeros((len(closed), 7), bool)
    recent = closed[:, -7 * weeks :].reshape(len(closed), weeks, 7)
    return recent.all(axis=1) & ((~recent).any(axis=2).sum(axis=1) >= weeks - weeks // 4)[:, None]
