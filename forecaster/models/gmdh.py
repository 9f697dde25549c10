"""The group method of data handling: layers of quadratics in pairs of inputs, selected on cases they never fitted.

A network is [layers, width, 10], best node first. A node holds its two inputs, the bounds of its output, and its
coefficients of 1, u, v, uv, u² and v². A layer that is not used has −1 for an input.
"""

import numpy as np

from forecaster.kernels import kernel
from forecaster.models.normal_equations import ridge_fit

NODE, LOW, HIGH, COEFFICIENTS = 10, 2, 3, 4
RIDGE = 1e-3


@kernel()
def _apply(node: np.ndarray, inputs: np.ndarray, out: np.ndarray) -> None:
    """One node's output [cases]. Its bounds keep stacked quadratics from running away outside the data."""
    first, second, c = inputs[int(node[0])], inputs[int(node[1])], node[COEFFICIENTS:]
    for case in range(len(out)):
        u, v = first[case], second[case]
        value = c[0] + u * (c[1] + c[3] * v + c[4] * u) + v * (c[2] + c[5] * v)
        out[case] = min(max(value, node[LOW]), node[HIGH])


@kernel()
def _outputs(layer: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    out = np.empty((len(layer), inputs.shape[1]))
    for i in range(len(layer)):
        _apply(layer[i], inputs, out[i])
    return out


@kernel()
def _nodes(inputs: np.ndarray, y: np.ndarray, fitted: int) -> tuple[np.ndarray, np.ndarray]:
    """A node for every pair of inputs [k, cases], fitted on the first cases, and its squared error on the others."""
    k, cases = inputs.shape
    nodes, errors, at = np.empty((k * (k - 1) // 2, NODE)), np.zeros(k * (k - 1) // 2), 0
    columns, weights, found, out = np.ones((6, fitted)), np.ones(fitted), np.empty((1, 6)), np.empty(cases)
    low, high = y.min(), y.max()
    for a in range(k):
        for b in range(a):
            for case in range(fitted):
                u, v = inputs[a, case], inputs[b, case]
                columns[1, case], columns[2, case], columns[3, case] = u, v, u * v
                columns[4, case], columns[5, case] = u * u, v * v
            ridge_fit(columns, y.reshape(1, -1), weights, RIDGE, found)
            nodes[at, 0], nodes[at, 1], nodes[at, LOW], nodes[at, HIGH] = a, b, low, high
            for i in range(6):
                nodes[at, COEFFICIENTS + i] = found[0, i]
            _apply(nodes[at], inputs, out)
            for case in range(fitted, cases):
                errors[at] += (out[case] - y[case]) ** 2
            at += 1
    return nodes, errors


@kernel()
def fit(x: np.ndarray, y: np.ndarray, network: np.ndarray) -> None:
    """Learn y [cases] from x [cases, k]: fit on the first two thirds, and add layers while the rest's error falls."""
    inputs, least = x.T.copy(), np.inf
    network.fill(-1.0)
    for layer in network:
        nodes, errors = _nodes(inputs, y, 2 * len(y) // 3)
        if not errors.min() < least:
            break
        least = errors.min()
        for kept in layer:
            best = errors.argmin()
            errors[best] = np.inf
            for i in range(NODE):
                kept[i] = nodes[best, i]
        inputs = _outputs(layer, inputs)


@kernel()
def predict(x: np.ndarray, network: np.ndarray) -> np.ndarray:
    inputs = x.T.copy()
    for layer in network:
        if layer[0, 0] >= 0:
            inputs = _outputs(layer, inputs)
    return inputs[0]
