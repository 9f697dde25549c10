"""A trained event classifier: plain numbers that go to JSON and back, and the probabilities they give."""

import json
from dataclasses import asdict, dataclass

import numpy as np

from forecaster.events.labels import as_table
from forecaster.events.words import readable, word_features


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
