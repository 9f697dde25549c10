"""The rounding of what is kept for every night. The bits that it clears take no space once they are compressed."""

import numpy as np

KEPT_BITS = 24  # which is 7 significant digits
COARSEST_STEP = 2.0**-10  # so that sales in the billions keep their last unit


def rounded(values: np.ndarray) -> np.ndarray:
    """Each moves by at most 6e-8 of itself, and never by more than 0.0005."""
    fractions, exponents = np.frexp(values)
    by_digits = np.ldexp(fractions.astype(np.float32).astype(float), exponents)
    is_large = np.abs(values) >= COARSEST_STEP * 2**KEPT_BITS
    return np.where(is_large, np.rint(values / COARSEST_STEP) * COARSEST_STEP, by_digits)


def rounded_weights(weights: np.ndarray) -> np.ndarray:
    """Along the last axis. The largest takes up what the others gain or lose, so that their sum stays as it is."""
    steps = 2.0**KEPT_BITS
    counts = np.rint(weights * steps)
    lacking = np.rint(weights.sum(axis=-1, keepdims=True) * steps) - counts.sum(axis=-1, keepdims=True)
    largest = weights.argmax(axis=-1, keepdims=True)
    np.put_along_axis(counts, largest, np.take_along_axis(counts, largest, axis=-1) + lacking, axis=-1)
    return counts / steps
