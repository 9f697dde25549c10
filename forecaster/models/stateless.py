"""Models that keep no state: a function, a table of forecasts, or Chronos. `external/` answers their questions.

It is asked on every `every`-th day of the calendar, and those answers earn its weights. So nights and a replay learn
the same. Tonight's answer is only published.
"""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from forecaster.models import options
from forecaster.models.base import Days, Space
from forecaster.numerics.arrays import divide_or_zero
from forecaster.periods import DAILY, WEEK, Period

FUNCTION_NAME = re.compile(r"\w+(\.\w+)*:\w+(\.\w+)*")
ALL = 10_000  # more asks than any warm-up has periods
LONGEST_TIMEOUT = 86_400  # seconds


class Question(NamedTuple):
    day: int  # the last of the history
    horizon: int
    keys: np.ndarray  # [n] of the series
    history: np.ndarray  # [n, T] NaN where demand was not seen

    def of_rows(self, rows: np.ndarray) -> "Question":
        return self._replace(keys=self.keys[rows], history=self.history[rows])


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


class Answers(NamedTuple):
    """Column 0 is tomorrow. NaN is no forecast."""

    scored: np.ndarray  # [n, reach]
    tonight: np.ndarray  # [n, horizon] on a day that is only replayed, the same as `scored`
    spread: np.ndarray  # [n, horizon, level] tonight's quantiles over its means


class SizeLimit(NamedTuple):
    least: np.ndarray  # the least mean sales of a series that is asked about, in an array with no axes


class StatelessModel:
    space: Space = "raw"
    needs: tuple[str, ...] = ()
    needs_weekdays = False
    min_days = 0
    window = 0  # periods of history
    levels: tuple[float, ...] = ()  # of the quantiles that it gives
    largest = 1.0  # the share of the series that it is asked about
    head_start = 0.0  # the share of the published blend that it gets besides its weight, while its record is sound
    has_gaps = False  # whether an answer may leave days out
    why_no_forecast = "it did not return a finite forecast for every day"
    learned_type = SizeLimit

    def __init__(self, period: Period, horizon: int, every: int, warm_up_asks: int) -> None:
        self.period = period
        self.horizon = horizon
        self.every = options.whole("every", every, 1, period.rhythm.year)
        self.warm_up_asks = options.whole("warm_up_asks", warm_up_asks, 0)
        furthest_scored = max(min(band.scored, horizon) for band in period.rhythm.bands if band.first <= horizon)
        self.reach = max(horizon, furthest_scored + self.every - 1)  # so that an answer lasts until the next

    def is_due(self, day: int, live_from: int) -> bool:
        """`live_from` is the last day of the warm-up."""
        return day % self.every == 0 and day > live_from - self.warm_up_asks * self.every

    def blank(self, n: int, drivers: int) -> Answers:
        return Answers(
            scored=np.full((n, self.reach), np.nan),
            tonight=np.full((n, self.horizon), np.nan),
            spread=np.zeros((n, self.horizon, len(self.levels)), np.float32),
        )

    def fit(self, past: Days) -> Answers:
        raise NotImplementedError("a stateless model is asked, by `engine.stateless`, and never fitted")

    def step(self, state: Answers, today: Days) -> None:
        state.scored[:, :-1] = state.scored[:, 1:]
        state.scored[:, -1] = np.nan
        state.tonight[:] = state.scored[:, : self.horizon]
        state.spread[:] = 0

    def forecast(self, state: Answers, leads: np.ndarray, ahead: Days) -> np.ndarray:
        return state.scored[:, leads - 1]

    def parameters(self, state: Answers) -> dict[str, np.ndarray]:
        return {}

    def learn(self, past: Days, dispersion: np.ndarray) -> SizeLimit:
        sizes = np.sort(self.sizes(past.sales * past.factor))
        asked = max(round(self.largest * len(sizes)), 1)
        return SizeLimit(np.array(sizes[-asked]))

    def sizes(self, sales: np.ndarray) -> np.ndarray:
        """[n]: the mean of the seen days in the last year of sales [n, T]."""
        recent = sales[:, -self.period.rhythm.year :]
        return divide_or_zero(np.nansum(recent, axis=1), (~np.isnan(recent)).sum(axis=1))


class Function(StatelessModel):
    """The user's own function of the history and the horizon."""

    def __init__(
        self,
        function: Any = None,
        space: Space = "raw",
        every: int | None = None,
        warm_up_asks: int = 16,
        window: int | None = None,
        min_periods: int = 10,
        timeout: float = 600,
        horizon: int = 28,
        forecast_period: Period = DAILY,
    ) -> None:
        super().__init__(
            forecast_period, horizon, forecast_period.count(WEEK) if every is None else every, warm_up_asks
        )
        if not isinstance(function, str) or not FUNCTION_NAME.fullmatch(function):
            raise ValueError(f'function must be a name such as "package.module:forecast", not {function!r}')
        longest = forecast_period.rhythm.fit_span
        self.function = function
        options.one_of("space", space, ("raw", "sales", "drivers", "season"))
        self.space = space
        self.window = options.whole("window", longest if window is None else window, 1, longest)
        self.min_days = options.whole("min_periods", min_periods, 1, self.window)
        self.timeout = options.number("timeout", timeout, 0.1, LONGEST_TIMEOUT)


class Table(StatelessModel):
    """Forecasts that were made elsewhere."""

    has_gaps = True
    why_no_forecast = "its table lacks forecasts for some of the first days to come"

    def __init__(
        self,
        source: Any = None,
        table: Any = None,
        date_order: Any = "auto",
        decimal_mark: Any = "auto",
        encoding: Any = None,
        horizon: int = 28,
        forecast_period: Period = DAILY,
    ) -> None:
        super().__init__(forecast_period, horizon, every=1, warm_up_asks=ALL)
        if not isinstance(source, str | None):
            raise ValueError(f"source must name a file, a folder or a database, not a {type(source).__name__}")
        for name, text in (("table", table), ("encoding", encoding)):
            if not isinstance(text, str | None):
                raise ValueError(f"{name} must be a name, not {text!r}")
        options.one_of("date_order", date_order, ("auto", "dmy", "mdy", "ymd"))
        options.one_of("decimal_mark", decimal_mark, ("auto", "point", "comma"))
        self.reach = horizon + forecast_period.count(WEEK)  # so that a night without the table lacks nothing
        self.source = source
        self.reading = {
            "forecasts_table": table,
            "date_order": date_order,
            "decimal_mark": decimal_mark,
            "encoding": encoding,
        }


class Chronos(StatelessModel):
    space: Space = "sales"
    needs = ("effects",)  # so that they are divided out even if it is alone in the pool
    min_days = 10
    levels = (0.01, *(step / 20 for step in range(1, 20)), 0.99)

    def __init__(
        self,
        weights: Any = "amazon/chronos-2",
        largest: float = 1.0,
        head_start: float = 0.3,
        device: Any = "auto",
        every: int | None = None,
        warm_up_asks: int = 8,
        window: int = 512,
        horizon: int = 28,
        forecast_period: Period = DAILY,
    ) -> None:
        usual_every = {"day": 2 * WEEK, "week": 4, "month": 2}[forecast_period.unit]
        super().__init__(forecast_period, horizon, usual_every if every is None else every, warm_up_asks)
        for name, text in (("weights", weights), ("device", device)):
            if not isinstance(text, str) or not text:
                raise ValueError(f"{name} must be a name, not {text!r}")
        self.weights = weights
        self.device = device
        self.largest = options.number("largest", largest, 0.001, 1)
        self.head_start = options.number("head_start", head_start, 0, 1)
        self.window = min(options.whole("window", window, self.min_days), forecast_period.rhythm.fit_span)
