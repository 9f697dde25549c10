"""Sums by group, in one pass."""

import numpy as np

from forecaster.numerics.kernels import inner_kernel


def sums_by(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The rows' sums, in double precision, for each group from 0 up."""
    sums = np.zeros((group.max(initial=-1) + 1, values[:1].size))
    _add_rows(sums, group.astype(np.int64), np.ascontiguousarray(values, float).reshape(len(values), sums.shape[1]))
    return sums.reshape(len(sums), *values.shape[1:])


@inner_kernel()
def _add_rows(sums: np.ndarray, group: np.ndarray, values: np.ndarray) -> None:
    for row in range(len(group)):
        own = sums[group[row]]
        for column in range(len(own)):
            own[column] += values[row, column]
