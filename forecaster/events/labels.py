"""Which days are events, and which days an event soon follows."""

import numpy as np

from forecaster.models import options
from forecaster.periods import WEEK

LABELS = ("spike", "collapse", "stockout")
WEEKS = 8  # that the usual sales of a weekday come from
LEAST_WEEKS = 4
RATIO = 2.0
DEVIATIONS = {"spike": 3.0, "collapse": 2.0}  # sales stop at zero, so a fall has less room than a rise


def event_days(label: str, sales: np.ndarray, stockout: np.ndarray | None = None) -> np.ndarray:
    """Mark the days of a built-in event.

    Args:
        label: "spike" is over twice the usual for its weekday, and three deviations above it. "collapse" is under half
            of it, and two deviations below. "stockout" is a flagged day after one that was not flagged.
        sales: [n, T] over consecutive days, NaN where demand was not seen.
        stockout: [n, T] above 0 on days out of stock. Only the label "stockout" needs it.

    Returns:
        [n, T]: 1 on the event's days, 0 on others, NaN where there is too little history to tell.

    Example:
        >>> sales = np.array([[10.0] * 70 + [50.0]])
        >>> event_days("spike", sales)[0, -2:].tolist()
        [0.0, 1.0]
    """
    sales = as_table("sales", sales)
    if options.one_of("label", label, LABELS) == "stockout":
        if stockout is None:
            raise ValueError('the label "stockout" needs a stockout column in the sales')
        out = as_table("stockout", stockout, sales.shape) > 0
        return np.where(out | ~np.isnan(sales), out & ~_earlier(out, 1), np.nan)
    usual = _trailing_mean(sales, range(WEEK, WEEK * WEEKS + 1, WEEK), LEAST_WEEKS)
    miss = sales - usual
    bar = DEVIATIONS[label] * np.sqrt(_trailing_mean(miss**2, range(1, WEEK * WEEKS + 1), 2 * WEEK))
    # The margin keeps whole-number sales that sit exactly on a threshold on the same side in any unit.
    if label == "spike":
        found = miss > np.maximum(bar, (RATIO - 1) * usual) * (1 + 1e-9)
    else:
        found = -miss > np.maximum(bar, (1 - 1 / RATIO) * usual) * (1 + 1e-9)
    return np.where(np.isnan(miss + bar), np.nan, found)


def soon(events: np.ndarray, horizon: int) -> np.ndarray:
    """[n, T]: whether an event falls in the `horizon` days after each day. NaN if none is known, or they run out."""
    out = np.full(events.shape, np.nan)
    for lead in range(1, horizon + 1):
        out[:, :-lead] = np.fmax(out[:, :-lead], events[:, lead:])
    out[:, -horizon:] = np.nan
    return out


def as_table(name: str, values: np.ndarray, shape: tuple[int, ...] | None = None) -> np.ndarray:
    table = np.asarray(values, float)
    if table.ndim != 2 or table.shape != (shape or table.shape):
        raise ValueError(f"{name} must have the shape {shape or '(series, days)'}, not {table.shape}")
    if np.isinf(table).any():
        raise ValueError(f"{name} must be finite, or NaN where unknown")
    return table


def _earlier(values: np.ndarray, lag: int) -> np.ndarray:
    out = np.zeros_like(values)
    out[:, lag:] = values[:, :-lag]
    return out


def _trailing_mean(values: np.ndarray, lags: range, least: int) -> np.ndarray:
    """The mean of the values seen `lags` days before each day, or NaN with fewer than `least`."""
    seen = ~np.isnan(values)
    known = np.nan_to_num(values)
    total = np.zeros(values.shape)
    count = np.zeros(values.shape, np.uint8)
    for lag in lags:
        total[:, lag:] += known[:, :-lag]
        count[:, lag:] += seen[:, :-lag]
    return np.divide(total, count, out=np.full(values.shape, np.nan), where=count >= least)
