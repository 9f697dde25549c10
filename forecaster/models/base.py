"""The protocol of a base model. Arrays are float64 with series on the first axis; a day is days since 1970-01-01."""

from dataclasses import dataclass
from typing import Literal, Protocol, runtime_checkable

import numpy as np

State = dict[str, np.ndarray]
"""Numeric arrays with a row per series. Their other dimensions depend on the model's options alone."""

Space = Literal["sales", "drivers", "season"]
"""What a model sees: plain sales, sales divided by the calendar and driver multipliers, or by the yearly season too.
The engine multiplies its forecasts back."""


@dataclass(frozen=True)
class Days:
    """Some days of n series. The optional parts are given to a model that lists them in `needs`."""

    days: np.ndarray  # [T] integers, rising
    sales: np.ndarray  # [n, T] >= 0, NaN where demand was not seen: before launch, shut, out of stock, still to come
    factor: np.ndarray  # [n, T] what `sales` was divided by
    drivers: np.ndarray | None = None  # [n, T, k] finite: promo, log relative price, holiday, ...; k may be 0
    effects: np.ndarray | None = None  # [n, T, 5] log multipliers: weekday, season, promo, price, events
    companion: np.ndarray | None = None  # [n, T] mean sales of the series' group, NaN where unknown
    pooled: State | None = None  # what the model's own `learn` returned


class Model(Protocol):
    """A row's results depend on that row alone, and scale with its sales. NaN as a forecast means "asleep"."""

    space: Space
    min_days: int  # seen days that a series needs before `fit` is given it
    needs: tuple[str, ...]

    def blank(self, n: int, drivers: int) -> State:
        """The state of n series that were never fitted. They step without error and forecast NaN."""

    def fit(self, past: Days) -> State:
        """Parameters from consecutive days, and the state at the end of the last of them."""

    def step(self, state: State, today: Days) -> None:
        """Take in one more day (T = 1), in place, with no refit."""

    def forecast(self, state: State, leads: np.ndarray, ahead: Days) -> np.ndarray:
        """[n, len(leads)]. Lead 1 is the day after the last one taken in; `ahead` has a column per lead."""

    def parameters(self, state: State) -> dict[str, np.ndarray]:
        """A few named numbers per series, each [n], for the `models` view."""


@runtime_checkable
class PooledModel(Model, Protocol):
    """A model that learns across series in a step of its own, and can forecast from any of its last few days."""

    def learn(self, past: Days, dispersion: np.ndarray) -> State:
        """Shared parameters, from a sample of series and each one's variance over its mean [n]."""

    def ready(self, state: State, today: int, pooled: State | None) -> np.ndarray:
        """Which series [n] it could forecast from `today`."""

    def with_past(self, fitted: State, before: State, today: int) -> State:
        """The state after a refit on `today`, which still forecasts from the earlier days as `before` did."""
