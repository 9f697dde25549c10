"""Nightly retail demand forecasts. These names are the public Python API; the modules below them are not."""

from forecaster.api import backtest, demo, forecast, query, run, tune, write_report
from forecaster.errors import BlockedError, ForecasterError

__all__ = ["BlockedError", "ForecasterError", "backtest", "demo", "forecast", "query", "run", "tune", "write_report"]
