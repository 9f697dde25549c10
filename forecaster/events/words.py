"""Windows of sales as words over U (a rise) and D (anything else), and the two features of each word."""

from collections.abc import Sequence
from itertools import product

import numpy as np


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
