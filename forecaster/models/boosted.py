"""One LightGBM for the whole catalogue, which corrects each series' smoothed level times its multipliers.

The lead is a feature, so there is no recursion. Features are ratios, stored as bytes, so units drop out. The state
keeps the last few days' features, which lets the engine ask what was forecast for today, given today's drivers.
"""

import numpy as np

from forecaster.kernels import kernel
from forecaster.models import trees
from forecaster.models.base import Days, Space, State

DISCOUNTS = np.array([0.95, 0.5, 0.8, 0.9, 0.98, 0.995])  # of the levels; the first is the one that is corrected
# Columns of `sums`: a (sales, exposure) pair per level, then per weekday, then these.
BY_WEEKDAY = 2 * len(DISCOUNTS)
ZEROS, SQUARES, FACTOR, WEIGHT, ZERO_RUN, AGE = range(BY_WEEKDAY + 14, BY_WEEKDAY + 20)
SUMMARY = len(DISCOUNTS) - 1 + 5  # features of a series' past, before one per weekday
LONGEST_LEAD = 56


@kernel(inline="always")
def _byte(ratio: float) -> np.uint8:
    """A ratio in steps that are finest near 1. The odd offset keeps round ratios away from the edges of steps."""
    return np.uint8(254.0 * ratio / (1.0 + ratio) + 0.3183)


@kernel(error_model="numpy")
def _absorb(
    sums: np.ndarray, sales: np.ndarray, factor: np.ndarray, days: np.ndarray, summary: np.ndarray, levels: np.ndarray
) -> None:
    """Take in [n, T]. Summaries [n, kept, f] and levels [n, kept] of the last days go to the slots day % kept."""
    kept = levels.shape[1]
    for s in range(len(sums)):
        own = sums[s]
        for t in range(len(days)):
            if not np.isnan(sales[s, t]):
                f = factor[s, t]
                y = sales[s, t] * f
                for k in range(len(DISCOUNTS)):
                    own[2 * k] = DISCOUNTS[k] * own[2 * k] + y
                    own[2 * k + 1] = DISCOUNTS[k] * own[2 * k + 1] + f
                expected, at = own[0] / own[1] * f, BY_WEEKDAY + 2 * (days[t] % 7)
                own[at], own[at + 1] = 0.8 * own[at] + y, 0.8 * own[at + 1] + expected
                own[ZEROS] = 0.97 * own[ZEROS] + (y == 0)
                own[SQUARES] = 0.97 * own[SQUARES] + (y - expected) ** 2
                own[FACTOR] = 0.97 * own[FACTOR] + f
                own[WEIGHT] = 0.97 * own[WEIGHT] + 1
                own[ZERO_RUN] = (own[ZERO_RUN] + 1) * (y == 0)
                own[AGE] += 1
            if t < len(days) - kept:
                continue
            slot = days[t] % kept
            # A touch of the long level keeps a series that has stopped selling within reach of a correction.
            level = 0.97 * own[0] / own[1] + 0.03 * own[BY_WEEKDAY - 2] / own[BY_WEEKDAY - 1]
            levels[s, slot] = level
            if not level > 0:
                continue
            for k in range(1, len(DISCOUNTS)):
                summary[s, slot, k - 1] = _byte(own[2 * k] / own[2 * k + 1] / level)
            usual = own[FACTOR] / own[WEIGHT]
            summary[s, slot, SUMMARY - 5] = _byte(2 * own[ZEROS] / own[WEIGHT])
            summary[s, slot, SUMMARY - 4] = _byte(np.sqrt(own[SQUARES] / own[WEIGHT]) / (level * usual))
            summary[s, slot, SUMMARY - 3] = _byte(usual)
            summary[s, slot, SUMMARY - 2] = _byte(own[ZERO_RUN] / 14)
            summary[s, slot, SUMMARY - 1] = _byte(min(own[AGE], 120) / 60)
            for d in range(7):
                at = BY_WEEKDAY + 2 * d
                summary[s, slot, SUMMARY + d] = _byte((own[at] + 0.1 * level) / (own[at + 1] + 0.1 * level))


@kernel()
def _features(
    summary: np.ndarray,
    effects: np.ndarray,
    drivers: np.ndarray,
    days: np.ndarray,
    rows: np.ndarray,
    slots: np.ndarray,
    columns: np.ndarray,
    leads: np.ndarray,
) -> np.ndarray:
    """[f, cases]. Case i is series rows[i], as summarised in slots[i], for the day in columns[i], leads[i] ahead."""
    out = np.empty((SUMMARY + 3 + effects.shape[2] + drivers.shape[2], len(rows)), np.uint8)
    for i in range(len(rows)):
        s, t = rows[i], columns[i]
        for k in range(SUMMARY):
            out[k, i] = summary[s, slots[i], k]
        out[SUMMARY, i] = summary[s, slots[i], SUMMARY + days[t] % 7]
        out[SUMMARY + 1, i], out[SUMMARY + 2, i] = min(leads[i], LONGEST_LEAD), (days[t] + 3) % 7
        for k in range(effects.shape[2] + drivers.shape[2]):
            x = effects[s, t, k] if k < effects.shape[2] else drivers[s, t, k - effects.shape[2]]
            out[SUMMARY + 3 + k, i] = np.uint8(127.3183 + 127 * x / (0.5 + abs(x)))
    return out


class Boosted:
    min_days = 7
    needs: tuple[str, ...] = ("drivers", "effects", "pooled")

    def __init__(
        self,
        horizon: int = 28,
        space: Space = "season",
        rounds: int = 120,
        leaves: int = 31,
        rate: float = 0.06,
        cases: int = 150_000,
    ) -> None:
        if not (2 <= leaves <= trees.LEAF and rounds > 0 and rate > 0 and cases > 0):
            raise ValueError(f"leaves must be from 2 to {trees.LEAF}, and rounds, rate and cases above 0")
        self.space, self.rounds, self.leaves, self.rate, self.cases = space, rounds, leaves, rate, cases
        self.longest = min(horizon, LONGEST_LEAD)
        self.kept = self.longest + 1

    def blank(self, n: int, drivers: int) -> State:
        return self._blank(n, self.kept)

    def fit(self, past: Days) -> State:
        state = self.blank(len(past.sales), 0)
        self.step(state, past)
        return state

    def step(self, state: State, today: Days) -> None:
        sales, factor = np.ascontiguousarray(today.sales), np.ascontiguousarray(today.factor)
        _absorb(state["sums"], sales, factor, today.days, state["summary"], state["levels"])

    def forecast(self, state: State, leads: np.ndarray, ahead: Days) -> np.ndarray:
        """Each column is forecast from `leads` days before it, which may be some days before the last one taken in."""
        slots = (ahead.days - leads) % self.kept
        level = state["levels"][:, slots]
        if not ahead.pooled:
            return np.full(level.shape, np.nan)
        rows, columns = np.divmod(np.arange(level.size), len(leads))
        features = _features(
            state["summary"], ahead.effects, ahead.drivers, ahead.days, rows, slots[columns], columns, leads[columns]
        )
        correction = trees.predict(features, *(ahead.pooled[name] for name in ("nodes", "values", "sizes")))
        return level * np.exp(correction.reshape(level.shape).clip(-5, 5), dtype=float)

    def ready(self, state: State, today: int, pooled: State | None) -> np.ndarray:
        return ~np.isnan(state["levels"][:, today % self.kept]) & bool(pooled)

    def with_past(self, fitted: State, before: State, today: int) -> State:
        earlier = np.arange(self.kept) != today % self.kept
        for name in ("summary", "levels"):
            fitted[name][:, earlier] = before[name][:, earlier]
        return fitted

    def parameters(self, state: State) -> dict[str, np.ndarray]:
        with np.errstate(invalid="ignore"):
            return {"level": state["sums"][:, 0] / state["sums"][:, 1]}

    def learn(self, past: Days, dispersion: np.ndarray) -> State:
        """Trees from a sample of series. Empty, so that the model sleeps, when there is too little to learn from."""
        n, days = past.sales.shape
        state = self._blank(n, days)
        self.step(state, past)
        random = np.random.default_rng(0)
        rows, columns = np.nonzero(~np.isnan(past.sales[:, -730:]))
        drawn = np.sort(random.integers(len(rows), size=min(self.cases, 3 * len(rows)))) if len(rows) else rows
        rows, columns = rows[drawn], columns[drawn] + max(days - 730, 0)
        leads = 1 + (self.longest * random.random(len(rows)) ** 1.3).astype(np.int64)
        slots = (past.days[columns] - leads) % days
        level = state["levels"][rows, slots]
        usable = (columns - leads >= self.min_days) & (level > 0)
        if usable.sum() < 5000:
            return {}
        rows, slots, columns, leads, level = (a[usable] for a in (rows, slots, columns, leads, level))
        features = _features(state["summary"], past.effects, past.drivers, past.days, rows, slots, columns, leads)
        # A Poisson loss on sales over dispersion weighs each series as its scaled squared error does.
        label = np.minimum(past.sales[rows, columns] / level, 200.0)
        weight = level * past.factor[rows, columns] / dispersion[rows]
        return trees.as_arrays(self._train(features, label, weight / weight.mean()))

    def _train(self, features: np.ndarray, label: np.ndarray, weight: np.ndarray) -> dict:
        import lightgbm

        settings = {
            "objective": "poisson", "poisson_max_delta_step": 0.1, "learning_rate": self.rate, "metric": "none",
            "num_leaves": self.leaves, "min_data_in_leaf": 200, "lambda_l2": 50.0, "feature_fraction": 0.7,
            "boost_from_average": False, "num_threads": 1, "deterministic": True, "force_row_wise": True, "seed": 0,
            "max_bin": 63, "verbose": -1,
        }  # fmt: skip
        data = lightgbm.Dataset(features.T.astype(np.float32), label, weight=weight, params=settings)
        return lightgbm.train(settings, data, self.rounds).dump_model()

    @staticmethod
    def _blank(n: int, kept: int) -> State:
        summary = np.zeros((n, kept, SUMMARY + 7), np.uint8)
        return {"sums": np.zeros((n, AGE + 1)), "summary": summary, "levels": np.full((n, kept), np.nan)}
