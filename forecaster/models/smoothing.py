"""Exponential smoothing of the level, in which a day counts as much as its multiplier expected it to sell."""

import numpy as np

from forecaster.kernels import kernel
from forecaster.models.base import Days, Space, State

SOLD, EXPOSURE, SQUARES, DAYS, RISE, FALL = 0, 1, 2, 3, 4, 7  # RISE and FALL each hold a CUSUM, sales and exposure
SLACK, ALARM = 0.75, 10.0  # of the CUSUM, in standard deviations


@kernel(error_model="numpy")
def _smooth(sums: np.ndarray, sales: np.ndarray, factor: np.ndarray, alpha: float, restart: bool) -> None:
    """Take sales and factor [n, T] into sums [n, 10]."""
    for s in range(len(sums)):
        sold, exposure = sums[s, SOLD], sums[s, EXPOSURE]
        for t in range(sales.shape[1]):
            if np.isnan(sales[s, t]):
                continue
            f = factor[s, t]
            y = sales[s, t] * f
            error = (sales[s, t] - sold / exposure) * np.sqrt(f) if restart and exposure > 0 else 0.0
            sold, exposure = (1 - alpha) * sold + y, (1 - alpha) * exposure + f
            if not restart:
                continue
            deviation = (
                np.sqrt(sums[s, SQUARES] / sums[s, DAYS]) + 0.02 * sold / exposure if sums[s, DAYS] > 10 else 0.0
            )
            score = min(max(error / deviation, -2.5), 2.5) if deviation > 0 else 0.0
            sums[s, SQUARES] += 0.01 * ((score * deviation if deviation > 0 else error) ** 2 * 100 - sums[s, SQUARES])
            sums[s, DAYS] = 0.99 * sums[s, DAYS] + 1
            for side, sign in ((RISE, 1.0), (FALL, -1.0)):
                run = sums[s, side] + sign * score - SLACK
                run_sold, run_exposure = sums[s, side + 1] + y, sums[s, side + 2] + f
                if run > ALARM:
                    sold, exposure = run_sold, run_exposure
                running = 0 < run <= ALARM
                sums[s, side], sums[s, side + 1], sums[s, side + 2] = (
                    run * running,
                    run_sold * running,
                    run_exposure * running,
                )
        sums[s, SOLD], sums[s, EXPOSURE] = sold, exposure


class Smoothing:
    """With `restart`, a run of errors on one side makes it forget everything before the run."""

    min_days = 1
    needs: tuple[str, ...] = ()

    def __init__(self, alpha: float = 0.05, space: Space = "drivers", restart: bool = False) -> None:
        if not 0 < alpha <= 1:
            raise ValueError(f"alpha must be above 0 and at most 1, not {alpha}")
        self.alpha, self.space, self.restart = float(alpha), space, bool(restart)

    def blank(self, n: int, drivers: int) -> State:
        return {"sums": np.zeros((n, 10 if self.restart else 2))}

    def fit(self, past: Days) -> State:
        state = self.blank(len(past.sales), 0)
        self.step(state, past)
        return state

    def step(self, state: State, today: Days) -> None:
        sales, factor = np.ascontiguousarray(today.sales), np.ascontiguousarray(today.factor)
        _smooth(state["sums"], sales, factor, self.alpha, self.restart)

    def forecast(self, state: State, leads: np.ndarray, ahead: Days) -> np.ndarray:
        return np.repeat(self.parameters(state)["level"][:, None], len(leads), axis=1)

    def parameters(self, state: State) -> dict[str, np.ndarray]:
        sold, exposure = state["sums"][:, SOLD], state["sums"][:, EXPOSURE]
        return {"level": np.divide(sold, exposure, out=np.full(len(sold), np.nan), where=exposure > 0)}
