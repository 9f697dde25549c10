"""A small shop whose names are markup, and its warehouse."""

import shutil
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import forecaster

IMAGE = "<img src=x onerror=top.ran=1>"
SCRIPT = "</script><script>top.ran=1</script><!--"
AWKWARD = "50% off/a+b #1 ?'\"; -- {b} Żółw"
NAMES = [IMAGE, SCRIPT, AWKWARD, "Milk", "Rye bread"]
REASON = "=cmd|<img src=z onerror=top.ran=1>"
MODEL = "<img src=y onerror=top.ran=1>"
SETTINGS = {"models": ["smooth_slow", MODEL], "model_options": {MODEL: {"kind": "smooth_fast"}}, "warm_up_days": 70}
SETTINGS |= {"lambda_": 1000}  # so steady that both models keep a weight
LAST = date.today() - timedelta(1)
DAYS = 150


def sales() -> pd.DataFrame:
    """Milk is out of stock 5 days before the last, and has no row 6 days before it. No series has one 9 days before."""
    random = np.random.default_rng(0)
    rows = [
        (
            name,
            IMAGE if i < 2 else "Food",
            LAST - timedelta(age),
            1 + random.poisson(10 * (i + 1)),
            (name, age) == ("Milk", 5),
        )
        for i, name in enumerate(NAMES)
        for age in range(DAYS)
        if age != 9 and (name, age) != ("Milk", 6)
    ]
    return pd.DataFrame(rows, columns=["series_id", "category", "date", "sales", "stockout"]).astype({"stockout": int})


def run(warehouse: Path, as_of: date, **settings: object) -> None:
    forecaster.run(sales(), warehouse, as_of=as_of, **SETTINGS, **settings)


def build(warehouse: Path, first: Path | None = None) -> None:
    """Two nights with an override, and a tuning between them. `first` gets a copy as it is after the first."""
    overrides = pd.DataFrame([{"category": IMAGE, "from": LAST - timedelta(2), "to": LAST + timedelta(2)}])
    run(warehouse, LAST - timedelta(3), overrides=overrides.assign(factor=2, reason=REASON))
    if first:
        shutil.copytree(warehouse, first)
    forecaster.tune(warehouse, **SETTINGS)
    run(warehouse, LAST)


def block(warehouse: Path) -> None:
    """A first run so long after the last sale that the feed is stale, or a later one whose day is in grams."""
    rows = sales()
    if any(warehouse.iterdir()):
        rows = rows[rows.date == LAST].assign(date=date.today(), sales=50_000)
    else:
        rows = rows[rows.date <= LAST - timedelta(5)]
    with pytest.raises(forecaster.BlockedError):
        forecaster.run(rows, warehouse, as_of=date.today(), **SETTINGS)
