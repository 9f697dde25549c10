"""The model `lightgbm`: its features, its training and its trees. Arrays in, arrays out."""

from forecaster.models.boosted.model import Boosted

__all__ = ["Boosted"]
