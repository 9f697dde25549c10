"""LightGBM's trees as plain arrays over byte features, and a predictor that walks many rows at once."""

from typing import NamedTuple

import numpy as np

from forecaster.numerics.kernels import inner_kernel, kernel

LEAF = 128  # node numbers from here up are leaves, so that any node's number fits a byte
ROWS = 1024  # that are walked together: their features stay in the processor's cache


class Trees(NamedTuple):
    """Within a tree, a parent has a lower number than its children."""

    feature: np.ndarray  # [tree, node] bytes, as are the next three
    threshold: np.ndarray  # [tree, node] a row at or below it goes left
    left: np.ndarray  # [tree, node]
    right: np.ndarray  # [tree, node]
    values: np.ndarray  # [tree, 2 · LEAF] by the number of a leaf
    sizes: np.ndarray  # [tree] how many nodes it has that split


def as_arrays(dump: dict) -> Trees:
    """From `Booster.dump_model()`."""
    count = len(dump["tree_info"])
    trees = Trees(
        feature=np.zeros((count, LEAF), np.uint8),
        threshold=np.zeros((count, LEAF), np.uint8),
        left=np.zeros((count, LEAF), np.uint8),
        right=np.zeros((count, LEAF), np.uint8),
        values=np.zeros((count, 2 * LEAF), np.float32),
        sizes=np.array([tree["num_leaves"] - 1 for tree in dump["tree_info"]], np.int64),
    )

    def visit(tree: int, node: dict) -> int:
        """Returns the node's number."""
        if "split_index" not in node:
            number = LEAF + node["leaf_index"] if "leaf_index" in node else 0
            trees.values[tree, number] = node["leaf_value"]
            return number
        number = node["split_index"]
        trees.feature[tree, number] = node["split_feature"]
        trees.threshold[tree, number] = int(node["threshold"])
        trees.left[tree, number] = visit(tree, node["left_child"])
        trees.right[tree, number] = visit(tree, node["right_child"])
        return number

    for tree, dumped in enumerate(dump["tree_info"]):
        visit(tree, dumped["tree_structure"])
    return trees


@inner_kernel()
def _descend(
    at: np.ndarray, x: np.ndarray, node: np.uint8, threshold: np.uint8, left: np.uint8, right: np.uint8
) -> None:
    for r in range(len(at)):
        child = left if x[r] <= threshold else right
        at[r] = child if at[r] == node else at[r]


@kernel()
def predict(features: np.ndarray, trees: Trees) -> np.ndarray:
    """The sum of the trees for features [f, rows]. Testing every node on every row has no branch, and so vectorises."""
    out = np.zeros(features.shape[1], np.float32)
    at = np.empty(ROWS, np.uint8)
    for first in range(0, len(out), ROWS):
        _add_trees(out[first : first + ROWS], features, first, trees, at)
    return out


@inner_kernel()
def _add_trees(total: np.ndarray, features: np.ndarray, first: int, trees: Trees, room: np.ndarray) -> None:
    at = room[: len(total)]
    for tree in range(len(trees.sizes)):
        at.fill(0)
        for node in range(trees.sizes[tree]):
            x = features[trees.feature[tree, node], first : first + ROWS]
            _descend(
                at, x, np.uint8(node), trees.threshold[tree, node], trees.left[tree, node], trees.right[tree, node]
            )
        leaves = trees.values[tree]
        for r in range(len(total)):
            total[r] += leaves[at[r]]
