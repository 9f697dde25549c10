"""A curve through a series' last 5 to 30 seen days, chosen by external criteria.

After Kononenko and Repin. The points lie at x = 1/N, 2/N ... 1. Every fit is linear in the values y, so a criterion is
one quadratic form per candidate, yᵀ M y, which is built once and serves every series of that length.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from forecaster.models import options
from forecaster.models.base import Days, Space
from forecaster.models.history import at_unit, last_days, peaks

POWERS = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0, -1.0, -0.5, -1.5)
CANDIDATES = tuple(powers for size in (1, 2, 3) for powers in combinations(POWERS, size))
CUTS = {"designed": (3, 4, 5, 6), "designed_late": (4, 5, 6, 7)}  # the early block's share of the points, in tenths
SPLITS = (*CUTS, "leave_one_out", "random")
RESAMPLINGS = ("residuals", "pairs")
CRITERIA = ("h", "bootstrap", "both")


def terms(x: np.ndarray, constant: bool) -> np.ndarray:
    """[candidate, len(x), 4]: the constant, then up to three powers of x. Unused columns are zero."""
    out = np.zeros((len(CANDIDATES), len(x), 4))
    out[:, :, 0] = constant
    for c, powers in enumerate(CANDIDATES):
        out[c, :, 1 : 1 + len(powers)] = x[:, None] ** np.array(powers)
    return out


@lru_cache(maxsize=128)
def solvers(points: int, constant: bool) -> np.ndarray:
    """[candidate, 4, points], which turns values into each candidate's least-squares coefficients."""
    return np.linalg.pinv(_on_grid(points, constant), 1e-12)


def split_matrix(points: int, kind: str, seed: int = 0) -> np.ndarray:
    """[points, splits], true where a point is fitted and false where it is checked."""
    if options.one_of("splits", kind, SPLITS) == "leave_one_out":
        return ~np.eye(points, dtype=bool)
    cuts = np.round(np.array(CUTS.get(kind, CUTS["designed"])) * points / 10).clip(2, points - 2)
    early = np.arange(points)[:, None] < cuts
    both = np.concatenate([early, ~early], axis=1)
    return np.random.default_rng(seed).permuted(both, axis=0) if kind == "random" else both


def h_forms(splits: np.ndarray, constant: bool) -> np.ndarray:
    """[candidate, points, points]: the squared checking error, summed over the columns of a split matrix."""
    x = _on_grid(len(splits), constant)
    fitted = splits.T[:, None, :, None]
    errors = (np.eye(len(splits)) - x @ np.linalg.pinv(x * fitted, 1e-12)) * ~fitted
    return (errors.swapaxes(2, 3) @ errors).sum(axis=0)


def bootstrap_forms(points: int, constant: bool, samples: int, resampling: str, seed: int = 0) -> np.ndarray:
    """[candidate, points, points]: the squared error on the last point, summed over the sample and its bootstraps.

    "pairs" redraws the earlier points; "residuals" adds a candidate's redrawn residuals to its own fit.
    """
    x = _on_grid(points, constant)
    known = points - 1
    early = x[:, :known]
    last = x[:, known:]
    drawn = np.random.default_rng(seed).integers(known, size=(samples, known))
    picks = np.eye(known)[drawn][:, None]  # [samples, 1, known, known]
    solver = np.linalg.pinv(early, 1e-12)
    if options.one_of("resampling", resampling, RESAMPLINGS) == "pairs":
        redrawn = last @ np.linalg.pinv(picks @ early, 1e-12) @ picks
    else:
        redrawn = last @ solver + last @ solver @ picks @ (np.eye(known) - early @ solver)
    predictions = np.concatenate([(last @ solver)[None], redrawn])[:, :, 0].swapaxes(0, 1)
    errors = np.concatenate([-predictions, np.ones((*predictions.shape[:2], 1))], axis=2)
    return errors.swapaxes(1, 2) @ errors


def choose(forms: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The best candidate [n] for values [n, points]. Of those that tie, the simplest wins."""
    rows = values[:, None, None, :]
    losses = (rows @ forms @ rows.swapaxes(2, 3))[:, :, 0, 0]
    return (losses <= losses.min(axis=1, keepdims=True) + 1e-10 * (values**2).sum(axis=1, keepdims=True)).argmax(axis=1)


def extrapolate(values: np.ndarray, chosen: np.ndarray, leads: np.ndarray, constant: bool) -> np.ndarray:
    """[n, len(leads)] from each row's chosen candidate, fitted on all of values [n, points]."""
    points = values.shape[1]
    coefficients = solvers(points, constant)[chosen] @ values[:, :, None]
    return (terms(1 + leads / points, constant)[chosen] @ coefficients)[:, :, 0]


def accuracy_weights(errors: np.ndarray) -> np.ndarray:
    """Weights of the criteria's forecasts, inverse to prior estimates of their errors."""
    return (1 / errors) / (1 / errors).sum(axis=0)


def _on_grid(points: int, constant: bool) -> np.ndarray:
    return terms(np.arange(1, points + 1) / points, constant)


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
        self.splits = options.one_of("splits", splits, SPLITS)
        self.resampling = options.one_of("resampling", resampling, RESAMPLINGS)
        self.samples = options.whole("samples", samples, 0, 200)
        self.points = options.whole("points", points, 5, 60)
        self.constant = options.flag("constant", constant)
        self.guard = options.flag("guard", guard)
        self.reach = options.whole("reach", reach, 0)
        self.limit = options.number("limit", limit, 1, 1e6)
        errors = [options.number("prior_errors", e, 1e-9, 1e9) for e in options.listed("prior_errors", prior_errors)]
        if len(errors) != 2:
            raise ValueError(f"prior_errors must be two numbers, not {errors}")
        self.weights = accuracy_weights(np.array(errors[: len(self.criteria)]))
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
                state.chosen[rows, i] = choose(forms, at_unit(values, peaks(values)))
        return state

    def step(self, state: ShortState, today: Days) -> None:
        seen = ~np.isnan(today.sales[:, 0])
        values = state.values
        values[seen] = np.concatenate([values[seen, 1:], today.sales[seen]], axis=1)

    def forecast(self, state: ShortState, leads: np.ndarray, ahead: Days) -> np.ndarray:
        out = np.full((len(state.values), len(leads)), np.nan)
        distinct, columns = np.unique(leads.clip(max=self.reach) if self.guard else leads, return_inverse=True)
        for rows, values in self._by_length(state.values):
            curves = [extrapolate(values, c, distinct, self.constant) for c in state.chosen[rows].T]
            if self.guard:
                mean = values.mean(axis=1, keepdims=True)
                curves = [curve.clip(mean / self.limit, mean * self.limit) for curve in curves]
            out[rows] = np.sum([w * curve for w, curve in zip(self.weights, curves, strict=True)], axis=0)[:, columns]
        out[state.chosen[:, 0] < 0] = np.nan
        return out

    def parameters(self, state: ShortState) -> dict[str, np.ndarray]:
        table = np.array([(*powers, np.nan, np.nan)[:3] for powers in CANDIDATES] + [(np.nan,) * 3])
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
                h_forms(split_matrix(points, self.splits), self.constant)
                if criterion == "h"
                else bootstrap_forms(points, self.constant, self.samples, self.resampling)
            )
        return self._forms[criterion, points]
