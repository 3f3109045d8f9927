"""Pairs of inequalities that hold one function between two limits."""

import numpy as np

from dfo_shared.arrays import Array
from dfo_shared.method import Stop

_MIRRORED = 1e-9


def band_widths(values: Array, nearby: Array) -> Array:
    """For each inequality, the room between it and its mirror image; infinite if it has none.

    `values` are the inequalities at one point, and `nearby` has a row for each of some others.
    """
    changes = nearby - values
    sizes, widths = np.abs(changes).max(axis=0, initial=0), np.full(len(values), np.inf)
    for column in np.flatnonzero(sizes):
        mirrors = np.abs(changes + changes[:, [column]]).max(axis=0) < _MIRRORED * sizes[column]
        widths[column] = (-values[column] - values[mirrors]).min(initial=np.inf)
    return widths


def refuse_closed_band(values: Array, nearby: Array) -> Stop | None:
    """A band of no width can be met only by luck."""
    if not len(pair := np.flatnonzero(band_widths(values, nearby) == 0)):
        return None
    advice = "give it as one, or allow a band around it"
    return Stop(f"constraints {pair.tolist()} make an equality: {advice}", success=False)
