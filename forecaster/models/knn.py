"""Local forecasting: the mean of what followed the nearest earlier windows, for one series or several.

After Fadeev et al., "Autoregressive forecasting algorithms". A setting is a row of numbers: k, l, 1 for the absolute
metric or 0 for the squared, then ω for each series.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from forecaster.kernels import kernel
from forecaster.models import history, options
from forecaster.models.base import Days, Space, State
from forecaster.models.knn_search import sequels

METRICS = ("squared", "absolute")
NEIGHBOURS, LENGTH, ABSOLUTE, OMEGA = range(4)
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
    """The next values [steps] of a series [T], or [m, steps] of several [m, T], and the setting that gave them.

    Options with several values are tuned on the first series' error, from `trials` earlier days.
    """
    model, values = Knn(neighbours, lengths, metrics, omegas, trials=trials), np.array(series, float, ndmin=2)
    needed = int(model.grid[:, LENGTH].max()) + 2 * options.whole("steps", steps, 1) + model.most
    if values.ndim != 2 or not np.isfinite(values).all() or values.shape[1] < needed:
        raise ValueError(f"series must be [days] or [series, days], with no gaps and at least {needed} days")
    low, size = values.min(axis=1, keepdims=True), np.ptp(values, axis=1, keepdims=True)
    unit, starts = np.ascontiguousarray((values - low) / np.where(size > 0, size, 1))[None], np.zeros(1, np.int64)
    search = steps, values.shape[1], ANY_SLOPE
    settings = _tuned(unit, starts, model.grid, model.counts, model.omegas, trials, *search)
    path = low + size * _paths(unit, starts, settings, *search)[0]
    return path.reshape(*np.shape(series)[:-1], steps), {key: float(v[0]) for key, v in _named(settings).items()}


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
        window: int = 730,
        space: Space = "sales",
    ) -> None:
        self.counts = np.array([options.whole("neighbours", k, 1) for k in options.listed("neighbours", neighbours)])
        self.omegas = np.array([options.number("omegas", w, 0.1, 1) for w in options.listed("omegas", omegas)])
        sizes = [options.whole("lengths", size, 3, 366) for size in options.listed("lengths", lengths)]
        kinds = [METRICS.index(options.one_of("metrics", name, METRICS)) for name in options.listed("metrics", metrics)]
        self.grid, self.most = np.array(list(product([0], sizes, kinds, self.omegas)), float), int(self.counts.max())
        self.companion, self.space = options.flag("companion", companion), space
        self.needs: tuple[str, ...] = ("companion",) if companion else ()
        self.steps, self.trials = options.whole("steps", steps, 7, 371), options.whole("trials", trials, 1)
        if steps % 7:
            raise ValueError(f"steps must be a multiple of 7, not {steps}")
        self.shortlist, self.min_days = options.whole("shortlist", shortlist, 1), max(sizes) + 2 * steps + self.most
        self.window = options.whole("window", window, self.min_days)

    def blank(self, n: int, drivers: int) -> State:
        m = 1 + self.companion
        return {"setting": np.full((n, OMEGA + m), np.nan), "recent": np.full((n, m, self.window), np.nan)}

    def fit(self, past: Days) -> State:
        recent = history.since_launch(past, self.companion, self.window)
        unit, starts, _ = self._at_unit(recent)
        setting = _tuned(unit, starts, self.grid, self.counts, self.omegas, self.trials, *self._search)
        return {"setting": setting, "recent": recent}

    def step(self, state: State, today: Days) -> None:
        history.push(state["recent"], today)

    def forecast(self, state: State, leads: np.ndarray, ahead: Days) -> np.ndarray:
        unit, starts, scale = self._at_unit(state["recent"])
        return _paths(unit, starts, state["setting"], *self._search)[:, 0, (leads - 1) % self.steps] * scale[:, :1]

    def parameters(self, state: State) -> dict[str, np.ndarray]:
        return _named(state["setting"])

    @property
    def _search(self) -> tuple[int, int, tuple[float, float]]:
        return self.steps, self.shortlist, SALES_SLOPES

    def _at_unit(self, recent: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        scale, starts = history.peaks(recent), history.launches(recent).clip(max=self.window - self.min_days)
        return np.ascontiguousarray(np.nan_to_num(history.gapless(recent, scale))), starts, scale


def _named(settings: np.ndarray) -> dict[str, np.ndarray]:
    names = ["neighbours", "length", "absolute", "omega"] + [f"omega{j + 2}" for j in range(settings.shape[1] - 4)]
    return dict(zip(names, settings.T, strict=True))


@kernel()
def _paths(
    values: np.ndarray,
    starts: np.ndarray,
    settings: np.ndarray,
    steps: int,
    shortlist: int,
    slopes: tuple[float, float],
) -> np.ndarray:
    """[n, m, steps] after values [n, m, T]."""
    n, m, end = values.shape
    out = np.full((n, m, steps), np.nan)
    for s, own in enumerate(settings):
        if not np.isnan(own[NEIGHBOURS]):
            shape = int(own[LENGTH]), own[OMEGA:], own[ABSOLUTE] > 0, int(own[NEIGHBOURS])
            found = sequels(values[s], starts[s], end, *shape, steps, shortlist, slopes)
            for j in range(m):
                for h in range(steps):
                    out[s, j, h] = found[:, j, h].mean()
    return out


@kernel()
def _tuned(
    values: np.ndarray,
    starts: np.ndarray,
    grid: np.ndarray,
    counts: np.ndarray,
    omegas: np.ndarray,
    trials: int,
    steps: int,
    shortlist: int,
    slopes: tuple[float, float],
) -> np.ndarray:
    """The settings [n, 3 + m] with the least squared error from `trials` earlier days, about half a horizon apart.

    The grid is searched with one ω for all series; then each further series' own ω is, in turn.
    """
    (n, m, days), most = values.shape, counts.max()
    best, trial, longest = np.zeros((n, OMEGA + m)), np.zeros(OMEGA + m), int(grid[:, LENGTH].max())
    for s in range(n):
        least = np.inf
        for turn in range(len(grid) + (m - 1) * len(omegas)):
            for i in range(len(trial)):
                trial[i] = grid[turn, min(i, OMEGA)] if turn < len(grid) else best[s, i]
            if turn >= len(grid):
                j, choice = divmod(turn - len(grid), len(omegas))
                trial[OMEGA + 1 + j] = omegas[choice]
            errors, shape = np.zeros(most), (int(trial[LENGTH]), trial[OMEGA:], trial[ABSOLUTE] > 0, most)
            for back in range(trials):
                end = days - steps - back * (steps // 2 + 1)
                if end - starts[s] < longest + steps + most:
                    break
                found = sequels(values[s], starts[s], end, *shape, steps, shortlist, slopes)
                for h in range(steps):
                    total = 0.0
                    for k in range(most):
                        total += found[k, 0, h]
                        errors[k] += (total / (k + 1) - values[s, 0, end + h]) ** 2
            for count in counts:
                if errors[count - 1] < least:
                    least, trial[NEIGHBOURS] = errors[count - 1], count
                    for i in range(len(trial)):
                        best[s, i] = trial[i]
    return best
