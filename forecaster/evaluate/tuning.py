"""Choose θ, λ and `borrow`: a challenger replaces the champion only when its gain on later days is beyond the noise.

Losses are summed by week. For monthly sales, a month takes its place.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from forecaster.evaluate.replay import Record, replay
from forecaster.system.progress import Progress

THETAS = (0.0, 0.7, 0.9, 0.97, 0.99, 1.0)
LAMBDAS = (0.0, 1.0, 10.0, 100.0, 1000.0)
BURN_IN = 4  # weeks in which the replayed weights are still finding their feet
LEAST_WEEKS = 4
LEAST_GAIN = 0.001
CONFIDENCE = 0.99  # one-sided, and high because the challenger is the best of many

BORROWS = (0.1, 0.5, 0.9)
THETAS_WITH_BORROWS = (0.9, 0.97, 0.99, 1.0)  # another `borrow` is tried with these, at the champion's λ


class Candidate(NamedTuple):
    theta: float
    lam: float
    borrow: float


@dataclass(frozen=True)
class Verdict:
    candidates: list[Candidate]
    loss: np.ndarray  # by candidate, against the plain average's
    noise: np.ndarray  # the standard error of each one's difference from the champion
    chosen: Candidate
    reason: str


def weekly_losses(record: Record, candidates: list[Candidate], rule: str, threads: int) -> np.ndarray:
    """[candidate, week, series]. Over the weeks, the plain average's loss has a mean of 1 for each series."""
    cycle = record.period.rhythm.cycle
    weeks = max(len(record.days) // cycle - BURN_IN, 0)
    has_forecasts = ~np.isnan(record.bases).all(axis=(1, 2, 3))
    is_on_record = has_forecasts[len(record.days) - cycle * weeks :].reshape(weeks, cycle).any(axis=1)

    def weekly(blend: np.ndarray) -> np.ndarray:
        squared = record.squared(blend)[len(blend) - cycle * weeks :]
        return np.nansum(squared.reshape(weeks, cycle, blend.shape[1]), axis=1)[is_on_record]

    scale = weekly(replay(record, "avr", 1, 0, 0)).sum(axis=0) / max(is_on_record.sum(), 1)
    with ThreadPoolExecutor(threads) as executor:
        replays = executor.map(lambda candidate: weekly(replay(record, rule, *candidate)), candidates)
        losses = np.array(list(Progress("Tuning", len(candidates), "candidates").over(replays)))
    scored = scale > 1e-18 * np.nansum(record.sales**2, axis=0)
    return np.divide(losses, scale, out=np.full(losses.shape, np.nan), where=scored)


def choose(record: Record, champion: Candidate, rule: str, threads: int = 1) -> Verdict:
    candidates = _candidates(champion)
    losses = weekly_losses(record, candidates, rule, threads)
    scored = ~np.isnan(losses[0]).any(axis=0)
    losses = losses[:, :, scored]
    weeks = losses.shape[1]
    if weeks < LEAST_WEEKS or not scored.any():
        needed = record.period.rhythm.cycle * (BURN_IN + LEAST_WEEKS)
        reason = f"No change: there are not yet {needed} {record.period.unit}s of errors to judge by."
        return Verdict([champion], np.array([np.nan]), np.array([np.nan]), champion, reason)
    by_week = losses.mean(axis=2)
    loss = by_week.mean(axis=1)
    noise = (by_week - by_week[0]).std(axis=1, ddof=1) / np.sqrt(weeks)
    clear = [k for k in range(len(candidates)) if _pays(by_week[0] - by_week[k])]
    best = min(clear or range(len(candidates)), key=lambda k: loss[k])
    gain = (loss[0] - loss[best]) / loss[0]
    error = noise[best] / loss[0]
    theta, lam, borrow = candidates[best]
    spans = "months" if record.period.unit == "month" else "weeks"
    figures = f"θ = {theta:g}, λ = {lam:g}, borrow = {borrow:g}, gains {gain:.2%} ± {error:.2%} over {weeks} {spans}"
    if clear:
        reason = f"Changed: the challenger, {figures}, which is more than the noise."
    elif best:
        best = 0
        reason = f"No change: the best challenger, {figures}, which is within the noise."
    else:
        reason = "No change: no challenger did better than the present values."
    return Verdict(candidates, loss, noise, candidates[best], reason)


def _candidates(champion: Candidate) -> list[Candidate]:
    """The champion is the first. One that borrows nothing follows the published rule, and keeps to that."""
    grid = [Candidate(theta, lam, champion.borrow) for theta, lam in product(THETAS, LAMBDAS)]
    if champion.borrow > 0:
        grid += [Candidate(theta, champion.lam, borrow) for theta, borrow in product(THETAS_WITH_BORROWS, BORROWS)]
    return list(dict.fromkeys([champion, *grid]))


def _pays(gains: np.ndarray) -> bool:
    """Whether weekly gains are beyond their own noise."""
    from scipy.special import stdtrit

    noise = gains.std(ddof=1) / np.sqrt(len(gains))
    return bool(gains.mean() > max(stdtrit(len(gains) - 1, CONFIDENCE) * noise, LEAST_GAIN))
