"""From a block on `as_of` to its rows of the stored tables. Each method is named for its table."""

from functools import cached_property

import numpy as np
import pyarrow as pa

from forecaster.combine import spread
from forecaster.combine.quantiles import LEVELS, quantiles
from forecaster.drivers.terms import PARTS, PRICE, PROMO
from forecaster.engine import scores
from forecaster.engine.block import Block
from forecaster.engine.outlook import LEAD_TIMES, doubts, look_ahead, reasons, weighted
from forecaster.engine.pilot import nominal_levels
from forecaster.engine.state import NEVER
from forecaster.ledger.series import NOT_YET, dates
from forecaster.models import FALLBACK

NEW_DAYS = 28
DORMANT_DAYS = 91
PROBABILITIES = np.array(list(LEVELS.values()))


def _coded(codes: np.ndarray, texts: list[str] | pa.Array, empty: np.ndarray | None = None) -> pa.Array:
    return pa.DictionaryArray.from_arrays(pa.array(codes.astype(np.int32), mask=empty), texts)


def _numbers(values: np.ndarray) -> pa.Array:
    return pa.array(values.ravel().astype(float, copy=False), mask=~np.isfinite(values.ravel()))


def _offsets(kept: np.ndarray) -> np.ndarray:
    return np.append(0, np.cumsum(kept.sum(axis=1))).astype(np.int32)


def _lists(values: np.ndarray, kept: np.ndarray) -> pa.Array:
    """A list per row of values [m, k], of those that are kept."""
    return pa.ListArray.from_arrays(_offsets(kept), values[kept])


def _maps(keys: list[str], values: np.ndarray) -> pa.Array:
    """A map per row of values [m, len(keys)], of those that are finite."""
    kept = np.isfinite(values)
    return pa.MapArray.from_arrays(
        _offsets(kept), _coded(np.nonzero(kept)[1], pa.array(keys, pa.string())), values[kept]
    )


class Tables:
    def __init__(self, block: Block, names: pa.Array) -> None:
        self.block, self.names, self.outlook = block, names, look_ahead(block)
        self.n, self.bands, self.as_of = len(names), block.recipe.bands, block.day
        self.leads, self.models = np.arange(1, block.recipe.horizon + 1), [*block.recipe.pool, FALLBACK]
        self.asleep = np.isnan(self.outlook.bases[:, :, 0])
        # Where the pool has the fallback as a member too, the two never share a row: it is listed once.
        self.listed = np.column_stack([np.ones((self.n, len(self.models) - 1), bool), ~self.asleep[:, -1]])
        if FALLBACK in block.recipe.pool:
            self.listed[:, self.models.index(FALLBACK)] = self.asleep[:, -1]

    @cached_property
    def able(self) -> np.ndarray:
        """Which members [n, p] had what they need to forecast."""
        learned, pooled = self.outlook.scene.epoch.learned, self.block.recipe.pooled
        taught = [name not in pooled or bool(learned.get(i)) for i, name in enumerate(self.block.recipe.pool)]
        return (self.block.state["series"]["fitted"] != NEVER) & taught

    @cached_property
    def parts(self) -> np.ndarray:
        return reasons(self.block, self.outlook)

    def totals(self) -> np.ndarray:
        without_plan = self.outlook.forecast.sum(axis=0) - self.parts[PROMO:].sum(axis=(0, 1))
        without_plan += (self.parts[PRICE] * self.block.frame.unpriced).sum(axis=0)  # the latest price is no plan
        return np.column_stack([without_plan, self.block.frame.shut.sum(axis=0)])

    def forecasts(self) -> pa.Table:
        levels = nominal_levels(self.block.timeline, "outcomes", self.as_of, PROBABILITIES)[self.bands.of_lead]
        columns = self._days() | {"horizon": np.tile(self.leads.astype(np.int32), self.n)}
        return pa.table(columns | self._distribution(self.outlook.forecast, self.outlook.variance, levels))

    def lead_time(self) -> pa.Table:
        days = np.array([days for days in LEAD_TIMES if days <= len(self.leads)], np.int32)
        together = spread.correlation(self.block.state["spread"])
        mean, variance = np.zeros((2, self.n, len(days)))
        for k, length in enumerate(days):
            mean[:, k] = self.outlook.forecast[:, :length].sum(axis=1)
            variance[:, k] = spread.variance_of_sum(self.outlook.variance[:, :length], together)
        frame = self.block.frame
        planned = frame.design.flag_terms or frame.design.number_terms or frame.shut.any()
        unplanned = look_ahead(self.block, planned=False) if planned else self.outlook
        variance += doubts(self.block, unplanned)[:, : len(days)] * mean**2
        levels = nominal_levels(self.block.timeline, "lead_outcomes", self.as_of, PROBABILITIES)[: len(days)]
        columns = self._each(len(days)) | {"days": np.tile(days, self.n)}
        return pa.table(columns | self._distribution(mean, variance, levels, rising=True))

    def weights(self) -> pa.Table:
        rows, bands, members = np.nonzero(np.broadcast_to(self.listed[:, None, :], self.outlook.weights.shape))
        columns = self._of(rows) | self._bands(bands) | {"model": self._model(members)}
        return pa.table(columns | {"weight": self.outlook.weights[rows, bands, members]})

    def members(self) -> pa.Table:
        rows, members = np.nonzero(self.listed)
        asleep, fallback = self.asleep[rows, members], members == len(self.models) - 1
        fitted = np.column_stack([self.block.state["series"]["fitted"], np.full(self.n, self.as_of)])[rows, members]
        able = np.column_stack([self.able, np.ones(self.n, bool)])[rows, members]
        texts = ["every model of the pool sleeps for this series", "the fit failed, or its forecast was absurd"]
        texts += ["the catalogue has too few days of sales to train it", "too few days of sales to fit it"]
        reason = np.select([fallback, able, fitted != NEVER], [0, 1, 2], 3)
        bases, weights = self.outlook.bases[rows, members], self.outlook.weights[rows, :, members]
        everyone = np.ones(len(self.models), bool)
        clipped = weighted(self.outlook.bases, self.outlook.weights, self.bands.of_lead, everyone)[rows] < 0
        columns = {
            "model": self._model(members),
            "status": _coded(asleep + 2 * fallback, ["active", "asleep", "fallback"]),
            "reason": _coded(reason, texts, ~(asleep | fallback)),
            "fitted_on": dates(np.where(able, fitted, NOT_YET)),
            "parameters": self._parameters(rows, members, able),
            "forecasts": _lists(bases, ~np.isnan(bases)),
            "weights": _lists(weights, np.ones(weights.shape, bool)),
            "clipped": _lists(np.broadcast_to(self.leads.astype(np.int32), clipped.shape), clipped),
        }
        return pa.table(self._of(rows) | columns)

    def why(self) -> pa.Table:
        parts = {name: part.ravel().astype(np.float32) for name, part in zip(PARTS, self.parts, strict=True)}
        return pa.table(self._days() | {"forecast": self.outlook.forecast.ravel()} | parts)

    def status(self) -> pa.Table:
        frame = self.block.frame
        sold = frame.sales > 0
        last_sale = np.where(sold.any(axis=1), self.as_of - sold[:, ::-1].argmax(axis=1), -NOT_YET)
        cases = [
            frame.launched > self.as_of,
            self.as_of - frame.launched < NEW_DAYS,
            self.as_of - last_sale >= DORMANT_DAYS,
        ]
        theta, lam = self.block.recipe.choices(self.as_of)[-1].values(frame.keys, frame.homes)
        assumed = np.where(frame.unplanned.any(axis=1), self.as_of + 1 + frame.unplanned.argmax(axis=1), NOT_YET)
        columns = {
            "status": _coded(np.select(cases, [0, 1, 2], 3), ["not launched", "new", "dormant", "active"]),
            "last_sale": dates(last_sale),
            "assumed_from": dates(assumed),
            "theta": theta,
            "lambda": lam,
            "level": spread.level(self.block.state["spread"]),
        }
        return pa.table(self._each(1) | columns)

    def errors(self) -> pa.Table:
        rmse, bias = scores.summary(self.block.state["scores"])
        columns = self._each(len(self.bands)) | self._bands(np.tile(np.arange(len(self.bands)), self.n))
        columns |= {"rmse": _numbers(rmse[:, :, -2]), "bias": _numbers(bias), "naive_rmse": _numbers(rmse[:, :, -1])}
        bases = rmse[:, :, :-2].reshape(-1, len(self.models) - 1).astype(float)
        return pa.table(columns | {"bases": _maps(self.models[:-1], bases)})

    def _distribution(self, mean: np.ndarray, variance: np.ndarray, levels: np.ndarray, rising: bool = False) -> dict:
        values = quantiles(mean, variance, *spread.counting(self.block.state["spread"]), levels)
        values = np.maximum.accumulate(values, axis=2) if rising else values
        return {"forecast": mean.ravel()} | {name: value.ravel() for name, value in zip(LEVELS, values, strict=True)}

    def _parameters(self, rows: np.ndarray, members: np.ndarray, able: np.ndarray) -> pa.Array:
        fallback = self.block.recipe.fallback, self.block.state["fallback"]
        named = [model.parameters(state) for model, state in (*self.block.members, fallback)]
        keys = list(dict.fromkeys(key for parameters in named for key in parameters))
        values = np.full((self.n, len(named), len(keys)), np.nan)
        for i, parameters in enumerate(named):
            for key, value in parameters.items():
                values[:, i, keys.index(key)] = value
        return _maps(keys, np.where(able[:, None], values[rows, members], np.nan))

    def _model(self, members: np.ndarray) -> pa.Array:
        names = list(dict.fromkeys(self.models))
        return _coded(np.array([names.index(name) for name in self.models])[members], names)

    def _of(self, rows: np.ndarray) -> dict:
        return {"series_id": _coded(rows, self.names), "as_of": dates(np.full(len(rows), self.as_of))}

    def _each(self, times: int) -> dict:
        return self._of(np.repeat(np.arange(self.n), times))

    def _days(self) -> dict:
        return self._each(len(self.leads)) | {"date": dates(np.tile(self.as_of + self.leads, self.n))}

    def _bands(self, bands: np.ndarray) -> dict:
        return {
            "horizon_from": self.bands.first[bands].astype(np.int32),
            "horizon_to": self.bands.last[bands].astype(np.int32),
        }
