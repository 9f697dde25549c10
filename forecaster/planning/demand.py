"""A block's forecast distribution as it is saved. Overrides, totals and orders are made from it, without the models."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from forecaster.combine.bands import Bands
from forecaster.engine.panel import Panel
from forecaster.engine.predict import Prediction
from forecaster.engine.rivals import Offers
from forecaster.engine.totals import Factors
from forecaster.numerics.arrays import divide_or_zero, map_arrays, match, take_rows, under
from forecaster.periods import WEEK, Period
from forecaster.sales.panels import NamedPanel
from forecaster.sales.planes import Planes
from forecaster.sales.series import series_of
from forecaster.uncertainty.distribution import Demand, Distribution, Opinion
from forecaster.uncertainty.quantiles import Calibration, Moments, Units
from forecaster.warehouse.manifest import File, of_kind
from forecaster.warehouse.snapshot import Snapshot
from forecaster.warehouse.storage.storage import Storage

OLDEST_COUNT_DAYS = 5 * WEEK  # of a stock that can be rolled forward
IDLE_DAYS = 13 * WEEK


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
    keys: np.ndarray  # [n]
    demand: Demand
    calibration: Calibration
    share_left: np.ndarray  # [n] as in `NamedPanel`
    borrowed: np.ndarray  # [n] the weight of what a launch is like
    lately: Lately
    is_oddly_overridden: np.ndarray  # [n]
    moments: Moments | None = None  # only until the overrides have been applied
    shut: np.ndarray | None = None  # [n, h] likewise
    opinion: Opinion | None = None  # likewise
    offers: Offers | None = None  # likewise

    @classmethod
    def of(cls, named: NamedPanel, prediction: Prediction, lately: Lately) -> "SavedDemand":
        keys = named.panel.keys
        borrowed = prediction.borrowed.weight
        none = np.zeros(len(keys), bool)
        saved = cls(keys, prediction.demand, prediction.calibration, named.share_left, borrowed, lately, none)
        return saved._replace(moments=prediction.moments, shut=prediction.shut, opinion=prediction.opinion)

    def of_rows(self, rows: np.ndarray) -> "SavedDemand":
        return map_arrays(self, lambda path, array: array if path.startswith("calibration") else array[rows])

    def still_to_come(self) -> Demand:
        """A copy, without the part of the first period that is over."""
        demand = take_rows(self.demand, np.arange(len(self.keys)))
        share = self.share_left
        demand.mean[:, 0] *= share
        demand.variance[:, 0] *= share
        demand.units.least[:] *= np.where(demand.units.whole, 1.0, share)  # it was the least of a whole period
        return demand


def read_factors(storage: Storage, files: list[File]) -> Factors | None:
    return next((Factors.from_arrays(storage.read_arrays(file)) for file in of_kind(files, "factors")), None)


def moved_demand(snapshot: Snapshot, file: File, factors: Factors | None) -> tuple[pa.Table, SavedDemand, Distribution]:
    """The models' own distribution of a block, moved toward the totals and by its rivals."""
    series, saved = read_demand(snapshot, file)
    assert saved.moments is not None
    distribution = Distribution(
        **saved.demand._asdict(),
        moments=saved.moments,
        bands=Bands.up_to(snapshot.horizon, snapshot.engine.period).of_lead,
        calibration=saved.calibration,
        opinion=saved.opinion,
    )
    if factors and saved.offers:
        distribution = factors.applied(distribution, saved.offers)
    return series, saved._replace(demand=distribution.demand), distribution


def _nothing_lately(n: int) -> dict[str, np.ndarray]:
    return {"sold": np.empty((n, 0)), "idle": np.zeros(n), "former_rate": np.zeros(n)}


def read_demand(snapshot: Snapshot, file: File) -> tuple[pa.Table, SavedDemand]:
    """With the block's series, in the same order."""
    arrays = snapshot.storage.read_arrays(file)
    own = {name: array for name, array in under("demand", arrays).items() if "/" not in name}
    demand = Demand(**own, units=Units(**under("demand/units", arrays)))
    moments = under("moments", arrays)
    opinion = under("opinion", arrays)
    offers = under("offers", arrays)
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
        offers=Offers(**offers) if offers else None,
        opinion=Opinion(**opinion) if opinion else None,
    )
    series = series_of(snapshot, *file.block)
    return series.take(match(saved.keys, series["_key"].to_numpy())), saved
