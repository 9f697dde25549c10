"""Run a weight rule over base forecasts that were made out of sample. Nothing is refitted."""

from dataclasses import dataclass, replace

import numpy as np

from forecaster.combine import weights
from forecaster.combine.bands import Bands
from forecaster.engine.timeline import LAG


@dataclass(frozen=True)
class Record:
    """d consecutive days of n series, in b bands with p models."""

    days: np.ndarray  # [d]
    bases: np.ndarray  # [d, n, b, p] what had been forecast for each day, NaN from a sleeping model
    sales: np.ndarray  # [d, n] NaN where demand was not seen
    bands: Bands

    def of_models(self, members: list[int]) -> "Record":
        return replace(self, bases=np.ascontiguousarray(self.bases[..., members]))

    def squared(self, blend: np.ndarray) -> np.ndarray:
        """The squared errors [d, n] of forecasts [d, n, b], each band counting by its length. NaN if any is missing."""
        lengths = self.bands.last - self.bands.first + 1
        return (blend - self.sales[:, :, None]) ** 2 @ (lengths / lengths.sum())


def replay(
    record: Record, rule: str, theta: float, lam: float, borrow: float, trail: np.ndarray | None = None
) -> np.ndarray:
    """The blend [d, n, b]. Each day's weights were solved a band's lead before it; `trail` [d, n, b, p] gets them."""
    d, n, b, p = record.bases.shape
    memory, leads, bands = weights.blank_memory(n, b, p, rule), record.bands.scored, np.arange(b)
    thetas, lams, awake = np.full(n, float(theta)), np.full(n, float(lam)), ~np.isnan(record.bases)
    ring, shared, blend = np.zeros((n, leads.sum(), p)), np.zeros((d + LAG, b, p, p)), np.empty((d, n, b))
    for t in range(d):
        bases, slots = record.bases[t].astype(float), record.bands.slots(t)
        blend[t], used = weights.blend(bases, np.take(ring, slots, axis=1))
        weights.remember(memory, bases, blend[t], record.sales[t], thetas)
        if borrow > 0:
            shared[t + LAG] = weights.mean_matrix(memory["g"])
        promised = np.ascontiguousarray(awake[np.minimum(t + leads, d - 1), :, bands].swapaxes(0, 1))
        weights.reweigh(memory, promised, rule, lams, shared[t], borrow)
        ring[:, slots] = memory["weights"]
        if trail is not None:
            trail[t] = used
    return blend
