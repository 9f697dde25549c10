"""Some days of a block with their multipliers, and the view of them that each model asks for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forecaster.drivers import yearly
from forecaster.drivers.effects import Effects, log_effects
from forecaster.drivers.terms import PARTS, SEASON, Design
from forecaster.engine.timeline import Epoch
from forecaster.models.base import Days, Model, Space, State

LEAST, MOST = 0.01, 100.0  # bounds on a multiplier


@dataclass
class Scene:
    design: Design
    sales: np.ndarray  # [n, T]
    effects: Effects  # empty when no model uses them
    epoch: Epoch
    groups: np.ndarray  # [n, g] rows in the epoch's tables
    companion: np.ndarray | None = None
    fitted: np.ndarray | None = None  # [n, T] the multipliers without the yearly season, where a fit has given them

    def __post_init__(self) -> None:
        self._views: dict[Space, tuple[np.ndarray, np.ndarray]] = {}

    @cached_property
    def logs(self) -> np.ndarray:
        """[n, T, part], without the yearly season."""
        if not self.effects:
            return np.zeros((*self.sales.shape, len(PARTS)))
        return log_effects(self.effects, self.design, self.groups, self.epoch.priors)

    @cached_property
    def season(self) -> np.ndarray:
        return yearly.on_days(self.effects["season"], self.design.days)

    @cached_property
    def all_logs(self) -> np.ndarray:
        logs = self.logs.copy()
        logs[:, :, SEASON] += self.season
        return logs

    @cached_property
    def drivers(self) -> np.ndarray:
        return self.design.matrix()

    def view(self, space: Space) -> tuple[np.ndarray, np.ndarray]:
        """Sales [n, T] divided by the multipliers of a space, and those multipliers."""
        if space not in self._views:
            if space == "sales":
                factor = np.ones(self.sales.shape)
            elif space == "season":
                factor = self.view("drivers")[1] * np.exp(self.season)
            else:
                factor = np.exp(self.logs @ np.ones(len(PARTS))) if self.fitted is None else self.fitted
                factor = factor.clip(LEAST, MOST)
            self._views[space] = self.sales / factor, factor
        return self._views[space]

    def given(self, model: Model, learned: State | None = None, only_sales: bool = False) -> Days:
        needs = () if only_sales else model.needs
        companion = np.full(self.sales.shape, np.nan) if "companion" in needs and self.companion is None else None
        return Days(
            self.design.days,
            *self.view(model.space),
            drivers=self.drivers if "drivers" in needs else None,
            effects=self.all_logs if "effects" in needs else None,
            companion=self.companion if companion is None else companion,
            pooled=learned,
        )


def some(days: Days, rows: np.ndarray | slice, columns: np.ndarray | slice = slice(None)) -> Days:
    parts = (days.sales, days.factor, days.drivers, days.effects, days.companion)
    sales, factor, *rest = (None if part is None else np.ascontiguousarray(part[:, columns][rows]) for part in parts)
    assert sales is not None and factor is not None
    return Days(days.days[columns], sales, factor, rest[0], rest[1], rest[2], days.pooled)
