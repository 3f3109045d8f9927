"""Shrinking boxes that follow the bowl under a function's ripples or noise.

Each box gets a level-1 sparse grid. A quadratic is fitted to the grids so far by ridge regression,
in which the ripples cancel, and the next box moves towards its minimum even if that is no lower.
"""

import math

import numpy as np

from dfo_shared.arrays import Array
from dfo_shared.kernels.trust_region import box_step
from dfo_shared.method import Space, Steps
from dfo_shared.models.bowl import fit_bowl
from dfo_shared.models.values import log_heights

_FIRST_RADIUS, _LARGEST_RADIUS, _LAST_RADIUS = 0.3, 0.4, 0.004
_SHRINK = 0.83
# Boxes in a row with no new low.
_PATIENCE = 8
_JITTER = 0.3


def follow_trend(space: Space, centre: Array, tol: float) -> Steps[float]:
    """Search from `centre` until the boxes stop paying, and return the last one's radius."""
    archive, first = space.archive, len(space.archive)
    radius, heading = _FIRST_RADIUS, np.zeros(space.dim)
    points, lowest, idle = np.empty((0, space.dim)), math.inf, 0
    while radius > max(_LAST_RADIUS, tol) and idle < _PATIENCE:
        while len(points) < max(2, space.batch_size):
            points = np.vstack([points, _star(centre, radius, space.rng)])
        yield points
        if len(archive) == first:  # A box of only a few floats may hold no new point.
            break
        offsets = (archive.points[first:] - centre) / radius
        gradient, hessian = _regression(offsets, archive.values[first:])
        step = box_step(gradient, hessian, 1.0, -centre / radius, (1 - centre) / radius)
        points = (centre + radius * step)[None]
        best = archive.best(first)
        idle, lowest = 0 if best.value < lowest else idle + 1, best.value
        centre = 0.7 * (centre + 0.6 * radius * step) + 0.3 * best.x
        # Steps that agree keep the box large, and steps that undo each other shrink it fast.
        radius = min(radius * _SHRINK * math.exp(0.3 * step @ heading), _LARGEST_RADIUS)
        heading = step
    return radius


def _star(centre: Array, radius: float, rng: np.random.Generator) -> Array:
    """A level-1 grid, moved and stretched at random, so that a few of them show mixed terms."""
    stretch, shift = rng.uniform(-_JITTER, _JITTER, (2, len(centre)))
    halves = np.minimum(radius * (1 + stretch), 0.5)
    middle = np.clip(centre + halves * shift, halves, 1 - halves)
    return np.vstack([middle, middle + np.diag(halves), middle - np.diag(halves)])


def _regression(offsets: Array, values: Array) -> tuple[Array, Array]:
    """The gradient and Hessian of a fit in which the points near the origin count most."""
    squares = np.sum(offsets**2, axis=1)
    rows = np.argsort(squares, kind="stable")[: 20 * offsets.shape[1]]
    noise = np.exp(np.minimum(squares[rows] / 8, 30))
    return fit_bowl(offsets[rows], log_heights(values[rows]), noise)
