"""Nightly retail demand forecasts. These names are the public Python API.

Of the modules below, only those that docs/commands.md names are public. docs/architecture.md is a map of the rest.
"""

from forecaster.api import backtest, backtest_orders, demo, forecast, orders, query, run, tune, what_if, write_report
from forecaster.errors import BlockedError, DeliveryError, ForecasterError

__version__ = "0.1.0"
__all__ = [
    "__version__",
    "BlockedError",
    "DeliveryError",
    "ForecasterError",
    "backtest",
    "backtest_orders",
    "demo",
    "forecast",
    "orders",
    "query",
    "run",
    "tune",
    "what_if",
    "write_report",
]
