"""What a stateless model is asked, and what it answers. Shapes: n series, T days of history, h days ahead."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Question(NamedTuple):
    day: int  # the last of the history
    horizon: int
    keys: np.ndarray  # [n] of the series
    history: np.ndarray  # [n, T] NaN where demand was not seen
    drivers: np.ndarray  # [n, k, T + h] promo and log relative price, where the model takes them. 0 is an ordinary day

    def of_rows(self, rows: np.ndarray) -> "Question":
        return self._replace(keys=self.keys[rows], history=self.history[rows], drivers=self.drivers[rows])


class Answer(NamedTuple):
    means: np.ndarray  # [n, h] NaN where it has no forecast
    quantiles: np.ndarray  # [n, h, level] at the model's `levels`, of which there may be none

    @classmethod
    def of_means(cls, means: np.ndarray) -> "Answer":
        return cls(means, np.empty((*means.shape, 0)))


class NoAnswerError(Exception):
    """Says why, in words that follow "it sleeps, because"."""


Asker = Callable[[Question], Answer]
"""A row's answer depends on that row alone. It may raise NoAnswerError, and is called from several threads."""
