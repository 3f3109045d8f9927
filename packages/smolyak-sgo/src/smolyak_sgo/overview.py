"""The default's surrogate of the whole box, for its result.

The default leaves small fits all over the box and no grid that covers it, so the terms
of Eq. (4) are fitted to its scattered samples by ridge regression. The search never uses this.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from dfo_shared.arrays import Array
from dfo_shared.method import Space
from dfo_shared.models.values import usable
from smolyak_sgo.box import Box
from smolyak_sgo.hierarchy import Hierarchy, level_for, spread
from smolyak_sgo.surrogate import ChebyshevSurrogate

_MOST_TERMS = 200
_MOST_POINTS = 1000
_CELLS = 64


def overview(space: Space) -> ChebyshevSurrogate:
    """Return a polynomial, of the degree that they can bear, near all the usable samples."""
    points, values = _thinned(space)
    count = max(min(len(values) // 2, _MOST_TERMS), 2 * space.dim + 1)
    level = level_for(space.dim, count)
    grid, box = Hierarchy(space.dim, level), Box.unit(space.dim)
    degrees = spread(grid.terms, np.arange(len(grid)), np.arange(2**level + 1), space.dim)
    rows = np.argsort(degrees.sum(axis=1), kind="stable")[1:count]

    # Higher degrees are shrunk harder.
    weights = 1.0 / degrees[rows].sum(axis=1) ** 2
    basis = np.tile(weights, (len(values), 1))
    for x, powers in zip(box.to_cube(points).T, degrees[rows].T, strict=True):
        basis *= chebvander(x, powers.max())[:, powers]
    means, scale = basis.mean(axis=0), np.abs(values).max() or 1.0
    values = values / scale
    solution = _ridge(basis - means, values - values.mean())

    coefficients = np.zeros(len(grid))
    coefficients[0], coefficients[rows] = values.mean() - means @ solution, weights * solution
    return ChebyshevSurrogate(box, grid.terms, scale * coefficients)


def _thinned(space: Space) -> tuple[Array, Array]:
    """Keep the best sample of each small cell: a descent leaves dozens in one spot."""
    good = np.flatnonzero(usable(space.archive.values))
    good = good[np.argsort(space.archive.values[good], kind="stable")]
    cells = np.floor(space.archive.points[good] * _CELLS)
    rows = good[np.sort(np.unique(cells, axis=0, return_index=True)[1])]
    rows = rows[:: len(rows) // _MOST_POINTS + 1]
    return space.archive.points[rows], space.archive.values[rows]


def _ridge(basis: Array, values: Array) -> Array:
    """Solve centred least squares, with the penalty that generalised cross-validation picks."""
    left, singular, right = np.linalg.svd(basis, full_matrices=False)
    projected = left.T @ values
    penalties = np.logspace(0, -14, 29)[:, None] * (singular[0] ** 2 or 1.0)
    gains = singular / (singular**2 + penalties)
    misfits = ((values - (gains * singular * projected) @ left.T) ** 2).sum(axis=1)
    freedom = np.maximum(len(values) - 1 - gains @ singular, 1e-3)
    return right.T @ (gains[(misfits / freedom**2).argmin()] * projected)
