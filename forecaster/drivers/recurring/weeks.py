"""Which of a series' own weeks of the year come back. Without this, one year's promo would be taken for a peak."""

import numpy as np

from forecaster.drivers.terms import TermValues
from forecaster.numerics.kernels import kernel

AROUND = 6  # weeks on either side that a week is compared with
CLEARLY = 1.3  # times those weeks, or that much less
LEAST_YEARS = 2


@kernel(error_model="numpy")
def comes_back(sales: np.ndarray, terms: TermValues) -> np.ndarray:
    """[n, c] from sales [n, T]. A coefficient of the calendar does if its week stood out the same way in every year."""
    result = np.ones((len(sales), terms.offsets[-1]), np.bool_)
    size = terms.offsets[len(terms.calendar)]
    for s in range(len(sales)):
        years = np.zeros(size)
        above = np.zeros(size)
        below = np.zeros(size)
        for t in range(sales.shape[1]):
            usual = np.nanmedian(sales[s, max(t - AROUND, 0) : t + AROUND + 1]) if sales[s, t] >= 0 else np.nan
            if np.isnan(usual):
                continue
            for term in range(len(terms.calendar)):
                at = terms.offsets[term] + terms.calendar[term, t]
                years[at] += 1
                above[at] += sales[s, t] > CLEARLY * usual
                below[at] += sales[s, t] < usual / CLEARLY
        for at in range(size):
            result[s, at] = max(above[at], below[at]) == years[at] >= LEAST_YEARS
    return result
