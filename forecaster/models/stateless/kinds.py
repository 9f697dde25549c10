"""The kinds of stateless model, with their options."""

import re
from typing import Any

from forecaster.models import options
from forecaster.models.base import Space
from forecaster.models.stateless.model import StatelessModel
from forecaster.periods import DAILY, WEEK, Period

FUNCTION_NAME = re.compile(r"\w+(\.\w+)*:\w+(\.\w+)*")
ALL = 10_000  # more asks than any warm-up has periods
LONGEST_TIMEOUT = 86_400  # seconds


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
        self.space = self.sees = space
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
    """Chronos-2. It sees feasts divided out, as every model does, and gets promos and prices as covariates."""

    space: Space = "offers"
    sees: Space = "sales"
    min_days = 10
    takes_drivers = True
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
