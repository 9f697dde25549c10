"""Made-up shops whose true demand is known, on real dates."""

import numpy as np
import pandas as pd

from tests.shop import WEEK, ask, night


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

    def rows(self):
        sales = self.random.poisson(self.mean * self.random.gamma(40, 1 / 40, self.mean.shape)).astype(float)
        sales[:, self.dates > self.as_of] = np.nan
        index = pd.MultiIndex.from_product(
            [[f"p{i:02}" for i in range(len(sales))], self.dates], names=["series_id", "date"]
        )
        columns = {name: np.broadcast_to(values, sales.shape).ravel() for name, values in self.columns.items()}
        return pd.DataFrame({"sales": sales.ravel(), **columns}, index).reset_index()

    def run(self, folder, **settings):
        self.folder = folder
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
