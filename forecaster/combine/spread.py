"""The variance of a forecast, from the blend's realised errors. Shapes: n series, b bands, h leads.

A series' variance is its own multiple of size_of(forecast), which grows faster than the forecast and slower than its
square, as the variance of sales does.
"""

import numpy as np

DISCOUNT = 0.99
PRIOR_DAYS = 3.0  # days' worth of belief, before any errors, in counting noise plus a doubt about the level
PRIOR_DOUBT = 0.4
RUN_DISCOUNT = 0.9  # errors are compared with those of about the ten days before them

Spread = dict[str, np.ndarray]


def blank_spread(n: int, b: int) -> Spread:
    sums = {name: np.zeros((n, b)) for name in ("squares", "sizes", "days", "trail", "together")}
    return sums | {"level": np.zeros(n), "seen": np.zeros(n), "unit": np.zeros(n), "fractional": np.zeros(n, bool)}


def note_sales(spread: Spread, sales: np.ndarray) -> None:
    """Learn from sales [n, T] what a series is counted in."""
    least = np.where(sales > 0, sales, np.inf).min(axis=1)
    spread["unit"] = np.where(
        (least < spread["unit"]) | (spread["unit"] == 0) & (least < np.inf), least, spread["unit"]
    )
    spread["fractional"] |= (sales - np.floor(sales) > 0).any(axis=1)


def counting(spread: Spread) -> tuple[np.ndarray, np.ndarray]:
    """The `unit` and `counted` of the quantile functions."""
    return np.where(spread["fractional"], spread["unit"], 1.0), ~spread["fractional"]


def level(spread: Spread) -> np.ndarray:
    """The discounted mean of sales, [n]."""
    return spread["level"] / np.maximum(spread["seen"], 1.0)


def size_of(spread: Spread, forecast: np.ndarray) -> np.ndarray:
    size = forecast + 0.2 * level(spread)[:, None]
    return size * np.sqrt(size)


def remember_errors(spread: Spread, blend: np.ndarray, sales: np.ndarray) -> None:
    """Take in one day: the blend [n, b] as forecast for it, and sales [n]."""
    seen = ~np.isnan(sales)
    spread["level"] = np.where(seen, DISCOUNT * spread["level"] + sales, spread["level"])
    spread["seen"] = np.where(seen, DISCOUNT * spread["seen"] + 1, spread["seen"])
    error = blend - sales[:, None]
    scored = ~np.isnan(error)
    terms = {"squares": error**2, "sizes": size_of(spread, blend), "days": 1.0, "together": error * spread["trail"]}
    for name, term in terms.items():
        spread[name] = np.where(scored, DISCOUNT * spread[name] + term, spread[name])
    spread["trail"] = np.where(scored, RUN_DISCOUNT * spread["trail"] + (1 - RUN_DISCOUNT) * error, spread["trail"])


def variance(spread: Spread, forecast: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """The variance [n, h] of sales around forecasts [n, h], whose columns lie in `bands` [h]."""
    multiple = np.divide(
        spread["squares"], spread["sizes"], out=np.zeros_like(spread["days"]), where=spread["sizes"] > 0
    )
    # A far band has no errors yet when a series is young, and is never surer than a near one.
    multiple = np.maximum.accumulate(multiple, axis=1)
    trust = np.minimum(spread["days"][:, :1] / (5 * PRIOR_DAYS), 1.0)
    trust = trust * (2 - trust)
    prior = counting(spread)[0][:, None] * forecast + (PRIOR_DOUBT * forecast) ** 2
    return trust * multiple[:, bands] * size_of(spread, forecast) + (1 - trust) * prior


def correlation(spread: Spread) -> np.ndarray:
    """How far the errors of nearby days run together, [n]. A series' own record is noisy, so it counts by half."""
    band = min(1, spread["days"].shape[1] - 1)  # a week ahead, where the horizon reaches that far
    squares, days = spread["squares"][:, band], spread["days"][:, band]
    own = np.divide(spread["together"][:, band], squares, out=np.zeros_like(squares), where=squares > 0)
    return (0.5 * (days * own + 50 * 0.1) / (days + 50)).clip(0.01, 0.45) + 0.08


def variance_of_sum(variances: np.ndarray, together: np.ndarray) -> np.ndarray:
    """The variance [n] of the sum of days with variances [n, h] and one correlation [n] between any two."""
    return (1 - together) * variances.sum(axis=1) + together * np.sqrt(variances).sum(axis=1) ** 2
