"""The model `bagging` and its three learners. Arrays in, arrays out."""

from forecaster.models.bagging.model import Bagging

__all__ = ["Bagging"]
