"""Local forecasting: the mean of what followed the nearest earlier windows of a series.

Shapes: n series, each m rows of T days: itself, then its companions.

After Fadeev et al., "Autoregressive forecasting algorithms".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from forecaster.models import history, options
from forecaster.models.base import Days, Space
from forecaster.numerics.kernels import kernel
from forecaster.periods import WEEK, YEAR

ON_LINE = 1e-11  # a residual this small, at unit size, counts as zero
METRICS = ("squared", "absolute")
SALES_SLOPES = (0.0, 2.0)  # a mirrored week is no likeness, and a nearly flat window would take any A
ANY_SLOPE = (-np.inf, np.inf)


class Reach(NamedTuple):
    steps: int  # days to forecast
    shortlist: int  # how many windows, the nearest by the squared metric, the absolute one ranks
    slopes: tuple[float, float]  # the least and the most that A may be


@kernel(fastmath={"reassoc"})
def squared_match(x: np.ndarray, y: np.ndarray, w: np.ndarray, least: float, most: float) -> tuple[float, float, float]:
    """The least Σ w (x − A y − b)² with A in [least, most], then A and b. A flat y takes A = 1."""
    total = sx = sy = sxx = sxy = syy = 0.0
    for i in range(len(x)):
        total = total + w[i]
        sx = sx + w[i] * x[i]
        sy = sy + w[i] * y[i]
        sxx = sxx + w[i] * x[i] * x[i]
        sxy = sxy + w[i] * x[i] * y[i]
        syy = syy + w[i] * y[i] * y[i]
    xx = sxx - sx * sx / total
    xy = sxy - sx * sy / total
    yy = syy - sy * sy / total
    a = min(max(xy / yy if yy > 1e-12 * syy else 1.0, least), most)
    return max(xx - 2 * a * xy + a * a * yy, 0.0), a, (sx - a * sy) / total


@kernel(fastmath={"reassoc"})
def _median(values: np.ndarray, w: np.ndarray) -> float:
    """The weighted median, by narrowing a bracket around it."""
    half = w.sum() / 2
    low = -np.inf
    high = np.inf
    for value in values:
        if low < value < high:
            below = 0.0
            for i in range(len(values)):
                below += w[i] * (values[i] <= value)
            low, high = (low, value) if below >= half else (value, high)
    return high


@kernel()
def _pivot(x: np.ndarray, y: np.ndarray, w: np.ndarray, a: float, b: float) -> int:
    """A point on the line about which turning it lowers Σ w |x − a y − b|, or −1 when the line is the best."""
    for p in range(len(x)):
        if abs(x[p] - a * y[p] - b) <= ON_LINE:
            gain = cost = 0.0
            for i in range(len(x)):
                residual = x[i] - a * y[i] - b
                if abs(residual) <= ON_LINE:
                    cost += w[i] * abs(y[i] - y[p])
                else:
                    gain += w[i] * (y[i] - y[p]) * np.sign(residual)
            if abs(gain) > cost + ON_LINE:
                return p
    return -1


@kernel()
def absolute_match(
    x: np.ndarray, y: np.ndarray, w: np.ndarray, least: float, most: float
) -> tuple[float, float, float]:
    """The least Σ w |x − A y − b|, then A and b, by Wesolowsky's descent from the least-squares line."""
    values = np.empty(len(x))
    weights = np.empty(len(x))
    a = squared_match(x, y, w, least, most)[1]
    for i in range(len(x)):
        values[i] = x[i] - a * y[i]
    b = _median(values, w)
    for _ in range(4 * len(x)):
        p = _pivot(x, y, w, a, b)
        if p < 0:
            break
        for i in range(len(x)):
            run = y[i] - y[p]
            values[i] = (x[i] - x[p]) / run if run else 0.0
            weights[i] = w[i] * abs(run)
        a = _median(values, weights)
        b = x[p] - a * y[p]
    a = min(max(a, least), most)  # the distance is convex in A, so the nearest bound is the best
    distance = 0.0
    for i in range(len(x)):
        values[i] = x[i] - a * y[i]
    b = _median(values, w)
    for i in range(len(x)):
        distance += w[i] * abs(values[i] - b)
    return distance, a, b


@kernel()
def _smallest(values: np.ndarray, count: int) -> np.ndarray:
    """Positions of the `count` least values, least first. Of equals the earlier comes first."""
    best = np.zeros(min(count, len(values)), np.int64)
    found = 0
    for i in range(len(values)):
        if found < len(best) or values[i] < values[best[-1]]:
            found = min(found + 1, len(best))
            at = found - 1
            while at and values[i] < values[best[at - 1]]:
                best[at] = best[at - 1]
                at = at - 1
            best[at] = i
    return best


@kernel()
def sequels(
    series: np.ndarray,
    start: int,
    end: int,
    length: int,
    omegas: np.ndarray,
    absolute: bool,
    count: int,
    reach: Reach,
) -> np.ndarray:
    """What followed the `count` windows of series[m, start:end] nearest to its last, as mapped: [count, m, steps].

    The nearest is first, and there may be fewer.
    """
    m = len(series)
    steps = reach.steps
    least, most = reach.slopes
    newest = end - steps - length
    weights = np.empty((m, length))
    distances = np.zeros(max(newest - start + 1, 0))
    for j in range(m):
        for i in range(length):
            weights[j, i] = omegas[j] ** (2.0 * (length - 1 - i))
        row = series[j]
        x = series[j, end - length : end]
        w = weights[j]
        for back in range(len(distances)):
            distances[back] += squared_match(x, row[newest - back : newest - back + length], w, least, most)[0]
    firsts = newest - _smallest(distances, max(reach.shortlist, count) if absolute else count)
    distances = np.zeros(len(firsts))
    paths = np.empty((len(firsts), m, steps))
    for i, first in enumerate(firsts):
        for j in range(m):
            pair = series[j, end - length : end], series[j, first : first + length], weights[j]
            distance, a, b = absolute_match(*pair, least, most) if absolute else squared_match(*pair, least, most)
            distances[i] += distance
            for h in range(steps):
                paths[i, j, h] = a * series[j, first + length + h] + b
    return paths[_smallest(distances, count)]


class Choice(NamedTuple):
    """NaN for a series that was never fitted."""

    neighbours: np.ndarray  # [n] k
    length: np.ndarray  # [n] l
    absolute: np.ndarray  # [n] 1 for the absolute metric, 0 for the squared
    omegas: np.ndarray  # [n, m] ω


class Grid(NamedTuple):
    """The values to choose from."""

    neighbours: np.ndarray
    lengths: np.ndarray
    absolute: np.ndarray
    omegas: np.ndarray
    trials: int  # how many earlier days each is tried from, about half a horizon apart


@kernel()
def blank_choice(n: int, m: int) -> Choice:
    return Choice(np.full(n, np.nan), np.full(n, np.nan), np.full(n, np.nan), np.full((n, m), np.nan))


@kernel()
def paths(values: np.ndarray, starts: np.ndarray, choice: Choice, reach: Reach) -> np.ndarray:
    """[n, m, steps] after values [n, m, T], each series from its column in `starts`."""
    n, m, end = values.shape
    out = np.full((n, m, reach.steps), np.nan)
    for s in range(n):
        if np.isnan(choice.neighbours[s]):
            continue
        length = int(choice.length[s])
        count = int(choice.neighbours[s])
        found = sequels(values[s], starts[s], end, length, choice.omegas[s], choice.absolute[s] > 0, count, reach)
        for j in range(m):
            for h in range(reach.steps):
                out[s, j, h] = found[:, j, h].mean()
    return out


@kernel()
def tuned(values: np.ndarray, starts: np.ndarray, grid: Grid, reach: Reach) -> Choice:
    """The grid is searched with one ω for all rows. Then each companion's own ω is searched, in turn."""
    n, m, _ = values.shape
    best = blank_choice(n, m)
    least = np.full(n, np.inf)
    for s in range(n):
        for length in grid.lengths:
            for absolute in grid.absolute:
                for omega in grid.omegas:
                    _try(values, starts, s, length, absolute, np.full(m, omega), grid, reach, best, least)
        for companion in range(1, m):
            for omega in grid.omegas:
                omegas = best.omegas[s].copy()
                omegas[companion] = omega
                _try(values, starts, s, int(best.length[s]), best.absolute[s] > 0, omegas, grid, reach, best, least)
    return best


@kernel()
def _try(
    values: np.ndarray,
    starts: np.ndarray,
    s: int,
    length: int,
    absolute: bool,
    omegas: np.ndarray,
    grid: Grid,
    reach: Reach,
    best: Choice,
    least: np.ndarray,
) -> None:
    """Score one setting of series s with each count of neighbours. Keep it in `best` if its error is below `least`."""
    steps = reach.steps
    most = grid.neighbours.max()
    errors = np.zeros(most)  # by the count of neighbours, less one
    for back in range(grid.trials):
        end = values.shape[2] - steps - back * (steps // 2 + 1)
        if end - starts[s] < grid.lengths.max() + steps + most:
            break
        found = sequels(values[s], starts[s], end, length, omegas, absolute, most, reach)
        for h in range(steps):
            total = 0.0
            for k in range(most):
                total += found[k, 0, h]
                errors[k] += (total / (k + 1) - values[s, 0, end + h]) ** 2
    for count in grid.neighbours:
        if errors[count - 1] < least[s]:
            least[s] = errors[count - 1]
            best.neighbours[s] = count
            best.length[s] = length
            best.absolute[s] = absolute
            for j in range(len(omegas)):
                best.omegas[s, j] = omegas[j]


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
