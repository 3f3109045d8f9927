"""Failed evaluations as a hidden constraint."""

import numpy as np
from scipy.optimize import nnls

from dfo_shared.arrays import Array

_HEAVY = 1e3


def separating_plane(good: Array, failed: Array) -> tuple[Array, float] | None:
    """The plane `normal @ z = limit` of widest margin with `failed` above, `good` and 0 below.

    None if the two sets overlap, as they do when failures strike at random.
    """
    good = np.vstack([np.zeros(good.shape[1]), good])
    # The nearest points of the two convex hulls; two heavy rows make each set of weights sum to 1.
    is_failed = np.arange(len(failed) + len(good)) < len(failed)
    sides = np.vstack([failed, -good]).T
    matrix = np.vstack([sides, _HEAVY * is_failed, _HEAVY * ~is_failed])
    try:
        weights, _ = nnls(matrix, np.concatenate([np.zeros(len(sides)), [_HEAVY, _HEAVY]]))
    except (RuntimeError, np.linalg.LinAlgError):  # Degenerate hulls, which touch.
        return None
    normal = sides @ weights
    normal /= np.linalg.norm(normal) or 1.0
    below, above = (good @ normal).max(), (failed @ normal).min()
    if above - below < 1e-6:
        return None
    # Nearer the good side: a step that fails there teaches less than one that is cautious.
    return normal, float(below + 0.3 * (above - below))
