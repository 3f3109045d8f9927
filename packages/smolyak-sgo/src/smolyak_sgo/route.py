"""What the default adds to the paper: where the next box goes once one has converged.

The paper's boxes only shrink, so they end in one basin. Here two kinds take turns. A box
in a gap between the samples finds a far-off basin; a box about the incumbent finds the
next hollow of a rugged funnel.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from dfo_shared.kernels.jit import Array
from dfo_shared.local.values import tamed, usable
from dfo_shared.method import Space, Steps
from smolyak_sgo.box import Box

# Radii are shares of each variable's range.
_RADIUS = 0.2
_NEAR_RADII = (0.2, 0.1, 0.05, 0.025)
# Boxes about the incumbent keep at least this share of the effort that far ones get.
_LEAST_CREDIT = 0.1
_MOST_NEIGHBOURS = 2000


class Visit(NamedTuple):
    """A box, the rounds of refinement that it is worth, and the first step of its descent."""

    box: Box
    rounds: int
    step: float


def best_row(space: Space, first: int = 0) -> int:
    """Return the archive's row of the best sample, from row `first` on."""
    return first + int(tamed(space.archive.values[first:]).argmin())


def incumbent(space: Space) -> Array:
    """Return the best point sampled so far."""
    return space.archive.points[best_row(space)].copy()


class Route:
    """Call `next`, search its box, and `record` where the descent ended."""

    def __init__(self, space: Space, tol: float) -> None:
        self._space, self._tol = space, tol
        self._bottoms = np.empty((0, space.dim))
        self._near: Box | None = None
        self._near_turns = 0
        self._credit = 1.0
        self._lead = 0.0  # evaluations spent on far boxes, less those charged to near ones
        self._first = 0

    def opening(self) -> Visit:
        """Return the first box: about `x0`, or else the best known point, or else the centre."""
        space = self._space
        if space.x0 is not None:
            centre = space.x0
        elif np.isfinite(space.archive.values).any():
            centre = incumbent(space)
        else:
            centre = np.full(space.dim, 0.5)
        return Visit(self._box(centre, _RADIUS), 0, _RADIUS)

    def next(self) -> Steps[Visit]:
        """Return the next box, of the kind that is behind in evaluations."""
        space = self._space
        self._first = len(space.archive)
        if self._lead <= 0:
            self._near = None
            points = _gaps(space, max(space.dim, space.batch_size))
            centre = points[tamed((yield points)).argmin()]
            return Visit(self._box(centre, _RADIUS), 0, 0.75 * _RADIUS)
        # Jittered: a grid through the incumbent would have its fit point back to the incumbent.
        radius = _NEAR_RADII[self._near_turns % len(_NEAR_RADII)] * space.rng.uniform(0.7, 1.3)
        centre = incumbent(space) + radius * space.rng.uniform(-0.5, 0.5, space.dim)
        self._near = self._box(centre, radius)
        return Visit(self._near, 1, 0.3 * radius)

    def record(self, bottom: Array, is_new: bool) -> None:
        """Charge the visit to its kind. Near boxes lose credit while they find no new basin."""
        cost = len(self._space.archive) - self._first + 1
        if self._near is None:
            self._lead += cost if len(self._bottoms) else 0
        else:
            distances = np.abs(self._bottoms - bottom).max(axis=1)
            is_new = is_new and distances.min() > 0.1 * self._near.radius[0]
            self._credit = 1.0 if is_new else max(self._credit / 2, _LEAST_CREDIT)
            # A radius that has led to a better basin is tried again, free of charge.
            if not (is_new and best_row(self._space) >= self._first):
                self._lead -= cost / self._credit
                self._near_turns += 1
        self._bottoms = np.vstack([self._bottoms, bottom])

    def _box(self, centre: Array, radius: float) -> Box:
        return Box.around(centre, min(max(radius, self._tol), 0.5))


def _gaps(space: Space, count: int) -> Array:
    """Return random points far from the samples and from each other."""
    candidates = space.rng.random((50 * min(space.dim, 20) + count, space.dim))
    stride = len(space.archive) // _MOST_NEIGHBOURS + 1
    distances = cdist(candidates, space.archive.points[::stride])
    # Next to a failure, another is likely: such a gap must be much wider to win.
    nearest_usable = usable(space.archive.values)[::stride][distances.argmin(axis=1)]
    room = distances.min(axis=1) * np.where(nearest_usable, 1.0, 0.5)
    # Otherwise the corners always win, and a sample there speaks for very little volume.
    to_face = np.minimum(candidates, 1 - candidates).min(axis=1)
    room = np.minimum(room, 2 * math.sqrt(2 * space.dim) * to_face)
    chosen = np.empty((count, space.dim))
    for point in chosen:
        point[:] = candidates[room.argmax()]
        room = np.minimum(room, np.linalg.norm(candidates - point, axis=1))
    return chosen
