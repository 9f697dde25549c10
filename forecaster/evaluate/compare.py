"""Which members are worth having: each one's error alone, and what it adds to the blend."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from forecaster.errors import SourceError
from forecaster.evaluate.replay import Record, replay
from forecaster.periods import WEEK
from forecaster.system.progress import Progress

BURN_IN = 8 * WEEK  # days in which the weights are still being earned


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
