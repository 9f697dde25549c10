"""Made-up shops whose true demand is known, on real dates."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from forecaster.drivers.retail_calendar import RetailCalendar
from forecaster.engine.demand import Certainty, make_panel
from forecaster.engine.inputs import Inputs
from forecaster.engine.pooled.learn import Earlier, learn_pooled
from forecaster.engine.predict import predict
from forecaster.engine.step import first_state, step_until
from forecaster.night.specs import make_spec
from forecaster.numerics.hashing import text_hash
from forecaster.periods import DAILY, to_day
from forecaster.warehouse.manifest import key_of
from tests.shop import WEEK, ask, night, settings_for

NO_CHECKPOINTS = SimpleNamespace(days=[], save=lambda day, arrays: None)
LEVELS = {"p05": 0.05, "p10": 0.1, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p90": 0.9}


class Shop:
    """Ten products over some years up to `as_of`. `mean` [product, day] also covers the 28 days after it."""

    def __init__(self, as_of, years=3.2, levels=(40, 25, 12, 30, 18, 50, 8, 22, 35, 15), seed=0):
        self.as_of = pd.Timestamp(as_of)
        self.dates = pd.date_range(self.as_of - pd.Timedelta(days=int(365 * years)), self.as_of + pd.Timedelta(days=28))
        self.mean = np.outer(levels, WEEK[self.dates.day_of_week]).astype(float)
        self.random = np.random.default_rng(seed)
        self.columns = {}

    def during(self, starts, days=1):
        """Which dates lie in the spans that begin on `starts`."""
        since = self.dates.to_numpy()[:, None] - pd.to_datetime(list(starts)).to_numpy()
        return ((since >= pd.Timedelta(0)) & (since < pd.Timedelta(days=days))).any(axis=1)

    def each_year(self, month_day):
        return [f"{year}-{month_day}" for year in sorted(set(self.dates.year))]

    def scale(self, starts, shape, products=slice(None)):
        """Multiply the days from each start by `shape`."""
        for offset, factor in enumerate(shape):
            days = self.during(pd.to_datetime(list(starts)) + pd.Timedelta(days=offset))
            self.mean[products] *= np.where(days, factor, 1.0)
        return self

    def sales(self):
        return self.random.poisson(self.mean * self.random.gamma(40, 1 / 40, self.mean.shape)).astype(float)

    def rows(self):
        sales = self.sales()
        sales[:, self.dates > self.as_of] = np.nan
        index = pd.MultiIndex.from_product(
            [[f"p{i:02}" for i in range(len(sales))], self.dates], names=["series_id", "date"]
        )
        columns = {name: np.broadcast_to(values, sales.shape).ravel() for name, values in self.columns.items()}
        return pd.DataFrame({"sales": sales.ravel(), **columns}, index).reset_index()

    def panel(self):
        sales = self.sales()[:, :-28]
        n = len(sales)
        columns = {name: np.broadcast_to(values, self.mean.shape).copy() for name, values in self.columns.items()}
        categories = columns.pop("category", np.empty((n, 0)))[:, :1]
        days = to_day(self.dates[0]) + np.arange(len(self.dates))
        return make_panel(
            DAILY,
            keys=np.array([key_of(f"p{i:02}") for i in range(n)]),
            labels=np.vectorize(text_hash, otypes=[np.int64])(categories),
            launched=days[(sales > 0).argmax(axis=1)],
            days=days,
            retail_calendar=RetailCalendar(None, ()),
            sales=sales,
            silent=np.zeros(sales.shape, bool),
            columns={name: values.astype(np.float32) for name, values in columns.items()},
            certainty=Certainty(True, np.zeros(n, bool)),
        )

    def predict(self, **settings):
        """With the engine alone."""
        settings = settings_for("unused", **settings).for_period(DAILY)
        spec, panel = make_spec(settings), self.panel()
        start = {"first_sale": panel.first, "warm_up": settings.warm_up_days}
        pooled = learn_pooled(spec, panel, Earlier(), NO_CHECKPOINTS, threads=1, **start).pooled
        inputs = Inputs(panel, pooled)
        state = step_until(first_state(spec, inputs, pooled.span.origin), inputs, panel.as_of)
        prediction = predict(state, inputs.future(state))
        quantiles = prediction.quantiles(list(LEVELS.values())).reshape(len(LEVELS), -1).T
        self.forecasts = pd.DataFrame(quantiles, columns=list(LEVELS)).assign(forecast=prediction.mean.ravel())
        return self

    def run(self, folder, **settings):
        """A whole night."""
        self.result = night(self.rows(), folder, **settings)
        joined = "FROM forecasts JOIN why USING (series_id, date, forecast)"
        self.forecasts = ask(folder, f"{joined} ORDER BY length(series_id), series_id, date")
        return self

    def column(self, name):
        return self.forecasts[name].to_numpy().reshape(len(self.mean), -1)

    def share(self, first, days=1, products=slice(None)):
        """The forecast over the true demand."""
        chosen = self.during([first], days)[-28:]
        return self.column("forecast")[products][:, chosen].sum() / self.mean[products, -28:][:, chosen].sum()

    def occasions(self):
        return set(self.forecasts.occasion.dropna())
