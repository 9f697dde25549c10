"""Exponential smoothing of the level, in which a day counts as much as its multiplier expected it to sell."""

from typing import NamedTuple

import numpy as np

from forecaster.models.base import Days, Space
from forecaster.numerics.kernels import inner_kernel, kernel

# A lasting shift is found by a CUSUM on each side. These three are in standard deviations of a day's error.
SLACK = 0.75  # an error within this is no sign of a shift
LARGEST_SCORE = 2.5  # so that no single day raises the alarm
ALARM = 10.0
NOISE_RATE = 0.01  # how fast the estimate of that deviation forgets
LEAST_NOISE_DAYS = 10  # before it is trusted
LEAST_NOISE = 0.02  # of the level: it keeps a constant series from taking any change for a shift
SIDES = (1.0, -1.0)  # a rise, and a fall
TOGETHER = 8  # series that take each day in turn, so that the processor need not wait for each division and root


class Shifts(NamedTuple):
    """The watch for a lasting shift. A run is the days since a side's CUSUM was last 0."""

    error_squares: np.ndarray  # [n] a discounted sum
    days: np.ndarray  # [n] the discounted count of the days in it
    cusum: np.ndarray  # [n, side]
    run_sold: np.ndarray  # [n, side]
    run_exposure: np.ndarray  # [n, side]


class SmoothingState(NamedTuple):
    """The level is `sold` over `exposure`."""

    sold: np.ndarray  # [n] the discounted sum of sales
    exposure: np.ndarray  # [n] that of the same days' multipliers
    shifts: Shifts | None


class Smoothing:
    """With `restart`, a run of errors on one side makes it forget everything before the run."""

    min_days = 1
    needs_weekdays = False
    needs: tuple[str, ...] = ()

    def __init__(self, alpha: float = 0.05, space: Space = "drivers", restart: bool = False) -> None:
        if not 0 < alpha <= 1:
            raise ValueError(f"alpha must be above 0 and at most 1, not {alpha}")
        self.alpha = float(alpha)
        self.space = space
        self.restart = bool(restart)

    def blank(self, n: int, drivers: int) -> SmoothingState:
        shifts = None
        if self.restart:
            by_side = (n, len(SIDES))
            shifts = Shifts(np.zeros(n), np.zeros(n), np.zeros(by_side), np.zeros(by_side), np.zeros(by_side))
        return SmoothingState(sold=np.zeros(n), exposure=np.zeros(n), shifts=shifts)

    def fit(self, past: Days) -> SmoothingState:
        state = self.blank(len(past.sales), 0)
        self.step(state, past)
        return state

    def step(self, state: SmoothingState, today: Days) -> None:
        sales = np.ascontiguousarray(today.sales)
        factor = np.ascontiguousarray(today.factor)
        if state.shifts is None:
            _smooth(state, sales, factor, self.alpha)
        else:
            _smooth_with_restarts(state, state.shifts, sales, factor, self.alpha)

    def forecast(self, state: SmoothingState, leads: np.ndarray, ahead: Days) -> np.ndarray:
        return np.repeat(self.parameters(state)["level"][:, None], len(leads), axis=1)

    def parameters(self, state: SmoothingState) -> dict[str, np.ndarray]:
        level = np.full(len(state.sold), np.nan)
        return {"level": np.divide(state.sold, state.exposure, out=level, where=state.exposure > 0)}


@kernel()
def _smooth(state: SmoothingState, sales: np.ndarray, factor: np.ndarray, alpha: float) -> None:
    """Take in sales [n, T], which were divided by factor [n, T]."""
    for s in range(len(sales)):
        sold = state.sold[s]
        exposure = state.exposure[s]
        for t in range(sales.shape[1]):
            if not np.isnan(sales[s, t]):
                sold = (1 - alpha) * sold + sales[s, t] * factor[s, t]
                exposure = (1 - alpha) * exposure + factor[s, t]
        state.sold[s] = sold
        state.exposure[s] = exposure


@inner_kernel()
def _smooth_with_restarts(
    state: SmoothingState, shifts: Shifts, sales: np.ndarray, factor: np.ndarray, alpha: float
) -> None:
    for first in range(0, len(sales), TOGETHER):
        for t in range(sales.shape[1]):
            for s in range(np.uint64(first), np.uint64(min(first + TOGETHER, len(sales)))):
                if not np.isnan(sales[s, t]):
                    _add_day(state, shifts, s, sales[s, t], factor[s, t], alpha)


@kernel(inline="always")
def _add_day(state: SmoothingState, shifts: Shifts, s: int, sales: float, multiplier: float, alpha: float) -> None:
    sold = state.sold[s]
    exposure = state.exposure[s]
    units = sales * multiplier
    error = (sales - sold / exposure) * np.sqrt(multiplier) if exposure > 0 else 0.0
    sold = (1 - alpha) * sold + units
    exposure = (1 - alpha) * exposure + multiplier

    score = 0.0
    if shifts.days[s] > LEAST_NOISE_DAYS:
        deviation = np.sqrt(shifts.error_squares[s] / shifts.days[s]) + LEAST_NOISE * sold / exposure
        if deviation > 0:
            score = min(max(error / deviation, -LARGEST_SCORE), LARGEST_SCORE)
            error = score * deviation
    shifts.error_squares[s] += NOISE_RATE * (error**2 * (1 / NOISE_RATE) - shifts.error_squares[s])
    shifts.days[s] = (1 - NOISE_RATE) * shifts.days[s] + 1

    for side, sign in enumerate(SIDES):
        cusum = shifts.cusum[s, side] + sign * score - SLACK
        run_sold = shifts.run_sold[s, side] + units
        run_exposure = shifts.run_exposure[s, side] + multiplier
        if cusum > ALARM:
            sold = run_sold
            exposure = run_exposure
        goes_on = (cusum > 0) & (cusum <= ALARM)
        shifts.cusum[s, side] = cusum * goes_on
        shifts.run_sold[s, side] = run_sold * goes_on
        shifts.run_exposure[s, side] = run_exposure * goes_on
    state.sold[s] = sold
    state.exposure[s] = exposure
