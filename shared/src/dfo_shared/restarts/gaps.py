"""Places where nothing has been evaluated yet."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from dfo_shared.arrays import Array
from dfo_shared.method import Space
from dfo_shared.models.values import usable

_MOST_NEIGHBOURS = 1000


def gap(space: Space) -> Array:
    """Of some random points, the one farthest from those evaluated."""
    candidates = space.rng.random((50 * min(space.dim, 6), space.dim))
    stride = len(space.archive) // _MOST_NEIGHBOURS + 1
    distances = cdist(candidates, space.archive.points[::stride])
    # Next to a failure, another is likely: such a gap must be much wider to win.
    nearest_usable = usable(space.archive.values)[::stride][distances.argmin(axis=1)]
    room = distances.min(axis=1) * np.where(nearest_usable, 1.0, 0.5)
    # Otherwise the corners always win, and a sample there speaks for very little volume.
    to_face = np.minimum(candidates, 1 - candidates).min(axis=1)
    return candidates[np.minimum(room, 2 * math.sqrt(2 * space.dim) * to_face).argmax()]
