"""The two finite-element problems of the cantilever, in plane stress.

Strains are vectors (xx, yy, 2 xy), and an elasticity tensor is a symmetric 3 x 3 matrix.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import legendre, polynomial
from numpy.typing import NDArray
from scipy import linalg

Floats = NDArray[np.float64]

POISSON = 0.3
SOLID = np.array([[1, POISSON, 0], [POISSON, 1, 0], [0, 0, (1 - POISSON) / 2]]) / (1 - POISSON**2)

# Elements across a bar or a hole: small at both ends, where the corners concentrate stress.
GRADING = np.array([0.12, 0.76, 0.12])


@cache
def shape_gradients() -> tuple[Floats, Floats]:
    """Gauss weights, and gradients (point, direction, node) of the unit square's 9-node element."""
    points, weights = legendre.leggauss(3)
    shapes = np.linalg.inv(polynomial.polyvander([0, 0.5, 1], 2))
    value = polynomial.polyval((points + 1) / 2, shapes).T
    slope = polynomial.polyval((points + 1) / 2, polynomial.polyder(shapes)).T
    gradients = np.stack([np.kron(slope, value), np.kron(value, slope)], axis=1)
    return np.kron(weights, weights) / 4, gradients


def strain_matrices(gradients: Floats) -> Floats:
    """From gradients (..., 2, nodes), the maps (..., 3, 2 * nodes) of displacement to strain."""
    strains = np.zeros((*gradients.shape[:-2], 3, 2 * gradients.shape[-1]))
    strains[..., 0, 0::2] = strains[..., 2, 1::2] = gradients[..., 0, :]
    strains[..., 1, 1::2] = strains[..., 2, 0::2] = gradients[..., 1, :]
    return strains


def homogenized(a: float, b: float, angle: float = 0.0, grading: Floats = GRADING) -> Floats:
    """Solve the micro problem: the effective tensor of a periodic pattern of sheared crosses.

    The upright bar has thickness `a` and leans by `angle`; the level one has thickness `b`. The
    mesh of quadratic elements follows the bars, so the result is smooth in all three.
    """
    side = 2 * len(grading)
    widths, heights = np.outer([a, 1 - a], grading).ravel(), np.outer([b, 1 - b], grading).ravel()
    i, j = np.nonzero(np.minimum.outer(range(side), range(side)) < len(grading))  # not the hole
    along = (2 * np.arange(side)[:, None] + np.arange(3)) % (2 * side)  # periodic
    nodes = (2 * side * along[i, :, None] + along[j, None, :]).ravel()
    nodes = np.unique(nodes, return_inverse=True)[1].reshape(len(i), 9)
    dofs = (2 * nodes[:, :, None] + np.arange(2)).reshape(len(i), 18)

    weights, reference = shape_gradients()
    gradients = reference / np.column_stack([widths[i], heights[j]])[:, None, :, None]
    gradients[:, :, 1] -= np.tan(angle) * gradients[:, :, 0]
    strains = strain_matrices(gradients)
    areas = widths[i] * heights[j]
    stresses = np.outer(areas, weights)[:, :, None, None] * (SOLID @ strains)
    blocks = strains.reshape(len(i), -1, 18).swapaxes(1, 2) @ stresses.reshape(len(i), -1, 18)
    size = dofs.max() + 1
    places = size * dofs[:, :, None] + dofs[:, None, :]
    stiffness = np.bincount(places.ravel(), blocks.ravel(), size**2).reshape(size, size)
    loads = np.zeros((size, 3))
    np.add.at(loads, dofs, stresses.sum(axis=1).swapaxes(1, 2))
    # Under each unit strain, the periodic fluctuation relieves some energy. One node is pinned.
    relief = loads[2:].T @ linalg.cho_solve(linalg.cho_factor(stiffness[2:, 2:]), loads[2:])
    tensor: Floats = areas.sum() * SOLID - relief
    return tensor


class Cantilever:
    """The macro problem: square cells, clamped on the left, loaded at the lower right.

    Cells are numbered up each column in turn. The load is a unit force downward. The elements are
    quadratic, because bilinear ones make checkerboards of solid and void falsely stiff.
    """

    def __init__(self, columns: int, rows: int) -> None:
        self.shape = columns, rows
        height = 2 * rows + 1  # in nodes
        corners = 2 * (height * np.arange(columns)[:, None] + np.arange(rows)).ravel()
        nodes = corners[:, None] + (height * np.arange(3)[:, None] + np.arange(3)).ravel()
        self._dofs = (2 * nodes[:, :, None] + np.arange(2)).reshape(-1, 18)
        self._clamped = 2 * height
        self._load = np.zeros(2 * (2 * columns + 1) * height)
        self._load[1 - 2 * height] = -1.0
        weights, gradients = shape_gradients()
        strains = strain_matrices(gradients)
        # A cell's stiffness is linear in its tensor.
        self._stiffness = np.einsum("q,qai,qbj->abij", weights, strains, strains).reshape(9, -1)
        row, column = np.repeat(self._dofs, 18, axis=1), np.tile(self._dofs, 18)
        self._lower = row >= column
        self._bands = int((row - column).max()) + 1
        self._band_places = (column * self._bands + row - column)[self._lower]

    def compliance(self, tensors: Floats) -> tuple[float, Floats]:
        """The work of the load, and its derivative by each cell's tensor."""
        entries = (tensors.reshape(-1, 9) @ self._stiffness)[self._lower]
        bands = np.bincount(self._band_places, entries, self._bands * len(self._load))
        free = slice(self._clamped, None)
        displacement = np.zeros(len(self._load))
        displacement[free] = linalg.solveh_banded(
            bands.reshape(-1, self._bands)[free].T, self._load[free], overwrite_ab=True, lower=True
        )
        local = displacement[self._dofs]
        # The problem is self-adjoint: dJ = -u' dK u.
        products = (local[:, :, None] * local[:, None, :]).reshape(len(local), -1)
        return float(self._load @ displacement), -(products @ self._stiffness.T).reshape(-1, 3, 3)
