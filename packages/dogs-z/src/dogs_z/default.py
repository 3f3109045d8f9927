"""The default: Algorithm 2 with moving targets, in turns with descents from its points."""

import itertools

import numpy as np
from scipy.spatial.distance import cdist

from dfo_shared.archive import Point
from dfo_shared.arrays import Array
from dfo_shared.local.polish import Polisher
from dfo_shared.method import Search, Space, Steps, Stop
from dfo_shared.restarts.turns import Move, Turns, far_move
from dogs_z.grid import Grid
from dogs_z.iteration import Kind, step_on_grid, trust_restricted
from dogs_z.landscape import Landscape
from dogs_z.options import Options
from dogs_z.restarts import in_new_basin, voids
from dogs_z.search_functions import WithTarget
from dogs_z.surrogate import Surrogate
from dogs_z.uncertainty import Scattered, minimise

# The targets take turns to lie this far below the best value, on a scale where the values span 1.
_DEPTHS = (1.0, 0.3, 0.1, 0.01)
# Without the polish, shallow targets must do the converging.
_UNPOLISHED_DEPTHS = (0.3, 0.03, 3e-3, 3e-4, 1e-5)
_STARTS = 3
_FIRST_LEVEL = 4
_FINEST_SPACING = 2.0**-14
_SUPPORT_PER_STEP = 3
_MAX_SETBACKS = 3
# Evaluations without a new best value, per variable, that end a turn of Algorithm 2.
_PATIENCE = 1
_RUGGED_PATIENCE = 6
_RADIUS = 0.2
_SMALLEST_RADIUS = 0.02


def default_search(space: Space, options: Options) -> Search:
    loop = Tuned(space, options)
    return Search(loop.run(), surrogate=lambda: Surrogate.through(space.archive, loop.widths))


class Tuned:
    """The default's loop and its state."""

    def __init__(self, space: Space, options: Options) -> None:
        self.space, self.options = space, options
        self.landscape = Landscape(space, options.learn_scales, thin=options.polish)
        self.polisher = Polisher(space, options.tol)
        self.starts = Scattered(space.rng, _STARTS)
        depths = _DEPTHS if options.polish else _UNPOLISHED_DEPTHS
        self.depths = itertools.cycle(depths if space.target is None else (*depths, None))

    @property
    def widths(self) -> Array:
        return self.landscape.data.widths

    def run(self) -> Steps[Stop]:
        space, archive = self.space, self.space.archive
        # With only the corners in S, e is largest at the centre.
        yield (np.full(space.dim, 0.5) if space.x0 is None else space.x0)[None]
        while np.isnan(archive.values).all() and self._has_room():
            yield self._voids()
        turn = self._algorithm_2
        if self.options.polish:
            yield from self.polisher.descend(archive.best().x, _RADIUS)
            moves = [far_move(self._scout, space.dim), Move(self._explore, 0.4, 1.5, is_near=True)]
            turn = Turns(space, self.polisher, moves).take
        while self._has_room():
            yield from turn()
        return Stop("every part of the box is within `tol` of an evaluated point")

    def _scout(self) -> Steps[None]:
        """Descend from a void."""
        points = self._voids()
        yield from self.polisher.descend(Point.best_of(points, (yield points).values).x, _RADIUS)

    def _explore(self) -> Steps[None]:
        """Run Algorithm 2, and descend from one of its points that lies in a new basin."""
        archive, first = self.space.archive, len(self.space.archive)
        yield from self._algorithm_2()
        if len(archive) > first:
            start = in_new_basin(self._updated(), archive.points, np.arange(first, len(archive)))
            yield from self.polisher.descend(start, self._radius(start))

    def _algorithm_2(self) -> Steps[None]:
        """Batches of its points, for as long as they bring new best values."""
        space, landscape, idle = self.space, self.landscape, 0
        while idle < space.dim * (_RUGGED_PATIENCE if landscape.is_rugged else _PATIENCE):
            data = self._updated().data
            for depth in itertools.islice(self.depths, space.batch_size):
                data.add_pending(self._point(landscape.aimed(depth)))
            best = space.archive.best().value
            values = (yield data.pending).values
            idle = idle // 2 if (values < best).any() else idle + len(values)

    def _point(self, function: WithTarget) -> Array:
        """Iterate until a point needs evaluating. Each search starts on the coarse grid again."""
        data, p, dim = self.landscape.data, self.landscape.p, self.space.dim
        data.support_limit = len(data.support) + _SUPPORT_PER_STEP
        for _ in range(_SUPPORT_PER_STEP + _MAX_SETBACKS):
            x = minimise(function, p, data, self.starts)[0]
            x = trust_restricted(x, function.target, p, data)
            grid = Grid.down_to(self.options.tol or _FINEST_SPACING, np.ones(dim), _FIRST_LEVEL)
            while grid.level < grid.last_level and data.is_among(grid.quantise(x), data.chosen):
                grid.level += 1
            step = step_on_grid(x, function, p, data, grid, defer_support=True)
            if step.kind is Kind.INACTIVATED:
                data.add_support(step.point)
            elif step.kind is Kind.REFINEMENT:
                function = function.bolder()
            else:
                return step.point
        return self.space.rng.random(dim)

    def _updated(self) -> Landscape:
        self.landscape.update()
        return self.landscape

    def _voids(self) -> Array:
        return voids(self._updated(), self.space.batch_size, self.space.rng)

    def _radius(self, start: Array) -> float:
        """Small enough that a descent does not step straight into a known basin."""
        gaps = [np.sqrt(np.mean((minimum.x - start) ** 2)) for minimum in self.polisher.minima]
        return float(np.clip(min(gaps, default=np.inf) / 2, _SMALLEST_RADIUS, _RADIUS))

    def _has_room(self) -> bool:
        """Whether a sample of the box has a point that is farther than `tol` from all evaluated."""
        space, tol = self.space, self.options.tol
        if tol is None or len(space.archive) * (2 * tol) ** space.dim < 1:
            return True
        sample = space.rng.random((1000, space.dim))
        return bool(cdist(sample, space.archive.points, "chebyshev").min(axis=1).max() > tol)
