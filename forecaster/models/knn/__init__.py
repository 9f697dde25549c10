"""The model `knn`: forecasts from the most similar earlier windows. Arrays in, arrays out."""

from forecaster.models.knn.model import Knn, knn_forecast

__all__ = ["Knn", "knn_forecast"]
