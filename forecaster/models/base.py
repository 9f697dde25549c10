"""The protocol of a base model. Arrays are float64 with series on the first axis; a day is days since 1970-01-01."""

from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypeVar, runtime_checkable

import numpy as np

ModelState = TypeVar("ModelState")
"""A model's own NamedTuple of numeric arrays, each with a row per series. Their other sizes depend on its options."""
Learned = TypeVar("Learned")
"""What a pooled model learns across series: a NamedTuple of arrays of any shape."""

Space = Literal["raw", "sales", "drivers", "season"]
"""What a model sees: sales, sales divided by the weekday's multiplier, or by the yearly season too.

The multipliers of feasts, events, promos and prices are divided out for every model, unless the whole pool is on plain
sales. The engine multiplies the forecasts back. Only a stateless model can be "raw", with nothing divided out."""


@dataclass(frozen=True)
class Days:
    """Some days of n series. The optional parts are given to a model that lists them in `needs`."""

    days: np.ndarray  # [T] integers, rising
    sales: np.ndarray  # [n, T] >= 0, NaN where demand was not seen: before launch, shut, out of stock, still to come
    factor: np.ndarray  # [n, T] what `sales` was divided by
    drivers: np.ndarray | None = None  # [n, T, k] finite: promo, holiday, ...; k may be 0
    effects: np.ndarray | None = None  # [n, T, 6] log multipliers: weekday, season, peaks, promo, price, events
    companion: np.ndarray | None = None  # [n, T] mean sales of the series' group, NaN where unknown
    learned: Any = None  # what a pooled model's own `learn` returned


class Model(Protocol[ModelState]):
    """A row's results depend on that row alone, and scale with its sales. NaN as a forecast means "asleep".

    One that also suits weeks and months, which then take the place of days, sets `needs_weekdays` to False.
    """

    space: Space
    min_days: int  # seen days that a series needs before `fit` is given it
    needs: tuple[str, ...]  # the optional parts of `Days` that it reads: "drivers", "effects" or "companion"

    def blank(self, n: int, drivers: int) -> ModelState:
        """The state of n series that were never fitted. They step without error and forecast NaN.

        `drivers` is the k of `Days.drivers`, for a model whose state has something for each driver.
        """

    def fit(self, past: Days) -> ModelState:
        """Parameters from consecutive days, and the state at the end of the last of them."""

    def step(self, state: ModelState, today: Days) -> None:
        """Take in one more day (T = 1), in place, with no refit."""

    def forecast(self, state: ModelState, leads: np.ndarray, ahead: Days) -> np.ndarray:
        """[n, len(leads)]. Lead 1 is the day after the last one taken in; `ahead` has a column per lead."""

    def parameters(self, state: ModelState) -> dict[str, np.ndarray]:
        """A few named numbers per series, each [n], for the `models` view."""


@runtime_checkable
class Learner(Protocol[Learned]):
    """A model that learns across series in a step of its own."""

    learned_type: type[Learned]

    def learn(self, past: Days, dispersion: np.ndarray) -> Learned | None:
        """Shared parameters, from a sample of series and each one's variance over its mean [n]. None if too few."""


@runtime_checkable
class PooledModel(Model[ModelState], Learner[Learned], Protocol[ModelState, Learned]):
    """One whose forecasts do not simply scale with the plan. So it can forecast from any of its last few days."""

    def ready(self, state: ModelState, today: int, learned: Learned | None) -> np.ndarray:
        """Which series [n] it could forecast from `today`."""

    def with_past(self, fitted: ModelState, before: ModelState, today: int) -> ModelState:
        """The state after a refit on `today`, which still forecasts from the earlier days as `before` did."""
