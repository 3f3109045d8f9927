"""The moves of the default search. Each lays grid points, tries the surrogate and polishes."""

from __future__ import annotations

import numpy as np

from bspline_sg.basins import Basins
from bspline_sg.grid import in_box, regular_size
from bspline_sg.options import Options
from bspline_sg.refinement import Refinement, finest_level, first_grid
from dfo_shared.kernels.jit import Array, Indices
from dfo_shared.local.multistart import minima
from dfo_shared.local.values import tamed
from dfo_shared.method import Space, Steps

_LARGEST_GRID = 1000  # keeps the time and memory of a round bounded
_NO_ROWS = np.empty(0, np.intp)

# Half-widths of the small grids' boxes. The polish takes over below the narrowest zoom.
_ROAM = 0.25
_WIDEST_ZOOM, _FIRST_ZOOM, _NARROWEST_ZOOM, _NARROWEST_UNPOLISHED = 0.2, 0.12, 0.03, 1e-7


class Explorer:
    """What the moves share: the main grid on the whole box, the zoom, and the known basins."""

    def __init__(self, space: Space, options: Options) -> None:
        self._space, self._options = space, options
        self._basins = Basins(space, options.tol) if options.polish else None
        level = options.initial_level
        while level < finest_level(options) and regular_size(space.dim, level) < space.batch_size:
            level += 1
        self._start = first_grid(space.dim, options, level)
        self._least_half = (options.tol or 0) * 2 ** (level - 1)  # its steps are then `tol`
        self._main = Refinement(self._start, self._start.bounds, options)
        self._main_rows = _NO_ROWS
        self._visited = [np.full(space.dim, 0.5)]
        self._focus, self._zoom = self._visited[0], _FIRST_ZOOM
        space.surrogate = self._main.surrogate

    @property
    def lowest(self) -> float:
        """The best value so far."""
        return float(np.fmin.reduce(self._space.archive.values, initial=np.inf))

    @property
    def spread(self) -> float:
        """How far a typical value of the main grid is above the best."""
        return float(np.median(tamed(self._main.values))) - self.lowest

    @property
    def bottoms(self) -> list[Array]:
        """The lowest point of each basin found so far."""
        return self._basins.bottoms if self._basins else []

    def begin(self) -> Steps[None]:
        """Evaluate the first grid, and descend from the best point, which may be the user's."""
        yield from self._main.begin()
        self._main_rows = np.arange(len(self._space.archive))
        yield from self._descend(self._main, self._main_rows)

    def refine(self) -> Steps[None]:
        """Grow the main grid by two refinements and about a tenth."""
        grid, space = self._main, self._space
        if grid.full or len(grid) >= _LARGEST_GRID:
            yield from self.roam()
            return
        rows = [self._main_rows]
        for _ in range(2 + len(grid) // (20 * space.dim)):
            yield from grid.grow(space.batch_size)
            rows.append(space.archive.latest)
        rows.append((yield from self._try_surrogate(grid)))
        self._main_rows = np.concatenate(rows)
        yield from self._descend(grid, self._main_rows)

    def roam(self) -> Steps[None]:
        """Lay a small grid far from the last ones: the main grid keeps close to its axes."""
        seen = np.array(self._visited[-100:] + self.bottoms[-100:])
        choices = self._space.rng.random((10, self._space.dim))
        distances = np.square(choices[:, None] - seen).sum(axis=2).min(axis=1)
        self._visited.append(choices[distances.argmax()])
        yield from self._survey(self._visited[-1], _ROAM)

    def zoom(self) -> Steps[None]:
        """Lay a small grid around the best point, to find a lower basin beside it."""
        centre, before = self._best_point(), self.lowest
        if np.abs(centre - self._focus).max() > self._zoom:
            self._zoom = _FIRST_ZOOM
        yield from self._survey(centre, self._zoom)
        self._focus = self._best_point()
        if not self._basins:
            # With no polish the zoom must converge by itself, as a trust region would.
            step = float(np.abs(self._focus - centre).max())
            self._zoom = min(max(2 * step, self._zoom / 4), _WIDEST_ZOOM)
        elif not self.lowest < before:
            self._zoom /= 2
        narrowest = _NARROWEST_ZOOM if self._basins else _NARROWEST_UNPOLISHED
        if self._zoom < narrowest or self._zoom <= self._least_half:
            self._zoom = _WIDEST_ZOOM

    def _best_point(self) -> Array:
        return self._space.archive.points[tamed(self._space.archive.values).argmin()]

    def _survey(self, centre: Array, half_width: float) -> Steps[None]:
        """One round on a new grid, whose box is stretched at random so that no two are alike."""
        halves = half_width * self._space.rng.uniform(0.7, 1.3, len(centre))
        halves = np.minimum(np.maximum(halves, self._least_half), 0.5)
        lower = np.clip(centre - halves, 0, 1 - 2 * halves)
        bounds = np.column_stack([lower, np.minimum(lower + 2 * halves, 1)])
        grid = Refinement(self._start, bounds, self._options)
        yield from grid.begin()
        rows = self._space.archive.latest
        yield from self._descend(grid, np.append(rows, (yield from self._try_surrogate(grid))))

    def _try_surrogate(self, grid: Refinement) -> Steps[Indices]:
        """Evaluate the surrogate's two lowest minima that are new, and return the batch's rows."""
        space = self._space
        # The logarithm keeps the high values from making the spline ring among the low ones.
        heights = tamed(grid.values)
        heights -= heights.min()
        surrogate = grid.fit(np.log1p(heights / (np.median(heights) or heights.max() or 1.0)))
        lowest = surrogate.grid.points[np.argsort(heights, kind="stable")[:4]]
        starts = np.vstack([lowest, space.rng.random((6, space.dim))])
        found = in_box(minima(surrogate, starts, 0.0, 1.0, steps=12), grid.bounds)
        near = np.maximum(0.02 * np.ptp(grid.bounds, axis=1), self._options.tol or 0)
        fresh = [x for x in found if (np.abs(space.archive.points - x) > near).any(axis=1).all()]
        if not fresh:
            return _NO_ROWS
        # Workers that the minima leave idle refine the grid.
        yield from grid.grow(space.batch_size - len(fresh[:2]), np.array(fresh[:2]))
        return space.archive.latest

    def _descend(self, grid: Refinement, rows: Indices) -> Steps[None]:
        if self._basins:
            yield from self._basins.descend(rows, np.ptp(grid.bounds, axis=1).mean(), len(grid))
