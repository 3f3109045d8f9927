"""A grid that grows by the Novak-Ritter criterion (section 3), and the surrogate on it."""

from __future__ import annotations

from copy import copy
from math import ceil

import numpy as np

from bspline_sg.grid import SparseGrid, in_box, regular_size, spaced
from bspline_sg.hierarchization import MAX_DENSE
from bspline_sg.interpolant import Interpolant
from bspline_sg.options import Options
from dfo_shared.arrays import Array, Indices
from dfo_shared.kernels.hyperbolic_cross import RankedCross
from dfo_shared.method import Steps
from dfo_shared.models.values import tamed


def finest_level(options: Options, side: float = 1.0) -> int:
    """The last level whose shortest step, in a box with this `side`, is at least `tol`."""
    steps = side * spaced(np.cumprod(np.full(options.max_level, 0.5)), options.spacing)
    return max(int(np.sum(steps >= (options.tol or 0))), 1)


def first_grid(dim: int, options: Options, level: int) -> SparseGrid:
    """The regular grid that a search starts from."""
    level, boundary = min(level, finest_level(options)), options.basis == "boundary"
    if (size := regular_size(dim, level, boundary)) > MAX_DENSE:
        raise ValueError(
            f"a level-{level} grid in {dim} variables has {size:,} points, past the limit of "
            f"{MAX_DENSE:,}; lower `initial_level`" + " or choose another `basis`" * boundary
        )
    return SparseGrid.regular(dim, level, boundary=boundary, spacing=options.spacing)


class Refinement:
    """The evaluated points of one adaptive grid, in the part `bounds` of the unit cube."""

    def __init__(self, start: SparseGrid, bounds: Array, options: Options) -> None:
        self.bounds, self._options = bounds, options
        self.points = in_box(start.points, bounds)
        self.values: Array = np.empty(0)
        self.rows: Indices = np.empty(0, np.intp)
        """Each point's row in the archive."""
        self.full = False
        """Whether the finest level leaves no point to add."""
        max_level = finest_level(options, np.ptp(bounds, axis=1).min())
        self._cross = RankedCross(start.levels, start.indices, options.gamma, max_level)
        self._ranked = 0
        self._model: Interpolant | None = None

    def __len__(self) -> int:
        return len(self.values)

    def begin(self) -> Steps[None]:
        """Evaluate the starting grid."""
        self.rows, _, self.values = yield self.points

    def grow(self, size: int, scores: Array | None = None) -> Steps[None]:
        """Refine the points of best quality, until about `size` points are new.

        The points are ranked by their `scores`, or else by their values.
        """
        scores = self.values if scores is None else scores
        count = ceil(max(size, 0) / (2 * len(self.bounds)))
        shares = self._cross.refine(scores[self._ranked :], count)
        self._ranked, self.full = len(self), self.full or len(shares) < count
        points = in_box(spaced(shares, self._options.spacing), self.bounds)
        if len(points):
            rows, _, values = yield points
            self.points = np.vstack([self.points, points])
            self.values = np.append(self.values, values)
            self.rows = np.append(self.rows, rows)

    def fit(self, values: Array) -> Interpolant:
        """Interpolate finite `values` on the grid, stretched to the whole unit cube."""
        self._model = self._interpolant(values)
        return self._model

    def surrogate(self) -> Interpolant | None:
        """The interpolant for a result. Asking for it leaves the course of the run unchanged."""
        if not np.isfinite(self.values).any():
            return None
        return copy(self._interpolant(tamed(self.values)))  # a copy drops the factors

    def _interpolant(self, values: Array) -> Interpolant:
        size, options = len(self), self._options
        levels, indices = self._cross.levels[:size], self._cross.indices[:size]
        grid = SparseGrid(levels, indices, spacing=options.spacing)
        if self._model is None:
            return Interpolant(grid, values, options.degree, modified=options.basis == "modified")
        return self._model.updated(values, grid)
