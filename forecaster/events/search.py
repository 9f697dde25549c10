"""The genetic search for a set of words. After Fadeev et al., "Autoregressive forecasting algorithms"."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from forecaster.models import options

WordSet = tuple[int, ...]  # positions in the vocabulary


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
