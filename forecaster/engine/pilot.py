"""The pooled step: advance a fixed sample of series ahead of the shards, and record what it shows each day."""

from dataclasses import replace

import numpy as np

from forecaster.combine import quantiles, spread, weights
from forecaster.engine.block import Block, Outcome
from forecaster.engine.frame import Frame
from forecaster.engine.outlook import LEAD_TIMES, doubts, look_ahead, weighted
from forecaster.engine.recipe import Recipe
from forecaster.engine.state import Section, match
from forecaster.engine.timeline import HOMES, Timeline

OPEN_WEEKS = max(LEAD_TIMES) // 7
SCORECARD = ("series", "sold", "forecast", "error", "naive_error", "paired_error", "paired_sold", "turnover")
CALIBRATION_DISCOUNT = {"outcomes": 0.985, "lead_outcomes": 0.995}


def blank_promises(recipe: Recipe, n: int) -> Section:
    """The weekly forecasts whose sums are still to be scored: [n, week, 3, lead], with their correlations and doubts.

    The three are the part that ignores the plan, the part that follows it, and the variance.
    """
    leads = min(recipe.horizon, max(LEAD_TIMES))
    shapes = {"paths": (3, leads), "together": (), "doubts": (len(LEAD_TIMES),)}
    return {name: np.zeros((n, OPEN_WEEKS, *shape)) for name, shape in shapes.items()}


class Pilot(Block):
    """A block that writes the timeline which it, and every shard after it, reads. `log` gets each day's bases."""

    log: dict[int, np.ndarray]

    def start(self) -> None:
        super().start()
        b, p = self.state["memory"]["weights"].shape[1:]
        nothing = np.full((len(self.frame), b), np.nan)
        self._watch(
            Outcome(nothing[:, 0].copy(), np.full((*nothing.shape, p), np.nan), nothing, nothing, nothing[:, 0])
        )
        self._record()

    def advance(self, until: int, watch: None = None) -> None:  # type: ignore[override]
        while self.day < until:
            super().advance(self.day + 1, self._watch)
            self._record()

    def _watch(self, outcome: Outcome) -> None:
        held, bands = self.state["spread"], np.arange(outcome.blend.shape[1])
        variance = spread.variance(held, outcome.blend, bands)
        counts = [
            quantiles.histogram(
                outcome.sales, outcome.blend[:, b].copy(), variance[:, b].copy(), *spread.counting(held)
            )
            for b in bands
        ]
        self._outcome_seen, self._counts = outcome, np.array(counts)
        self._weights_before = self.state["memory"]["weights"].copy()

    def _record(self) -> None:
        memory, outcome = self.state["memory"], self._outcome_seen
        self.log[self.day] = outcome.bases.astype(np.float32)
        self.timeline.days[self.day] = {
            "g": weights.mean_matrix(memory["g"]),
            "weights": self._home_weights(),
            "outcomes": self._counts,
            "lead_outcomes": self._settle_promises(outcome),
            "scorecard": self._scorecard(outcome),
        }
        if self.day % 7 == 0:
            self._make_promise()

    def _home_weights(self) -> np.ndarray:
        """The mean weights [HOMES, b, p] of the established series, leaning on the catalogue where a group has few."""
        settled = self.state["memory"]["recent"][:, 0, 2] >= 14
        held, homes = self.state["memory"]["weights"][settled], self.frame.homes[settled] % HOMES
        sums = np.zeros((HOMES, *held.shape[1:]))
        np.add.at(sums, homes, held)
        overall = (held.sum(axis=0) + 1 / held.shape[2]) / (len(held) + 1)
        return (sums + 5 * overall) / (np.bincount(homes, minlength=HOMES) + 5)[:, None, None]

    def _scorecard(self, outcome: Outcome) -> np.ndarray:
        """[len(SCORECARD), b] sums over the sample. Paired figures count only where the naive forecast exists too."""
        sales = outcome.sales[:, None]
        error, naive = np.abs(outcome.blend - sales), np.abs(outcome.naive - sales)
        moved = np.abs(self.state["memory"]["weights"] - self._weights_before).sum(axis=2) / 2
        scored, paired = error * 0, (error + naive) * 0
        terms = (1 + scored, sales + scored, outcome.blend + scored, error, naive + paired, error + paired)
        return np.nansum([*terms, sales + paired, moved + scored], axis=1)

    def _make_promise(self) -> None:
        outlook, promises = look_ahead(self, planned=False), self.state["promises"]
        follows = np.append(self.recipe.follows_plan, False)
        planned = weighted(outlook.bases, outlook.weights, self.recipe.bands.of_lead, follows)
        paths, week = np.stack([outlook.forecast - planned, planned, outlook.variance], 1), self.day // 7 % OPEN_WEEKS
        promises["paths"][:, week] = paths[:, :, : promises["paths"].shape[3]]
        promises["doubts"][:, week] = doubts(self, outlook)
        promises["together"][:, week] = spread.correlation(self.state["spread"])

    def _settle_promises(self, outcome: Outcome) -> np.ndarray:
        """Apply today's plan to the open promises. Returns histograms [lead time, class, bin] of those that end."""
        promises, counts = self.state["promises"], np.zeros((len(LEAD_TIMES), *self._counts.shape[1:]))
        for back in range(OPEN_WEEKS):
            made = (self.day - 1) // 7 - back
            paths, lead = promises["paths"][:, made % OPEN_WEEKS], self.day - 7 * made
            if lead > paths.shape[2] or 7 * made < self.timeline.origin:
                continue
            plain, planned, variance = paths[:, :, lead - 1].T
            before, after = plain + planned, (plain + planned * outcome.plan).clip(0) * ~np.isnan(outcome.sales)
            old, new = spread.size_of(self.state["spread"], np.column_stack([before, after])).T
            growth = np.divide(new, old, out=np.zeros(len(new)), where=(old > 0) & (after > 0))
            paths[:, :, lead - 1] = np.stack([after, np.nan_to_num(outcome.sales), variance * growth], axis=1)
            if lead in LEAD_TIMES:  # by now the three rows hold the forecast, the sales and the variance
                mean, sold = paths[:, 0, :lead].sum(axis=1), paths[:, 1, :lead].sum(axis=1)
                total = spread.variance_of_sum(paths[:, 2, :lead], promises["together"][:, made % OPEN_WEEKS])
                total += promises["doubts"][:, made % OPEN_WEEKS, LEAD_TIMES.index(lead)] * mean**2
                counting = spread.counting(self.state["spread"])
                counts[LEAD_TIMES.index(lead)] = quantiles.histogram(sold, mean, total, *counting)
        return counts


def nominal_levels(timeline: Timeline, kind: str, day: int, levels: np.ndarray) -> np.ndarray:
    """[band or lead time, class, level]: what to ask of the distributions, for `levels` to have held up to `day`."""
    past = [(when, record[kind]) for when, record in timeline.days.items() if when <= day]
    counts = np.sum([CALIBRATION_DISCOUNT[kind] ** (day - when) * counts for when, counts in past], axis=0)
    return quantiles.calibrated(counts, levels)


def companions(sample: Frame) -> Section:
    """The mean sales of the sample by home group, and last of all of it."""
    labels, home = np.unique(sample.homes, return_inverse=True)
    member = np.vstack([home == np.arange(len(labels))[:, None], np.ones(len(sample))])
    with np.errstate(invalid="ignore"):
        means = member @ np.nan_to_num(sample.sales) / (member @ ~np.isnan(sample.sales))
    # Single precision hides the last bits, which depend on how the sum was blocked.
    return {"labels": labels, "means": means.astype(np.float32), "first": np.array(sample.first)}


def with_companion(frame: Frame, timeline: Timeline) -> Frame:
    if not timeline.companions:
        return frame
    means = timeline.companions["means"][:, frame.first - int(timeline.companions["first"]) :]
    return replace(frame, companion=means[match(frame.homes, timeline.companions["labels"])].astype(float))
