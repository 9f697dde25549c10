"""A block of series as dense arrays: what the engine reads."""

from dataclasses import dataclass, replace

import numpy as np

from forecaster.drivers.design import build_design, end_offers
from forecaster.drivers.terms import Design
from forecaster.engine.demand import closed_weekdays, hide_idle_weekdays, hide_spikes
from forecaster.kernels import kernel

HISTORY = 1092  # days that a fit sees


@dataclass(frozen=True)
class Frame:
    keys: np.ndarray  # [n] int64, a stable hash of the series' name
    labels: np.ndarray  # [n, g] int64, hashes of its store, product and category
    launched: np.ndarray  # [n] the day of the first sale
    sales: np.ndarray  # [n, known] demand up to `as_of`, NaN where it was not seen
    design: Design  # the same days, then the horizon
    shut: np.ndarray  # [n, horizon] days on which nothing will sell
    spikes: np.ndarray  # [n, known] days that were hidden as absurd
    unplanned: np.ndarray  # [n, horizon] days on which a promo, price or other driver is not given
    unpriced: np.ndarray  # [n, horizon] days on which the price is not given
    companion: np.ndarray | None = None  # [n, known]

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def first(self) -> int:
        return int(self.design.days[0])

    @property
    def as_of(self) -> int:
        return self.first + self.sales.shape[1] - 1

    @property
    def homes(self) -> np.ndarray:
        """The label of the group that a series is most like: the last of its labels."""
        return self.labels[:, -1] if self.labels.shape[1] else np.zeros(len(self), np.int64)

    def window(self, day: int) -> slice:
        """The columns that a fit on `day` sees."""
        return slice(max(day + 1 - HISTORY - self.first, 0), max(day + 1 - self.first, 0))

    def take(self, rows: np.ndarray) -> "Frame":
        if len(rows) == len(self):
            return self
        arrays = {name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, design=self.design.take(rows, slice(None)), **arrays)

    def digests(self, day: int) -> np.ndarray:
        """A number per series [n] that changes with anything that its state on `day` was made from."""
        window, total = self.window(day), self.keys.astype(np.uint64)
        planes = [self.sales, *self.design.flags.swapaxes(0, 1), *self.design.numbers.swapaxes(0, 1)]
        for salt, plane in enumerate(planes + ([] if self.companion is None else [self.companion])):
            values = np.ascontiguousarray(plane[:, window], float)
            total += _digest(values, self.first + window.start + (salt << 20), 0.0 if salt else np.nan)
        return total + (self.labels.astype(np.uint64) * np.arange(3, 3 + self.labels.shape[1], dtype=np.uint64)).sum(1)


@kernel()
def _digest(values: np.ndarray, first: int, blank: float) -> np.ndarray:
    """Blank days add nothing, so it does not matter how long before a launch the frame starts."""
    out, bits = np.zeros(len(values), np.uint64), values.view(np.uint64)
    for s in range(len(values)):
        total = np.uint64(0)
        for t in range(values.shape[1]):
            x = (bits[s, t] ^ (bits[s, t] >> np.uint64(32))) + np.uint64(first + t) * np.uint64(0x9E3779B97F4A7C15)
            x = (x ^ (x >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
            counted = values[s, t] == values[s, t] and values[s, t] != blank
            total += (x ^ (x >> np.uint64(32))) if counted else np.uint64(0)
        out[s] = total
    return out


def to_demand(
    sales: np.ndarray, launched: np.ndarray, days: np.ndarray, dark: np.ndarray, columns: dict[str, np.ndarray]
) -> np.ndarray:
    """Turn net sales [n, known] into demand in place: at least 0, and NaN where unseen. Returns the closed days."""
    known = sales.shape[1]
    closed = dark | (columns["open"][:, :known] == 0) if "open" in columns else dark
    np.maximum(sales, 0.0, out=sales)
    sales[closed | (days[:known] < launched[:, None])] = np.nan
    if "stockout" in columns:
        sales[columns["stockout"][:, :known] > 0] = np.nan
    return closed


@dataclass(frozen=True)
class Certainty:
    """What is known about the drivers, besides their values."""

    promo_starts: bool  # False where a promo only shows from its first sale on
    price_planned_today: np.ndarray  # [n] or [1]: whether the price of the last known day came with an end date


def make_frame(
    keys: np.ndarray,
    labels: np.ndarray,
    launched: np.ndarray,
    days: np.ndarray,
    sales: np.ndarray,
    dark: np.ndarray,
    columns: dict[str, np.ndarray],
    certainty: Certainty,
) -> Frame:
    """`sales` [n, known] is net sales, NaN where unknown, and is overwritten. `dark` marks days with no feed.

    `columns` holds the drivers [n, len(days)], NaN where a day has no value, named as `build_design` expects.
    """
    (n, known), columns = sales.shape, dict(columns)
    closed, explained = to_demand(sales, launched, days, dark, columns), np.zeros(sales.shape, bool)
    columns.pop("stockout", None)
    for name in {"promo", "holiday", "event"} & set(columns):
        explained |= columns[name][:, :known] > 0
    spikes = hide_spikes(sales, explained)
    weekdays = np.arange(len(days) - known) % 7
    shut = closed_weekdays(closed)[:, weekdays]
    if "open" in columns:
        shut = np.where(np.isnan(columns["open"][:, known:]), shut, columns["open"][:, known:] == 0)
    shut |= hide_idle_weekdays(sales)[:, weekdays]
    unplanned = np.zeros(shut.shape, bool)
    for name in (name for name in columns if name == "price" or name.startswith("number:")):
        unplanned |= np.logical_and.accumulate(np.isnan(columns[name][:, known:])[:, ::-1], axis=1)[:, ::-1]
    unpriced = np.isnan(columns["price"][:, known:]) if "price" in columns else np.zeros(shut.shape, bool)
    if "price" in columns:
        on_promo = columns["promo"][:, known - 1] > 0 if "promo" in columns else False
        end_offers(columns["price"], known, certainty.price_planned_today | on_promo)
    design = build_design(days, n, known, columns, certainty.promo_starts)
    unplanned |= np.isnan(design.numbers[:, :, known:]).any(axis=1)
    return Frame(keys, labels, launched, sales, design, shut, spikes, unplanned, unpriced)
