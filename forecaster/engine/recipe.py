"""Everything besides data that decides a state: the pool, the rule, and θ and λ by day."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from forecaster.combine.bands import Bands
from forecaster.models.base import Model, PooledModel

REVISION = 2
"""Raise it when saved states would mean something else to the code. Warehouses then rebuild theirs from sales."""


def stable_hash(value: Any) -> int:
    """63 bits from anything that JSON can hold."""
    return int.from_bytes(hashlib.sha256(json.dumps(value, sort_keys=True).encode()).digest()[:8]) >> 1


@dataclass(frozen=True)
class Choice:
    """θ and λ from one day on. `groups` and `series` hold exceptions, by home label and by series key."""

    since: int
    theta: float
    lam: float
    groups: dict[str, list[float]] = field(default_factory=dict)
    series: dict[str, list[float]] = field(default_factory=dict)

    def values(self, keys: np.ndarray, homes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        theta, lam = np.full(len(keys), float(self.theta)), np.full(len(keys), float(self.lam))
        for exceptions, labels in ((self.groups, homes), (self.series, keys)):
            for label, pair in exceptions.items():
                rows = labels == int(label)
                theta[rows], lam[rows] = pair
        return theta, lam


@dataclass(frozen=True)
class Recipe:
    pool: dict[str, Model]
    fallback: Model
    horizon: int
    rule: str
    borrow: float
    schedule: tuple[Choice, ...]  # by `since`; the first also covers the days before it

    @cached_property
    def bands(self) -> Bands:
        return Bands.up_to(self.horizon)

    @cached_property
    def pooled(self) -> dict[str, PooledModel]:
        return {name: model for name, model in self.pool.items() if isinstance(model, PooledModel)}

    @cached_property
    def uses_effects(self) -> bool:
        return any(m.space != "sales" or {"drivers", "effects"} & set(m.needs) for m in self.pool.values())

    @cached_property
    def follows_plan(self) -> np.ndarray:
        """Which members [p] answer to promos, prices and events."""
        return np.array(
            [
                m.space != "sales" or ("drivers" in m.needs and getattr(m, "known_ahead", True))
                for m in self.pool.values()
            ]
        )

    @property
    def uses_companion(self) -> bool:
        return any("companion" in model.needs for model in self.pool.values())

    def choices(self, day: int) -> tuple[Choice, ...]:
        """Those that have applied by `day`."""
        return self.schedule[:1] + tuple(choice for choice in self.schedule[1:] if choice.since <= day)
