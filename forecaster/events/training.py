"""Train the event classifier: fit on early days, choose words on later ones, and report on the latest."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forecaster.events.labels import as_table, soon
from forecaster.events.model import EventModel, readable, vocabulary, word_features
from forecaster.models import options
from forecaster.periods import WEEK

PERIODS = ("fitting", "validation", "test")
SHARES = (0.6, 0.8)  # of the cases, by date, at which the second and third periods start
LEAST_EVENTS = 10  # in each period
WordSet = tuple[int, ...]  # positions in the vocabulary


@dataclass(frozen=True)
class Sample:
    rows: np.ndarray  # [cases]
    features: np.ndarray  # [cases, word, 2]
    labels: np.ndarray  # [cases]
    weights: np.ndarray  # [cases] how many cases of its class each stands for
    events: int

    def of(self, words: WordSet) -> np.ndarray:
        return self.features[:, words].reshape(len(self.rows), -1)


def train(
    sales: np.ndarray,
    events: np.ndarray,
    horizon: int = WEEK,
    window: int = 2 * WEEK,
    search: "Search | None" = None,
    cases: int = 10_000,
    seed: int = 0,
) -> EventModel:
    """Learn which patterns of rises and falls in sales are soon followed by an event.

    Args:
        sales: [n, T] over consecutive days, NaN where demand was not seen.
        events: [n, T]: 1 on an event's day, 0 on others, NaN where unknown. `event_days` makes the built-in ones.
        horizon: Within how many days the event has to follow.
        window: How many days of sales a prediction reads.
        search: The options of the genetic search for patterns.
        cases: The most windows to draw from each of the fitting, validation and test periods.
        seed: Of the draws and the search.

    Returns:
        The model, with its `auc` on the test period beside a `baseline_auc`.

    Example:
        >>> sales = np.random.default_rng(0).normal(100, 10, (30, 200))
        >>> rose = np.diff(sales, prepend=np.nan) > 0
        >>> after_two_rises = np.roll(rose, 1, axis=1) & np.roll(rose, 2, axis=1)
        >>> model = train(sales, after_two_rises, horizon=1, window=3, search=Search(longest=2, words=1))
        >>> model.words, round(model.auc, 2)
        (['UU'], 1.0)
    """
    from sklearn.metrics import roc_auc_score

    search = search or Search()
    sales = as_table("sales", sales)
    events = np.sign(np.abs(as_table("events", events, sales.shape)))
    horizon = options.whole("horizon", horizon, 1)
    window = options.whole("window", window, search.longest + 1)
    words = vocabulary(search.longest)
    drawing, breeding = np.random.default_rng(seed).spawn(2)  # apart, so that test days cannot sway the search
    labels = _labels(sales, events, horizon, window)
    half = options.whole("cases", cases, 100, 10**7) // 2
    periods = split_days(labels, horizon)
    samples = []
    for name, days in zip(PERIODS, periods, strict=True):
        count = _event_count(name, events, labels, days, horizon)
        rows, columns, weights = _draw(labels[:, days], half, drawing)
        windows = sliding_window_view(sales, window, axis=1)[rows, days.start + columns - window + 1]
        samples.append(Sample(rows, word_features(windows, words), labels[:, days][rows, columns], weights, count))
    fitting, validation, test = samples

    def auc(fit: Any, chosen: WordSet, sample: Sample) -> float:
        return float(roc_auc_score(sample.labels, sample.of(chosen) @ fit.coef_[0]))

    def score(chosen: WordSet) -> float:
        return auc(_logistic(chosen, fitting), chosen, validation)

    best = evolve(score, len(words), search, breeding)
    final = _logistic(best, fitting, validation)
    return EventModel(
        words=[words[i] for i in best],
        coefficients=final.coef_.reshape(-1, 2).tolist(),
        intercept=float(final.intercept_[0]),
        window=window,
        horizon=horizon,
        auc=auc(final, best, test),
        baseline_auc=float(roc_auc_score(test.labels, _own_rates(labels[:, : periods[1].stop])[test.rows])),
        validation_auc=score(best),
        test_events=test.events,
        test_rate=float(np.average(test.labels, weights=test.weights)),
    )


def split_days(labels: np.ndarray, horizon: int) -> tuple[slice, slice, slice]:
    """The periods' columns. Each stops `horizon` days short of the next, so that no event labels a case in two."""
    known = (~np.isnan(labels)).sum(axis=0).cumsum()
    second, third = np.searchsorted(known, np.array(SHARES) * known.max(initial=0)).tolist()
    return slice(0, max(second - horizon, 0)), slice(second, max(third - horizon, 0)), slice(third, labels.shape[1])


def _labels(sales: np.ndarray, events: np.ndarray, horizon: int, window: int) -> np.ndarray:
    """[n, T] by a window's last day; NaN where there is no case."""
    seen = (~np.isnan(sales)).cumsum(axis=1, dtype=np.int32)
    seen[:, window:] -= seen[:, :-window].copy()
    return np.where(readable(seen, window) & (np.arange(sales.shape[1]) >= window - 1), soon(events, horizon), np.nan)


def _event_count(name: str, events: np.ndarray, labels: np.ndarray, days: slice, horizon: int) -> int:
    """The event days that label a period's cases. Raises when it is too few to learn or to judge from."""
    followed = labels[:, days] == 1
    reached = np.zeros(events.shape, bool)
    for lead in range(1, horizon + 1):
        shifted = reached[:, days.start + lead : days.stop + lead]
        shifted |= followed[:, : shifted.shape[1]]
    count = int((events[reached] == 1).sum())
    quiet = int((labels[:, days] == 0).sum())
    where = f"in the {name} period ({followed.shape[1]} of {labels.shape[1]} days), and it needs {LEAST_EVENTS}"
    if count < LEAST_EVENTS:
        raise ValueError(f"too few events: {count} {where}; label more days, or give more series or a longer history")
    if quiet < LEAST_EVENTS:
        raise ValueError(f"too few days that no event follows: {quiet} {where}; use a rarer event or a shorter horizon")
    return count


def _draw(labels: np.ndarray, most: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and weights of up to `most` cases of each class, so that a rare event is not sampled away."""
    drawn = []
    weights = []
    for label in (0, 1):
        found = np.flatnonzero(labels == label)
        drawn.append(random.choice(found, min(most, len(found)), replace=False))
        weights.append(np.full(len(drawn[-1]), len(found) / len(drawn[-1])))
    rows, columns = np.divmod(np.concatenate(drawn), labels.shape[1])
    return rows, columns, np.concatenate(weights)


def _logistic(words: WordSet, *samples: Sample) -> Any:
    from sklearn.linear_model import LogisticRegression

    x = np.concatenate([s.of(words) for s in samples])
    y = np.concatenate([s.labels for s in samples])
    weights = np.concatenate([s.weights for s in samples])
    return LogisticRegression(solver="newton-cholesky").fit(x, y, weights / weights.min())


def _own_rates(labels: np.ndarray) -> np.ndarray:
    """How often [n] an event followed, with one case at the catalogue's rate for series that have no past."""
    return (np.nansum(labels, axis=1) + np.nanmean(labels)) / ((~np.isnan(labels)).sum(axis=1) + 1)


@dataclass(frozen=True)
class Search:
    longest: int = 5  # w: letters in a word
    words: int = 4  # n/2: words in a set
    keep: int = 12  # F: sets that survive a generation
    breed: int = 10  # F1: sets drawn to be crossed in pairs
    mutation: float = 0.7  # P2
    generations: int = 25

    def __post_init__(self) -> None:
        options.whole("words", self.words, 1, 2 ** (options.whole("longest", self.longest, 1, 8) + 1) - 2)
        options.whole("breed", self.breed, 2, options.whole("keep", self.keep, 2))
        options.number("mutation", self.mutation, 0, 1)
        options.whole("generations", self.generations, 0)


def evolve(score: Callable[[WordSet], float], size: int, search: Search, random: np.random.Generator) -> WordSet:
    """The best-scoring set found among `size` words. `score` is called once per set, with its words in order."""
    known = cache(score)

    def fittest(sets: list[WordSet]) -> list[WordSet]:
        distinct = {tuple(sorted(words)): words for words in sets}
        return [distinct[key] for key in sorted(distinct, key=known, reverse=True)[: search.keep]]

    # A partition of all words; its last set is topped up from its first.
    partition = np.resize(random.permutation(size), (-(-size // search.words), search.words))
    population = fittest([tuple(words) for words in partition.tolist()])
    for _ in range(search.generations):
        parents = [population[i] for i in random.permutation(len(population))[: search.breed]]
        children = []
        for a, b in zip(parents[::2], parents[1::2], strict=False):
            cut = random.integers(1, max(search.words, 2))
            children += [_mutated(child, size, search, random) for child in (a[:cut] + b[cut:], b[:cut] + a[cut:])]
        population = fittest(population + children)
    return tuple(sorted(population[0]))


def _mutated(child: WordSet, size: int, search: Search, random: np.random.Generator) -> WordSet:
    """Repeats, and with the chance of a mutation one more word, give way to words that the set does not hold."""
    spare = [word for word in random.permutation(size).tolist() if word not in child]
    words = [spare.pop() if word in child[:i] else word for i, word in enumerate(child)]
    if spare and random.random() < search.mutation:
        words[random.integers(len(words))] = spare.pop()
    return tuple(words)
