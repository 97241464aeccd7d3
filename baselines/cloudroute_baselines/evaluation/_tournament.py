"""The lowest-ranked node in O(log n), with ties shared equally, or a node that is drawn by odds.

The tree is an array of 2·width rows. Row width + k is node k, row j is the parent of rows 2j and
2j + 1, and each row holds the lowest rank below it and how many nodes have that rank. A tree of
odds holds the sum of those below.
"""

from typing import Any

import numpy as np

from cloudroute_baselines.policies import CLOSED
from cloudroute_env.support import Array, Floats, Ints, inlined


def empty_tree(nodes: int) -> Ints:
    width = 1
    while width < nodes:
        width *= 2
    tree = np.ones((2 * width, 2), np.int64)
    tree[:, 0] = CLOSED
    return tree


@inlined
def _set_rank(tree: Ints, node: int, rank: int) -> None:
    row, count = np.uint64(len(tree) // 2 + node), 1
    tree[row, 0] = rank
    while row > 1:
        other = row ^ np.uint64(1)
        count = count * (rank <= tree[other, 0]) + tree[other, 1] * (tree[other, 0] <= rank)
        rank = min(rank, tree[other, 0])
        row >>= np.uint64(1)
        tree[row, 0], tree[row, 1] = rank, count


@inlined
def _choose(tree: Ints, draw: float) -> int:
    """The action for a `draw` from 0 to 1: tied nodes take equal parts of that range, in order."""
    best, place, row = tree[1, 0], int(draw * tree[1, 1]), 1
    while row < len(tree) // 2:
        left = np.uint64(2 * row)
        on_left = tree[left, 1] * (tree[left, 0] == best)
        go_right = place >= on_left
        place -= on_left * go_right
        row = 2 * row + go_right
    return (row - len(tree) // 2 + 1) * (best != CLOSED)


@inlined
def _set_odds(tree: Floats, node: int, odds: float) -> None:
    row = len(tree) // 2 + np.int64(node)
    tree[row] = odds
    while row > 1:
        row //= 2
        tree[row] = tree[2 * row] + tree[2 * row + 1]


@inlined
def _draw_node(tree: Floats, draw: float) -> int:
    """The action for a `draw` from 0 to 1. It is to outsource if no node has any odds."""
    point, row = draw * tree[1], 1
    while row < len(tree) // 2:
        go_right = point >= tree[2 * row] and tree[2 * row + 1] > 0
        point -= tree[2 * row] * go_right
        row = 2 * row + go_right
    return (row - len(tree) // 2 + 1) * (tree[1] > 0)


@inlined
def set_leaf(tree: Array, node: int, value: Any) -> None:
    """Numba keeps only the branch for the tree's shape, here and in `pick`."""
    if tree.ndim == 1:
        _set_odds(tree, node, value)
    else:
        _set_rank(tree, node, value)


@inlined
def pick(tree: Array, draw: float) -> int:
    if tree.ndim == 1:
        return _draw_node(tree, draw)
    return _choose(tree, draw)
