"""A block of series as dense arrays: what the engine reads."""

from dataclasses import dataclass, replace

import numpy as np

from forecaster.drivers.terms import Design
from forecaster.numerics.kernels import kernel
from forecaster.periods import Period

# The digests must never change, or every saved state would be rebuilt. The multipliers are those of SplitMix64.
GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
MIXER = np.uint64(0xBF58476D1CE4E5B9)
PLANE_STRIDE = 1 << 20  # more than any day's number, so that each driver's days count as other days


@dataclass(frozen=True)
class Panel:
    keys: np.ndarray  # [n] int64, a stable hash of the series' name
    labels: np.ndarray  # [n, grouping] int64, hashes of its store, product and category
    launched: np.ndarray  # [n] the day of the first sale
    sales: np.ndarray  # [n, known] demand up to `as_of`, NaN where it was not seen
    design: Design  # the same days, then the horizon
    shut: np.ndarray  # [n, horizon] days on which nothing will sell
    spikes: np.ndarray  # [n, known] the sales of days that were hidden as absurd, and otherwise 0
    unplanned: np.ndarray  # [n, horizon] days on which a promo, price or other driver is not given
    unpriced: np.ndarray  # [n, horizon] days on which the price is not given
    companion: np.ndarray | None = None  # [n, known]
    scored: np.ndarray | None = None  # [n, 2] the first and last day that the sample's record counts. None is all

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def period(self) -> Period:
        return self.design.period

    @property
    def first(self) -> int:
        return int(self.design.days[0])

    @property
    def as_of(self) -> int:
        return self.first + self.sales.shape[1] - 1

    @property
    def groups(self) -> np.ndarray:
        """The label [n] of the group that each series is most like: its category, or else its product or store."""
        return self.labels[:, -1] if self.labels.shape[1] else np.zeros(len(self), np.int64)

    def window(self, day: int) -> slice:
        """The columns that a fit on `day` sees."""
        return slice(max(day + 1 - self.period.rhythm.fit_span - self.first, 0), max(day + 1 - self.first, 0))

    def take(self, rows: np.ndarray) -> "Panel":
        if len(rows) == len(self):
            return self
        arrays = {name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, design=self.design.take(rows, slice(None)), **arrays)

    def digests(self, day: int) -> np.ndarray:
        """A number per series [n] that changes with anything that its state on `day` was made from."""
        window = self.window(day)
        total = self.keys.astype(np.uint64)
        planes = [self.sales, self.spikes, *self.design.flags.swapaxes(0, 1), *self.design.numbers.swapaxes(0, 1)]
        for number, plane in enumerate(planes + ([] if self.companion is None else [self.companion])):
            if number and not plane[:, window].any():
                continue
            values = np.ascontiguousarray(plane[:, window], float)
            total += _digest(values, self.first + window.start + number * PLANE_STRIDE, 0.0 if number else np.nan)
        return total + (self.labels.astype(np.uint64) * np.arange(3, 3 + self.labels.shape[1], dtype=np.uint64)).sum(1)


@kernel()
def _digest(values: np.ndarray, first: int, blank: float) -> np.ndarray:
    """Blank days add nothing, so it does not matter how long before a launch the panel starts."""
    out = np.zeros(len(values), np.uint64)
    bits = values.view(np.uint64)
    for s in range(len(values)):
        total = np.uint64(0)
        for t in range(values.shape[1]):
            x = (bits[s, t] ^ (bits[s, t] >> np.uint64(32))) + np.uint64(first + t) * GOLDEN_GAMMA
            x = (x ^ (x >> np.uint64(29))) * MIXER
            counted = values[s, t] == values[s, t] and values[s, t] != blank
            total += (x ^ (x >> np.uint64(32))) if counted else np.uint64(0)
        out[s] = total
    return out
