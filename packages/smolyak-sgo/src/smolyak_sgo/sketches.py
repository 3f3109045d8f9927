"""The default's grids: each box is fitted only as well as its next move needs."""

import math

import numpy as np

from dfo_shared.arrays import Array
from dfo_shared.method import Space, Steps
from smolyak_sgo.box import Box
from smolyak_sgo.hierarchy import level_for
from smolyak_sgo.options import Options
from smolyak_sgo.patch import Patch

_FIRST_RADIUS = 0.2
# Unless `max_level` is set, the grid on the whole box has at least this many points.
_WHOLE_SIZE = 200
# A fit is good enough once it predicts new points to this share of its half range.
_GOOD_ENOUGH = 0.02
# A minimum of the fit this near a sample, as a share of the box's radius, says nothing new.
_TOO_NEAR = 0.03


class Sketches:
    """The steps of Figure 11 in a few small rounds, on the boxes that the restarts choose."""

    def __init__(self, space: Space, options: Options, level: int) -> None:
        self._space, self._options, self._level = space, options, level
        whole_level = options.max_level or max(level, level_for(space.dim, _WHOLE_SIZE))
        self._whole = Patch(Box.unit(space.dim), whole_level)

    def begin(self) -> Steps[Array]:
        """Search a box about `x0`, or else the best known point, or else the centre."""
        space, centre = self._space, self._space.x0
        if centre is None and np.isfinite(space.archive.values).any():
            centre = space.archive.best().x
        centre = np.full(space.dim, 0.5) if centre is None else centre
        patch = self._patch(centre, max(_FIRST_RADIUS, self._options.tol or 0), self._level)
        yield from self._sketch(patch, rounds=0)
        return patch.points(np.flatnonzero(patch.grid.levels <= 1))

    def grow(self) -> Steps[None]:
        """Add two rounds to the grid on the whole box."""
        if self._whole.pool().size:
            yield from self._sketch(self._whole, rounds=2, minima=2)

    def survey(self, centre: Array, radius: float) -> Steps[None]:
        """Search a box with its initial grid alone."""
        return self._sketch(self._patch(centre, radius, self._level), rounds=0)

    def contract(self, centre: Array, radius: float) -> Steps[None]:
        """Level 2 holds every quadratic, and one round a variable reaches every pair of them."""
        space = self._space
        level = max(self._options.initial_level, 2, level_for(space.dim, 3 * space.batch_size))
        return self._sketch(self._patch(centre, radius, min(self._level, level)), space.dim)

    def _patch(self, centre: Array, radius: float, level: int) -> Patch:
        return Patch(Box.around(centre, min(radius, 0.5)), level)

    def _sketch(self, patch: Patch, rounds: int, minima: int = 1) -> Steps[None]:
        """Refine by the consensus rank until the fit is good enough, then evaluate its minima."""
        options = self._options
        if initial := len(patch.pool(options.initial_level)):
            yield from patch.sample(patch.pool()[: self._filled(initial)])
        for _ in range(rounds):
            if not (pool := patch.pool()).size:
                break
            rows = patch.ranked(pool, options.grid_weight)[: self._filled(2 * patch.box.dim)]
            yield from patch.sample(rows)
            if np.abs(patch.surpluses[rows]).max() < _GOOD_ENOUGH:
                break
        points = patch.minima(quick=True)[:minima]
        samples = patch.points(np.flatnonzero(patch.sampled))
        gaps = np.abs(points[:, None] - samples).max(axis=2).min(axis=1)
        points = points[gaps > max(_TOO_NEAR * patch.box.radius[0], options.tol or 0)]
        if len(points):  # Idle workers take the best-ranked grid points.
            idle = max(self._space.batch_size - len(points), 0)
            yield from patch.sample(patch.ranked(patch.pool(), options.grid_weight)[:idle], points)

    def _filled(self, count: int) -> int:
        """Round up to whole batches."""
        return math.ceil(count / self._space.batch_size) * self._space.batch_size
