"""The base models by name. Each is imported only when a pool names it.

A model takes arrays and returns arrays, by the protocol in `base.py`: no files, tables or settings.
"""

from collections import ChainMap
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from forecaster.models.base import Model

MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "arima_011_011": ("arima.Arima", {"order": (0, 1, 1), "seasonal": (0, 1, 1)}),
    "arima_101_011": ("arima.Arima", {"order": (1, 0, 1), "seasonal": (0, 1, 1)}),
    "arima_011": ("arima.Arima", {"order": (0, 1, 1)}),
    "arima_101_101": ("arima.Arima", {"order": (1, 0, 1), "seasonal": (1, 0, 1)}),
    "arima_200_200": ("arima.Arima", {"order": (2, 0, 0), "seasonal": (2, 0, 0)}),
    "arima_111_101": ("arima.Arima", {"order": (1, 1, 1), "seasonal": (1, 0, 1)}),
    "arima": ("arima.Arima", {}),
    "arima_drivers": ("arima.Arima", {"order": (1, 1, 1), "space": "drivers"}),
    "arima_season": ("arima.Arima", {"order": (1, 0, 1), "seasonal": (1, 0, 1), "space": "season"}),
    "smooth_slow": ("smoothing.Smoothing", {"alpha": 0.01, "space": "season"}),
    "smooth_medium": ("smoothing.Smoothing", {"alpha": 0.05, "space": "season"}),
    "smooth_fast": ("smoothing.Smoothing", {"alpha": 0.2, "space": "season"}),
    "smooth_shift": ("smoothing.Smoothing", {"alpha": 0.02, "restart": True}),
    "smooth_quick": ("smoothing.Smoothing", {"alpha": 0.4, "space": "season"}),
    "smooth_trend": ("trend.Trend", {}),
    "smooth_shelf": ("shelf.Shelf", {}),
    "arima_101": ("arima.Arima", {"order": (1, 0, 1), "space": "season"}),
    "lightgbm": ("boosted.Boosted", {}),
    "auto_arima": ("auto_arima.AutoArima", {}),
    "ssa": ("ssa.Ssa", {}),
    "fls": ("fls.Fls", {}),
    "knn": ("knn.Knn", {}),
    "period_ar": ("period_ar.PeriodAr", {}),
    "short_series": ("short_series.ShortSeries", {}),
    "bagging": ("bagging.Bagging", {}),
    "recent_mean": ("smoothing.Smoothing", {"alpha": 0.05, "space": "sales"}),
}
STATELESS: dict[str, tuple[str, dict[str, Any]]] = {
    "chronos": ("stateless.Chronos", {}),
    "function": ("stateless.Function", {}),
    "table": ("stateless.Table", {}),
}
KINDS = ChainMap(STATELESS, MODELS)
NOT_REMEMBERED = ("source", "table", "date_order", "decimal_mark", "encoding", "timeout", "device")
"""Options of stateless models that a warehouse does not keep. A change of them costs no model its record."""
SIX_ARIMAS = ("arima_011_011", "arima_101_011", "arima_011", "arima_101_101", "arima_200_200", "arima_111_101")
DEFAULT_POOL = (
    "arima_200_200", "arima_drivers", "arima_season",
    "smooth_slow", "smooth_shelf", "smooth_shift", "smooth_trend", "lightgbm",
)  # fmt: skip
DEFAULT_POOL_OF_LONG_PERIODS = (
    "arima_101", "arima_drivers", "smooth_slow", "smooth_medium", "smooth_fast", "smooth_quick", "smooth_shift",
    "lightgbm",
)  # fmt: skip
"""For weeks and months."""
POOLS = {"six_arimas": SIX_ARIMAS, "default": DEFAULT_POOL}
FALLBACK = "recent_mean"
"""Forecasts, under its own name, for a series whose models all sleep."""


def build_model(kind: str, options: dict[str, Any], shared: dict[str, Any]) -> "Model":
    """`options` override the kind's own. `shared` holds settings of the run, given to the models that take them."""
    from inspect import signature

    path, preset = KINDS[kind]
    module, _, name = path.partition(".")
    model = getattr(import_module(f"{__name__}.{module}"), name)
    accepted = signature(model).parameters
    offered = [name for name in accepted if kind not in STATELESS or name not in shared]
    if unknown := sorted(set(options) - set(offered)):
        raise ValueError(f"it has no option {unknown[0]!r}; its options are {', '.join(offered)}")
    built = model(**{key: value for key, value in shared.items() if key in accepted} | preset | options)
    if shared.get("cycle") == 1 and getattr(built, "needs_weekdays", True):
        raise ValueError("it follows the days of the week, so it needs daily forecasts")
    if kind not in STATELESS and built.space not in ("sales", "drivers", "season"):
        raise ValueError(f'space must be "sales", "drivers" or "season", not {built.space!r}')
    return built
