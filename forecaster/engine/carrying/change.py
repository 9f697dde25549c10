"""Where each model, band and lead time of a spec was in an earlier one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forecaster.engine.spec import ModelSpec
from forecaster.numerics.arrays import match

NEW = -1


@dataclass(frozen=True)
class SpecChange:
    earlier: ModelSpec
    spec: ModelSpec
    kept: tuple[str, ...]  # the models that both have, with the same options

    @property
    def is_possible(self) -> bool:
        """Whether the models that stay see the same sales and drivers as before."""
        pair = (self.earlier, self.spec)
        return bool(self.kept) and len({(spec.uses_effects, spec.uses_companion) for spec in pair}) == 1

    @property
    def moves_horizon(self) -> bool:
        return self.spec.horizon != self.earlier.horizon

    @cached_property
    def members(self) -> np.ndarray:
        """[p], or NEW"""
        earlier = list(self.earlier.pool)
        return np.array([earlier.index(name) if name in self.kept else NEW for name in self.spec.pool])

    @cached_property
    def bands(self) -> np.ndarray:
        """[b]. A new band starts from the record of the furthest that there was."""
        return np.arange(len(self.spec.bands)).clip(max=len(self.earlier.bands) - 1)

    @cached_property
    def lead_times(self) -> np.ndarray:
        """[lead time], or NEW"""
        return match(np.array(self.spec.scored_lead_times, int), np.array(self.earlier.scored_lead_times, int))

    @cached_property
    def pending(self) -> np.ndarray:
        """[position], or NEW in a band that is now scored at another lead."""
        now = self.spec.bands.scored
        is_same = (now == self.earlier.bands.scored[self.bands]) & (self.bands == np.arange(len(now)))
        return np.where(np.repeat(is_same, now), np.arange(now.sum()), NEW)

    def by_member(self, values: np.ndarray, blank: float) -> np.ndarray:
        """From [..., earlier p] to [..., p]."""
        return taken(values, self.members, -1, blank)

    def weights(self, weights: np.ndarray) -> np.ndarray:
        """A new model has none. Those that stay share the weight of those that go, evenly if they had none."""
        own = self.by_member(weights, 0)
        total = own.sum(axis=-1, keepdims=True)
        evenly = np.broadcast_to((self.members != NEW) / len(self.kept), own.shape).astype(own.dtype)
        return np.divide(own, total, out=evenly, where=total > 0)

    def error_matrix(self, matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """A new model is charged the errors of the blend with `weights`, as if it had slept until now."""
        mix = np.where((self.members == NEW)[:, None], weights[..., None, :], np.eye(weights.shape[-1])[self.members])
        return mix @ matrix @ mix.swapaxes(-1, -2)


def taken(values: np.ndarray, positions: np.ndarray, axis: int, blank: float) -> np.ndarray:
    """As `np.take`, with `blank` for NEW."""
    shape = list(values.shape)
    shape[axis] = 1
    return np.take(np.concatenate([values, np.full(shape, blank, values.dtype)], axis), positions, axis)
