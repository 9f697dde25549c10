"""From a block's state and prediction to its rows of the stored tables. Each method is named for its table.

Shapes: n series, h days, b bands, and p + 1 members: the pool, then the fallback.
"""

from functools import cached_property

import numpy as np
import pyarrow as pa

from forecaster.config import Settings
from forecaster.drivers.terms import PARTS, PRICE, PROMO
from forecaster.engine.explain import explain
from forecaster.engine.predict import Prediction
from forecaster.engine.state import NEVER, State
from forecaster.models import FALLBACK
from forecaster.periods import WEEK
from forecaster.pipeline.output.arrow_columns import list_column, map_column, number_column, text_column
from forecaster.pipeline.output.occasions import occasion_column
from forecaster.sales.panels import NamedPanel
from forecaster.sales.series import NOT_YET, dates
from forecaster.uncertainty.distribution import Distribution, Sums
from forecaster.uncertainty.levels import LEVELS, column_of
from forecaster.uncertainty.spread import usual_sales
from forecaster.warehouse.manifest import DayTotal

NEW_DAYS = 4 * WEEK
DORMANT_DAYS = 13 * WEEK


class Tables:
    def __init__(self, named: NamedPanel, state: State, prediction: Prediction, settings: Settings, as_of: int) -> None:
        self.panel = named.panel
        self.named = named
        self.levels = [*LEVELS, *settings.quantiles]
        self.lead_times = settings.lead_times
        self.as_of = as_of
        self.period = state.spec.period
        self.state = state
        self.prediction = prediction
        self.names = named.series["series_id"].combine_chunks()
        self.n = len(self.names)
        self.leads = np.arange(1, state.spec.horizon + 1, dtype=np.int32)
        self.member_names = [*state.spec.pool, FALLBACK]
        self.asleep = np.isnan(prediction.members.bases[:, :, 0])

    @cached_property
    def could_fit(self) -> np.ndarray:
        """Which models of the pool [n, p] had the sales that they need."""
        spec = self.state.spec
        learned = self.prediction.members.covariates.pooled_fit.learned
        is_trained = [member in learned or member not in spec.pooled_models for member in range(len(spec.pool))]
        return (self.state.fitted_on != NEVER) & is_trained

    @cached_property
    def _listed(self) -> np.ndarray:
        """Which members [n, p + 1] get a row: the pool, and the fallback where it stands in."""
        listed = np.ones(self.asleep.shape, bool)
        listed[:, -1] = ~self.asleep[:, -1]
        if FALLBACK in self.state.spec.pool:  # then it is listed once
            listed[:, self.member_names.index(FALLBACK)] = self.asleep[:, -1]
        return listed

    @cached_property
    def _parts(self) -> np.ndarray:
        return explain(self.state.spec, self.prediction, self.panel.shut)

    def totals(self) -> list[DayTotal]:
        without_plan = self.prediction.mean.sum(axis=0) - self._parts[PROMO:].sum(axis=(0, 1))
        without_plan += (self._parts[PRICE] * self.panel.unpriced).sum(axis=0)  # the latest price is no plan
        return list(map(DayTotal, without_plan.tolist(), self.panel.shut.sum(axis=0).tolist()))

    def forecasts(self) -> pa.Table:
        keys = self._each_day() | {"horizon": np.tile(self.leads, self.n)}
        return pa.table(keys | _mean_and_quantiles(self.prediction, self.levels))

    def lead_time(self) -> pa.Table:
        sums = self.prediction.sums(self.lead_times)
        keys = self._each_series(len(sums.lead_times)) | {"days": np.tile(sums.lead_times.astype(np.int32), self.n)}
        return pa.table(keys | _mean_and_quantiles(sums, self.levels))

    def weights(self) -> pa.Table:
        weights = self.prediction.members.weights
        rows, bands, members = np.nonzero(np.broadcast_to(self._listed[:, None, :], weights.shape))
        keys = self._of_rows(rows) | self._of_bands(bands) | {"model": self._model_column(members)}
        return pa.table(keys | {"weight": weights[rows, bands, members]})

    def members(self) -> pa.Table:
        rows, members = np.nonzero(self._listed)
        asleep = self.asleep[rows, members]
        is_fallback = members == len(self.member_names) - 1
        fitted_on = np.column_stack([self.state.fitted_on, np.full(self.n, self.state.day)])[rows, members]
        could_fit = np.column_stack([self.could_fit, np.ones(self.n, bool)])[rows, members]
        reasons = {
            "no other model could forecast this series": is_fallback,
            "the fit failed, or its forecast was absurd": could_fit,
            "the catalogue has too few days of sales to train it": fitted_on != NEVER,
        }
        bases = self.prediction.members.bases[rows, members]
        weights = self.prediction.members.weights[rows, :, members]
        clipped = self.prediction.members.total()[rows] < 0
        columns = {
            "model": self._model_column(members),
            "status": _first_true({"fallback": is_fallback, "asleep": asleep}, "active"),
            "reason": _first_true(reasons, "too few days of sales to fit it", empty=~(asleep | is_fallback)),
            "fitted_on": self._dates(np.where(could_fit, fitted_on, NOT_YET)),
            "parameters": self._parameters(rows, members, could_fit),
            "forecasts": list_column(bases, ~np.isnan(bases)),
            "weights": list_column(weights, np.ones(weights.shape, bool)),
            "clipped": list_column(np.broadcast_to(self.leads, clipped.shape), clipped),
        }
        return pa.table(self._of_rows(rows) | columns)

    def why(self) -> pa.Table:
        parts = {name: part.ravel().astype(np.float32) for name, part in zip(PARTS, self._parts, strict=True)}
        peaks = parts.pop("peaks")
        is_out_of_season = self.prediction.members.covariates.is_off_sale.ravel()
        parts["season"] += peaks * is_out_of_season
        parts["events"] += peaks * ~is_out_of_season
        parts["occasion"] = occasion_column(self.named, self.prediction.members.covariates)
        return pa.table(self._each_day() | {"forecast": self.prediction.mean.ravel()} | parts)

    def status(self) -> pa.Table:
        panel = self.panel
        as_of = self.state.day
        sold = panel.sales > 0
        last_sale = np.where(sold.any(axis=1), as_of - sold[:, ::-1].argmax(axis=1), -NOT_YET)
        statuses = {
            "not launched": panel.launched > as_of,
            "new": as_of - panel.launched < self.period.count(NEW_DAYS),
            "dormant": as_of - last_sale >= self.period.count(DORMANT_DAYS),
        }
        theta, lam = self.state.spec.schedule_until(as_of)[-1].by_series(panel.keys, panel.groups)
        assumed_from = np.where(panel.unplanned.any(axis=1), as_of + 1 + panel.unplanned.argmax(axis=1), NOT_YET)
        columns = {
            "status": _first_true(statuses, "active"),
            "last_sale": self._dates(last_sale),
            "assumed_from": self._dates(assumed_from),
            "theta": theta,
            "lambda": lam,
            "level": usual_sales(self.state.spread),
        }
        return pa.table(self._each_series(1) | columns)

    def errors(self) -> pa.Table:
        scores = self.state.scores
        bands = len(self.state.spec.bands)
        pool = list(self.state.spec.pool)
        columns = {
            "rmse": number_column(scores.blend.rmse()),
            "bias": number_column(scores.bias()),
            "naive_rmse": number_column(scores.naive.rmse()),
            "bases": map_column(pool, scores.bases.rmse().reshape(-1, len(pool)).astype(float)),
        }
        return pa.table(self._each_series(bands) | self._of_bands(np.tile(np.arange(bands), self.n)) | columns)

    def _parameters(self, rows: np.ndarray, members: np.ndarray, could_fit: np.ndarray) -> pa.Array:
        state = self.state
        models = zip((*state.spec.models, state.spec.fallback), (*state.models, state.fallback), strict=True)
        by_member = [model.parameters(own_state) for model, own_state in models]
        names = list(dict.fromkeys(name for parameters in by_member for name in parameters))
        values = np.full((self.n, len(by_member), len(names)), np.nan)
        for member, parameters in enumerate(by_member):
            for name, value in parameters.items():
                values[:, member, names.index(name)] = value
        return map_column(names, np.where(could_fit[:, None], values[rows, members], np.nan))

    def _dates(self, periods: np.ndarray) -> pa.Array:
        return dates(np.where(np.abs(periods) < NOT_YET, self.period.dated(periods.astype(np.int64)), NOT_YET))

    def _model_column(self, members: np.ndarray) -> pa.Array:
        names = list(dict.fromkeys(self.member_names))
        return text_column(np.array([names.index(name) for name in self.member_names])[members], names)

    def _of_rows(self, rows: np.ndarray) -> dict:
        return {"series_id": text_column(rows, self.names), "as_of": dates(np.full(len(rows), self.as_of))}

    def _each_series(self, times: int) -> dict:
        return self._of_rows(np.repeat(np.arange(self.n), times))

    def _each_day(self) -> dict:
        return self._each_series(len(self.leads)) | {
            "date": dates(np.tile(self.period.dated(self.state.day + self.leads), self.n))
        }

    def _of_bands(self, numbers: np.ndarray) -> dict:
        bands = self.state.spec.bands
        return {
            "horizon_from": bands.first[numbers].astype(np.int32),
            "horizon_to": bands.last[numbers].astype(np.int32),
        }


def _mean_and_quantiles(distribution: Distribution | Sums, levels: list[float]) -> dict:
    by_level = zip(levels, distribution.quantiles(levels), strict=True)
    return {"forecast": distribution.mean.ravel()} | {column_of(level): values.ravel() for level, values in by_level}


def _first_true(cases: dict[str, np.ndarray], otherwise: str, empty: np.ndarray | None = None) -> pa.Array:
    """For each row, the text of the first case that holds."""
    codes = np.select(list(cases.values()), range(len(cases)), len(cases))
    return text_column(codes, [*cases, otherwise], empty)
