"""LightGBM's trees as plain arrays over byte features, and a predictor that walks many rows at once."""

import numpy as np

from forecaster.kernels import kernel
from forecaster.models.base import State

LEAF = 128  # node numbers from here up are leaves
ROWS = 1024


def as_arrays(dump: dict) -> State:
    """From `Booster.dump_model()`. nodes [tree, node] holds feature, threshold, left and right; parents come first."""
    trees = [tree["tree_structure"] for tree in dump["tree_info"]]
    nodes, values = np.zeros((len(trees), LEAF, 4), np.uint8), np.zeros((len(trees), 2 * LEAF), np.float32)
    sizes = np.array([tree["num_leaves"] - 1 for tree in dump["tree_info"]], np.int64)

    def visit(tree: int, node: dict) -> int:
        if "split_index" not in node:
            number = LEAF + node["leaf_index"] if "leaf_index" in node else 0
            values[tree, number] = node["leaf_value"]
            return number
        children = visit(tree, node["left_child"]), visit(tree, node["right_child"])
        nodes[tree, node["split_index"]] = node["split_feature"], int(node["threshold"]), *children
        return node["split_index"]

    for number, tree in enumerate(trees):
        visit(number, tree)
    return {"nodes": nodes, "values": values, "sizes": sizes}


@kernel()
def _descend(
    at: np.ndarray, x: np.ndarray, node: np.uint8, threshold: np.uint8, left: np.uint8, right: np.uint8
) -> None:
    for r in range(len(at)):
        child = left if x[r] <= threshold else right
        at[r] = child if at[r] == node else at[r]


@kernel()
def predict(features: np.ndarray, nodes: np.ndarray, values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The sum of the trees for features [f, rows]. Testing every node on every row has no branch, and so vectorises."""
    out = np.zeros(features.shape[1], np.float32)
    for first in range(0, len(out), ROWS):
        total = out[first : first + ROWS]
        at = np.empty(len(total), np.uint8)
        for tree in range(len(sizes)):
            at.fill(0)
            for node in range(sizes[tree]):
                x = features[nodes[tree, node, 0], first : first + ROWS]
                _descend(at, x, np.uint8(node), nodes[tree, node, 1], nodes[tree, node, 2], nodes[tree, node, 3])
            leaves = values[tree]
            for r in range(len(total)):
                total[r] += leaves[at[r]]
    return out
