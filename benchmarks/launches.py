"""short_series against the cold start, the mean of the two smoothed levels, on series' first 5 to 30 days.

    python benchmarks/launches.py DATA

DATA holds panels/*.parquet and m5_catalogue.parquet; their publishers are credited in docs/methods.md. Both sides see
plain sales. A figure is short_series' error over the cold start's, so under 1 is a win.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from forecaster.models import build_model
from forecaster.models.base import Days

AGES, HORIZON = (5, 7, 10, 14, 21, 30), 28
QUIET_DAYS = 28  # a first sale this long after the data starts is a launch
COLD_START = ("smooth_slow", "smooth_medium")
VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "h": {"criterion": "h"},
    "bootstrap": {"criterion": "bootstrap"},
    "limit=1.1": {"limit": 1.1},
    "unguarded": {"guard": False},
}


def launches(path: Path) -> np.ndarray:
    """[n, 30 + HORIZON] sales from each launch on."""
    rows = pd.read_parquet(path, columns=["series_id", "date", "sales"], read_dictionary=["series_id"])
    day = pd.to_datetime(rows.date).to_numpy("datetime64[D]").astype(int)
    sales = np.full((len(rows.series_id.cat.categories), np.ptp(day) + 1), np.nan)
    sales[rows.series_id.cat.codes, day - day.min()] = rows.sales.clip(lower=0)
    first, span = (sales > 0).argmax(axis=1), max(AGES) + HORIZON
    new = np.flatnonzero((first >= QUIET_DAYS) & (first + span <= sales.shape[1]))
    return sales[new[:, None], first[new, None] + np.arange(span)]


def forecast(kind: str, options: dict[str, Any], past: np.ndarray) -> np.ndarray:
    model, leads = build_model(kind, options, {}), np.arange(1, HORIZON + 1)
    state = model.fit(Days(np.arange(past.shape[1]), past, np.ones(past.shape)))
    unseen = np.full((len(past), HORIZON), np.nan)
    return model.forecast(state, leads, Days(past.shape[1] - 1 + leads, unseen, np.ones(unseen.shape))).clip(0)


def compare(sales: np.ndarray) -> pd.DataFrame:
    """A row per launch and age: each forecaster's RMSE over the launch's mean daily sales."""
    tables = []
    for age in AGES:
        seen = ~np.isnan(sales)
        able = sales[(seen[:, :age].sum(axis=1) >= 5) & seen[:, age : age + HORIZON].any(axis=1)]
        past, truth = able[:, :age], able[:, age : age + HORIZON]
        forecasts = {name: forecast("short_series", options, past) for name, options in VARIANTS.items()}
        forecasts["cold"] = np.mean([forecast(kind, {}, past) for kind in COLD_START], axis=0)
        forecasts["0.9 cold"] = 0.9 * forecasts["cold"]  # a control: a first day is never 0, so early means run high
        size = np.nanmean(able, axis=1)
        errors = {name: np.sqrt(np.nanmean((f - truth) ** 2, axis=1)) / size for name, f in forecasts.items()}
        tables.append(pd.DataFrame(errors).assign(age=age, units=size))
    return pd.concat(tables)


def ratios(errors: pd.DataFrame, by: str) -> str:
    means = errors.groupby(by, sort=False)[[*VARIANTS, "0.9 cold", "cold"]].mean()
    table = means.drop(columns="cold").div(means.cold, axis=0)
    in_units = errors[["default", "cold"]].mul(errors.units, axis=0).groupby(errors[by]).mean()
    table["default, in units"] = in_units.default / in_units.cold
    table["default wins"] = (errors.default < errors.cold).groupby(errors[by]).mean()
    return table.round(3).to_string()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    paths = [*sorted(data.glob("panels/*.parquet")), *data.glob("m5_catalogue.parquet")]
    found = {path.stem: launches(path) for path in paths}
    tables = [compare(sales).assign(source=f"{name} ({len(sales)})") for name, sales in found.items() if len(sales)]
    if not tables:
        parser.error(f"found no launches in {data}/panels/*.parquet or {data}/m5_catalogue.parquet")
    errors = pd.concat(tables, ignore_index=True)
    print(ratios(errors, "source"), ratios(errors, "age"), sep="\n\n")


if __name__ == "__main__":
    main()
