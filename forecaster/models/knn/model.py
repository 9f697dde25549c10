"""Local forecasting: the mean of what followed the nearest earlier windows, for one series or several.

After Fadeev et al., "Autoregressive forecasting algorithms".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from forecaster.models import history, options
from forecaster.models.base import Days, Space
from forecaster.models.knn.search import Reach
from forecaster.models.knn.tuning import Choice, Grid, blank_choice, paths, tuned
from forecaster.periods import WEEK, YEAR

METRICS = ("squared", "absolute")
SALES_SLOPES = (0.0, 2.0)  # a mirrored week is no likeness, and a nearly flat window would take any A
ANY_SLOPE = (-np.inf, np.inf)


def knn_forecast(
    series: np.ndarray,
    steps: int,
    neighbours: int | Sequence[int] = (1, 2, 3, 5, 10),
    lengths: int | Sequence[int] = (10, 25, 50),
    metrics: str | Sequence[str] = METRICS,
    omegas: float | Sequence[float] = (1.0, 0.97, 0.9),
    trials: int = 8,
) -> tuple[np.ndarray, dict[str, float]]:
    """Forecast the mean of what followed the earlier windows that are most like the latest one.

    Where an option has several values, the one with the least error on the first series is used.

    Args:
        series: One series [T], or several [m, T] that are analysed together. No gaps.
        steps: Days to forecast.
        neighbours: How many windows to average.
        lengths: Days in a window.
        metrics: The distance between windows: "squared" or "absolute".
        omegas: How much older days of a window count: the day j before its end weighs ω^(2j).
        trials: How many earlier days the options are tried from.

    Returns:
        The forecasts [steps] or [m, steps], and the options that gave them.

    Example:
        >>> ahead, chosen = knn_forecast(np.tile([1.0, 2.0, 6.0], 40), steps=3, lengths=6)
        >>> ahead.round(3).tolist(), chosen["length"]
        ([1.0, 2.0, 6.0], 6.0)
    """
    model = Knn(neighbours, lengths, metrics, omegas, trials=trials)
    values = np.array(series, float, ndmin=2)
    needed = _days_needed(model.grid, options.whole("steps", steps, 1))
    if values.ndim != 2 or not np.isfinite(values).all() or values.shape[1] < needed:
        raise ValueError(f"series must be [days] or [series, days], with no gaps and at least {needed} days")
    low = values.min(axis=1, keepdims=True)
    size = np.ptp(values, axis=1, keepdims=True)
    unit = np.ascontiguousarray((values - low) / np.where(size > 0, size, 1))[None]
    starts = np.zeros(1, np.int64)
    reach = Reach(steps, shortlist=values.shape[1], slopes=ANY_SLOPE)
    choice = tuned(unit, starts, model.grid, reach)
    path = low + size * paths(unit, starts, choice, reach)[0]
    return path.reshape(*np.shape(series)[:-1], steps), {key: float(v[0]) for key, v in _named(choice).items()}


class KnnState(NamedTuple):
    choice: Choice
    recent: np.ndarray  # [n, m, window] as seen. m is 1, or 2 with a companion


class Knn:
    """Options with several values are tuned per series. Leads beyond `steps`, whole weeks, repeat the forecast."""

    def __init__(
        self,
        neighbours: int | Sequence[int] = (5, 10, 20),
        lengths: int | Sequence[int] = (14, 28, 56),
        metrics: str | Sequence[str] = METRICS,
        omegas: float | Sequence[float] = (1.0, 0.98),
        companion: bool = False,
        steps: int = 28,
        trials: int = 8,
        shortlist: int = 40,
        window: int = 2 * YEAR,
        space: Space = "sales",
    ) -> None:
        self.grid = Grid(
            neighbours=np.array([options.whole("neighbours", k, 1) for k in options.listed("neighbours", neighbours)]),
            lengths=np.array([options.whole("lengths", size, 3, 366) for size in options.listed("lengths", lengths)]),
            absolute=np.array([_is_absolute(name) for name in options.listed("metrics", metrics)]),
            omegas=np.array([options.number("omegas", omega, 0.1, 1) for omega in options.listed("omegas", omegas)]),
            trials=options.whole("trials", trials, 1),
        )
        if options.whole("steps", steps, WEEK, 53 * WEEK) % WEEK:
            raise ValueError(f"steps must be a multiple of {WEEK}, not {steps}")
        self.reach = Reach(int(steps), options.whole("shortlist", shortlist, 1), SALES_SLOPES)
        self.companion = options.flag("companion", companion)
        self.space = space
        self.needs: tuple[str, ...] = ("companion",) if companion else ()
        self.min_days = _days_needed(self.grid, steps)
        self.window = options.whole("window", window, self.min_days)

    def blank(self, n: int, drivers: int) -> KnnState:
        m = 1 + self.companion
        return KnnState(blank_choice(n, m), recent=np.full((n, m, self.window), np.nan))

    def fit(self, past: Days) -> KnnState:
        recent = history.since_launch(past, self.companion, self.window)
        unit, starts, _ = self._at_unit(recent)
        return KnnState(tuned(unit, starts, self.grid, self.reach), recent)

    def step(self, state: KnnState, today: Days) -> None:
        history.push(state.recent, today)

    def forecast(self, state: KnnState, leads: np.ndarray, ahead: Days) -> np.ndarray:
        unit, starts, scale = self._at_unit(state.recent)
        return paths(unit, starts, state.choice, self.reach)[:, 0, (leads - 1) % self.reach.steps] * scale[:, :1]

    def parameters(self, state: KnnState) -> dict[str, np.ndarray]:
        return _named(state.choice)

    def _at_unit(self, recent: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        scale = history.peaks(recent)
        starts = history.launches(recent).clip(max=self.window - self.min_days)
        return np.ascontiguousarray(np.nan_to_num(history.gapless(recent, scale))), starts, scale


def _is_absolute(metric: str) -> bool:
    return options.one_of("metrics", metric, METRICS) == "absolute"


def _days_needed(grid: Grid, steps: int) -> int:
    """For the longest window, what follows it, a trial, and as many such windows as there are neighbours."""
    return int(grid.lengths.max() + 2 * steps + grid.neighbours.max())


def _named(choice: Choice) -> dict[str, np.ndarray]:
    own, *further = choice.omegas.T
    named = {"neighbours": choice.neighbours, "length": choice.length, "absolute": choice.absolute, "omega": own}
    return named | {f"omega{number}": omega for number, omega in enumerate(further, 2)}
