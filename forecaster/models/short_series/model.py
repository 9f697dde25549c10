"""A curve through a series' last few seen days, chosen by the H-criterion, the bootstrap criterion, or both."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from forecaster.models import options
from forecaster.models.base import Days, Space
from forecaster.models.history import at_unit, last_days, peaks
from forecaster.models.short_series import criteria

CRITERIA = ("h", "bootstrap", "both")


class ShortState(NamedTuple):
    values: np.ndarray  # [n, points] the last seen days, with NaN in front where there are fewer
    chosen: np.ndarray  # [n, criterion] the candidate curve, or -1 before a fit


class ShortSeries:
    """Powers of x run away from noisy points. So a curve is held flat after `reach` days, and within a factor `limit`
    of the points' mean; `guard=False` lifts both. `prior_errors`, of H and of the bootstrap, weigh the two."""

    min_days = 5
    needs: tuple[str, ...] = ()

    def __init__(
        self,
        criterion: str = "both",
        splits: str = "designed",
        samples: int = 40,
        resampling: str = "pairs",
        constant: bool = True,
        prior_errors: Sequence[float] = (1.0, 1.0),
        points: int = 30,
        guard: bool = True,
        reach: int = 3,
        limit: float = 1.5,
        space: Space = "season",
    ) -> None:
        self.criteria = CRITERIA[:2] if options.one_of("criterion", criterion, CRITERIA) == "both" else (criterion,)
        self.splits = options.one_of("splits", splits, criteria.SPLITS)
        self.resampling = options.one_of("resampling", resampling, criteria.RESAMPLINGS)
        self.samples = options.whole("samples", samples, 0, 200)
        self.points = options.whole("points", points, 5, 60)
        self.constant = options.flag("constant", constant)
        self.guard = options.flag("guard", guard)
        self.reach = options.whole("reach", reach, 0)
        self.limit = options.number("limit", limit, 1, 1e6)
        errors = [options.number("prior_errors", e, 1e-9, 1e9) for e in options.listed("prior_errors", prior_errors)]
        if len(errors) != 2:
            raise ValueError(f"prior_errors must be two numbers, not {errors}")
        self.weights = criteria.accuracy_weights(np.array(errors[: len(self.criteria)]))
        self.space = space
        self._forms: dict[tuple[str, int], np.ndarray] = {}

    def blank(self, n: int, drivers: int) -> ShortState:
        return ShortState(values=np.full((n, self.points), np.nan), chosen=np.full((n, len(self.criteria)), -1))

    def fit(self, past: Days) -> ShortState:
        seen_last = np.argsort(~np.isnan(past.sales), axis=1, kind="stable")
        state = self.blank(len(past.sales), 0)
        state.values[:] = last_days(np.take_along_axis(past.sales, seen_last, axis=1), self.points)
        for rows, values in self._by_length(state.values):
            for i, criterion in enumerate(self.criteria):
                forms = self._forms_of(criterion, values.shape[1])
                state.chosen[rows, i] = criteria.choose(forms, at_unit(values, peaks(values)))
        return state

    def step(self, state: ShortState, today: Days) -> None:
        seen = ~np.isnan(today.sales[:, 0])
        values = state.values
        values[seen] = np.concatenate([values[seen, 1:], today.sales[seen]], axis=1)

    def forecast(self, state: ShortState, leads: np.ndarray, ahead: Days) -> np.ndarray:
        out = np.full((len(state.values), len(leads)), np.nan)
        distinct, columns = np.unique(leads.clip(max=self.reach) if self.guard else leads, return_inverse=True)
        for rows, values in self._by_length(state.values):
            curves = [criteria.extrapolate(values, c, distinct, self.constant) for c in state.chosen[rows].T]
            if self.guard:
                mean = values.mean(axis=1, keepdims=True)
                curves = [curve.clip(mean / self.limit, mean * self.limit) for curve in curves]
            out[rows] = np.sum([w * curve for w, curve in zip(self.weights, curves, strict=True)], axis=0)[:, columns]
        out[state.chosen[:, 0] < 0] = np.nan
        return out

    def parameters(self, state: ShortState) -> dict[str, np.ndarray]:
        table = np.array([(*powers, np.nan, np.nan)[:3] for powers in criteria.CANDIDATES] + [(np.nan,) * 3])
        return {
            f"{criterion}_power{i + 1}": table[chosen, i]
            for criterion, chosen in zip(self.criteria, state.chosen.T, strict=True)
            for i in range(3)
        }

    def _by_length(self, values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The rows with each count of seen days, and those days."""
        counts = (~np.isnan(values)).sum(axis=1)
        return [(counts == c, values[counts == c, -c:]) for c in np.unique(counts[counts >= self.min_days])]

    def _forms_of(self, criterion: str, points: int) -> np.ndarray:
        if (criterion, points) not in self._forms:
            self._forms[criterion, points] = (
                criteria.h_forms(criteria.split_matrix(points, self.splits), self.constant)
                if criterion == "h"
                else criteria.bootstrap_forms(points, self.constant, self.samples, self.resampling)
            )
        return self._forms[criterion, points]
