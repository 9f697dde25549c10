"""The rounding of what is kept for every night. The bits that it clears take no space once they are compressed."""

import math

import numpy as np

from forecaster.numerics.kernels import kernel

KEPT_BITS = 24  # which is 7 significant digits
COARSEST_STEP = 2.0**-10  # so that sales in the billions keep their last unit
LEAST_SINGLE = 2.0**-126  # below it, single precision has fewer digits


def rounded(values: np.ndarray) -> np.ndarray:
    """Each moves by at most 6e-8 of itself, and never by more than 0.0005."""
    return _rounded(values.ravel()).reshape(values.shape)


@kernel()
def _rounded(values: np.ndarray) -> np.ndarray:
    out = np.empty(len(values))
    for i, value in enumerate(values):
        if abs(value) >= COARSEST_STEP * 2**KEPT_BITS:
            out[i] = np.rint(value / COARSEST_STEP) * COARSEST_STEP
        elif abs(value) >= LEAST_SINGLE or value == 0:
            out[i] = np.float32(value)
        else:
            fraction, exponent = math.frexp(value)
            out[i] = math.ldexp(np.float64(np.float32(fraction)), exponent)
    return out


def rounded_weights(weights: np.ndarray) -> np.ndarray:
    """Along the last axis. The largest takes up what the others gain or lose, so that their sum stays as it is."""
    steps = 2.0**KEPT_BITS
    counts = np.rint(weights * steps)
    lacking = np.rint(weights.sum(axis=-1, keepdims=True) * steps) - counts.sum(axis=-1, keepdims=True)
    largest = weights.argmax(axis=-1, keepdims=True)
    np.put_along_axis(counts, largest, np.take_along_axis(counts, largest, axis=-1) + lacking, axis=-1)
    return counts / steps
