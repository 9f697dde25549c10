"""One LightGBM for the whole catalogue, which corrects each series' smoothed level times its multipliers.

The lead is a feature, so there is no recursion.
"""

import numpy as np

from forecaster.models.base import Days, Space
from forecaster.models.boosted import trees
from forecaster.models.boosted.features import (
    EVENT_EFFECT,
    LONGEST_LEAD,
    MAIN_LEVEL,
    SEASON_EFFECT,
    BoostedState,
    Cases,
    Summaries,
    blank_boosted,
    features_of,
    take_in,
)
from forecaster.models.boosted.trees import Trees
from forecaster.numerics.arrays import take_rows
from forecaster.periods import WEEK, YEAR

TRAINING_DAYS = 2 * YEAR
CASES_PER_DAY = 3  # a seen day is drawn about this often at most, each time with another lead
NEAR_LEADS = 1.3  # a power above 1 draws more of the near leads, where the trees have most to add
LEAST_CASES = 5000  # with fewer, the trees learn noise
LARGEST_LABEL = 200.0  # times the level: the first sale after a long silence must not rule a leaf
LARGEST_CORRECTION = 5  # on the log scale


class Boosted:
    min_days = WEEK
    needs_weekdays = False
    needs: tuple[str, ...] = ("drivers", "effects")
    learned_type = Trees

    def __init__(
        self,
        horizon: int = 28,
        space: Space = "season",
        rounds: int = 80,
        leaves: int = 31,
        rate: float = 0.09,
        cases: int = 150_000,
        cycle: int = WEEK,
    ) -> None:
        if not (2 <= leaves <= trees.LEAF and rounds > 0 and rate > 0 and cases > 0):
            raise ValueError(f"leaves must be from 2 to {trees.LEAF}, and rounds, rate and cases above 0")
        self.space = space
        self.rounds = rounds
        self.leaves = leaves
        self.rate = rate
        self.cases = cases
        self.has_weekdays = cycle == WEEK
        self.longest = min(horizon, LONGEST_LEAD)
        self.kept = self.longest + 1

    def blank(self, n: int, drivers: int) -> BoostedState:
        return blank_boosted(n, self.kept)

    def fit(self, past: Days) -> BoostedState:
        state = self.blank(len(past.sales), 0)
        self.step(state, past)
        return state

    def step(self, state: BoostedState, today: Days) -> None:
        take_in(state, np.ascontiguousarray(today.sales), np.ascontiguousarray(today.factor), today.days)

    def forecast(self, state: BoostedState, leads: np.ndarray, ahead: Days) -> np.ndarray:
        """Each column is forecast from `leads` days before it, which may be some days before the last one taken in."""
        positions = (ahead.days - leads) % self.kept
        level = state.summaries.level[:, positions]
        if ahead.learned is None:
            return np.full(level.shape, np.nan)
        rows, columns = np.divmod(np.arange(level.size), len(leads))
        features = features_of(
            Cases(rows, positions[columns], columns, leads[columns]), state.summaries, ahead, self.has_weekdays
        )
        correction = trees.predict(features, ahead.learned).reshape(level.shape)
        return level * np.exp(correction.clip(-LARGEST_CORRECTION, LARGEST_CORRECTION), dtype=float)

    def ready(self, state: BoostedState, today: int, learned: Trees | None) -> np.ndarray:
        return ~np.isnan(state.summaries.level[:, today % self.kept]) & (learned is not None)

    def with_past(self, fitted: BoostedState, before: BoostedState, today: int) -> BoostedState:
        earlier = np.arange(self.kept) != today % self.kept
        for new, old in zip(fitted.summaries, before.summaries, strict=True):
            new[:, earlier] = old[:, earlier]
        return fitted

    def parameters(self, state: BoostedState) -> dict[str, np.ndarray]:
        with np.errstate(invalid="ignore"):
            return {"level": state.sums.sold[:, MAIN_LEVEL] / state.sums.exposure[:, MAIN_LEVEL]}

    def learn(self, past: Days, dispersion: np.ndarray) -> Trees | None:
        """None, so that the model sleeps, when there is too little to learn from."""
        state = blank_boosted(*past.sales.shape)  # which keeps a summary of every day
        self.step(state, past)
        cases = self._draw_cases(past, state.summaries)
        if len(cases.rows) < LEAST_CASES:
            return None
        level = state.summaries.level[cases.rows, cases.positions]
        # A Poisson loss on sales over dispersion weighs each series as its scaled squared error does.
        label = np.minimum(past.sales[cases.rows, cases.columns] / level, LARGEST_LABEL)
        weight = level * past.factor[cases.rows, cases.columns] / dispersion[cases.rows]
        features = features_of(cases, state.summaries, past, self.has_weekdays)
        if self.has_weekdays and len(past.days) < 2 * YEAR:
            # The effect of a date that came only once holds that day's luck, which the trees would learn to magnify.
            features[[SEASON_EFFECT, EVENT_EFFECT]] = 0
        return trees.as_arrays(self._train(features, label, weight / weight.mean()))

    def _draw_cases(self, past: Days, summaries: Summaries) -> Cases:
        """Seen days at random, each with a random lead from which it had a level."""
        days = past.sales.shape[1]
        random = np.random.default_rng(0)
        rows, columns = np.nonzero(~np.isnan(past.sales[:, -TRAINING_DAYS:]))
        count = min(self.cases, CASES_PER_DAY * len(rows))
        drawn = np.sort(random.integers(len(rows), size=count)) if count else rows
        rows = rows[drawn]
        columns = columns[drawn] + max(days - TRAINING_DAYS, 0)
        leads = 1 + (self.longest * random.random(count) ** NEAR_LEADS).astype(np.int64)
        positions = (past.days[columns] - leads) % days
        usable = (columns - leads >= self.min_days) & (summaries.level[rows, positions] > 0)
        return take_rows(Cases(rows, positions, columns, leads), usable)

    def _train(self, features: np.ndarray, label: np.ndarray, weight: np.ndarray) -> dict:
        import lightgbm

        settings = {
            "objective": "poisson", "poisson_max_delta_step": 0.1, "learning_rate": self.rate, "metric": "none",
            "num_leaves": self.leaves, "min_data_in_leaf": 200, "lambda_l2": 50.0, "feature_fraction": 0.7,
            "boost_from_average": False, "num_threads": 1, "deterministic": True, "force_row_wise": True, "seed": 0,
            "max_bin": 63, "bin_construct_sample_cnt": 20_000, "verbose": -1,
        }  # fmt: skip
        data = lightgbm.Dataset(features.T.astype(np.float32), label, weight=weight, params=settings)
        return lightgbm.train(settings, data, self.rounds).dump_model()
