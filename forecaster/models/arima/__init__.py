"""Seasonal ARIMAs with fixed orders, and the parts that `auto_arima` shares. Arrays in, arrays out."""

from forecaster.models.arima.model import Arima

__all__ = ["Arima"]
