"""Hierarchical and modified B-splines (sections 2.2 and 2.4), as products of polynomial pieces."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from numbers import Integral

import numpy as np

from bspline_sg.grid import Spacing, spaced
from dfo_shared.arrays import Array, Indices
from dfo_shared.kernels.bsplines import Pieces, spline_pieces, stacked
from dfo_shared.kernels.product_tree import ProductTree

MAX_DEGREE = 11


def checked_degrees(degree: int | Sequence[int], dim: int) -> tuple[int, ...]:
    """One odd degree for each variable."""
    listed = isinstance(degree, Sequence | np.ndarray)
    degrees = tuple(degree) if listed else (degree,) * dim  # type: ignore[arg-type]
    if len(degrees) != dim:
        raise ValueError(f"degree has {len(degrees)} entries for {dim} variables")
    for entry in degrees:
        if not isinstance(entry, Integral) or entry not in range(1, MAX_DEGREE + 1, 2):
            raise ValueError(f"degree is {degree!r}: degrees are odd, from 1 to {MAX_DEGREE}")
    return tuple(int(entry) for entry in degrees)  # type: ignore[arg-type]


def tensor_basis(
    levels: Indices, indices: Indices, degrees: tuple[int, ...], spacing: Spacing, modified: bool
) -> ProductTree:
    """The basis functions of the given grid points, on the unit cube."""
    # The modified function of level 1 is the constant 1, which a product can leave out.
    varies = levels != 1 if modified else np.ones(levels.shape, bool)
    axes = np.nonzero(varies)[1]
    own_degrees, own_levels, own_indices = np.array(degrees)[axes], levels[varies], indices[varies]
    # By degree first, so that each degree's factors are consecutive; coarse before fine.
    keys = (own_degrees * len(degrees) + axes) << 32 | (1 << own_levels) + own_indices
    _, first, factors = np.unique(keys, return_index=True, return_inverse=True)
    terms = np.full(levels.shape, -1)
    terms[varies] = factors
    groups = []
    for degree in sorted(set(degrees)):
        group = first[own_degrees[first] == degree]
        groups.append(_factors(own_levels[group], own_indices[group], degree, spacing, modified))
    return ProductTree(stacked(groups), axes[first], terms)


def _factors(
    levels: Indices, indices: Indices, degree: int, spacing: Spacing, modified: bool
) -> Pieces:
    """The one-dimensional functions, each on the `degree + 1` intervals around its point."""
    shapes = modified * ((indices == 1) + 2 * (indices == (1 << levels) - 1))
    reach = (degree + 1) // 2
    if spacing == "uniform":
        breaks = np.ldexp(indices[:, None] + np.arange(-reach, reach + 1), -levels[:, None])
        return Pieces(breaks, _cardinal(degree)[shapes])
    steps = indices[:, None] + np.arange(-reach - degree, reach + degree + 1)
    cells = 2.0 ** levels[:, None]
    inside = np.clip(steps, 0, cells)
    # Beyond the ends the knots go on at the distance of the outermost two.
    knots = spaced(inside / cells, spacing) + (steps - inside) * spaced(1 / cells, spacing)
    return spline_pieces(knots, _weights(degree)[shapes], degree)


def _weights(degree: int) -> Array:
    """The plain, left and right functions as sums of the B-splines with index i - p to i + p."""
    offsets = np.arange(-degree, degree + 1.0)
    # psi, the sum of (k + 1) phi_{1 - k}, continues linearly to the boundary.
    return np.array([offsets == 0, np.maximum(1 - offsets, 0), np.maximum(1 + offsets, 0)])


@cache
def _cardinal(degree: int) -> Array:
    """On uniform knots every function is a scaled copy of one of these three."""
    knots = np.tile(np.arange(3.0 * degree + 2), (3, 1))
    return spline_pieces(knots, _weights(degree), degree).coefficients
