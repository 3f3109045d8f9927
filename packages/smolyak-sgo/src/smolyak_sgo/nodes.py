"""One variable: the nested Chebyshev extrema of section 2.1, and their hierarchical basis.

Nodes are numbered level by level: 0, then -1 and 1, then -0.707 and 0.707, and so on.
The basis function of a node is its Lagrange polynomial among the nodes up to its own
level, so it vanishes at every other node of that level or a lower one.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from dfo_shared.arrays import Array, Indices


def node_count(level: int) -> int:
    """Return card(S_k) for k = level + 1: 1, 3, 5, 9, 17, ..."""
    return (1 << level) + 1 if level else 1


class Rule(NamedTuple):
    """The nodes up to some level, and the block-triangular maps between their bases.

    The leading block of each matrix is the same map for a lower level.
    """

    nodes: Array
    levels: Indices
    to_surpluses: Array
    """Values at the nodes to hierarchical coefficients."""
    to_values: Array
    """Hierarchical coefficients to values at the nodes."""
    to_chebyshev: Array
    """Hierarchical coefficients to those of T_0, T_1, ..."""


@cache
def rule(level: int) -> Rule:
    """Return the nodes and basis changes up to `level`."""
    # A node is -cos(pi * turn); each level after the first halves the gaps.
    groups = [np.array([0.5]), np.array([0.0, 1.0])][: level + 1]
    groups += [np.arange(1, 2**k, 2) / 2**k for k in range(2, level + 1)]
    turns = np.concatenate(groups)
    size = len(turns)
    chebyshev = np.cos(np.pi * np.outer(1 - turns, np.arange(size)))  # T_j at node i

    to_surpluses, to_values, to_chebyshev = np.eye(size), np.eye(size), np.zeros((size, size))
    to_chebyshev[0, 0] = to_values[:, 0] = 1.0
    lagrange = np.ones((1, 1))
    for k in range(1, level + 1):
        old, new = node_count(k - 1), node_count(k)
        to_surpluses[old:new, :old] = -chebyshev[old:new, :old] @ lagrange
        # The discrete cosine transform inverts the matrix in closed form.
        lagrange = chebyshev[:new, :new].T * (2 / (new - 1))
        lagrange[[0, -1]] /= 2
        lagrange[:, [1, 2]] /= 2
        to_chebyshev[:new, old:new] = lagrange[:, old:]
        to_values[new:, old:new] = chebyshev[new:, :new] @ lagrange[:, old:]

    levels = np.repeat(np.arange(level + 1, dtype=np.intp), [len(group) for group in groups])
    # The sine makes the middle node exactly 0 and the rest exactly symmetric.
    return Rule(np.sin(np.pi * (turns - 0.5)), levels, to_surpluses, to_values, to_chebyshev)
