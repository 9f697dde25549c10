"""Arrow columns from arrays, made without a loop over rows."""

import numpy as np
import pyarrow as pa


def text_column(codes: np.ndarray, texts: list[str] | pa.Array, empty: np.ndarray | None = None) -> pa.Array:
    """texts[code] for each code."""
    return pa.DictionaryArray.from_arrays(pa.array(codes.astype(np.int32), mask=empty), texts)


def number_column(values: np.ndarray) -> pa.Array:
    return pa.array(values.ravel().astype(float, copy=False), mask=~np.isfinite(values.ravel()))


def _offsets(kept: np.ndarray) -> np.ndarray:
    return np.append(0, np.cumsum(np.count_nonzero(kept, axis=1))).astype(np.int32)


def list_column(values: np.ndarray, kept: np.ndarray) -> pa.Array:
    """A list per row of values [m, k], of those that are kept."""
    if kept.all():
        return pa.ListArray.from_arrays(np.arange(len(kept) + 1, dtype=np.int32) * kept.shape[1], values.ravel())
    return pa.ListArray.from_arrays(_offsets(kept), values[kept])


def map_column(keys: list[str], values: np.ndarray) -> pa.Array:
    """A map per row of values [m, len(keys)], of those that are finite."""
    kept = np.isfinite(values)
    return pa.MapArray.from_arrays(
        _offsets(kept), text_column(np.nonzero(kept)[1], pa.array(keys, pa.string())), values[kept]
    )
