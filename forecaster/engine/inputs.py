"""All that moves a state on: a block's own sales and drivers, and what was learned across series."""

from collections.abc import Mapping

import numpy as np

from forecaster.drivers.terms import Design
from forecaster.engine.covariates import Covariates
from forecaster.engine.panel import Panel
from forecaster.engine.pooled.parameters import PooledFit, PooledParameters
from forecaster.engine.predict import Future
from forecaster.engine.state import State
from forecaster.models.stateless import Asker


class Inputs:
    def __init__(self, panel: Panel, pooled: PooledParameters, askers: Mapping[int, Asker] | None = None) -> None:
        """`askers` are by position in the pool. A stateless model without one sleeps."""
        self.panel = panel
        self.pooled = pooled
        self.askers = askers or {}
        self._group_rows: dict[int, np.ndarray] = {}

    def of_rows(self, rows: np.ndarray) -> "Inputs":
        return Inputs(self.panel.take(rows), self.pooled, self.askers)

    def group_rows(self, fit: PooledFit) -> np.ndarray:
        if fit.day not in self._group_rows:
            self._group_rows[fit.day] = fit.group_rows(self.panel.labels)
        return self._group_rows[fit.day]

    def next_day(self, state: State) -> Covariates:
        """The day after the state's, with its sales."""
        panel = self.panel
        column = np.array([state.day + 1 - panel.first])
        sales = np.ascontiguousarray(panel.sales[:, column])
        companion = None if panel.companion is None else panel.companion[:, column]
        fit = self.pooled.fit_on(state.day)
        design = panel.design.take(slice(None), column)
        return Covariates(design, sales, state.effects, fit, self.group_rows(fit), companion)

    def ahead(self, state: State, leads: np.ndarray, with_plan: bool = True) -> Covariates:
        """Some days after the state's, with no sales."""
        design = self._design_ahead(state, leads)
        design = design if with_plan else design.unplanned()
        fit = self.pooled.fit_on(state.day)
        return Covariates(
            design, np.full((len(self.panel), len(leads)), np.nan), state.effects, fit, self.group_rows(fit)
        )

    def future(self, state: State) -> Future:
        """The horizon after the state's day. Shut days are known only after the panel's `as_of`."""
        fit = self.pooled.fit_on(state.day)
        shut = self.panel.shut if state.day == self.panel.as_of else np.zeros_like(self.panel.shut)
        design = self._design_ahead(state, np.arange(1, state.spec.horizon + 1))
        return Future(design, shut, fit, self.group_rows(fit), self.pooled.calibration_on(state.day, state.spec))

    def _design_ahead(self, state: State, leads: np.ndarray) -> Design:
        return self.panel.design.take(slice(None), state.day + leads - self.panel.first)
