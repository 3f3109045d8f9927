"""The default's grids: a main one that grows on the whole box, and small ones on parts of it."""

from __future__ import annotations

import numpy as np

from bspline_sg.grid import in_box, regular_size
from bspline_sg.options import Options
from bspline_sg.refinement import Refinement, finest_level, first_grid
from dfo_shared.arrays import Array
from dfo_shared.method import Space, Steps
from dfo_shared.models.multistart import minima
from dfo_shared.models.values import log_heights

_LARGEST_GRID = 1000  # keeps the time and memory of a round bounded


class Explorer:
    """The three steps of section 4.2 in short rounds, on the boxes that the restarts choose."""

    def __init__(self, space: Space, options: Options) -> None:
        self._space, self._options = space, options
        level = options.initial_level
        while level < finest_level(options) and regular_size(space.dim, level) < space.batch_size:
            level += 1
        self._start = first_grid(space.dim, options, level)
        self._least_half = (options.tol or 0) * 2 ** (level - 1)  # its steps are then `tol`
        self._main = Refinement(self._start, self._start.bounds, options)
        self.surrogate = self._main.surrogate

    def begin(self) -> Steps[Array]:
        """Evaluate the main grid's first points."""
        yield from self._main.begin()
        return self._main.points

    def grow(self) -> Steps[None]:
        """Grow the main grid by two refinements and about a tenth."""
        grid, space = self._main, self._space
        if not grid.full and len(grid) < _LARGEST_GRID:
            for _ in range(2 + len(grid) // (20 * space.dim)):
                yield from grid.grow(space.batch_size)
            yield from self._try_surrogate(grid)

    def survey(self, centre: Array, radius: float, rounds: int = 0) -> Steps[None]:
        """Lay a new grid, whose box is stretched at random so that no two are alike."""
        # A grid's first points lie only halfway to its faces, so its box is a little wider.
        halves = radius * self._space.rng.uniform(0.9, 1.7, len(centre))
        halves = np.minimum(np.maximum(halves, self._least_half), 0.5)
        lower = np.clip(centre - halves, 0, 1 - 2 * halves)
        bounds = np.column_stack([lower, np.minimum(lower + 2 * halves, 1)])
        grid = Refinement(self._start, bounds, self._options)
        yield from grid.begin()
        for _ in range(rounds):
            yield from grid.grow(self._space.batch_size)
        yield from self._try_surrogate(grid)

    def contract(self, centre: Array, radius: float) -> Steps[None]:
        """A refinement adds points off the axes, without which a slanted valley is not seen."""
        return self.survey(centre, radius, rounds=1)

    def _try_surrogate(self, grid: Refinement) -> Steps[None]:
        """Evaluate the surrogate's two lowest minima that are new."""
        space, heights = self._space, log_heights(grid.values)
        surrogate = grid.fit(heights)
        lowest = surrogate.grid.points[np.argsort(heights, kind="stable")[:4]]
        starts = np.vstack([lowest, space.rng.random((6, space.dim))])
        found = in_box(minima(surrogate, starts, 0.0, 1.0, steps=12), grid.bounds)
        near = np.maximum(0.02 * np.ptp(grid.bounds, axis=1), self._options.tol or 0)
        fresh = [x for x in found if (np.abs(space.archive.points - x) > near).any(axis=1).all()]
        if fresh:  # Workers that the minima leave idle refine the grid.
            yield from grid.grow(space.batch_size - len(fresh[:2]), np.array(fresh[:2]))
