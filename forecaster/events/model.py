"""A trained event classifier, over words of rises (U) and other days (D) in a window of sales."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import product

import numpy as np

from forecaster.events.labels import as_table


def vocabulary(longest: int) -> list[str]:
    return ["".join(letters) for size in range(1, longest + 1) for letters in product("UD", repeat=size)]


def readable(seen: np.ndarray, window: int) -> np.ndarray:
    """Whether windows with so many seen days say enough."""
    return 2 * seen >= window


def word_features(windows: np.ndarray, words: Sequence[str]) -> np.ndarray:
    """[cases, word, 2]: whether the word occurs, and the change across its last occurrence over the window's mean.

    An unseen day repeats the last seen one, so it reads as D with no change.
    """
    seen = ~np.isnan(windows)
    cases = np.arange(len(windows))
    latest = np.maximum.accumulate(np.where(seen, np.arange(windows.shape[1]), seen.argmax(axis=1)[:, None]), axis=1)
    values = np.nan_to_num(np.take_along_axis(windows, latest, axis=1))
    rises = np.diff(values) > 0
    size = np.abs(values).mean(axis=1)
    values /= np.where(size > 0, size, 1)[:, None]
    out = np.empty((len(windows), len(words), 2))
    for i, word in enumerate(words):
        places = rises.shape[1] - len(word) + 1
        found = np.all([rises[:, at : at + places] == (letter == "U") for at, letter in enumerate(word)], axis=0)
        last = places - 1 - found[:, ::-1].argmax(axis=1)
        out[:, i, 0] = found.any(axis=1)
        out[:, i, 1] = out[:, i, 0] * (values[cases, last + len(word)] - values[cases, last])
    return out


@dataclass(frozen=True)
class EventModel:
    words: list[str]
    coefficients: list[list[float]]  # per word: of its occurring, and of the change across it
    intercept: float
    window: int  # days of sales that it reads
    horizon: int  # days ahead in which the event may fall
    auc: float  # on the test days, which come after all that the search and the fit saw
    baseline_auc: float  # on the same cases, of each series' own earlier rate of events
    validation_auc: float  # what the search maximised, so it flatters
    test_events: int  # event days behind `auc`
    test_rate: float  # the share of test cases that an event followed

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "EventModel":
        try:
            return cls(**json.loads(text))
        except (TypeError, ValueError) as error:
            raise ValueError(f"this is not a saved event model ({error}); train it again") from error


def probability(model: EventModel, recent_sales: np.ndarray) -> np.ndarray:
    """The chance of an event within the model's horizon.

    Args:
        model: From `train`, or from `EventModel.from_json`.
        recent_sales: [n, T]. Only the last `model.window` days are read.

    Returns:
        [n], NaN for a series that was seen on fewer than half of those days.

    Example:
        >>> model = EventModel(["UU"], [[2.0, 0.0]], -1.0, window=3, horizon=7, auc=0.7, baseline_auc=0.5,
        ...                    validation_auc=0.7, test_events=50, test_rate=0.3)
        >>> probability(model, np.array([[1, 2, 3], [3, 2, 1]])).round(2).tolist()
        [0.73, 0.27]
    """
    windows = as_table("recent_sales", recent_sales)[:, -model.window :]
    if windows.shape[1] < model.window:
        raise ValueError(f"the model reads {model.window} days of sales, and got {windows.shape[1]}")
    logit = model.intercept + (word_features(windows, model.words) * model.coefficients).sum(axis=(1, 2))
    return np.where(readable((~np.isnan(windows)).sum(axis=1), model.window), np.exp(-np.logaddexp(0, -logit)), np.nan)
