"""Why the forecasts have moved since the run of the day before. Each block keeps the plan that it was given.

What a change of plan did is found by predicting again from tonight's state, with the earlier plan.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forecaster.engine.pooled.parameters import PooledParameters
from forecaster.engine.predict import Prediction
from forecaster.engine.state import State
from forecaster.errors import DamagedFileError
from forecaster.numerics.arrays import match, take_rows, under
from forecaster.planning.launches.in_blocks import Terms, predicted
from forecaster.sales.panels import PanelReader
from forecaster.sales.planes import Planes
from forecaster.sales.series import NOT_YET
from forecaster.warehouse.commits import Slots
from forecaster.warehouse.manifest import File, Manifest, of_kind
from forecaster.warehouse.snapshot import Snapshot
from forecaster.warehouse.storage.storage import Storage


class Moves(NamedTuple):
    """Parts of the change since `previous_as_of`."""

    previous_as_of: int | None
    plan: np.ndarray  # [n, h]
    nearer: np.ndarray  # [n, h] from the day's moving into a nearer band. NaN where new sales cannot be told apart


@dataclass(frozen=True)
class PlanAhead:
    """All that a block was told about the days to come."""

    keys: np.ndarray  # [n]
    made_with: np.ndarray  # [n] a digest of the settings, and of what a launch starts from
    first_on_sale: np.ndarray  # [n]
    last_on_sale: np.ndarray  # [n]
    days: np.ndarray  # [d] in the periods that the sales come by
    drivers: dict[str, np.ndarray]  # each [n, d]. One that has no value is left out

    @classmethod
    def of(cls, planes: Planes, terms: Terms, days: np.ndarray, signature: int) -> "PlanAhead":
        ahead = {name: plane[:, planes.known :].copy() for name, plane in planes.drivers.items()}
        drivers = {name: plane for name, plane in ahead.items() if not np.isnan(plane).all()}
        keys = planes.series["_key"].to_numpy()
        return cls(
            keys, terms.digest ^ signature, terms.first_on_sale, terms.last_on_sale, days[planes.known :], drivers
        )

    def as_arrays(self) -> dict[str, np.ndarray]:
        arrays = {name: value for name, value in vars(self).items() if name != "drivers"}
        return arrays | {f"drivers/{name}": plane for name, plane in self.drivers.items()}

    @classmethod
    def read(cls, storage: Storage, file: File) -> "PlanAhead":
        arrays = storage.read_arrays(file)
        return cls(
            **{name: array for name, array in arrays.items() if "/" not in name}, drivers=under("drivers", arrays)
        )

    def driver_on(self, name: str, rows: np.ndarray, days: np.ndarray, values_now: np.ndarray) -> np.ndarray:
        """On later `days`. Where this plan reached to its last day, it is taken to go on as the later one does."""
        if name not in self.drivers:
            return np.full_like(values_now, np.nan)
        own = self.drivers[name][rows]
        values = np.where(np.isnan(own[:, -1:]), np.nan, values_now)
        columns = match(days, self.days)
        values[:, columns >= 0] = own[:, columns[columns >= 0]]
        return values


class Replanned(NamedTuple):
    """The series whose plan has changed, with the earlier one."""

    rows: np.ndarray
    planes: Planes
    terms: Terms


class Comparison:
    """Of one block's plan with that of the run before. It is made before the planes are used up."""

    def __init__(
        self, now: Snapshot, base: Manifest, reader: PanelReader, planes: Planes, terms: Terms, block: Slots
    ) -> None:
        self.reader = reader
        self.now = PlanAhead.of(planes, terms, reader.days, now.engine.signature)
        self.previous_as_of = max((day for day in base.history_days if day < reader.as_of), default=None)
        self.earlier_files = []
        self.earlier = None
        for file in of_kind(base.files, "plan_ahead", *block):
            if file.first == self.previous_as_of:
                with suppress(DamagedFileError):  # then the whole change counts as the rest
                    self.earlier = PlanAhead.read(reader.storage, file)
                    self.earlier_files = [file]
        self.replanned = self._replanned(self.earlier, planes, terms) if self.earlier else None

    def moves(self, state: State, prediction: Prediction, pooled: PooledParameters) -> Moves:
        plan = np.zeros(prediction.mean.shape)
        if self.earlier is None or self.replanned is None or self.previous_as_of is None:
            return Moves(None, plan, np.full(plan.shape, np.nan))
        periods_since = state.day - self.reader.period.last_known(self.previous_as_of, self.reader.sales_store.period)
        nearer = _of_nearer_bands(prediction, periods_since)
        rows, planes, terms = self.replanned
        if len(rows):
            unchanged = predicted(self.reader.panel(planes), terms, take_rows(state, rows), pooled)
            plan[rows] = prediction.mean[rows] - unchanged.mean
            nearer[rows] = _of_nearer_bands(unchanged, periods_since)
        nearer[self.now.made_with != self.earlier.made_with[match(self.now.keys, self.earlier.keys)]] = np.nan
        return Moves(self.previous_as_of, plan, nearer)

    def _replanned(self, earlier: PlanAhead, planes: Planes, terms: Terms) -> Replanned:
        found = match(self.now.keys, earlier.keys)
        # A launch that has sold since is on sale for that reason, whatever its date was.
        first_on_sale = np.where(terms.first_on_sale == -NOT_YET, -NOT_YET, earlier.first_on_sale[found])
        earlier_terms = terms._replace(first_on_sale=first_on_sale, last_on_sale=earlier.last_on_sale[found])
        days = self.reader.last_known + np.arange(1, self.reader.horizon + 1)
        differs = (earlier_terms.off_sale(days) != terms.off_sale(days)).any(axis=1)
        drivers = {}
        for name in planes.drivers.keys() & (self.now.drivers.keys() | earlier.drivers.keys()):
            now = planes.drivers[name][:, planes.known :]
            then = drivers[name] = earlier.driver_on(name, found, self.now.days, now)
            differs |= ((then != now) & ~(np.isnan(then) & np.isnan(now))).any(axis=1)
        rows = np.flatnonzero(differs & (found >= 0))
        earlier_planes = planes.take(rows)
        for name, then in drivers.items():
            earlier_planes.drivers[name][:, planes.known :] = then[rows]
        return Replanned(rows, earlier_planes, take_rows(earlier_terms, rows))


def _of_nearer_bands(prediction: Prediction, periods_since: int) -> np.ndarray:
    members = prediction.members
    horizon = len(members.bands)
    bands_then = members.bands[np.minimum(np.arange(horizon) + periods_since, horizon - 1)]
    return members.total().clip(0) - members._replace(bands=bands_then).total().clip(0)
