"""What a planner's overrides make of the models' forecasts. A cell is one series on one day."""

from typing import NamedTuple

import numpy as np

from forecaster.numerics.arrays import divide_or_zero, take_rows

LEAST_EXPONENT = -1074  # of any float
EXPONENTS_PER_SIZE = 4  # which leaves bits for adding up 30 million rounded forecasts exactly


class Claims(NamedTuple):
    """An entry for each override and cell that it covers."""

    override: np.ndarray  # a position in `Overrides`
    cell: np.ndarray  # a position among the distinct cells


class Overrides(NamedTuple):
    """Each is [override]. An override is for one day. Of equally specific ones, the last holds."""

    number: np.ndarray  # the total of its series, or NaN
    factor: np.ndarray  # of the models' forecast. Beside a number, that part is added to it
    specificity: np.ndarray
    is_span: np.ndarray  # whether its row has more than one day


class Sums(NamedTuple):
    """The cells that a number covers, added up by the override that holds there. Each is [entry].

    It is all that one block of series has to know of the others. The models' forecasts are rounded, so sums of those
    of about one size are exact. That way not even the last bit depends on how the series are split into blocks.
    """

    override: np.ndarray  # whose number covers them
    holder: np.ndarray  # the same, or a more specific one
    size: np.ndarray  # the class of the forecasts' size, from 0
    model: np.ndarray  # the sum of the models' forecasts
    cells: np.ndarray  # their count


class Shares(NamedTuple):
    """How each number is shared out among the cells where it holds. The first three are [override]."""

    left: np.ndarray  # of it, by the more specific overrides
    model: np.ndarray  # the sum of the models' forecasts for those cells
    cells: np.ndarray  # their count
    unmet: np.ndarray  # the overrides whose number the more specific ones leave no way to meet


class Settled(NamedTuple):
    forecast: np.ndarray  # [cell]
    override: np.ndarray  # [cell] the one that holds, or -1


def sums_of(model: np.ndarray, is_shut: np.ndarray, claims: Claims, overrides: Overrides) -> Sums:
    """From the models' forecasts [cell]."""
    claims, holder = _holding(is_shut, claims, overrides)
    override, cell = take_rows(claims, ~np.isnan(overrides.number[claims.override]))
    _, exponent = np.frexp(model[cell])
    size = (exponent - LEAST_EXPONENT) // EXPONENTS_PER_SIZE
    return added_up([Sums(override, holder[cell], size, model[cell], np.ones(len(cell)))])


def added_up(parts: list[Sums]) -> Sums:
    *keys, model, cells = map(np.concatenate, zip(*parts, strict=True))
    shape = [key.max(initial=0) + 1 for key in keys]
    distinct, entry = np.unique(np.ravel_multi_index(keys, shape), return_inverse=True)
    override, holder, size = np.unravel_index(distinct, shape)
    return Sums(override, holder, size, np.bincount(entry, model), np.bincount(entry, cells))


def shares_of(sums: Sums, overrides: Overrides) -> Shares:
    """From the sums of all series.

    A group's number is its total. What the more specific overrides leave of it goes to its other series in proportion
    to their forecasts, or in equal shares if those are all 0.
    """

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(sums.override, values, len(overrides.number))

    def forecasts() -> np.ndarray:
        return _overridden(sums.model, sums.cells, sums.holder, overrides, shares)

    number = overrides.number + overrides.factor * summed(sums.model)
    holds = sums.holder == sums.override
    shares = Shares(np.zeros(len(number)), summed(sums.model * holds), summed(sums.cells * holds), np.empty(0, int))
    for specificity in np.unique(overrides.specificity)[::-1]:
        chosen = overrides.specificity == specificity
        shares.left[chosen] = (number - summed(forecasts() * ~holds))[chosen].clip(0)
    is_met = np.isclose(summed(forecasts()), number, rtol=1e-9, atol=0) | (summed(sums.cells) == 0)
    return shares._replace(unmet=np.flatnonzero(~is_met))


def settle(model: np.ndarray, is_shut: np.ndarray, claims: Claims, overrides: Overrides, shares: Shares) -> Settled:
    """From the models' forecasts [cell]."""
    claims, holder = _holding(is_shut, claims, overrides)
    override, cell = take_rows(claims, claims.override == holder[claims.cell])
    forecast = model.copy()
    forecast[cell] = _overridden(model[cell], np.ones(len(cell)), override, overrides, shares)
    return Settled(forecast, holder)


def _holding(is_shut: np.ndarray, claims: Claims, overrides: Overrides) -> tuple[Claims, np.ndarray]:
    """The claims that count, and the override [cell] that holds: the most specific. A span skips shut cells."""
    claims = take_rows(claims, ~(is_shut[claims.cell] & overrides.is_span[claims.override]))
    claims = take_rows(claims, np.lexsort((-claims.override, -overrides.specificity[claims.override], claims.cell)))
    is_first_of_cell = np.diff(claims.cell, prepend=-1) != 0
    is_less_specific = np.diff(overrides.specificity[claims.override], prepend=-1) != 0
    holder = np.full(len(is_shut), -1)
    holder[claims.cell[is_first_of_cell]] = claims.override[is_first_of_cell]
    return take_rows(claims, is_first_of_cell | is_less_specific), holder


def _overridden(
    model: np.ndarray, cells: np.ndarray, holder: np.ndarray, overrides: Overrides, shares: Shares
) -> np.ndarray:
    """The forecast of each bunch of `cells` for which the models forecast `model` in all."""
    forecast = model * overrides.factor[holder]
    by_number = ~np.isnan(overrides.number[holder])
    own = holder[by_number]
    in_proportion = divide_or_zero(model[by_number], shares.model[own])
    in_equal_shares = cells[by_number] / shares.cells[own]
    forecast[by_number] = shares.left[own] * np.where(shares.model[own] > 0, in_proportion, in_equal_shares)
    return forecast
