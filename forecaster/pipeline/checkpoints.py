"""The engine's saved state as files: the checkpoints of one range of slots, and what the pooling sample has left."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from forecaster.engine.carrying.change import SpecChange
from forecaster.engine.checkpoints import days_to_keep
from forecaster.engine.inputs import Inputs
from forecaster.engine.panel import Panel
from forecaster.engine.pooled.base_log import BaseLog
from forecaster.engine.pooled.companions import with_companion
from forecaster.engine.pooled.learn import Pooling
from forecaster.engine.pooled.parameters import PooledParameters
from forecaster.engine.pooled.stored import pooled_as_arrays, pooled_from_arrays
from forecaster.engine.predict import Prediction
from forecaster.engine.resume import Resumed, fresh_start, resume
from forecaster.engine.spec import ModelSpec
from forecaster.errors import DamagedFileError
from forecaster.models.stateless.questions import Asker
from forecaster.numerics.arrays import by_path, divide_or_zero, match, take_rows, under
from forecaster.periods import WEEK, Period
from forecaster.pipeline.context import RunContext
from forecaster.sales.panels import NamedPanel
from forecaster.sales.planes import Planes
from forecaster.sales.series import read_series, with_launch_series
from forecaster.uncertainty.calibration import Calibration
from forecaster.uncertainty.distribution import Distribution
from forecaster.uncertainty.opinion import Opinion
from forecaster.uncertainty.quantiles import Moments, Units
from forecaster.uncertainty.sums import Demand
from forecaster.warehouse.manifest import SLOTS, File, SalesStore, of_kind
from forecaster.warehouse.storage.storage import Storage

log = logging.getLogger(__name__)
OLDEST_COUNT_DAYS = 5 * WEEK  # of a stock that can be rolled forward
IDLE_DAYS = 13 * WEEK


class SavedCheckpoints:
    """Reads those of the run before, and writes those of this run."""

    def __init__(
        self, storage: Storage, context: RunContext, kind: str, lo: int = 0, hi: int = SLOTS, read_only: bool = False
    ) -> None:
        self.read_only = read_only or context.kind == "backfill"
        self.storage = storage
        self.context = context
        self.kind = kind
        self.lo = lo
        self.hi = hi
        stored = of_kind(context.base.files, kind, lo, hi) if context.resumable else []
        # After a block has been split, its own file comes before the wider one that it was part of.
        self.files = {file.first: file for file in sorted(stored, key=lambda file: file.lo - file.hi)}
        self.change = context.spec_change()
        if self.change and self.files:  # going on from the oldest writes all of them again, in the new shape
            oldest = min(self.files)
            self.files = {oldest: self.files[oldest]}
        self.days = list(self.files)
        self.outdated = set(self.days if self.change else ())
        self.damaged: list[str] = []

    def change_since(self, day: int) -> SpecChange | None:
        return self.change if day in self.outdated else None

    def load(self, day: int) -> Mapping[str, np.ndarray] | None:
        if day not in self.files:
            return None
        try:
            return self.storage.read_arrays(self.files[day])
        except DamagedFileError:
            self.damaged.append(self.files.pop(day).path)
            self.days.remove(day)
            log.warning("The state %s is missing or damaged. It is made again from the sales.", self.damaged[-1])
            return None

    def save(self, day: int, arrays: Mapping[str, np.ndarray]) -> None:
        if not self.read_only:
            path = f"data/{self.context.run_id}/{self.kind}-{self.lo}-{day}.npz.lz4"
            tags = {"lo": self.lo, "hi": self.hi, "first": day, "last": day}
            self.files[day] = self.storage.write_arrays(self.kind, path, dict(arrays), **tags)
            self.outdated.discard(day)

    def kept(self) -> list[File]:
        days = days_to_keep(self.context.last_known, self.context.period)
        return [self.files[day] for day in days if day in self.files and day not in self.outdated]


def resumed_block(
    panel: Panel,
    pooled: PooledParameters,
    saved: SavedCheckpoints,
    askers: Mapping[int, Asker] | None = None,
    is_tonight: bool = False,
) -> Resumed:
    """The state of some of a block's series on `as_of`."""
    context = saved.context
    inputs = Inputs(with_companion(panel, pooled.companions), pooled, askers)
    start = fresh_start(pooled.span.origin, context.last_known, context.warm_up, context.period)
    return resume(context.spec(), inputs, saved, context.engine.cache_keys, start, is_tonight)


def write_pooling(storage: Storage, run_id: str, pooling: Pooling) -> list[File]:
    arrays = {"pooled": pooled_as_arrays(pooling.pooled), "base_log": by_path(pooling.base_log)}
    return [storage.write_arrays(kind, f"data/{run_id}/{kind}.npz", named) for kind, named in arrays.items()]


def read_pooled(storage: Storage, files: list[File], spec: ModelSpec) -> PooledParameters:
    return pooled_from_arrays(storage.read_arrays(of_kind(files, "pooled")[0]), spec)


def read_base_log(storage: Storage, files: list[File]) -> BaseLog:
    return BaseLog(**storage.read_arrays(of_kind(files, "base_log")[0]))


class Lately(NamedTuple):
    """What orders need to know of n series' past."""

    sold: np.ndarray  # [n, k] in the last of the periods that the sales come by. NaN where unknown
    idle: np.ndarray  # [n] the periods since its last sale in which it was seen to sell nothing
    former_rate: np.ndarray  # [n] its mean in the weeks up to that sale

    @staticmethod
    def sold_in(planes: Planes, loaded_by: Period) -> np.ndarray:
        recent = slice(-loaded_by.count(OLDEST_COUNT_DAYS) - 1, None)
        sold = np.where(planes.silent[:, recent], np.nan, planes.sales[:, recent]).astype(np.float32)
        return np.pad(sold, ((0, 0), (-recent.start - sold.shape[1], 0)))

    @classmethod
    def of(cls, sold: np.ndarray, panel: Panel) -> "Lately":
        latest_first = panel.sales[:, ::-1]
        ago = (latest_first > 0).argmax(axis=1)
        idle = ((latest_first[:, : ago.max()] == 0) & (np.arange(ago.max()) < ago[:, None])).sum(axis=1)
        columns = (ago[:, None] + np.arange(panel.period.count(IDLE_DAYS))).clip(max=latest_first.shape[1] - 1)
        before = np.take_along_axis(latest_first, columns, axis=1)
        return cls(sold, idle, divide_or_zero(np.nansum(before, axis=1), (~np.isnan(before)).sum(axis=1)))


class SavedDemand(NamedTuple):
    """One block's forecast distribution. Totals and orders are made from it, without the models."""

    keys: np.ndarray  # [n]
    demand: Demand
    calibration: Calibration
    share_left: np.ndarray  # [n] as in `NamedPanel`
    borrowed: np.ndarray  # [n] the weight of what a launch is like
    lately: Lately
    is_oddly_overridden: np.ndarray  # [n]
    moments: Moments | None = None  # only where overrides are to come
    shut: np.ndarray | None = None  # [n, h] likewise
    opinion: Opinion | None = None  # likewise

    @classmethod
    def of(cls, named: NamedPanel, prediction: Prediction, lately: Lately, to_be_overridden: bool) -> "SavedDemand":
        keys = named.panel.keys
        borrowed = prediction.borrowed.weight
        none = np.zeros(len(keys), bool)
        saved = cls(keys, prediction.demand, prediction.calibration, named.share_left, borrowed, lately, none)
        if not to_be_overridden:
            return saved
        return saved._replace(moments=prediction.moments, shut=prediction.shut, opinion=prediction.opinion)

    def write(self, storage: Storage, path: str, **tags: int) -> File:
        return storage.write_arrays("demand", path, by_path(self), **tags)

    def distribution(self, bands: np.ndarray) -> Distribution:
        assert self.moments is not None
        return Distribution(
            **self.demand._asdict(),
            moments=self.moments,
            bands=bands,
            calibration=self.calibration,
            opinion=self.opinion,
        )

    def still_to_come(self) -> Demand:
        """A copy, without the part of the first period that is over."""
        demand = take_rows(self.demand, np.arange(len(self.keys)))
        share = self.share_left
        demand.mean[:, 0] *= share
        demand.variance[:, 0] *= share
        demand.units.least[:] *= np.where(demand.units.whole, 1.0, share)  # it was the least of a whole period
        return demand


def _nothing_lately(n: int) -> dict[str, np.ndarray]:
    return {"sold": np.empty((n, 0)), "idle": np.zeros(n), "former_rate": np.zeros(n)}


def read_demand(
    storage: Storage, file: File, sales_store: SalesStore, files: list[File]
) -> tuple[pa.Table, SavedDemand]:
    """With the block's series, in the same order. `files` are those of its run."""
    arrays = storage.read_arrays(file)
    own = {name: array for name, array in under("demand", arrays).items() if "/" not in name}
    demand = Demand(**own, units=Units(**under("demand/units", arrays)))
    moments = under("moments", arrays)
    opinion = under("opinion", arrays)
    saved = SavedDemand(
        keys=arrays["keys"],
        demand=demand,
        calibration=Calibration(**under("calibration", arrays)),
        share_left=arrays["share_left"],
        borrowed=arrays.get("borrowed", np.zeros(len(demand.mean))),  # format 6 has none
        lately=Lately(**under("lately", arrays) or _nothing_lately(len(demand.mean))),  # before format 9
        is_oddly_overridden=arrays.get("is_oddly_overridden", np.zeros(len(demand.mean), bool)),
        moments=Moments(**moments) if moments else None,
        shut=arrays.get("shut"),
        opinion=Opinion(**opinion) if opinion else None,
    )
    series = with_launch_series(storage, files, read_series(storage, sales_store, file.lo, file.hi), file.lo, file.hi)
    return series.take(match(saved.keys, series["_key"].to_numpy())), saved
