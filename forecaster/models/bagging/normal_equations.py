"""Small weighted least-squares fits inside kernels, where a call to LAPACK would cost more than the work."""

import numpy as np

from forecaster.numerics.kernels import kernel


@kernel(fastmath={"reassoc"})
def ridge_fit(columns: np.ndarray, targets: np.ndarray, weights: np.ndarray, ridge: float, out: np.ndarray) -> None:
    """Coefficients out [o, f] of targets [o, ≥ cases] on columns [f, ≥ cases], over the first len(weights) cases."""
    f = len(columns)
    o = len(targets)
    system = np.zeros((f, f + o))
    for a in range(f):
        for b in range(a, f + o):
            left = columns[a]
            right = columns[b] if b < f else targets[b - f]
            total = 0.0
            for case in range(len(weights)):
                total += weights[case] * left[case] * right[case]
            system[a, b] = total
        system[a, a] += ridge + 1e-12 * system[a, a]
    for a in range(f):  # elimination on the upper triangle, as the system is symmetric
        for b in range(a + 1, f):
            ratio = system[a, b] / system[a, a]
            for c in range(b, f + o):
                system[b, c] -= ratio * system[a, c]
    for target in range(o):
        for a in range(f - 1, -1, -1):
            total = system[a, f + target]
            for b in range(a + 1, f):
                total -= system[a, b] * out[target, b]
            out[target, a] = total / system[a, a]
