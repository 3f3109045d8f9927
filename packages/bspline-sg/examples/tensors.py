"""The interpolants of the cantilever's elasticity tensor that the paper's Table 2 compares.

Each interpolates the Cholesky factor L, so that the tensor L L' cannot become indefinite.
"""

from __future__ import annotations

import numpy as np
from elasticity import Floats, homogenized
from scipy import interpolate

from bspline_sg import Interpolant, SparseGrid

# The two thicknesses of a cross, and the angle by which it is sheared.
BOUNDS = np.array([(0.01, 0.99), (0.01, 0.99), (-0.35 * np.pi, 0.35 * np.pi)])


def true_tensors(cells: Floats) -> Floats:
    """Solve the micro problem of each row (a, b) or (a, b, angle)."""
    return np.array([homogenized(*cell) for cell in cells])


def factor_entries(cells: Floats) -> Floats:
    """The six entries of each cell's Cholesky factor, shape (len(cells), 6)."""
    entries: Floats = np.linalg.cholesky(true_tensors(cells))[:, *np.tril_indices(3)]
    return entries


def regular_models(dim: int, level: int, degrees: tuple[int, ...] = (1, 3)) -> list[Interpolant]:
    """B-splines of each degree on one regular sparse grid."""
    grid = SparseGrid.regular(dim, level, bounds=BOUNDS[:dim])
    entries = factor_entries(grid.points)
    return [Interpolant(grid, entries, degree) for degree in degrees]


def adaptive_model(dim: int, level: int, size: int) -> Interpolant:
    """Cubic B-splines on `size` points: a regular grid, and part of the next level.

    The points of the finest level whose coefficients are largest get their neighbours first.
    """
    (coarse,) = regular_models(dim, level, (3,))
    levels, indices = coarse.grid.levels, coarse.grid.indices
    finest = np.flatnonzero(levels.sum(axis=1) == level + dim - 1)
    parents = finest[np.argsort(-np.linalg.norm(coarse.surpluses[finest], axis=1))]
    children = dict.fromkeys(
        (*(levels[row] + axis), *(indices[row] + axis * (indices[row] + side)))
        for row in parents
        for axis in np.eye(dim, dtype=int)
        for side in (-1, 1)
    )
    new = np.array(list(children)[: size - len(levels)])
    grid = SparseGrid(
        np.vstack([levels, new[:, :dim]]), np.vstack([indices, new[:, dim:]]), bounds=BOUNDS[:dim]
    )
    added = factor_entries(grid.points[len(levels) :])
    return coarse.updated(np.vstack([coarse(coarse.grid.points), added]), grid)


class FullGridModel:
    """The paper's baseline: a cubic spline in each variable, on a grid of 2^level cells a side."""

    def __init__(self, dim: int, level: int) -> None:
        axes = np.linspace(*BOUNDS[:dim].T, 2**level + 1).T
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        coefficients = factor_entries(points.reshape(-1, dim)).reshape(*points.shape[:-1], -1)
        knots = []
        for axis, nodes in enumerate(axes):
            line = interpolate.make_interp_spline(nodes, coefficients, axis=axis)
            coefficients = np.moveaxis(line.c, 0, axis)
            knots.append(line.t)
        self._spline = interpolate.NdBSpline(tuple(knots), coefficients, 3)
        self.size = len(axes[0]) ** dim

    def derivatives(self, cells: Floats) -> tuple[Floats, Floats]:
        """The entries at the cells, shape (k, 6), and their gradients, shape (k, 6, dim)."""
        slopes = [self._spline(cells, nu=axis) for axis in np.eye(cells.shape[1], dtype=int)]
        return self._spline(cells), np.stack(slopes, axis=-1)
