"""From a block's state and prediction to its rows of the stored tables. Each method is named for its table.

Shapes: n series, h days, b bands, and p + 1 members: the pool, then the fallback.
"""

from collections import Counter
from functools import cached_property

import numpy as np
import pyarrow as pa

from forecaster.drivers.recurring.anniversaries import OUT_OF_SEASON, name_code, names_by_code
from forecaster.drivers.terms import PARTS, PRICE, PROMO
from forecaster.engine.asking import ABSURD
from forecaster.engine.covariates import Covariates
from forecaster.engine.predict import explain
from forecaster.engine.state import NEVER
from forecaster.models import FALLBACK
from forecaster.night.block import Block
from forecaster.night.output.changes import Moves
from forecaster.night.output.ranges import RangeTables, list_column, map_column, number_column, text_column
from forecaster.numerics.arrays import match
from forecaster.numerics.rounding import rounded_weights
from forecaster.periods import WEEK
from forecaster.sales.panels import NamedPanel
from forecaster.sales.series import NOT_YET, conformed, dates
from forecaster.uncertainty.spread import usual_sales
from forecaster.warehouse.manifest import DayTotal

NEW_DAYS = 4 * WEEK
DORMANT_DAYS = 13 * WEEK
LAUNCH = "launch"  # as a member of the blend
LEAST_NAMED = 0.1  # a log multiplier. A series that hardly shares in a peak is not said to have it


class Tables:
    def __init__(self, block: Block, moves: Moves, ranges: RangeTables) -> None:
        named, resumed, prediction = block.named, block.resumed, block.prediction
        state = resumed.state
        self.why_asleep = resumed.why_asleep
        self.panel = named.panel
        self.named = named
        self.terms = block.terms
        self.period = state.spec.period
        self.state = state
        self.prediction = prediction
        self.moves = moves
        self.ranges = ranges
        self.n = len(named.series)
        self.member_names = [*state.spec.pool, FALLBACK]
        self.asleep = np.isnan(prediction.members.bases[:, :, 0])
        self.borrowing = np.flatnonzero(prediction.borrowed.weight > 0)

    @cached_property
    def could_fit(self) -> np.ndarray:
        """Which models of the pool [n, p] had the sales that they need."""
        spec = self.state.spec
        learned = self.prediction.members.covariates.pooled_fit.learned
        is_trained = [member in learned or member not in spec.pooled_models for member in range(len(spec.pool))]
        return (self.state.fitted_on != NEVER) & is_trained

    @cached_property
    def fitted(self) -> np.ndarray:
        """The same without the stateless models, whose failures never block a run."""
        return self.could_fit & [member not in self.why_asleep for member in range(len(self.state.models))]

    @cached_property
    def _why_no_answer(self) -> dict[int, np.ndarray]:
        """By stateless model, a text [n] that is empty for a series whose answer of tonight is used."""
        return {
            member: np.select(
                [reasons == ABSURD, ~self.asleep[:, member], reasons == ""], [ABSURD, "", ABSURD], reasons
            )
            for member, reasons in self.why_asleep.items()
        }

    def answers(self) -> list[tuple[str, str, int]]:
        """As in `Forecasted`."""
        return [
            (self.member_names[member], reason, series)
            for member, reasons in self._why_no_answer.items()
            for reason, series in Counter(reasons).items()
        ]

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

    def weights(self) -> pa.Table:
        own = self.prediction.members.weights
        borrowed = np.broadcast_to(self.prediction.borrowed.weight[:, None, None], (*own.shape[:2], 1))
        weights = rounded_weights(np.concatenate([own, borrowed], axis=2))
        listed = np.column_stack([self._listed, self.prediction.borrowed.weight > 0])
        rows, bands, members = np.nonzero(np.broadcast_to(listed[:, None, :], weights.shape))
        keys = self.ranges.of_rows(rows) | self._of_bands(bands) | {"model": self._model_column(members)}
        return pa.table(keys | {"weight": weights[rows, bands, members]})

    def members(self) -> pa.Table:
        rows, members = np.nonzero(self._listed)
        asleep = self.asleep[rows, members]
        is_fallback = members == len(self.member_names) - 1
        fitted_on = np.column_stack([self.state.fitted_on, np.full(self.n, self.state.day)])[rows, members]
        could_fit = np.column_stack([self.could_fit, np.ones(self.n, bool)])[rows, members]
        reasons = {
            "no other model could forecast this series": is_fallback,
            **self._reasons_of_stateless(rows, members),
            "the fit failed, or its forecast was absurd": could_fit,
            "the catalogue has too few days of sales to train it": fitted_on != NEVER,
        }
        bases = self.prediction.members.bases[rows, members].astype(np.float32)
        clipped = (self.prediction.members.total() < 0)[rows]
        columns = {
            "model": self._model_column(members),
            "status": _first_true({"fallback": is_fallback, "asleep": asleep}, "active"),
            "reason": _first_true(reasons, "too few days of sales to fit it", empty=~(asleep | is_fallback)),
            "fitted_on": self._dates(np.where(could_fit, fitted_on, NOT_YET)),
            "parameters": self._parameters(rows, members, could_fit),
            "forecasts": list_column(bases, ~np.isnan(bases)),
            "clipped": list_column(np.broadcast_to(self.ranges.leads, clipped.shape), clipped),
        }
        table = pa.table(self.ranges.of_rows(rows) | columns)
        return pa.concat_tables([table, self._launch_members(table.schema)]) if len(self.borrowing) else table

    def _reasons_of_stateless(self, rows: np.ndarray, members: np.ndarray) -> dict[str, np.ndarray]:
        """Each with the rows of the table that it is for."""
        reasons: dict[str, np.ndarray] = {}
        for member, by_series in self._why_no_answer.items():
            for reason in sorted(set(by_series)):
                reasons[reason] = reasons.get(reason, False) | ((members == member) & (by_series == reason)[rows])
        return reasons

    def _launch_members(self, schema: pa.Schema) -> pa.Table:
        rows = self.borrowing
        forecasts = self.prediction.borrowed.forecast[rows]
        everywhere = np.zeros(len(rows), int)
        columns = {
            "model": text_column(everywhere, [LAUNCH]),
            "status": text_column(everywhere, ["active"]),
            "reason": text_column(everywhere, ["the forecast of what it is like, until its own sales take over"]),
            "forecasts": list_column(forecasts, np.ones(forecasts.shape, bool)),
        }
        return conformed(pa.table(self.ranges.of_rows(rows) | columns), schema)

    def why(self) -> pa.Table:
        parts = {name: part.ravel().astype(np.float32) for name, part in zip(PARTS, self._parts, strict=True)}
        peaks = parts.pop("peaks")
        is_out_of_season = self.prediction.members.covariates.is_off_sale.ravel()
        parts["season"] += peaks * is_out_of_season
        parts["events"] += peaks * ~is_out_of_season
        parts["occasion"] = occasion_column(self.named, self.prediction.members.covariates)
        parts["launch"] = self.prediction.borrowed.part.ravel().astype(np.float32)
        previous_as_of, plan, nearer = self.moves
        parts["previous_as_of"] = dates(np.full(plan.size, NOT_YET if previous_as_of is None else previous_as_of))
        parts["plan_change"] = plan.ravel().astype(np.float32)
        parts["nearer"] = pa.array(nearer.ravel().astype(np.float32), from_pandas=True)
        parts["rivals"] = pa.nulls(plan.size, pa.float32())  # `adjust` fills it in
        return pa.table(self.ranges.each_day() | {"forecast": self.prediction.mean.ravel()} | parts)

    def status(self) -> pa.Table:
        panel = self.panel
        as_of = self.state.day
        sold = panel.sales > 0
        last_sale = np.where(sold.any(axis=1), as_of - sold[:, ::-1].argmax(axis=1), -NOT_YET)
        statuses = {
            "ended": self.terms.last_on_sale <= as_of,
            "not launched": (panel.launched > as_of) | (self.terms.first_on_sale > as_of),
            "new": as_of - panel.launched < self.period.count(NEW_DAYS),
            "dormant": as_of - last_sale >= self.period.count(DORMANT_DAYS),
        }
        values = self.state.spec.values_on(as_of)
        assumed_from = np.where(panel.unplanned.any(axis=1), as_of + 1 + panel.unplanned.argmax(axis=1), NOT_YET)
        columns = {
            "status": _first_true(statuses, "active"),
            "last_sale": self._dates(last_sale),
            "assumed_from": self._dates(assumed_from),
            "theta": np.full(self.n, float(values.theta)),
            "lambda": np.full(self.n, float(values.lam)),
            "level": usual_sales(self.state.spread),
        }
        return pa.table(self.ranges.each_series(1) | columns)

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
        return pa.table(self.ranges.each_series(bands) | self._of_bands(np.tile(np.arange(bands), self.n)) | columns)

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
        every = [*self.member_names, LAUNCH]
        names = list(dict.fromkeys(every))
        return text_column(np.array([names.index(name) for name in every])[members], names)

    def _of_bands(self, numbers: np.ndarray) -> dict:
        bands = self.state.spec.bands
        return {
            "horizon_from": bands.first[numbers].astype(np.int32),
            "horizon_to": bands.last[numbers].astype(np.int32),
        }


def _first_true(cases: dict[str, np.ndarray], otherwise: str, empty: np.ndarray | None = None) -> pa.Array:
    """For each row, the text of the first case that holds."""
    codes = np.select(list(cases.values()), range(len(cases)), len(cases))
    return text_column(codes, [*cases, otherwise], empty)


def occasion_column(named: NamedPanel, ahead: Covariates) -> pa.Array:
    """By series and day. The source's own name for a day, or the holiday's, comes before that of a peak around it."""
    days = ahead.design.days
    period = ahead.design.period
    peak_names = names_by_code(
        ahead.design.retail_calendar, period.first_day(days[0] - period.rhythm.fit_span), period.last_day(days[-1])
    )
    peak_names[name_code(OUT_OF_SEASON)] = OUT_OF_SEASON
    chosen = np.full(ahead.sales.shape, -1)
    if ahead.effects is not None:
        codes = ahead.effects.peak_names[:, days % ahead.effects.peak_names.shape[1]]
        is_named = (codes > 0) & (np.abs(ahead.peaks) >= LEAST_NAMED)
        chosen[is_named] = match(codes[is_named], np.array(list(peak_names)))
    if named.events is not None:
        chosen = np.where(named.events > 0, len(peak_names) + named.events - 1, chosen)
    distinct, same = np.unique(np.array([*peak_names.values(), *named.event_names], object), return_inverse=True)
    return text_column(same[chosen.ravel()], list(distinct), empty=chosen.ravel() < 0)
