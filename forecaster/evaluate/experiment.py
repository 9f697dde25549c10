"""The experiment of Vorontsov and Egorova: weight rules over six ARIMAs, by one-step squared error."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from forecaster.errors import SourceError
from forecaster.evaluate.replay import Record, replay
from forecaster.periods import WEEK
from forecaster.system.progress import Progress

THETAS = (0.0, 0.7, 0.9, 0.97, 0.99, 0.997, 1.0)
LAMBDAS = (0.0, 0.01, 0.1, 1.0, 10.0, 100.0, 1000.0, 10000.0)
BURN_IN = 4 * WEEK
RECHOOSE_DAYS = 4 * WEEK
SMOOTHING = 0.03
PUBLISHED = {
    "NNLS": 0.590,
    "NNLS(0, λ)": 0.590,
    "MS(θ)": 0.596,
    "LS(0, λ)": 0.659,
    "LS-ALL": 0.714,
    "AVR": 0.729,
    "MS(1)": 0.911,
}
PUBLISHED_BEST_BASE = 0.714


@dataclass(frozen=True)
class Line:
    """Errors are ratios to each series' best base in hindsight, as a geometric mean over the series."""

    method: str
    hindsight: float  # with θ and λ set to their best values on the scored days
    earlier: float | None = None  # with θ and λ chosen every four weeks on the days before
    theta: float | None = None
    lam: float | None = None
    published: float | None = None


@dataclass(frozen=True)
class Experiment:
    series: int
    days: np.ndarray  # [d] the scored days
    models: list[str]
    table: list[Line]
    example: str  # the series that the next two show: the one that sells most
    smoothed_errors: np.ndarray  # [d, p]
    weights: np.ndarray  # [d, p] of NNLS at its best θ and λ
    q: dict[str, list[float]]  # Q(λ) over LAMBDAS at θ = 0, for LS and NNLS


def run_experiment(record: Record, models: list[str], names: list[str], threads: int = 1) -> Experiment:
    """`record` has one band, scored a day ahead. A day counts where every base was awake."""
    errors = (record.bases[:, :, 0] - record.sales[:, :, None])[BURN_IN:]
    scored = ~np.isnan(errors).any(axis=2)
    errors = np.where(scored[:, :, None], errors, 0.0)
    best = (errors**2).sum(axis=0).min(axis=1)
    kept = (scored.sum(axis=0) >= max(len(scored) / 2, BURN_IN)) & (best > 1e-12 * np.nansum(record.sales**2, axis=0))
    if not kept.any():
        raise SourceError("The experiment needs a series with at least 150 days of sales that vary.")
    record = replace(record, bases=np.ascontiguousarray(record.bases[:, kept]), sales=record.sales[:, kept].copy())
    errors = errors[:, kept]
    scored = scored[:, kept]
    best = best[kept]

    def squares(setting: tuple[str, float, float]) -> np.ndarray:
        return np.where(scored, record.squared(replay(record, *setting, 0.0))[BURN_IN:], 0.0)

    def ratio(squared: np.ndarray) -> float:
        return float(np.exp(np.log((squared.sum(axis=0) / best).clip(1e-12)).mean()))

    families = {
        "NNLS": list(product(["nnls"], THETAS, LAMBDAS)),
        "NNLS(0, λ)": list(product(["nnls"], [0.0], LAMBDAS)),
        "MS(θ)": list(product(["ms"], THETAS, [0.0])),
        "LS": list(product(["ls"], THETAS, LAMBDAS)),
        "LS(0, λ)": list(product(["ls"], [0.0], LAMBDAS)),
        "MLpol": [("mlpol", 1.0, 0.0)],
        "AVR": [("avr", 1.0, 0.0)],
        "MS(1)": [("ms", 1.0, 0.0)],
    }
    settings = list(dict.fromkeys(setting for family in families.values() for setting in family))
    with ThreadPoolExecutor(threads) as executor:
        progress = Progress("Trying the weight rules", len(settings), "settings")
        results = dict(zip(settings, progress.over(executor.map(squares, settings)), strict=True))
    table = [Line(model, ratio(errors[:, :, i] ** 2)) for i, model in enumerate(models)]
    for method, family in families.items():
        rule, theta, lam = winner = min(family, key=lambda setting: ratio(results[setting]))
        earlier = ratio(_chosen_on_earlier_days([results[setting] for setting in family]))
        free = len(family) > 1
        values = (theta if free else None, lam if free and rule != "ms" else None)
        table.append(Line(method, ratio(results[winner]), earlier, *values))
    table.append(Line("LS-ALL", ratio(_fixed_weights(errors) ** 2)))
    table = [
        replace(row, published=PUBLISHED[row.method] / PUBLISHED_BEST_BASE) if row.method in PUBLISHED else row
        for row in table
    ]

    shown = int(np.nansum(record.sales, axis=0).argmax())
    trail = np.empty(record.bases.shape)
    nnls = table[len(models)]
    replay(record, "nnls", nnls.theta or 0.0, nnls.lam or 0.0, 0.0, trail)
    return Experiment(
        series=int(kept.sum()),
        days=record.days[BURN_IN:],
        models=models,
        table=table,
        example=names[np.flatnonzero(kept)[shown]],
        smoothed_errors=_smoothed(errors[:, shown] ** 2, scored[:, shown]),
        weights=trail[BURN_IN:, shown, 0],
        q={rule.upper(): [ratio(results[rule, 0.0, lam]) for lam in LAMBDAS] for rule in ("ls", "nnls")},
    )


def _chosen_on_earlier_days(candidates: list[np.ndarray]) -> np.ndarray:
    """Squared errors [d, n] of following the candidate that was best so far. It starts with the last, the steadiest."""
    followed = np.empty(candidates[0].shape)
    so_far = np.zeros((len(candidates), candidates[0].shape[1]))
    pick = -1
    for start in range(0, len(followed), RECHOOSE_DAYS):
        period = slice(start, start + RECHOOSE_DAYS)
        followed[period] = candidates[pick][period]
        so_far += [squared[period].sum(axis=0) for squared in candidates]
        pick = int(np.log(so_far[:, (so_far > 0).all(axis=0)]).sum(axis=1).argmin())
    return followed


def _fixed_weights(errors: np.ndarray) -> np.ndarray:
    """LS-ALL's errors [d, n], from the bases' [d, n, p]. It sees the future."""
    g = np.einsum("dni,dnj->nij", errors, errors)
    g += 1e-10 * np.trace(g, axis1=1, axis2=2)[:, None, None] * np.eye(g.shape[1])
    weights = np.linalg.solve(g, np.ones((*g.shape[:2], 1)))[:, :, 0]
    return np.einsum("dni,ni->dn", errors, weights / weights.sum(axis=1, keepdims=True))


def _smoothed(squares: np.ndarray, scored: np.ndarray) -> np.ndarray:
    from scipy.signal import lfilter

    total, weight = (
        lfilter([1.0], [1.0, SMOOTHING - 1], values, axis=0) for values in (squares, scored[:, None] * 1.0)
    )
    return total / np.maximum(weight, 1e-12)
