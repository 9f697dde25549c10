"""The rounding of what is kept for every night. The bits that it clears take no space once they are compressed."""

import numpy as np

KEPT_BITS = 24  # which is 7 significant digits


def rounded(values: np.ndarray) -> np.ndarray:
    """Each moves by at most 6e-8 of itself, whatever its size."""
    fractions, exponents = np.frexp(values)
    return np.ldexp(fractions.astype(np.float32).astype(float), exponents)


def rounded_weights(weights: np.ndarray) -> np.ndarray:
    """Along the last axis. The largest takes up what the others gain or lose, so that their sum stays as it is."""
    steps = 2.0**KEPT_BITS
    counts = np.rint(weights * steps)
    lacking = np.rint(weights.sum(axis=-1, keepdims=True) * steps) - counts.sum(axis=-1, keepdims=True)
    largest = weights.argmax(axis=-1, keepdims=True)
    np.put_along_axis(counts, largest, np.take_along_axis(counts, largest, axis=-1) + lacking, axis=-1)
    return counts / steps
