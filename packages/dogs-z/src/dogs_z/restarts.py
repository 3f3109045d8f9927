"""Where the default starts a descent: in a void, or at a point behind a hill of the spline."""

import numpy as np
from scipy.spatial.distance import cdist

from dfo_shared.arrays import Array, Indices
from dogs_z.landscape import Landscape

# Random points among which the voids are sought.
_SAMPLES = 300
# A face of the box fills space like a point this many times as far away, per root of the dimension.
_WALL = 1.5
# How far the voids' target lies below the best value, where the values span 1.
_DEPTH = 1.0
# Where a hill is looked for, as shares of the way from a point to a better one.
_ALONG = np.linspace(0, 0.8, 5)


def voids(landscape: Landscape, count: int, rng: np.random.Generator) -> Array:
    """Points that minimise Eq. (7) for a deep target, with the faces all taken as support.

    The squared distance to the nearest point or face stands in for e, which peaks on the faces.
    """
    data, dim = landscape.data, len(landscape.data.widths)
    points = rng.random((_SAMPLES + count, dim))
    walls = _WALL * np.sqrt(dim) * (np.minimum(points, 1 - points) * data.widths).min(axis=1)
    room = np.minimum(data.distances(points, data.chosen), walls)
    gaps = np.maximum(landscape.p(points * data.widths), 0) + _DEPTH
    chosen = []
    for _ in range(count):
        chosen.append(points[(room**2 / gaps).argmax()])
        room = np.minimum(room, data.distances(points, chosen[-1][None]))
    return np.array(chosen)


def in_new_basin(landscape: Landscape, points: Array, rows: Indices) -> Array:
    """Of some rows of `points`, the best that a hill of p parts from its nearest better point.

    The best point of all needs no hill. If none has one, the farthest from a better point is taken.
    """
    values, scaled = landscape.values, points * landscape.data.widths
    rows = rows[np.argsort(values[rows], kind="stable")]
    distances = np.where(values < values[rows, None], cdist(scaled[rows], scaled), np.inf)
    lengths = distances.min(axis=1)
    shares = _ALONG[:, None, None]
    paths = (1 - shares) * scaled[rows] + shares * scaled[distances.argmin(axis=1)]
    heights = landscape.p(np.concatenate(paths)).reshape(len(shares), -1)
    parted = np.isinf(lengths) | (heights[1:].max(axis=0) > heights[0])
    return points[rows[parted.argmax() if parted.any() else lengths.argmax()]]
