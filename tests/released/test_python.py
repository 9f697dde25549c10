"""The public Python names: they are where the docs say, take what they always took, and explain themselves."""

import doctest
import inspect
import re
import subprocess
import sys
from importlib import import_module, metadata
from typing import get_type_hints

import pytest

import forecaster
from forecaster.config import Settings
from forecaster.keywords import SettingKeywords

# As released. Later releases may only add parameters after these.
FUNCTIONS = {
    "forecaster.run": "source warehouse as_of plan rerun config",
    "forecaster.forecast": "sales as_of plan config",
    "forecaster.tune": "warehouse as_of config",
    "forecaster.backtest": "source windows step tune by plan config",
    "forecaster.orders": "warehouse stock deliveries config",
    "forecaster.what_if": "warehouse plan on_top config",
    "forecaster.backtest_orders": "source stock periods cover holding_cost shortage_cost plan config",
    "forecaster.query": "sql warehouse config",
    "forecaster.write_report": "out warehouse config",
    "forecaster.demo": "warehouse config",
    "forecaster.models.ssa.ssa_components": "series length components",
    "forecaster.models.ssa.ssa_forecast": "series length components steps",
    "forecaster.models.fls_smoother.flexible_least_squares": "y regressors lambdas transition penalty ridge alpha",
    "forecaster.models.knn.knn_forecast": "series steps neighbours lengths metrics omegas trials",
    "forecaster.models.period_ar.period_forecast": "series period steps mode generated ridge",
    "forecaster.events.event_days": "label sales stockout",
    "forecaster.events.train": "sales events horizon window search cases seed",
    "forecaster.events.probability": "model recent_sales",
}
OTHER_NAMES = (
    "forecaster.BlockedError",
    "forecaster.ForecasterError",
    "forecaster.cli.main",
    "forecaster.events.EventModel",
    "forecaster.events.LABELS",
    "forecaster.events.Search",
    "forecaster.shipped.shipped",
)


def named(path):
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


@pytest.mark.parametrize("path", FUNCTIONS)
def test_a_function_takes_what_it_was_released_with(path):
    released = FUNCTIONS[path].split()
    assert list(inspect.signature(named(path)).parameters)[: len(released)] == released


@pytest.mark.parametrize("path", OTHER_NAMES)
def test_a_name_is_where_it_was_released(path):
    assert named(path)


@pytest.mark.parametrize("path", FUNCTIONS)
def test_every_parameter_is_documented(path):
    arguments = inspect.getdoc(named(path)).partition("Args:")[2].partition("\n\n")[0]
    assert re.findall(r"^    \**(\w+): ", arguments, re.MULTILINE) == list(inspect.signature(named(path)).parameters)


@pytest.mark.slow
@pytest.mark.parametrize("path", FUNCTIONS)
def test_the_example_runs(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = doctest.DocTestFinder().find(named(path))
    result = doctest.DocTestRunner().run(example)
    assert result.attempted and not result.failed


def test_every_setting_is_a_typed_keyword():
    types = {name: field.annotation for name, field in Settings.model_fields.items()}
    for own_argument in ("source", "warehouse", "plan", "stock", "deliveries", "suppliers", "overrides", "launches"):
        del types[own_argument]
    assert get_type_hints(SettingKeywords) == types


def test_the_version_is_that_of_the_installed_package():
    printed = subprocess.run([sys.executable, "-m", "forecaster", "--version"], capture_output=True, text=True)
    assert forecaster.__version__ == metadata.version("forecaster")
    assert (printed.returncode, printed.stdout) == (0, f"forecaster {forecaster.__version__}\n")
