"""The state of a block: named sections of arrays, each with a row per series."""

import numpy as np

from forecaster.combine.spread import blank_spread
from forecaster.combine.weights import blank_memory
from forecaster.drivers.effects import blank_effects
from forecaster.drivers.terms import Design
from forecaster.engine.past_effects import blank_past_effects
from forecaster.engine.recipe import Recipe
from forecaster.engine.scores import blank_scores

Section = dict[str, np.ndarray]
BlockState = dict[str, Section]
NEVER = -(2**30)


def blank_state(recipe: Recipe, n: int, design: Design) -> BlockState:
    b, p, slots = len(recipe.bands), len(recipe.pool), int(recipe.bands.scored.sum())
    effects = blank_effects(n, design) if recipe.uses_effects else {}
    return {
        "series": {"peak": np.zeros(n), "fitted": np.full((n, p), NEVER, np.int32)},
        # Forecasts that wait for their day, and the weights that went with them.
        "ring": {"bases": np.full((n, slots, p), np.nan), "weights": np.zeros((n, slots, p), np.float32)},
        "memory": blank_memory(n, b, p, recipe.rule),
        "spread": blank_spread(n, b),
        "scores": blank_scores(n, b, p),
        "effects": effects,
        "past_effects": blank_past_effects(effects, int(recipe.bands.scored.max())) if effects else {},
        "fallback": recipe.fallback.blank(n, design.regressors),
        **{f"model{i}": model.blank(n, design.regressors) for i, model in enumerate(recipe.pool.values())},
    }


def take(state: BlockState, rows: np.ndarray) -> BlockState:
    return {name: {key: array[rows] for key, array in section.items()} for name, section in state.items()}


def put(state: BlockState, rows: np.ndarray, part: BlockState) -> None:
    for name, section in part.items():
        for key, array in section.items():
            state[name][key][rows] = array


def flatten(sections: dict[str, Section]) -> Section:
    return {f"{name}/{key}": array for name, section in sections.items() for key, array in section.items()}


def unflatten(arrays: Section) -> dict[str, Section]:
    sections: dict[str, Section] = {}
    for path, array in arrays.items():
        name, _, key = path.rpartition("/")
        sections.setdefault(name, {})[key] = array
    return sections


def match(wanted: np.ndarray, held: np.ndarray) -> np.ndarray:
    """For each wanted key, its position among those held, or -1."""
    if not len(held):
        return np.full(len(wanted), -1)
    order = np.argsort(held)
    at = order[np.searchsorted(held, wanted, sorter=order).clip(max=len(held) - 1)]
    return np.where(held[at] == wanted, at, -1)
