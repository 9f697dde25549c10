"""Working with a state as a whole, whatever its fields are.

A state is a NamedTuple whose fields are arrays with a row per series, or further such tuples. Any other field, such as
None or a day, is carried along as it is. A kernel can take a state as one argument, and read its fields by name.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

AnyState = TypeVar("AnyState")


def take_rows(state: AnyState, rows: np.ndarray | int) -> AnyState:
    """A copy that holds only some series."""
    return map_arrays(state, lambda _, array: array[rows])


def put_rows(state: AnyState, rows: np.ndarray, part: AnyState) -> None:
    """Overwrite some series of `state` with those of `part`."""
    if isinstance(state, np.ndarray):
        state[rows] = part
    elif isinstance(state, tuple) and isinstance(part, tuple):
        for field, new in zip(state, part, strict=True):
            put_rows(field, rows, new)


def by_path(state: Any, path: str = "") -> dict[str, np.ndarray]:
    """Each array under its path, such as `spread/level`: the form in which a state is stored."""
    if isinstance(state, np.ndarray):
        return {path: state}
    arrays: dict[str, np.ndarray] = {}
    for field_path, field in _fields(state, path):
        arrays |= by_path(field, field_path)
    return arrays


def from_paths(like: AnyState, arrays: Mapping[str, np.ndarray], path: str = "") -> AnyState:
    """The reverse of `by_path`. `like` has the same fields, with any number of rows."""
    return map_arrays(like, lambda field_path, _: arrays[field_path], path)


def under(path: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays below a path, by the rest of their paths."""
    prefix = f"{path}/"
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def map_arrays(state: Any, change: Callable[[str, np.ndarray], np.ndarray], path: str = "") -> Any:
    """The same kind of state, with change(path, array) in place of each array."""
    if isinstance(state, np.ndarray):
        return change(path, state)
    if not isinstance(state, tuple):
        return state
    fields = [map_arrays(field, change, field_path) for field_path, field in _fields(state, path)]
    return type(state)(*fields) if hasattr(state, "_fields") else tuple(fields)


def _fields(state: Any, path: str) -> Iterator[tuple[str, Any]]:
    """The fields of a plain tuple go by their positions."""
    if isinstance(state, tuple):
        names = getattr(state, "_fields", range(len(state)))
        for name, field in zip(names, state, strict=True):
            yield f"{path}/{name}" if path else str(name), field


def match(wanted: np.ndarray, among: np.ndarray) -> np.ndarray:
    """For each wanted key, its position in `among`, or -1."""
    if not len(among):
        return np.full(len(wanted), -1)
    order = np.argsort(among)
    nearest = order[np.searchsorted(among, wanted, sorter=order).clip(max=len(among) - 1)]
    return np.where(among[nearest] == wanted, nearest, -1)


def runs_from(first: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Runs of consecutive numbers, end to end: the run that each number is in, and the number."""
    run = np.repeat(np.arange(len(first)), lengths)
    return run, np.arange(len(run)) + (first - (np.cumsum(lengths) - lengths))[run]


def divide_or_zero(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """0 wherever `bottom` is not above 0."""
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)


def last_columns(values: np.ndarray, length: int, blank: float) -> np.ndarray:
    """The last `length` columns, with `blank` before the first."""
    padded = np.full((*values.shape[:-1], length), blank)
    known = min(length, values.shape[-1])
    padded[..., length - known :] = values[..., values.shape[-1] - known :]
    return padded
