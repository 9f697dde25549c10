"""The group method of data handling: layers of quadratics in pairs of inputs, selected on cases they never fitted."""

from typing import NamedTuple

import numpy as np

from forecaster.models.bagging.normal_equations import ridge_fit
from forecaster.numerics.kernels import kernel

TERMS = 6  # 1, u, v, uv, u² and v²
RIDGE = 1e-3
UNUSED = -1


class Nodes(NamedTuple):
    """The leading axes say what it is: none for one node, [width] for a layer, [layers, width] for a network.

    A layer has its best node first.
    """

    inputs: np.ndarray  # [..., 2] the rows of u and v in the layer before. UNUSED in a layer that was not grown
    bounds: np.ndarray  # [..., 2] the least and the most that it gives, so that stacked quadratics cannot run away
    coefficients: np.ndarray  # [..., TERMS]


@kernel()
def blank_nodes(shape: tuple[int, ...]) -> Nodes:
    return Nodes(np.zeros((*shape, 2), np.int64), np.zeros((*shape, 2)), np.zeros((*shape, TERMS)))


@kernel()
def part(nodes: Nodes, i: int) -> Nodes:
    """A view along the first axis."""
    return Nodes(nodes.inputs[i], nodes.bounds[i], nodes.coefficients[i])


@kernel()
def _apply(node: Nodes, inputs: np.ndarray, out: np.ndarray) -> None:
    """One node's output [cases]."""
    first, second = node.inputs
    low, high = node.bounds
    constant, by_u, by_v, by_uv, by_uu, by_vv = node.coefficients
    for case in range(len(out)):
        u = inputs[first, case]
        v = inputs[second, case]
        value = constant + u * (by_u + by_uv * v + by_uu * u) + v * (by_v + by_vv * v)
        out[case] = min(max(value, low), high)


@kernel()
def _outputs(layer: Nodes, inputs: np.ndarray) -> np.ndarray:
    out = np.empty((len(layer.inputs), inputs.shape[1]))
    for i in range(len(out)):
        _apply(part(layer, i), inputs, out[i])
    return out


@kernel()
def _candidates(inputs: np.ndarray, y: np.ndarray, fitted: int) -> tuple[Nodes, np.ndarray]:
    """A node for every pair of inputs [k, cases], fitted on the first cases, and its squared error on the others."""
    k, cases = inputs.shape
    errors = np.zeros(k * (k - 1) // 2)
    nodes = blank_nodes(errors.shape)
    columns = np.ones((TERMS, fitted))
    weights = np.ones(fitted)
    out = np.empty(cases)
    bounds = (y.min(), y.max())
    at = 0
    for a in range(k):
        for b in range(a):
            for case in range(fitted):
                u = inputs[a, case]
                v = inputs[b, case]
                columns[1, case] = u
                columns[2, case] = v
                columns[3, case] = u * v
                columns[4, case] = u * u
                columns[5, case] = v * v
            ridge_fit(columns, y.reshape(1, -1), weights, RIDGE, nodes.coefficients[at : at + 1])
            nodes.inputs[at] = (a, b)
            nodes.bounds[at] = bounds
            _apply(part(nodes, at), inputs, out)
            for case in range(fitted, cases):
                errors[at] += (out[case] - y[case]) ** 2
            at += 1
    return nodes, errors


@kernel()
def fit(x: np.ndarray, y: np.ndarray, network: Nodes) -> None:
    """Learn y [cases] from x [cases, k]: fit on the first two thirds, and add layers while the rest's error falls."""
    inputs = x.T.copy()
    least = np.inf
    network.inputs.fill(UNUSED)
    for depth in range(len(network.inputs)):
        candidates, errors = _candidates(inputs, y, 2 * len(y) // 3)
        if not errors.min() < least:
            break
        least = errors.min()
        layer = part(network, depth)
        for kept in range(len(layer.inputs)):
            best = errors.argmin()
            errors[best] = np.inf
            for side in range(2):
                layer.inputs[kept, side] = candidates.inputs[best, side]
                layer.bounds[kept, side] = candidates.bounds[best, side]
            for term in range(TERMS):
                layer.coefficients[kept, term] = candidates.coefficients[best, term]
        inputs = _outputs(layer, inputs)


@kernel()
def predict(x: np.ndarray, network: Nodes) -> np.ndarray:
    inputs = x.T.copy()
    for depth in range(len(network.inputs)):
        if network.inputs[depth, 0, 0] != UNUSED:
            inputs = _outputs(part(network, depth), inputs)
    return inputs[0]
