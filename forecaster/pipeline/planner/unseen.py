"""Warnings for a plan that goes beyond what a series, and its group, have seen. Its effect is then a guess."""

from collections.abc import Callable, Iterator

import numpy as np

from forecaster.drivers.prices import FAR_OUTSIDE
from forecaster.sales.panels import GROUPINGS
from forecaster.sales.planes import Planes
from forecaster.text.messages import EXAMPLES, listed, shown

TOLERANCE = 0.02  # as a share of a series' usual price, or of the range of another driver
UNJUDGED = ("open", "stockout", "event")  # a closure needs no precedent, and events go by their names
OTHER_UNIT = ""  # in place of a driver's name


def beyond_experience(planes: Planes, planned: dict[str, np.ndarray], sample: Callable[[], Planes]) -> dict[str, list]:
    """By driver, those series. `planned` holds the trial's own values, and the pooling sample stands for the groups."""
    found: dict[str, list] = {}
    for name in sorted((planned.keys() & planes.drivers.keys()) - set(UNJUDGED)):
        past, scale = _past(planes, name)
        values = planned[name] / scale
        values = np.where(values > 0, values, np.nan) if name == "price" else values
        low, high = _range(past)
        if _is_outside(values, low, high, name).any():
            group_low, group_high = _ranges_of_groups(planes, sample(), name)
            rows = np.flatnonzero(_is_outside(values, np.fmin(low, group_low), np.fmax(high, group_high), name))
            found[name] = planes.series["series_id"].take(rows).to_pylist()
        if name == "price":
            is_far = (values > FAR_OUTSIDE * high[:, None]) | (values < low[:, None] / FAR_OUTSIDE)
            is_far &= ~(planes.drivers["promo"] > 0) if "promo" in planes.drivers else True
            found[OTHER_UNIT] = planes.series["series_id"].filter(is_far.any(axis=1)).to_pylist()
    return found


def warnings_of(series_by_driver: dict[str, list[str]]) -> Iterator[str]:
    for name, series in series_by_driver.items():
        if series and name == OTHER_UNIT:
            yield (
                f"A price over {FAR_OUTSIDE} times above or below any that a series has had, with no promo, is taken "
                "for a change of unit. It moves no demand, so the revenue means nothing: "
                f"{listed(sorted(series), EXAMPLES)}."
            )
        elif series:
            yield (
                f"The plan's {shown(name)} is outside anything that the series or its group has seen, so its effect "
                f"is a guess: {listed(sorted(series), EXAMPLES)}."
            )


def _past(planes: Planes, name: str) -> tuple[np.ndarray, np.ndarray]:
    """[n, known], and what it was divided by [n, 1]. Prices count as shares of each series' median."""
    past = planes.drivers[name][:, : planes.known].astype(float)
    scale = np.ones((len(past), 1))
    if name != "price":
        return np.nan_to_num(past) if name in ("promo", "holiday") else past, scale
    past[~(past > 0)] = np.nan
    has_prices = (past > 0).any(axis=1)
    scale[has_prices, 0] = np.nanmedian(past[has_prices], axis=1)
    scale[~has_prices] = np.nan  # its first price is its usual one
    return past / scale, scale


def _range(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)


def _is_outside(values: np.ndarray, low: np.ndarray, high: np.ndarray, name: str) -> np.ndarray:
    least, most = _range(values)
    slack = TOLERANCE * (1.0 if name == "price" else high - low)
    return ~np.isnan(least) & ~((low - slack <= least) & (most <= high + slack))


def _ranges_of_groups(planes: Planes, sample: Planes, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Each [n]. With no groups, the catalogue is one."""
    low, high = _range(_past(sample, name)[0])
    labels, group = np.unique(np.concatenate([_groups(sample), _groups(planes)]), return_inverse=True)
    lows, highs = np.full((2, len(labels)), np.nan)
    np.fmin.at(lows, group[: len(low)], low)
    np.fmax.at(highs, group[: len(low)], high)
    return lows[group[len(low) :]], highs[group[len(low) :]]


def _groups(planes: Planes) -> np.ndarray:
    present = [name for name in GROUPINGS if name in planes.series.column_names]
    return planes.series[present[-1]].fill_null("").to_numpy() if present else np.full(len(planes.series), "", object)
