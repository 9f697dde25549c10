"""The published experiments of SSA, local forecasting and the short-series criteria, with our figures.

python benchmarks/published.py [--draws 1000]
"""

import argparse

import numpy as np
from scipy.stats import ttest_rel

from forecaster.models import short_series
from forecaster.models.knn import METRICS, knn_forecast
from forecaster.models.ssa import ssa_forecast

TRUTHS = ((1, 2, 3), (-1, 6, 3), (2, 8, 3), (-1, 16, 3), (1, 6, 11), (-1, -2, 11), (2, -16, 27), (-2, -8, 27))
HORIZONS = np.array([1, 2, 3, 5, 10])
POINTS, BATCH = 10, 20  # each batch of draws has its own bootstrap samples and random splits
PUBLISHED_BOOTSTRAP = 0.151


def rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def noisy_ssa(draws: int = 100) -> None:
    t, random = np.arange(350), np.random.default_rng(0)
    truth = 0.02 * t + 2 * np.sin(2 * np.pi * t / 12) + np.sin(2 * np.pi * t / 31)
    print("SSA: a line and two sinusoids, 300 points, 50 ahead. RMSE against the truth (published: no figure)")
    for noise in (0.0, 0.5, 1.0):
        errors = [
            ssa_forecast(truth[:300] + random.normal(0, noise, 300), 100, 6, 50) - truth[300:] for _ in range(draws)
        ]
        print(f"  noise {noise}: {rms(np.array(errors)):.3g}")


def local_forecasting(draws: int = 10) -> None:
    truth = np.sin(8 * np.sin(np.linspace(1, 500, 1000)))
    print("\nkNN: sin(8 sin a), 600 points, 50 ahead. RMSE against the truth (published: no figure)")
    for noise in (0.1, 0.1**0.5):
        pasts = truth[:600] + np.random.default_rng(0).normal(0, noise, (draws, 600))
        errors = {name: [knn_forecast(past, 50, metrics=name)[0] for past in pasts] for name in METRICS}
        errors["flat mean"] = [np.full(50, past.mean()) for past in pasts]
        print(
            f"  noise {noise:.2f}:",
            ", ".join(f"{k} {rms(np.array(v) - truth[600:650]):.3f}" for k, v in errors.items()),
        )


def short_forecasts(values: np.ndarray, constant: bool, seed: int) -> dict[str, np.ndarray]:
    """Each criterion's forecasts [truth, draw, 10] from values [truth, draw, POINTS]."""
    forms = {
        kind: short_series.h_forms(short_series.split_matrix(POINTS, kind, seed), constant)
        for kind in short_series.SPLITS
    }
    forms |= {kind: short_series.bootstrap_forms(POINTS, constant, 40, kind, seed) for kind in short_series.RESAMPLINGS}
    rows, leads = values.reshape(-1, POINTS), np.arange(1, 11)
    return {
        name: short_series.extrapolate(rows, short_series.choose(form, rows), leads, constant).reshape(
            *values.shape[:2], -1
        )
        for name, form in forms.items()
    }


def experiment(draws: int, constant: bool, seed: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The truths ahead [truth, 1, 10], and each criterion's forecasts of them."""
    truths = np.array([np.polyval(truth, np.arange(1, 21) / 10) for truth in TRUTHS])[:, None]
    noise = np.random.default_rng(seed).normal(size=(len(TRUTHS), draws, POINTS))
    values = truths[..., :POINTS] + 0.3 * truths[..., :POINTS].std(axis=2, ddof=1, keepdims=True) * noise
    parts = [short_forecasts(values[:, at : at + BATCH], constant, seed + at) for at in range(0, draws, BATCH)]
    return truths[..., POINTS:], {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}


def e1(truths: np.ndarray, forecasts: np.ndarray) -> np.ndarray:
    """Σ|truth − forecast| / Σ|truth| over each horizon: [truth, draw, horizon]."""
    return (np.abs(truths - forecasts).cumsum(axis=2) / np.abs(truths).cumsum(axis=2))[..., HORIZONS - 1]


def eight_truths(draws: int, constant: bool) -> None:
    truths, forecasts = experiment(draws, constant, seed=0)
    _, prior = experiment(100, constant, seed=1)
    for kind in short_series.RESAMPLINGS:
        weights = short_series.accuracy_weights(
            np.array([e1(truths, prior[name]).mean() for name in ("designed", kind)])
        )
        forecasts[f"designed + {kind}"] = weights[0] * forecasts["designed"] + weights[1] * forecasts[kind]
    errors = {name: e1(truths, forecast) for name, forecast in forecasts.items()}
    print(f"\nShort series, {draws} draws, {'with' if constant else 'without'} a constant")
    print(f"  {'criterion':22}{'E1, first truth, d=10':>23}{'mean E1':>9}  better / worse than leave-one-out, of 40")
    for name, error in errors.items():
        verdict = ""
        if name != "leave_one_out":
            test = ttest_rel(error, errors["leave_one_out"], axis=1)
            sure = np.sign(test.statistic[test.pvalue < 0.05])
            verdict = f"{(sure < 0).sum()} / {(sure > 0).sum()}"
        print(f"  {name:22}{error[0, :, -1].mean():23.3f}{error.mean():9.3f}  {verdict}")
    print(f"  {'published bootstrap':22}{PUBLISHED_BOOTSTRAP:23.3f}{'':9}  40 / 0")
    print(f"  {'published designed':22}{f'under {PUBLISHED_BOOTSTRAP}':>23}{'':9}  40 / 0")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000, help="of the eight-truth experiment")
    draws = parser.parse_args().draws
    noisy_ssa()
    local_forecasting()
    for constant in (True, False):
        eight_truths(draws, constant)


if __name__ == "__main__":
    main()
