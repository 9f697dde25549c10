"""The overrides of some series, from the models' forecasts to those that are published."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.checks.alerts import Alert
from forecaster.numerics.arrays import match, runs_from
from forecaster.periods import Evening, Period
from forecaster.planning.overrides.shares import Settled, Shares, Sums, settle, sums_of
from forecaster.planning.overrides.table import ODD_FACTOR, Targets, in_force
from forecaster.sales.directory import SPECIFICITY, Directory
from forecaster.sales.rows import days_of
from forecaster.sales.series import dates, series_of
from forecaster.text.messages import EXAMPLES, counted, listed, shown
from forecaster.uncertainty.distribution import Demand, Distribution
from forecaster.warehouse.run_folders import Row
from forecaster.warehouse.snapshot import Snapshot


def looked_up(snapshot: Snapshot) -> tuple[pa.Table, Targets] | None:
    """The catalogue's series, and the overrides among them. None if there are none."""
    if not (rows := in_force(snapshot.rows("overrides"))):
        return None
    series = series_of(snapshot)
    return series, Targets.of(rows, Directory(series), snapshot.evening, snapshot.horizon)


@dataclass
class Overriding:
    """It is given the models' forecasts of its series, and then gives them back overridden."""

    series: pa.Table
    targets: Targets

    def __post_init__(self) -> None:
        self.keys = self.series["_key"].to_numpy()
        self.claims, self.members, self.leads = self.targets.coverage(self.keys)
        self.model = np.zeros(len(self.members))  # by cell
        self.is_shut = np.zeros(len(self.members), bool)

    def with_fellows(self, names: set[str]) -> set[str]:
        """With the series that share a group's number with any of them, and so move when they do."""
        is_number = ~np.isnan(self.targets.overrides.number)[self.claims.override]
        override = self.claims.override[is_number]
        member = self.members[self.claims.cell[is_number]]
        chosen = np.array(pc.is_in(self.series["series_id"], pa.array(list(names), pa.string())))
        while not chosen[fellows := member[np.isin(override, override[chosen[member]])]].all():
            chosen[fellows] = True
        return set(self.series["series_id"].filter(chosen).to_pylist())

    def add(self, series: pa.Table, forecast: np.ndarray, shut: np.ndarray) -> None:
        rows, cells = self._cells_of(series)
        self.model[cells] = forecast[rows, self.leads[cells]]
        self.is_shut[cells] = shut[rows, self.leads[cells]]

    def add_published(self, table: pa.Table, period: Period, last_known: int) -> None:
        """All cells, from the stored table `overridden`. It lacks those that a span skipped for being shut."""
        members = pc.index_in(table["series_id"], self.series["series_id"].combine_chunks()).to_numpy()
        leads = period.number(days_of(table["date"])) - last_known - 1
        horizon = self.leads.max() + 1
        rows = match(self.members * horizon + self.leads, members.astype(np.int64) * horizon + leads)
        self.model = np.append(table["model_forecast"].to_numpy(), 0.0)[rows]
        self.is_shut = np.append(table["is_shut"].to_numpy(), True)[rows]

    def sums(self) -> Sums:
        return sums_of(self.model, self.is_shut, self.claims, self.targets.overrides)

    def settle(self, shares: Shares) -> Settled:
        return settle(self.model, self.is_shut, self.claims, self.targets.overrides, shares)

    def applied(self, settled: Settled, series: pa.Table, model: Distribution) -> Distribution:
        rows, cells = self._cells_of(series)
        overrides = self.targets.overrides
        states_a_series = ~np.isnan(overrides.number) & (overrides.specificity == SPECIFICITY["series_id"])
        forecast = model.mean.copy()
        is_stated = np.zeros(forecast.shape, bool)
        forecast[rows, self.leads[cells]] = settled.forecast[cells]
        holding = settled.override[cells]
        is_stated[rows, self.leads[cells]] = (holding >= 0) & states_a_series[holding]
        return model.around(forecast, is_stated)

    def _cells_of(self, series: pa.Table) -> tuple[np.ndarray, np.ndarray]:
        """For each cell of these series, its row among them and its position."""
        positions = match(series["_key"].to_numpy(), self.keys)
        first = np.searchsorted(self.members, positions)
        return runs_from(first, np.searchsorted(self.members, positions + 1) - first)

    def table(self, settled: Settled, reasons: pa.Array, evening: Evening) -> pa.Table:
        """The stored table `overridden`."""
        columns = {
            "series_id": self.series["series_id"].take(self.members),
            "as_of": dates(np.full(len(self.leads), evening.as_of)),
            "date": dates(evening.period.dated(evening.first_period + self.leads)),
            "forecast": settled.forecast,
            "model_forecast": self.model,
            "is_shut": self.is_shut,
            "reason": reasons.take(self.targets.row[settled.override]),
        }
        return pa.table(columns).filter(settled.override >= 0)

    def odd(self, settled: Settled, model: Demand) -> tuple[np.ndarray, list[int]]:
        """Which series get many times the most that the models forecast for them, and the rows that do it."""
        most = np.maximum(model.mean.max(axis=1), model.units.least)[self.members]
        factor = self.targets.overrides.factor[settled.override]
        is_odd = (settled.override >= 0) & ((settled.forecast >= ODD_FACTOR * most) | (factor >= ODD_FACTOR))
        rows = np.unique(self.targets.row[settled.override[is_odd]])
        return np.isin(np.arange(len(self.keys)), self.members[is_odd]), rows.tolist()

    def selling_while_shut(self, settled: Settled) -> list[str]:
        members = np.unique(self.members[self.is_shut & (settled.forecast > 0)])
        return self.series["series_id"].take(members).to_pylist()


def _examples(rows: list[Row]) -> str:
    lines = (f" (line {row['line']})" if row["line"] else "" for row in rows)
    return "; ".join(
        f"{shown(row['target'])} from {row['from_date']}{line}"
        for row, line in zip(rows[:EXAMPLES], lines, strict=False)
    )


def odd_alerts(rows: list[Row]) -> Iterator[Alert]:
    if rows:
        message = f"Some overrides are {ODD_FACTOR} times the models' forecast, or more: {_examples(rows)}."
        yield Alert.warning("odd_overrides", message, "They hold. If one is a slip, correct it.", len(rows))


def unmet_alerts(rows: list[Row]) -> Iterator[Alert]:
    if rows:
        message = f"More specific overrides leave no way to meet {counted(len(rows), 'number')}, for {_examples(rows)}."
        action = "They hold, so the group's total differs from its number. Bring the rows into line."
        yield Alert("unmet_overrides", "warning", "catalogue", len(rows), 1, message, action)


def shut_alerts(series: Collection[str]) -> Iterator[Alert]:
    if series:
        examples = listed(sorted(series), EXAMPLES)
        message = f"An override gives sales to a day on which the shop is shut, or the series not on sale: {examples}."
        action = "The override holds. If the day will not sell, take it out."
        yield Alert("shut_overrides", "warning", "catalogue", len(series), 1, message, action)
