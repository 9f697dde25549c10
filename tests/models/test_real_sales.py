"""Each method alone on the German bakery panel: RMSSE over six windows of 28 days. Run with -s for the figures."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from forecaster.models import build_model
from tests.models.cases import forecast_from, plain

PANEL = Path(__file__).resolve().parents[3] / "shared/data/panels/german_bakery.parquet"
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not PANEL.exists(), reason="the german_bakery panel is not beside the repository"),
]


@pytest.fixture(scope="module")
def days():
    table = pd.read_parquet(PANEL).pivot(index="series_id", columns="date")
    drivers = np.stack([table[name].to_numpy(float) for name in ("promo", "holiday", "school_holiday")], axis=2)
    return plain(table["sales"].to_numpy(float), drivers=np.nan_to_num(drivers))


def rmsse(days, forecast):
    cuts = len(days.days) - 28 * np.arange(6, 0, -1)
    errors = np.concatenate([forecast(cut) for cut in cuts], axis=1).clip(0) - days.sales[:, cuts[0] :]
    assert (np.isnan(errors) == np.isnan(days.sales[:, cuts[0] :])).all()
    return np.sqrt(np.nanmean(errors**2, axis=1) / np.nanmean(np.diff(days.sales[:, : cuts[0]]) ** 2, axis=1)).mean()


@pytest.mark.parametrize("kind", ["auto_arima", "ssa", "fls", "knn", "period_ar", "bagging"])
def test_beats_a_flat_mean(days, kind):
    def flat(back):
        return lambda cut: np.nanmean(days.sales[:, :cut][:, -back:], axis=1, keepdims=True).repeat(28, axis=1)

    error = rmsse(days, lambda cut: forecast_from(build_model(kind, {}, {}), days, cut))
    recent, whole = rmsse(days, flat(28)), rmsse(days, flat(len(days.days)))
    print(f"{kind} {error:.3f}, mean of 28 days {recent:.3f}, of all days {whole:.3f}")
    assert error < min(recent, whole)
