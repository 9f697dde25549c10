"""The drivers of days without a row, in a feed that lists only what sold.

Such a feed shows a promo only on days that sold. Taken as off on all the others, any promo would seem to sell.
"""

import numpy as np

from forecaster.periods import WEEK

CARRIED_DAYS = 16 * WEEK  # a flag is taken to last this long at most, without a sale to confirm it


def is_carried(driver: str) -> bool:
    """Promos and other flags last for a while. A holiday or an event is one day's, and a price holds anyway."""
    return driver == "promo" or driver.startswith("flag:")


def carried_forward(values: np.ndarray, absent: np.ndarray) -> np.ndarray:
    """Values [n, T] as each series' latest row had them.

    Each sale then counts together with the days up to the next, so a flag that does nothing shows no effect.
    """
    days = np.arange(values.shape[1], dtype=np.int32)
    latest = np.maximum.accumulate(np.where(absent, 0, days), axis=1)
    return np.where(days - latest <= CARRIED_DAYS, np.take_along_axis(values, latest, axis=1), np.nan)
