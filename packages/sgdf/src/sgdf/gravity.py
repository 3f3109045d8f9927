"""The centre of gravity of a box (Subroutine 2), and the rule for the box's radius."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from dfo_shared.arrays import Array, Indices
from dfo_shared.kernels.quadrature import smolyak_quadrature, smolyak_quadrature_size

NODE = 1 / math.sqrt(3)
"""How far out the nodes of a level-1 rule lie, in a box of radius 1."""

_MAX_NODES = 200_000
_MAX_COORDINATES = 10_000_000


@dataclass(frozen=True, eq=False)
class Cubature:
    """A Smolyak rule for the mean over [-1, 1]^d, whose first node is the centre."""

    nodes: Array
    weights: Array
    mirror: Indices
    """For each node, the row of the one opposite."""

    @classmethod
    def of(cls, dim: int, level: int) -> Self:
        limit = min(_MAX_NODES, _MAX_COORDINATES // dim)
        if (size := smolyak_quadrature_size(dim, level)) > limit:
            raise ValueError(
                f"a level-{level} rule in {dim} variables has {size:,} nodes, past the limit of "
                f"{limit:,}; " + ("lower `level`" if level > 1 else "fix some variables")
            )
        nodes, weights = smolyak_quadrature(dim, level)
        nodes = 2 * nodes - 1
        if dim == 1:  # A Gauss rule has the centre in its middle, or not at all.
            middle = nodes[:, 0] == 0
            nodes = np.vstack([[0.0], nodes[~middle]])
            weights = np.append(weights[middle].sum(), weights[~middle])
        order = np.lexsort(nodes.T)
        mirror = np.empty_like(order)
        mirror[order] = order[::-1]
        nodes = (nodes - nodes[mirror]) / 2  # Symmetric to the last bit.
        return cls(nodes, weights, mirror)

    def masses(self, density: Array) -> Array:
        """The terms of the sum V in step 3, from a positive function's values at the nodes.

        The true V is positive and the true centre of gravity is in the box. Where the rule's
        negative weights break either fact they are left out, which keeps a level-1 direction.
        """
        masses = self.weights * density
        if np.abs(masses @ self.nodes).max() < masses.sum():
            return masses
        return np.maximum(masses, 0) / np.maximum(self.weights, 0).sum()

    def centre_of_gravity(self, density: Array) -> Array:
        """Step 4: a point of [-1, 1]^d."""
        masses = self.masses(density)
        centre = masses @ self.nodes / masses.sum()
        # What is left of a symmetric density is rounding, and must not pass for a direction.
        return np.where(np.abs(centre) > 1e-14, centre, 0.0)


def radius_holding(alpha: float, x: Array, density: float) -> float:
    """Step 6 of Algorithm 1: the largest r with density (2r)^d <= alpha and the box in the cube."""
    return float(min((alpha / density) ** (1 / len(x)) / 2, x.min(), 1 - x.max()))
