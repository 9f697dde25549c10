"""A run's launches as its blocks use them: the new series, the histories that they inherit, and what they borrow."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.engine.inputs import Inputs
from forecaster.engine.pooled.parameters import PooledParameters
from forecaster.engine.predict import Borrowed, Future, Prediction, predict
from forecaster.engine.state import State
from forecaster.numerics.arrays import by_path, put_rows, take_rows, under
from forecaster.numerics.hashing import stable_hash
from forecaster.numerics.rounding import rounded
from forecaster.planning.launches.handover import (
    SUCCESSOR_ERROR,
    Like,
    borrowed_weight,
    level_variance,
    offers_of_group,
    share_of_handover_left,
)
from forecaster.sales.panels import NamedPanel, PanelReader
from forecaster.sales.planes import History, Planes, PlanRows, inherit
from forecaster.sales.rows import days_of
from forecaster.sales.series import NOT_YET, conformed, series_of
from forecaster.uncertainty.quantiles import Units
from forecaster.warehouse.manifest import of_kind
from forecaster.warehouse.schemas import SCHEMAS
from forecaster.warehouse.snapshot import Snapshot


class Terms(NamedTuple):
    """Of a block's n series. Days are the numbers of the periods that are forecast."""

    first_on_sale: np.ndarray  # [n]
    last_on_sale: np.ndarray  # [n]
    date: np.ndarray  # [n] of its launch, or -NOT_YET
    succeeds: np.ndarray  # [n] whether it does
    like: Like  # with a forecast of 0 for a series that borrows none
    digest: np.ndarray  # [n] of what it is like or succeeds, and the factor

    def off_sale(self, days: np.ndarray) -> np.ndarray:
        """[n, len(days)]"""
        return (days < self.first_on_sale[:, None]) | (days > self.last_on_sale[:, None])


@dataclass(frozen=True)
class Launches:
    """`learn` finds `like` and `histories`, which have a row for each row of `table`, and each successor in it."""

    reader: PanelReader
    snapshot: Snapshot
    table: pa.Table  # the usable rows of the view `launches`
    like: Like | None = None
    histories: History | None = None
    trial: PlanRows | None = None  # for a what-if

    @classmethod
    def of(cls, snapshot: Snapshot, reader: PanelReader) -> "Launches":
        storage = snapshot.storage
        files = snapshot.files
        schema = SCHEMAS["launches"]
        stored = [conformed(storage.read_table(file), schema) for file in of_kind(files, "launches")]
        table = pa.concat_tables([schema.empty_table(), *stored])
        launches = cls(reader, snapshot, table.filter(table["problem"].is_null()).combine_chunks())
        for file in of_kind(files, "launch_inputs"):
            arrays = storage.read_arrays(file)
            histories = (
                History(arrays["sales"], under("drivers", arrays), arrays["launched"]) if "sales" in arrays else None
            )
            launches = replace(launches, like=Like(**under("like", arrays)), histories=histories)
        return launches

    def inputs_as_arrays(self) -> dict[str, np.ndarray]:
        arrays = by_path(self.like, "like")
        if self.histories:
            arrays |= {"sales": self.histories.sales, "launched": self.histories.launched}
            arrays |= {f"drivers/{name}": plane for name, plane in self.histories.drivers.items()}
        return arrays

    @cached_property
    def successors(self) -> pa.Table:
        return self.table.filter(self.table["succeeds"].is_valid())

    def series(self, lo: int, hi: int) -> pa.Table:
        """A block's series, with those that are still to be launched."""
        return series_of(self.snapshot, lo, hi)

    def planes(self, series: pa.Table, lo: int, hi: int) -> Planes:
        planes = self.reader.planes(series, lo, hi, self.trial)
        found = _positions(series, self.successors)
        if self.histories and len(rows := np.flatnonzero(found >= 0)):
            self.pass_on(planes, rows, self.histories.take(found[rows]), self.successors.take(found[rows]))
        return planes

    def pass_on(self, planes: Planes, rows: np.ndarray, histories: History, successors: pa.Table) -> None:
        first_days = self.reader.sales_store.period.number(days_of(successors["date"]))
        factors = pc.coalesce(successors["own_factor"], successors["factor"])  # format 7 has only the latter
        inherit(planes, rows, histories, self.reader.days, first_days, factors.to_numpy())

    def terms(self, series: pa.Table) -> Terms:
        n = len(series)
        terms = Terms(
            first_on_sale=np.full(n, -NOT_YET),
            last_on_sale=np.full(n, NOT_YET),
            date=np.full(n, -NOT_YET),
            succeeds=np.zeros(n, bool),
            like=Like.nothing(n, self.reader.horizon),
            digest=np.zeros(n, np.int64),
        )
        found = _positions(series, self.table)
        rows = np.flatnonzero(found >= 0)
        own = self.table.take(found[rows])
        has_sold = days_of(series["first_sale"], NOT_YET)[rows] <= self.reader.as_of
        terms.date[rows] = self._numbers(own["date"], -NOT_YET)
        terms.first_on_sale[rows] = np.where(has_sold, -NOT_YET, terms.date[rows])
        terms.last_on_sale[rows] = self._numbers(own["ends"], NOT_YET)
        terms.succeeds[rows] = own["succeeds"].is_valid().to_numpy()
        basis = own.select(["like", "succeeds", "factor"]).to_pylist()
        terms.digest[rows] = [stable_hash(row) if row["factor"] else 0 for row in basis]
        if self.like:
            put_rows(terms.like, rows, take_rows(self.like, found[rows]))
        return terms

    def _numbers(self, dates: pa.ChunkedArray, missing: int) -> np.ndarray:
        return np.where(dates.is_valid().to_numpy(), self.reader.period.number(days_of(dates)), missing)


def _positions(series: pa.Table, among: pa.Table) -> np.ndarray:
    return pc.index_in(series["series_id"], among["series_id"].combine_chunks()).fill_null(-1).to_numpy()


def predicted(named: NamedPanel, terms: Terms, state: State, pooled: PooledParameters) -> Prediction:
    """The models' forecast, within each series' days on sale, and with what the launches borrow."""
    future = Inputs(named.panel, pooled).future(state)
    future = replace(future, shut=future.shut | terms.off_sale(future.design.days))
    prediction = predict(state, future, _borrowed(named, terms, future))
    return replace(prediction, mean=rounded(prediction.mean))


def _borrowed(named: NamedPanel, terms: Terms, future: Future) -> Borrowed:
    panel = named.panel
    borrowed = Borrowed.nothing(*future.shut.shape)
    first_day = np.where(terms.succeeds | (panel.launched > panel.as_of), terms.date, panel.launched)
    age = (panel.as_of + 1 - first_day).clip(0)
    borrowed.level_variance[:] = terms.succeeds * SUCCESSOR_ERROR**2 * share_of_handover_left(age, panel.period)
    if len(rows := np.flatnonzero(terms.like.forecast.any(axis=1))):
        like = take_rows(terms.like, rows)
        weight = borrowed_weight(like, panel.sales[rows], age[rows], panel.period)
        offers: np.ndarray | float = 1.0
        if priors := future.pooled_fit.priors:
            offers = offers_of_group(future.design.take(rows, slice(None)), future.group_rows[rows], priors)
        units = Units(like.least, like.whole)
        variance = level_variance(like, weight, age[rows], panel.period)
        put_rows(borrowed, rows, Borrowed(like.forecast * offers, weight, variance, units))
    return borrowed
