"""The model spec: everything besides data that decides a state. That is the pool, the rule, and θ and λ by day."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from forecaster.combine.bands import Bands
from forecaster.models.base import Learner, Model, PooledModel
from forecaster.models.stateless import StatelessModel
from forecaster.periods import DAILY, WEEK, Period

WARM_UP_REFIT_DAYS = 8 * WEEK  # which saves time in a first run
PLAIN = ("raw", "sales")  # the spaces that need no effects
TOTALS_MODEL = "smooth_trend"  # where the pool has it, it also forecasts the totals
SCORED_DAYS = 16 * WEEK  # on which the totals are compared with the sums of their parts
SCORED_BAND = 2  # or the last, if there are fewer
REVISION = 10
"""Raise it when saved states would mean something else to the code. Warehouses then rebuild theirs from sales."""


@dataclass(frozen=True)
class ThetaLambda:
    """θ and λ from one day on."""

    since: int
    theta: float
    lam: float
    borrow: float | None = None  # in place of the spec's own, where tuning has found a better one


@dataclass(frozen=True)
class ModelSpec:
    pool: dict[str, Model]  # the base models, by name
    fallback: Model
    horizon: int
    rule: str
    borrow: float
    schedule: tuple[ThetaLambda, ...]  # by `since`; the first also covers the days before it
    period: Period = DAILY

    @cached_property
    def bands(self) -> Bands:
        return Bands.up_to(self.horizon, self.period)

    @cached_property
    def scored_lead_times(self) -> tuple[int, ...]:
        """Those whose sums the pooling sample keeps a record of."""
        return tuple(length for length in self.period.rhythm.lead_times if length <= self.horizon)

    @cached_property
    def models(self) -> tuple[Model, ...]:
        return tuple(self.pool.values())

    @cached_property
    def pooled_models(self) -> dict[int, PooledModel]:
        """Those that learn across series, by their position in the pool."""
        return {i: model for i, model in enumerate(self.models) if isinstance(model, PooledModel)}

    @cached_property
    def stateless_models(self) -> dict[int, StatelessModel]:
        return {i: model for i, model in enumerate(self.models) if isinstance(model, StatelessModel)}

    @cached_property
    def learners(self) -> dict[int, Any]:
        """Those that have a part in a pooled fit. A stateless model learns there which series are the largest."""
        asked_about_all = {i for i, model in self.stateless_models.items() if model.largest == 1}
        return {
            i: model for i, model in enumerate(self.models) if isinstance(model, Learner) and i not in asked_about_all
        }

    @cached_property
    def is_raw(self) -> np.ndarray:
        """Which models [p] take no multiplier, not even that of an event."""
        return np.array([model.space == "raw" for model in self.models])

    @cached_property
    def uses_effects(self) -> bool:
        return any(model.space not in PLAIN or {"drivers", "effects"} & set(model.needs) for model in self.models)

    @property
    def days_ahead(self) -> int:
        """How far past a refit a forecast can reach before the next refit."""
        return self.horizon + self.period.count(WARM_UP_REFIT_DAYS)

    @property
    def scored_days(self) -> int:
        return self.period.count(SCORED_DAYS) if TOTALS_MODEL in self.pool and self.uses_effects else 0

    @property
    def uses_companion(self) -> bool:
        return any("companion" in model.needs for model in self.models)

    def values_on(self, day: int) -> ThetaLambda:
        return self.schedule_until(day)[-1]

    def borrow_on(self, day: int) -> float:
        """Settings that borrow nothing ask for the published rule, whatever tuning found before."""
        tuned = self.values_on(day).borrow
        return self.borrow if tuned is None or self.borrow == 0 else tuned

    def schedule_until(self, day: int) -> tuple[ThetaLambda, ...]:
        """The values that have applied by `day`. The last is in force."""
        first, *later = self.schedule
        return (first, *(values for values in later if values.since <= day))
