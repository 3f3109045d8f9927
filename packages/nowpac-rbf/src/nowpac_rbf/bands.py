"""Pairs of constraints that hold one function between two limits."""

import numpy as np

from dfo_shared.arrays import Array
from nowpac_rbf.region import TrustBall


def band_widths(region: TrustBall) -> Array:
    """For each constraint, the room between it and its mirror image; infinite if it has none.

    A width of 0 is an equality.
    """
    values = region.values[1:]
    changes = region.samples.table[region.nearest(2 * region.space.dim + 1)[0], 1:] - values
    sizes, widths = np.abs(changes).max(axis=0, initial=0), np.full(len(values), np.inf)
    for column in np.flatnonzero(sizes):
        mirrors = np.abs(changes + changes[:, [column]]).max(axis=0) < 1e-9 * sizes[column]
        widths[column] = (-values[column] - values[mirrors]).min(initial=np.inf)
    return widths
