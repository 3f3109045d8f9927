"""Sparse grids: regular ones (section 2.4) and their Novak-Ritter refinement (section 3)."""

from __future__ import annotations

from collections.abc import Callable
from math import comb
from numbers import Integral
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from dfo_shared.arrays import Array, Indices
from dfo_shared.kernels.hyperbolic_cross import DEPTH, RankedCross

Spacing = Literal["uniform", "clenshaw-curtis"]

MAX_POINTS = 1_000_000
_MAX_COORDINATES = 30_000_000  # each takes about 60 bytes while a grid is built
_PICKLED = ("levels", "indices", "bounds", "spacing")


class SparseGrid:
    """A set of hierarchical points in a box. Their ancestors need not be among them.

    In each variable a point has a level ``l`` and an odd index ``i``, and lies the share
    ``i / 2**l`` of the way across. Level 0 is the boundary, with the indices 0 and 1.

    Parameters
    ----------
    levels, indices : array_like of int, shape (n, dim)
        The points, all distinct, with levels up to 24.
    bounds : array_like of shape (dim, 2) or scipy.optimize.Bounds, optional
        The box. The default is the unit cube.
    spacing : {"uniform", "clenshaw-curtis"}
        Clenshaw-Curtis spacing moves the share ``s`` to ``(1 - cos(pi * s)) / 2``.

    Attributes
    ----------
    points : ndarray of shape (n, dim)
        The coordinates. Like `levels`, `indices` and `bounds`, it is read-only.

    Examples
    --------
    >>> len(SparseGrid.regular(dim=3, level=7))
    2815
    """

    def __init__(
        self,
        levels: ArrayLike,
        indices: ArrayLike,
        *,
        bounds: ArrayLike | Bounds | None = None,
        spacing: Spacing = "uniform",
    ) -> None:
        if spacing not in ("uniform", "clenshaw-curtis"):
            raise ValueError(f"spacing is {spacing!r}: choose 'uniform' or 'clenshaw-curtis'")
        self.levels, self.indices = _checked_points(levels, indices)
        self.dim: int = self.levels.shape[1]
        self.bounds = _checked_bounds(bounds, self.dim)
        self.spacing: Spacing = spacing
        self.points = self._placed(np.ldexp(self.indices, -self.levels))
        for array in (self.levels, self.indices, self.bounds, self.points):
            array.flags.writeable = False

    @classmethod
    def regular(
        cls,
        dim: int,
        level: int,
        *,
        boundary: bool = False,
        bounds: ArrayLike | Bounds | None = None,
        spacing: Spacing = "uniform",
    ) -> SparseGrid:
        """Return the points whose levels sum to at most ``level + dim - 1``, coarsest first.

        Parameters
        ----------
        dim, level : int
            The number of variables and the finest level, both at least 1.
        boundary : bool
            Whether to add the points on the faces. They count as level 1 in the sum.
        bounds, spacing
            As for the class.
        """
        for name, number in (("dim", dim), ("level", level)):
            if not isinstance(number, Integral) or number < 1:
                raise ValueError(f"{name} is {number!r}: it must be an integer of at least 1")
        if level > DEPTH:
            raise ValueError(f"level is {level}, past the limit of {DEPTH}")
        size = regular_size(int(dim), int(level), boundary)
        if size > (limit := _most_points(int(dim))):
            raise ValueError(
                f"a level-{level} grid in {dim} variables has {size:,} points, "
                f"past the limit of {limit:,}; lower the level"
            )
        # One variable's points, by level. Each point so far takes those that it can still afford.
        line = np.arange(1 - 2 * boundary, 2**level)
        line_levels = np.where(line > 0, np.frexp(line)[1], 0).astype(np.int64)
        line_indices = np.where(line > 0, 2 * line - 2**line_levels + 1, line + 1)
        costs = np.maximum(line_levels - 1, 0)
        chosen, spent = np.empty((1, 0), np.int64), np.zeros(1, np.int64)
        for _ in range(dim):
            counts = np.searchsorted(costs, level - spent)
            rows = np.repeat(np.arange(len(spent)), counts)
            picks = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
            chosen, spent = np.column_stack([chosen[rows], picks]), spent[rows] + costs[picks]
        chosen = chosen[np.argsort(line_levels[chosen].sum(axis=1), kind="stable")]
        return cls(line_levels[chosen], line_indices[chosen], bounds=bounds, spacing=spacing)

    def refined(
        self,
        fun: Callable[[Array], Any],
        size: int,
        *,
        gamma: float = 0.85,
        max_level: int = 20,
        vectorized: bool = False,
    ) -> tuple[SparseGrid, Array]:
        """Evaluate `fun` on the grid and add points where it is low, by Novak and Ritter's rule.

        Parameters
        ----------
        fun : callable
            Takes a point and returns a number. NaN ranks last.
        size : int
            The most points in the result. A refinement adds ``2 * dim`` of them.
        gamma : float
            0 follows the values alone, and 1 ignores them.
        max_level : int
            No point of a finer level is added. At most 24.
        vectorized : bool
            Whether `fun` takes ``(k, dim)`` points and returns ``k`` values.

        Returns
        -------
        grid : SparseGrid
            This grid's points, followed by the new ones.
        values : ndarray of shape (len(grid),)
            The values of `fun` there.
        """
        limit = _most_points(self.dim)
        if not len(self) <= size <= limit:
            raise ValueError(f"size is {size}: it must be from {len(self)} to {limit:,}")
        if not 0 <= gamma <= 1:
            raise ValueError(f"gamma is {gamma}: it must be from 0 to 1")
        if not 1 <= max_level <= DEPTH:
            raise ValueError(f"max_level is {max_level}: it must be from 1 to {DEPTH}")
        cross = RankedCross(self.levels, self.indices, gamma, max_level)
        plain = self.spacing == "uniform" and (self.bounds == (0, 1)).all()
        points, batches = self.points.copy(), []
        while len(points):
            values = np.array(fun(points) if vectorized else [fun(x) for x in points], float)
            if values.size != len(points):
                raise ValueError(f"fun returned {values.size} values for {len(points)} points")
            batches.append(values.ravel())
            if cross.size + 2 * self.dim > size:
                break
            points = cross.refine(batches[-1])
            if not plain:
                points = self._placed(points)
        grid = SparseGrid(cross.levels, cross.indices, bounds=self.bounds, spacing=self.spacing)
        return grid, np.concatenate(batches)

    def __len__(self) -> int:
        return len(self.levels)

    def __repr__(self) -> str:
        return f"<SparseGrid: {len(self)} points, {self.dim} variables, {self.spacing}>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _PICKLED}

    def __setstate__(self, state: dict[str, Any]) -> None:
        SparseGrid.__init__(self, **{name: state[name] for name in _PICKLED})

    def _placed(self, shares: Array) -> Array:
        return in_box(spaced(shares, self.spacing), self.bounds)


def spaced(shares: Array, spacing: Spacing) -> Array:
    """The unit coordinates of dyadic fractions."""
    if spacing == "uniform":
        return shares
    # (1 - cos(pi s)) / 2, in a form that is exact at the centre, which other searches also visit.
    return (1 + np.sin(np.pi * (shares - 0.5))) / 2


def in_box(unit: Array, bounds: Array) -> Array:
    """Map points from the unit cube to `bounds`, which rounding must not leave."""
    lower, upper = bounds.T
    return np.minimum(lower + (upper - lower) * unit, upper)


def regular_size(dim: int, level: int, boundary: bool = False) -> int:
    """Count the points of a regular grid without building it."""
    coarse = 3 if boundary else 1
    # `fine` variables are above level 1, and share `extra` levels between them.
    return int(coarse**dim) + sum(
        comb(dim, fine) * coarse ** (dim - fine) * comb(extra - 1, fine - 1) * 2**extra
        for extra in range(1, level)
        for fine in range(1, min(extra, dim) + 1)
    )


def _most_points(dim: int) -> int:
    return min(MAX_POINTS, _MAX_COORDINATES // dim)


def _checked_points(levels: ArrayLike, indices: ArrayLike) -> tuple[Indices, Indices]:
    levels, indices = np.asarray(levels), np.asarray(indices)
    if levels.ndim != 2 or levels.shape != indices.shape or levels.size == 0:
        raise ValueError(
            f"levels and indices have shapes {levels.shape} and {indices.shape}: "
            "both must be (n, dim), and not empty"
        )
    if levels.dtype.kind not in "iu" or indices.dtype.kind not in "iu":
        raise ValueError("levels and indices must be integers")
    levels, indices = levels.astype(np.int64, order="C"), indices.astype(np.int64, order="C")
    if levels.min() < 0 or levels.max() > DEPTH:
        raise ValueError(f"levels must be from 0 to {DEPTH}")
    wrong = (indices < 0) | (indices > 1 << levels) | ((indices & 1 == 0) & (levels > 0))
    if wrong.any():
        row, axis = np.argwhere(wrong)[0]
        raise ValueError(
            f"indices[{row}, {axis}] is {indices[row, axis]} at level {levels[row, axis]}: "
            "an index is odd and below 2**level, or 0 or 1 at level 0"
        )
    places = (indices << (DEPTH - levels)).astype(np.int32)
    if len(set(places.view(f"V{places[0].nbytes}").ravel().tolist())) < len(places):
        raise ValueError("levels and indices hold the same point twice")
    return levels, indices


def _checked_bounds(bounds: ArrayLike | Bounds | None, dim: int) -> Array:
    if isinstance(bounds, Bounds):
        pairs = np.column_stack([bounds.lb, bounds.ub])
        bounds = pairs.repeat(dim, axis=0) if len(pairs) == 1 else pairs
    try:
        box = np.array([(0.0, 1.0)] * dim if bounds is None else bounds, float)
    except (TypeError, ValueError):
        box = np.empty(0)
    if box.shape != (dim, 2):
        raise ValueError(f"bounds is {bounds!r}: give {dim} pairs (lower, upper)")
    for axis, (lower, upper) in enumerate(box.tolist()):
        if not -np.inf < lower < upper < np.inf:
            raise ValueError(
                f"bounds[{axis}] is {(lower, upper)}: both must be finite, the lower one first"
            )
    return box
