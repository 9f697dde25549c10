"""Each series' recent out-of-sample errors by band, for the tables. Nothing is forecast from them."""

import numpy as np

from forecaster.kernels import kernel

DISCOUNT = 0.98


def blank_scores(n: int, b: int, p: int) -> dict[str, np.ndarray]:
    """Discounted squared errors and their counts: of the p bases, then the blend, then a seasonal naive forecast."""
    return {"sums": np.zeros((n, b, 2, p + 2), np.float32), "bias": np.zeros((n, b), np.float32)}


@kernel()
def score(
    sums: np.ndarray, bias: np.ndarray, bases: np.ndarray, blend: np.ndarray, naive: np.ndarray, sales: np.ndarray
) -> None:
    n, bands, p = bases.shape
    for s in range(n):
        for b in range(bands):
            if np.isnan(blend[s, b] - sales[s]):
                continue
            bias[s, b] = DISCOUNT * bias[s, b] + blend[s, b] - sales[s]
            for i in range(p + 2):
                error = (bases[s, b, i] if i < p else blend[s, b] if i == p else naive[s, b]) - sales[s]
                if not np.isnan(error):
                    sums[s, b, 0, i] = DISCOUNT * sums[s, b, 0, i] + error * error
                    sums[s, b, 1, i] = DISCOUNT * sums[s, b, 1, i] + 1


def summary(scores: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Root mean squared errors [n, b, p + 2] and the blend's mean error [n, b]. NaN before any scored day."""
    squares, counts = scores["sums"][:, :, 0], scores["sums"][:, :, 1]
    with np.errstate(invalid="ignore"):
        return np.sqrt(squares / counts), scores["bias"] / counts[:, :, -2]
