"""What the default adds to the paper: where to put the next box once one has converged."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from dfo_shared.kernels.jit import Array
from dfo_shared.method import Space


def gaps(space: Space, count: int) -> Array:
    """Return points in the widest gaps between the samples."""
    candidates = space.rng.random((50 * space.dim + count, space.dim))
    to_face = np.minimum(candidates, 1 - candidates).min(axis=1)
    room = cdist(candidates, space.archive.points[-2000:]).min(axis=1)
    room = np.minimum(room, 2 * math.sqrt(2 * space.dim) * to_face)
    chosen = np.empty((count, space.dim))
    for point in chosen:
        point[:] = candidates[room.argmax()]
        room = np.minimum(room, np.linalg.norm(candidates - point, axis=1))
    return chosen
