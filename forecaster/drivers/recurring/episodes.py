"""Stretches of days on which one series, or a group's total, sold far more or far less than its baseline."""

from typing import NamedTuple

import numpy as np

from forecaster.numerics.kernels import kernel
from forecaster.periods import WEEK

BASELINE_WEEKS = 10  # on either side. Their median passes over anything that lasts for up to two months
LEAST_SHARE_OF_MEAN = 0.25  # of those weeks, where most of them sold nothing
MIDDLE = 0.3  # the share of the weeks on each side of the median that are averaged with it
LARGEST_SQUARE = 9.0  # in variances: what one day or week adds to a measure of noise, at most
LEAST_NOISE = 0.02  # as a share of a day's sales
# An episode is sought at this many standard deviations of a day's sales, but within these ratios.
SOUGHT_DEVIATIONS = 2.5
SOUGHT_RATIOS = (1.15, 2.0)
LEAST_EVIDENCE = 4.0  # a log likelihood ratio
LONGEST = 10 * WEEK


class History(NamedTuple):
    """T consecutive days, of one series or in a row for each. Both are 0 on an unseen day."""

    sold: np.ndarray
    expected: np.ndarray


class Noise(NamedTuple):
    """The variance of a sum with the mean m is `dispersion · m + lasting · m²`."""

    dispersion: float
    lasting: float


class Episode(NamedTuple):
    first: int
    end: int  # the column after its last
    sign: int  # 1 for a peak, -1 for a trough
    evidence: float


@kernel(error_model="numpy")
def histories_of(sales: np.ndarray, factor: np.ndarray) -> History:
    """Each series' sales [n, T], NaN where unseen, beside its baseline times its multipliers [n, T]."""
    days = sales.shape[1]
    weeks = (days + WEEK - 1) // WEEK
    sold = np.zeros(sales.shape)
    expected = np.zeros(sales.shape)
    for s in range(len(sales)):
        week_sold = np.zeros(weeks)  # counted back from the last day, as is the next
        week_exposure = np.zeros(weeks)
        for t in range(days):
            if not np.isnan(sales[s, t]):
                sold[s, t] = sales[s, t]
                week_sold[(days - 1 - t) // WEEK] += sales[s, t]
                week_exposure[(days - 1 - t) // WEEK] += factor[s, t]
        baseline = _running_middle(week_sold / week_exposure)
        for t in range(days):
            if not np.isnan(sales[s, t]):
                expected[s, t] = baseline[(days - 1 - t) // WEEK] * factor[s, t]
    return History(sold, expected)


@kernel(error_model="numpy")
def _running_middle(rates: np.ndarray) -> np.ndarray:
    """For each week, the mean of the middle ones among the weeks around it. NaN is passed over."""
    out = np.zeros(len(rates))
    ordered = np.empty(2 * BASELINE_WEEKS + 2)
    count = 0
    for week in range(-BASELINE_WEEKS, len(rates)):
        entering = week + BASELINE_WEEKS
        leaving = week - BASELINE_WEEKS - 1
        if entering < len(rates) and not np.isnan(rates[entering]):
            at = count
            while at > 0 and ordered[at - 1] > rates[entering]:
                ordered[at] = ordered[at - 1]
                at -= 1
            ordered[at] = rates[entering]
            count += 1
        if leaving >= 0 and not np.isnan(rates[leaving]):
            count -= 1
            for at in range(count):
                if ordered[at] >= rates[leaving]:
                    ordered[at] = ordered[at + 1]
        if week >= 0 and count > 0:
            skipped = int(count * (0.5 - MIDDLE / 2))
            total = 0.0
            middle = 0.0
            for at in range(count):
                total += ordered[at]
                middle += ordered[at] if skipped <= at < count - skipped else 0.0
            middle /= count - 2 * skipped
            out[week] = middle if middle > 0 else LEAST_SHARE_OF_MEAN * total / count
    return out


@kernel(error_model="numpy", fastmath={"reassoc"})
def noise_of(history: History) -> Noise:
    """Days and weeks that are far off count as if they were three standard deviations off."""
    sold, expected = history
    total = expected.sum()
    typical = (expected * expected).sum() / total
    dispersion = np.abs(sold - expected).sum() ** 2 / total / (expected > 0).sum() * np.pi / 2
    for _ in range(2):
        squares = 0.0
        for t in range(len(sold)):
            if expected[t] > 0:  # a slow mover's every sale is many deviations off, so that much is allowed on top
                squares += min((sold[t] - expected[t]) ** 2, LARGEST_SQUARE * dispersion * (expected[t] + dispersion))
        dispersion = max(squares / total, LEAST_NOISE**2 * typical)
    misses = np.empty(len(sold) // WEEK)
    counting = 0.0
    weeks = 0
    for end in range(len(sold), WEEK - 1, -WEEK):
        week_expected = expected[end - WEEK : end].sum()
        if week_expected > 0:
            misses[weeks] = abs(sold[end - WEEK : end].sum() / week_expected - 1)
            counting += dispersion / week_expected
            weeks += 1
    if weeks == 0:
        return Noise(dispersion, 0.0)
    usual_miss = misses[:weeks].mean()
    variance = np.minimum(misses[:weeks], 2 * usual_miss).mean() ** 2 * np.pi / 2
    return Noise(dispersion, max(variance - counting / weeks, LEAST_NOISE**2))


@kernel(inline="always")
def evidence_of(sold: float, expected: float, log_ratio: float, ratio: float) -> float:
    """The Poisson log likelihood of sales at `ratio` times the expected, over that at the expected."""
    return sold * log_ratio - (ratio - 1) * expected


@kernel(error_model="numpy")
def episodes_in(history: History, noise: Noise) -> list[Episode]:
    """Each is a run of days with the most evidence for the sought ratio, as a CUSUM finds it."""
    sold, expected = history
    typical = (expected * expected).sum() / expected.sum()
    sought = min(max(1 + SOUGHT_DEVIATIONS * np.sqrt(noise.dispersion / typical), SOUGHT_RATIOS[0]), SOUGHT_RATIOS[1])
    found = [Episode(0, 0, 0, 0.0) for _ in range(0)]
    for sign in (1, -1):
        log_ratio = sign * np.log(sought)
        ratio = np.exp(log_ratio)
        first = end = 0  # of the present run, up to the day on which its evidence was highest
        total = most = 0.0
        for t in range(len(sold)):
            of_day = evidence_of(sold[t], expected[t], log_ratio, ratio) / noise.dispersion
            total += of_day if expected[t] > 0 else 0.0
            end = t + 1 if total > most else end
            most = max(most, total)
            is_over = (total <= max(most - LEAST_EVIDENCE, 0.0)) | (t == len(sold) - 1)
            if is_over & (most >= LEAST_EVIDENCE) & (end - first <= LONGEST):
                found.append(Episode(first, end, sign, most))
            # With no branch, since a processor cannot foresee when a run ends.
            first += (t + 1 - first) * is_over
            most *= not is_over
            total *= not is_over
    return found
