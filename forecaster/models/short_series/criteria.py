"""Choosing a curve for 5 to 30 points by external criteria.

After Kononenko and Repin. The points lie at x = 1/N, 2/N ... 1. Every fit is linear in the values y, so a criterion is
one quadratic form per candidate, yᵀ M y, which is built once and serves every series of that length.
"""

from functools import lru_cache
from itertools import combinations

import numpy as np

from forecaster.models import options

POWERS = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0, -1.0, -0.5, -1.5)
CANDIDATES = tuple(powers for size in (1, 2, 3) for powers in combinations(POWERS, size))
CUTS = {"designed": (3, 4, 5, 6), "designed_late": (4, 5, 6, 7)}  # the early block's share of the points, in tenths
SPLITS = (*CUTS, "leave_one_out", "random")
RESAMPLINGS = ("residuals", "pairs")


def terms(x: np.ndarray, constant: bool) -> np.ndarray:
    """[candidate, len(x), 4]: the constant, then up to three powers of x. Unused columns are zero."""
    out = np.zeros((len(CANDIDATES), len(x), 4))
    out[:, :, 0] = constant
    for c, powers in enumerate(CANDIDATES):
        out[c, :, 1 : 1 + len(powers)] = x[:, None] ** np.array(powers)
    return out


@lru_cache(maxsize=128)
def solvers(points: int, constant: bool) -> np.ndarray:
    """[candidate, 4, points], which turns values into each candidate's least-squares coefficients."""
    return np.linalg.pinv(_on_grid(points, constant), 1e-12)


def split_matrix(points: int, kind: str, seed: int = 0) -> np.ndarray:
    """[points, splits], true where a point is fitted and false where it is checked."""
    if options.one_of("splits", kind, SPLITS) == "leave_one_out":
        return ~np.eye(points, dtype=bool)
    cuts = np.round(np.array(CUTS.get(kind, CUTS["designed"])) * points / 10).clip(2, points - 2)
    early = np.arange(points)[:, None] < cuts
    both = np.concatenate([early, ~early], axis=1)
    return np.random.default_rng(seed).permuted(both, axis=0) if kind == "random" else both


def h_forms(splits: np.ndarray, constant: bool) -> np.ndarray:
    """[candidate, points, points]: the squared checking error, summed over the columns of a split matrix."""
    x = _on_grid(len(splits), constant)
    fitted = splits.T[:, None, :, None]
    errors = (np.eye(len(splits)) - x @ np.linalg.pinv(x * fitted, 1e-12)) * ~fitted
    return (errors.swapaxes(2, 3) @ errors).sum(axis=0)


def bootstrap_forms(points: int, constant: bool, samples: int, resampling: str, seed: int = 0) -> np.ndarray:
    """[candidate, points, points]: the squared error on the last point, summed over the sample and its bootstraps.

    "pairs" redraws the earlier points; "residuals" adds a candidate's redrawn residuals to its own fit.
    """
    x = _on_grid(points, constant)
    known = points - 1
    early = x[:, :known]
    last = x[:, known:]
    drawn = np.random.default_rng(seed).integers(known, size=(samples, known))
    picks = np.eye(known)[drawn][:, None]  # [samples, 1, known, known]
    solver = np.linalg.pinv(early, 1e-12)
    if options.one_of("resampling", resampling, RESAMPLINGS) == "pairs":
        redrawn = last @ np.linalg.pinv(picks @ early, 1e-12) @ picks
    else:
        redrawn = last @ solver + last @ solver @ picks @ (np.eye(known) - early @ solver)
    predictions = np.concatenate([(last @ solver)[None], redrawn])[:, :, 0].swapaxes(0, 1)
    errors = np.concatenate([-predictions, np.ones((*predictions.shape[:2], 1))], axis=2)
    return errors.swapaxes(1, 2) @ errors


def choose(forms: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The best candidate [n] for values [n, points]. Of those that tie, the simplest wins."""
    rows = values[:, None, None, :]
    losses = (rows @ forms @ rows.swapaxes(2, 3))[:, :, 0, 0]
    return (losses <= losses.min(axis=1, keepdims=True) + 1e-10 * (values**2).sum(axis=1, keepdims=True)).argmax(axis=1)


def extrapolate(values: np.ndarray, chosen: np.ndarray, leads: np.ndarray, constant: bool) -> np.ndarray:
    """[n, len(leads)] from each row's chosen candidate, fitted on all of values [n, points]."""
    points = values.shape[1]
    coefficients = solvers(points, constant)[chosen] @ values[:, :, None]
    return (terms(1 + leads / points, constant)[chosen] @ coefficients)[:, :, 0]


def accuracy_weights(errors: np.ndarray) -> np.ndarray:
    """Weights of the criteria's forecasts, inverse to prior estimates of their errors."""
    return (1 / errors) / (1 / errors).sum(axis=0)


def _on_grid(points: int, constant: bool) -> np.ndarray:
    return terms(np.arange(1, points + 1) / points, constant)
