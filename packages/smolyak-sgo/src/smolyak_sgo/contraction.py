"""A descent without the polish: the paper's shrinking boxes, at a pace set by the fit."""

import numpy as np

from dfo_shared.kernels.jit import Array
from dfo_shared.local.polish import Minimum
from dfo_shared.local.values import tamed
from dfo_shared.method import Space, Steps
from smolyak_sgo.box import Box
from smolyak_sgo.hierarchy import level_for
from smolyak_sgo.options import Options
from smolyak_sgo.patch import Patch
from smolyak_sgo.refinement import probe, sketch
from smolyak_sgo.route import best_row

_TOL = 1e-8


class Contraction:
    """Stands in for the polish, with the same `descend` and `minima`."""

    def __init__(self, space: Space, options: Options, level: int) -> None:
        self._space, self._options = space, options
        # Level 2 holds every quadratic; past it, a smaller box buys more than a higher degree.
        busy = level_for(space.dim, 3 * space.batch_size)
        self._level = min(level, max(options.initial_level, 2, busy))
        self.minima: list[Minimum] = []

    def descend(self, start: Array, radius: float) -> Steps[Minimum]:
        """Follow the best point from box to box, until it settles or its basin is hopeless."""
        space, options, archive = self._space, self._options, self._space.archive
        yield start[None]
        row, converged = int(archive.latest[0]), True
        while radius >= (options.tol or _TOL):
            first, centre = len(archive), archive.points[row]
            patch = Patch(Box.around(centre, radius), self._level)
            # One round a variable is enough to reach every pair of variables.
            yield from sketch(patch, options, space.batch_size, rounds=space.dim)
            yield from probe(patch, options, space.batch_size, count=1)
            rows = np.r_[row, first : len(archive)]
            values = tamed(archive.values[rows])
            row = int(rows[values.argmin()])
            # A step to the face keeps the radius; a short one shows that the box is too wide.
            step = np.abs(archive.points[row] - centre).max()
            radius = min(max(1.5 * step, 0.2 * radius), 0.5) if step else 0.3 * radius
            behind = values.min() - archive.values[best_row(space)]
            if not behind < np.median(values) - values.min():
                converged = False
                break
        self.minima.append(Minimum(archive.points[row].copy(), archive.values[row], converged))
        return self.minima[-1]
