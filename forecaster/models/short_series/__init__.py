"""The model `short_series`: a curve through a few points. Arrays in, arrays out."""

from forecaster.models.short_series.model import ShortSeries

__all__ = ["ShortSeries"]
