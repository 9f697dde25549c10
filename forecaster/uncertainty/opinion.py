"""A model's own quantiles as a second opinion. They are averaged with ours, level by level."""

from typing import NamedTuple

import numpy as np

from forecaster.uncertainty.quantiles import Units


class Opinion(NamedTuple):
    """Only the shape counts: its quantiles over its own mean. They are put around the forecast, whatever that is."""

    levels: np.ndarray  # [k] rising
    ratios: np.ndarray  # [n, h, k]
    share: np.ndarray  # [n, h] that it has in the average


def averaged(ours: np.ndarray, levels: np.ndarray, mean: np.ndarray, units: Units, opinion: Opinion) -> np.ndarray:
    """[level, n, h], as `ours` is. The rising `levels` include the opinion's first and last.

    Beyond those, its tails are taken to be as long as ours.
    """
    to_levels = np.array([np.interp(levels, opinion.levels, is_own) for is_own in np.eye(len(opinion.levels))])
    theirs = np.moveaxis(opinion.ratios @ to_levels, 2, 0) * mean
    first, last = np.searchsorted(levels, opinion.levels[[0, -1]])
    theirs += ours - ours.clip(ours[first], ours[last])
    mixed = (1 - opinion.share) * ours + opinion.share * theirs.clip(0)
    sold = np.where(mixed >= 0.5 * units.least[:, None], mixed, 0.0)
    return np.where(opinion.share > 0, np.where(units.whole[:, None], np.floor(mixed + 0.5), sold), ours)
