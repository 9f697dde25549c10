"""Some days of a block with their multipliers, and the view of them that each model asks for."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from forecaster.drivers import yearly
from forecaster.drivers.effects import Effects, FittedEffects, PastEffects, Replaced, log_effects
from forecaster.drivers.recurring.on_sale import is_out_of_season
from forecaster.drivers.terms import EVENTS, FOR_EVERY_MODEL, PARTS, PEAKS, PRICE, PROMO, SEASON, Design
from forecaster.engine.pooled.parameters import PooledFit
from forecaster.models.base import Days, Model, Space
from forecaster.uncertainty.quantiles import ON_OFFER, ORDINARY, SPECIAL

MULTIPLIER_BOUNDS = (1e-3, 100.0)
NOTICEABLE = 0.15  # a log multiplier from which a day is calibrated with others of its kind
HOLIDAY_SIZE = 0.5  # a holiday is as uncertain as a peak of this log multiplier, whatever its own


class InSpace(NamedTuple):
    sales: np.ndarray  # [n, T] divided by `factor`
    factor: np.ndarray  # [n, T]


@dataclass
class Covariates:
    """What is derived from the fields is worked out once, when a model first asks for it."""

    design: Design
    sales: np.ndarray  # [n, T] NaN on days that are still to come
    effects: Effects | None
    pooled_fit: PooledFit
    group_rows: np.ndarray  # [n, grouping] in the pooled fit's tables
    companion: np.ndarray | None = None  # [n, T]
    fitted: FittedEffects | None = None  # for the days that the effects were fitted on
    replaced: Replaced | None = None  # to see the days with the effects of an earlier day

    def __post_init__(self) -> None:
        self._spaces: dict[Space, InSpace] = {}

    @cached_property
    def logs(self) -> np.ndarray:
        """Log multipliers [n, T, part], without the yearly season."""
        if self.effects is None or self.pooled_fit.priors is None:
            return np.zeros((*self.sales.shape, len(PARTS)))
        own = self._read(lambda effects: effects.own)
        logs = log_effects(own, self.design, self.group_rows, self.pooled_fit.priors)
        logs[:, :, PEAKS] = self.peaks
        return logs

    @cached_property
    def peaks(self) -> np.ndarray:
        """The log multiplier [n, T] of what comes back each year."""
        if self.fitted is not None:
            return self.fitted.peaks
        if self.effects is None:
            return np.zeros(self.sales.shape)
        return self._read(lambda effects: effects.peaks[..., self.design.days % effects.peaks.shape[-1]])

    @cached_property
    def is_off_sale(self) -> np.ndarray:
        """[n, T]"""
        return is_out_of_season(self.peaks)

    @cached_property
    def season(self) -> np.ndarray:
        """The log multiplier [n, T] of the yearly season."""
        return self.season_on(self.design.days)

    def season_on(self, days: np.ndarray) -> np.ndarray:
        if self.effects is None:
            return np.zeros((len(self.sales), len(days)))
        return self._read(lambda effects: yearly.on_days(effects.season, self.design.period.middle_day(days)))

    def _read(self, read: Callable[[Effects | PastEffects], np.ndarray]) -> np.ndarray:
        assert self.effects is not None
        return read(self.effects) if self.replaced is None else self.replaced.as_it_was(read, self.effects)

    @cached_property
    def logs_for_models(self) -> np.ndarray:
        """With the yearly season, and without the price."""
        logs = self.logs.copy()
        logs[:, :, PRICE] = 0
        logs[:, :, SEASON] += self.season
        return logs

    @cached_property
    def plan_factor(self) -> np.ndarray:
        """The multiplier [n, T] of promos, prices and events."""
        return np.exp(self._sum_of(range(PROMO, len(PARTS))))

    @cached_property
    def kind_of_day(self) -> np.ndarray:
        """[n, T]: ORDINARY, ON_OFFER or SPECIAL."""
        is_offer = self._sum_of([PROMO, PRICE]) > NOTICEABLE
        return np.where(self.occasion_size > NOTICEABLE, SPECIAL, np.where(is_offer, ON_OFFER, ORDINARY))

    @cached_property
    def occasion_size(self) -> np.ndarray:
        """[n, T]: how far the day is from an ordinary one, as a log multiplier. A holiday is never ordinary."""
        size = np.abs(self.logs[:, :, PEAKS]) + np.abs(self.logs[:, :, EVENTS])
        return np.where(self.is_off_sale, 0.0, np.maximum(size, HOLIDAY_SIZE * self.design.is_holiday))

    @cached_property
    def drivers(self) -> np.ndarray:
        return self.design.matrix()

    def in_space(self, space: Space) -> InSpace:
        if space == "raw":
            return InSpace(self.sales, np.ones(self.sales.shape))
        if space not in self._spaces:
            factor = self._factor(space)
            self._spaces[space] = InSpace(np.where(self.is_off_sale, np.nan, self.sales / factor), factor)
        return self._spaces[space]

    def for_model(self, model: Model, learned: Any = None, only_sales: bool = False) -> Days:
        """`only_sales` leaves out the rest of what the model needs, for a call that does not read it."""
        needs = () if only_sales else model.needs
        companion = self.companion
        if companion is None and "companion" in needs:
            companion = np.full(self.sales.shape, np.nan)
        sales, factor = self.in_space(model.space)
        drivers = self.drivers if "drivers" in needs else None
        effects = self.logs_for_models if "effects" in needs else None
        return Days(self.design.days, sales, factor, drivers, effects, companion, learned)

    def _factor(self, space: Space) -> np.ndarray:
        if self.effects is None:
            return np.ones(self.sales.shape)
        if space == "sales":
            factor = np.exp(self._sum_of(FOR_EVERY_MODEL)) if self.fitted is None else self.fitted.occasions
            return factor.clip(*MULTIPLIER_BOUNDS)
        if space == "season":
            return self.in_space("drivers").factor * np.exp(self.season)
        factor = np.exp(self._sum_of(range(len(PARTS)))) if self.fitted is None else self.fitted.factor
        return factor.clip(*MULTIPLIER_BOUNDS)

    def _sum_of(self, parts: Iterable[int]) -> np.ndarray:
        """numpy's own sum is slow over so short an axis."""
        return reduce(np.add, (self.logs[:, :, part] for part in parts))


def of_rows(days: Days, rows: np.ndarray) -> Days:
    by_series = {name: getattr(days, name) for name in ("sales", "factor", "drivers", "effects", "companion")}
    chosen = {name: np.ascontiguousarray(array[rows]) for name, array in by_series.items() if array is not None}
    return replace(days, **chosen)
