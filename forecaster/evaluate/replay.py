"""Run a weight rule over base forecasts that were made out of sample. Nothing is refitted."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from forecaster.combine.bands import Bands
from forecaster.combine.weights import add_errors, blank_weighting, blend, mean_matrix, reweigh
from forecaster.engine.panel import Panel
from forecaster.engine.pooled.parameters import POOLING_LAG
from forecaster.engine.pooled.sample import BaseLog
from forecaster.errors import SourceError
from forecaster.periods import DAILY, WEEK, Period
from forecaster.system.progress import Progress

BURN_IN = 8 * WEEK  # days in which the weights are still being earned


@dataclass(frozen=True)
class Record:
    """d consecutive days of n series, in b bands with p models."""

    days: np.ndarray  # [d]
    bases: np.ndarray  # [d, n, b, p] what had been forecast for each day, NaN from a sleeping model
    sales: np.ndarray  # [d, n] NaN where demand was not seen
    bands: Bands
    period: Period = DAILY
    error_scales: np.ndarray | None = None  # [d, n]

    @classmethod
    def of(cls, log: BaseLog, sample: Panel, bands: Bands) -> "Record":
        """The logged days whose sales the panel knows."""
        known = (sample.first <= log.days) & (log.days <= sample.as_of)
        days = log.days[known]
        log = log.of_series(sample.keys)
        sales = np.ascontiguousarray(sample.sales[:, days - sample.first].T)
        return cls(days, np.ascontiguousarray(log.bases[known]), sales, bands, sample.period, log.error_scales[known])

    def of_models(self, members: list[int]) -> "Record":
        return replace(self, bases=np.ascontiguousarray(self.bases[..., members]))

    def squared(self, forecasts: np.ndarray) -> np.ndarray:
        """The squared errors [d, n] of forecasts [d, n, b], each band counting by its length. NaN if any is missing."""
        bands = self.judged_bands
        lengths = (self.bands.last - self.bands.first + 1)[bands]
        return (forecasts[:, :, bands] - self.sales[:, :, None]) ** 2 @ (lengths / lengths.sum())

    @cached_property
    def judged_bands(self) -> np.ndarray:
        """One that a longer horizon has just added is left out, until it has forecasts for half of the days."""
        days = (~np.isnan(self.bases)).any(axis=(1, 3)).sum(axis=0)
        return np.flatnonzero(2 * days >= days.max())


def replay(
    record: Record, rule: str, theta: float, lam: float, borrow: float, trail: np.ndarray | None = None
) -> np.ndarray:
    """The blend [d, n, b]. Each day's weights were solved a band's lead before it; `trail` [d, n, b, p] gets them."""
    d, n, b, p = record.bases.shape
    bands = record.bands
    thetas = np.full(n, float(theta))
    lams = np.full(n, float(lam))
    scales = np.ones((d, n)) if record.error_scales is None else np.ascontiguousarray(record.error_scales, float)
    awake = ~np.isnan(record.bases)
    weighting = blank_weighting(n, b, p, rule)
    pending_weights = np.zeros((n, bands.pending_count, p))
    lag = record.period.count(POOLING_LAG)
    shared = np.zeros((d + lag, b, p, p))
    blended = np.empty((d, n, b))
    for t in range(d):
        bases = record.bases[t].astype(float)
        positions = bands.pending_positions(t)
        blended[t], used = blend(bases, np.take(pending_weights, positions, axis=1))
        add_errors(weighting, bases, blended[t], record.sales[t], scales[t], thetas)
        if borrow > 0:
            shared[t + lag] = mean_matrix(weighting.error_matrix)
        scored_on = np.minimum(t + bands.scored, d - 1)
        awake_then = np.ascontiguousarray(awake[scored_on, :, np.arange(b)].swapaxes(0, 1))
        reweigh(weighting, awake_then, rule, lams, shared[t], borrow)
        pending_weights[:, positions] = weighting.weights
        if trail is not None:
            trail[t] = used
    return blended


@dataclass(frozen=True)
class Standing:
    """Errors are root mean squares, as a mean over the series of the ratio to the present pool's blend."""

    model: str
    in_pool: bool
    alone: float | None  # None where it slept throughout
    adds: float  # the share of the error that the blend loses by having it: 0.01 is 1% better with it
    cpu_ms: float  # per series and night


def compare_members(
    record: Record, costs: dict[str, float], pool: list[str], rule: tuple[str, float, float, float], threads: int = 1
) -> list[Standing]:
    """`costs` names the record's models in order. `rule` is the rule, θ, λ and the share that is borrowed."""
    models = list(costs)
    burn_in = record.period.count(BURN_IN)

    def blended(names: list[str]) -> np.ndarray:
        chosen = record.of_models([models.index(name) for name in names])
        return record.squared(replay(chosen, *rule))[burn_in:]

    present = blended(pool)

    def against_present(squared: np.ndarray) -> float | None:
        both = ~np.isnan(squared + present)
        theirs, ours = (np.where(both, values, 0).sum(axis=0) for values in (squared, present))
        return float(np.sqrt(theirs[ours > 0] / ours[ours > 0]).mean()) if (ours > 0).any() else None

    def standing(name: str) -> Standing:
        other = [member for member in pool if member != name] if name in pool else [*pool, name]
        change = (against_present(blended(other)) or 1.0) - 1 if other else 0.0
        alone = against_present(record.squared(record.bases[..., models.index(name)])[burn_in:])
        return Standing(name, name in pool, alone, change / (1 + change) if name in pool else -change, costs[name])

    if against_present(present) is None:
        raise SourceError(f"Comparing models needs at least {2 * burn_in} {record.period.unit}s of sales that vary.")
    with ThreadPoolExecutor(threads) as executor:
        return list(Progress("Comparing", len(models), "models").over(executor.map(standing, models)))
