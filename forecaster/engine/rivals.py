"""What promos and prices take away from the other series of a store and category.

If offers add a share A to the group, and a series' own add a of that, it is scaled by ((1 + A) / (1 + a))^-taken.
Shapes: n series, g groups, h days to come.
"""

from typing import NamedTuple

import numpy as np

from forecaster.numerics.arrays import divide_or_zero, match
from forecaster.numerics.sums import sums_by

GROUPINGS = ("store", "category")
LEAST_TAKEN = 0.1  # less cannot be told from an error in the series' own effects
LEAST_AMONG_OTHERS = 2 / 3
LEAST_LEFT = 0.05  # of a group's usual sales, however dear its series become


class Offers(NamedTuple):
    """Of series, or summed by group. They count against the promos and prices of recent weeks, as the levels do."""

    labels: np.ndarray  # [n, 2] of its total, then of its store and category
    usual: np.ndarray  # [n] a day's sales
    usual_squares: np.ndarray  # [n]
    added: np.ndarray  # [n, h] to those


def summed(parts: list[Offers]) -> Offers:
    labels, *fields = map(np.concatenate, zip(*parts, strict=True))
    groups, group = np.unique(labels, axis=0, return_inverse=True)
    return Offers(groups, *(sums_by(group.ravel(), field) for field in fields))


class Rivals(NamedTuple):
    """The groups in which offers take something away."""

    groups: Offers
    taken: np.ndarray  # [g] about the share of what an offer adds that comes from the others

    @classmethod
    def of(cls, groups: Offers, totals: np.ndarray, shortfall: np.ndarray) -> "Rivals":
        """`shortfall` is the share of its series' lift that each of the `totals` has failed to show."""
        among_others = 1 - divide_or_zero(groups.usual_squares, groups.usual**2)  # none is its own rival
        taken = shortfall[match(groups.labels[:, 0], totals)].clip(max=1)
        is_clear = (taken >= LEAST_TAKEN) & (groups.usual > 0) & (among_others > LEAST_TAKEN)
        taken /= among_others.clip(LEAST_AMONG_OTHERS)
        return cls(Offers(*(field[is_clear] for field in groups)), taken[is_clear])

    def group_of(self, labels: np.ndarray) -> np.ndarray:
        """Or -1."""
        return match(labels[:, 1], self.groups.labels[:, 1])

    def with_offers(self, groups: Offers) -> "Rivals":
        """Some of the groups, under another plan."""
        known = self.group_of(groups.labels)
        return Rivals(Offers(*(field[known >= 0] for field in groups)), self.taken[known[known >= 0]])

    def factor(self, own: Offers) -> np.ndarray:
        """[n, h]"""
        factor = np.ones(own.added.shape)
        group = self.group_of(own.labels)
        rows = np.flatnonzero(group >= 0)
        usual = self.groups.usual[group[rows], None]
        with_all = np.maximum(1 + self.groups.added[group[rows]] / usual, LEAST_LEFT)
        with_own = np.maximum(1 + own.added[rows] / usual, LEAST_LEFT)
        factor[rows] = (with_own / with_all) ** self.taken[group[rows], None]
        return factor
