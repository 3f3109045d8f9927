"""A grid that grows by the Novak-Ritter criterion (section 3), and the surrogate on it."""

from __future__ import annotations

from copy import copy

import numpy as np

from bspline_sg.grid import SparseGrid, in_box, spaced
from bspline_sg.interpolant import Interpolant
from bspline_sg.options import Options
from dfo_shared.kernels.hyperbolic_cross import RankedCross
from dfo_shared.kernels.jit import Array
from dfo_shared.local.values import tamed
from dfo_shared.method import Steps


class Refinement:
    """The evaluated points of one adaptive grid in a part of the unit cube."""

    def __init__(self, start: SparseGrid, bounds: Array, options: Options) -> None:
        self.bounds, self._options = bounds, options
        self.points = in_box(start.points, bounds)
        self.values: Array = np.empty(0)
        # Steps of level l are 2**-l of the box, and none may be shorter than `tol`.
        finest = np.log2(np.ptp(bounds, axis=1).min() / options.tol) if options.tol else np.inf
        max_level = int(min(options.max_level, finest))
        self._cross = RankedCross(start.levels, start.indices, options.gamma, max_level)
        self._unranked = 0
        self._model: Interpolant | None = None

    def __len__(self) -> int:
        return len(self.values)

    def begin(self) -> Steps[None]:
        """Evaluate the starting grid."""
        self.values = yield self.points

    def grow(self, count: int) -> Steps[bool]:
        """Refine the `count` points of best quality. False if no point can be added."""
        shares = self._cross.refine(self.values[self._unranked :], count)
        self._unranked = len(self)
        if not len(shares):
            return False
        points = in_box(spaced(shares, self._options.spacing), self.bounds)
        values = yield points
        self.points, self.values = np.vstack([self.points, points]), np.append(self.values, values)
        return True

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
