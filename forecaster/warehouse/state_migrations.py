"""The arrays of a state that format 2 stored, under today's names.

The first night after an upgrade goes on from them. It is done as they are read, and the files stay as they are.

This serves engine revision 2 alone. Once the revision is raised, such states are rebuilt, and this file can go.
"""

import re
from collections.abc import Iterator

import numpy as np

Named = Iterator[tuple[str, np.ndarray]]

STATE_NAMES = {
    "series/peak": "peak",
    "series/fitted": "fitted_on",
    "ring/bases": "pending/bases",
    "ring/weights": "pending/weights",
    "memory/g": "weighting/error_matrix",
    "memory/weights": "weighting/weights",
    "spread/squares": "spread/error_squares",
    "spread/sizes": "spread/noise_scales",
    "spread/days": "spread/days_scored",
    "spread/trail": "spread/recent_error",
    "spread/together": "spread/error_products",
    "spread/level": "spread/sold",
    "spread/seen": "spread/days_seen",
    "spread/unit": "spread/least_sale",
    "scores/bias": "scores/blend_errors",
}
POOLED_PATHS = (
    (r"^span/days$", "days"),
    (r"^daily/g$", "daily/error_matrix"),
    (r"^daily/weights$", "daily/group_weights"),
    (r"^daily/outcomes$", "daily/day_outcomes"),
    (r"^daily/lead_outcomes$", "daily/sum_outcomes"),
    (r"^(\d+)/", r"fits/\1/"),
    (r"/head$", "/day_and_digest"),
    (r"/tables/", "/group_labels/"),
    (r"/coefficients(\d+)$", r"/coefficients/\1"),
    (r"/season(\d+)$", r"/seasons/\1"),
)
SCORECARD = ("series", "sold", "forecast", "error", "naive_error", "paired_error", "paired_sold", "turnover")


def migrated_arrays(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    if "series/peak" in arrays:
        named = _checkpoint(arrays)
    elif "span/days" in arrays:
        named = _pooled(arrays)
    else:
        return arrays
    return {path: np.array(array, order="C") for path, array in named}


def _checkpoint(arrays: dict[str, np.ndarray]) -> Named:
    for path, array in arrays.items():
        section, _, name = path.partition("/")
        if not name:
            yield path, array
        elif section == "promises":
            yield from _below("lead_times", _lead_times(name, array))
        elif section == "fallback" or section.startswith("model"):
            siblings = {other.partition("/")[2] for other in arrays if other.startswith(f"{section}/")}
            yield from _below(f"state/{section.replace('model', 'models/')}", _model(name, array, siblings))
        else:
            yield from _below("state", _state(path, array))


def _state(path: str, array: np.ndarray) -> Named:
    if path == "memory/recent":
        yield from _below("weighting", _split(array, 2, "recent_squares", "recent_days", "days_scored"))
    elif path == "memory/regret":
        yield from _below("weighting", _split(array, 2, "regret", "regret_squares", "largest_regret_square"))
    elif path == "scores/sums":
        for name, part in (("bases", array[..., :-2]), ("blend", array[..., -2:-1]), ("naive", array[..., -1:])):
            yield from _below(f"scores/{name}", _split(part, 2, "squares", "days"))
    else:
        yield STATE_NAMES.get(path, path), array


def _lead_times(name: str, array: np.ndarray) -> Named:
    if name == "paths":  # the first two planes changed their meaning as each day passed
        yield from _split(array, 2, "ignoring_plan", "following_plan", "variance")
        yield from _split(array[:, :, :2], 2, "forecast", "sold")
    else:
        yield {"together": "correlation", "doubts": "model_uncertainty"}[name], array


def _model(name: str, array: np.ndarray, siblings: set[str]) -> Named:
    """A model is known by the names of its arrays."""
    if "ljung_box" in siblings and name not in ("partial", "order"):
        yield f"recursion/{name}", array
    elif "summary" in siblings:
        yield from _boosted(name, array)
    elif name == "sums":
        yield from _smoothing(array)
    elif name == "setting":
        yield from _below("choice", _split(array[:, :3], 1, "neighbours", "length", "absolute"))
        yield "choice/omegas", array[:, 3:]
    elif name == "gmdh":
        yield "learners/networks/inputs", array[..., :2].astype(np.int64)
        yield "learners/networks/bounds", array[..., 2:4]
        yield "learners/networks/coefficients", array[..., 4:]
    elif "gmdh" in siblings and name in ("first", "second"):
        yield f"learners/{name}_layer", array
    elif "gmdh" in siblings and name in ("centres", "coefficients", "alphas"):
        yield f"learners/{name}", array
    else:
        yield "lam" if name == "lambda" else name, array


def _smoothing(sums: np.ndarray) -> Named:
    yield from _split(sums[:, :2], 1, "sold", "exposure")
    if sums.shape[1] > 2:
        yield from _below("shifts", _split(sums[:, 2:4], 1, "error_squares", "days"))
        yield from _below("shifts", _split(sums[:, 4:].reshape(-1, 2, 3), 2, "cusum", "run_sold", "run_exposure"))


def _boosted(name: str, array: np.ndarray) -> Named:
    if name == "sums":
        levels, weekdays, rest = np.split(array, [12, 26], axis=1)
        yield from _below("sums", _split(levels.reshape(len(array), -1, 2), 2, "sold", "exposure"))
        yield from _below("sums", _split(weekdays.reshape(len(array), -1, 2), 2, "weekday_sold", "weekday_expected"))
        yield from _below("sums", _split(rest, 1, "zeros", "error_squares", "factors", "days", "zero_run", "age"))
    elif name == "summary":
        yield "summaries/features", array[..., :10]
        yield "summaries/weekday_ratios", array[..., 10:]
    else:
        yield "summaries/level", array


def _pooled(arrays: dict[str, np.ndarray]) -> Named:
    for path, array in arrays.items():
        for old, new in POOLED_PATHS:
            path = re.sub(old, new, path)
        if path == "daily/scorecard":
            yield from _below(path, _split(array, 1, *SCORECARD))
        elif path.endswith("/season_variances"):
            yield from _below(path, _split(array, 0, "returning", "passing"))
        elif path.endswith("/nodes"):
            yield from _below(path.removesuffix("/nodes"), _split(array, 2, "feature", "threshold", "left", "right"))
        else:
            yield path, array


def _split(array: np.ndarray, axis: int, *names: str) -> Named:
    return zip(names, np.moveaxis(array, axis, 0), strict=True)


def _below(path: str, named: Named) -> Named:
    return ((f"{path}/{name}", array) for name, array in named)
