"""Models that keep no state: a function, a table of forecasts, a pretrained network.

These classes hold only options and answers. What does the forecasting is an `Asker`, which `pipeline/asking/` makes.
"""

from forecaster.models.stateless.kinds import Chronos, Function, Table

__all__ = ["Chronos", "Function", "Table"]
