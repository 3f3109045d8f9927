"""Values made fit for a model, failed evaluations and huge penalties among them."""

import numpy as np
from numpy.typing import NDArray

from dfo_shared.arrays import Array, Indices

# A value this many times the size of all those below it is a cliff, not a slope.
_CLIFF = 1e6


def usable(values: Array) -> NDArray[np.bool_]:
    """Which values are neither failures nor penalties.

    Penalties lie above a cliff in the sorted values, and are either all alike or in the minority:
    a varied majority above a cliff is the function itself, seen from a well-converged minimum.
    """
    finite = np.isfinite(values)
    ordered = np.sort(values[finite])
    if len(ordered) < 2 or (ordered[-1] - ordered[0]) / _CLIFF <= abs(ordered[0]):
        return finite
    size = np.maximum(np.abs(ordered[:-1]), abs(ordered[0]))
    for below in np.flatnonzero((np.diff(ordered) / _CLIFF > size) & (size > 0)):
        above = ordered[below + 1 :]
        if 2 * len(above) <= len(ordered) or above[-1] / 1.001 <= above[0]:
            return finite & (values <= ordered[below])
    return finite


def tamed(values: Array) -> Array:
    """A copy in which failures and penalties are a little above the worst of the other values."""
    good = usable(values)
    if not good.any():
        return np.zeros_like(values)
    low, high = values[good].min(), values[good].max()
    return np.where(good, values, high + 0.1 * (high - low or abs(high) or 1.0))


def log_heights(values: Array) -> Array:
    """Heights above the lowest value, logarithmic past their median: high walls spoil a fit."""
    halves = tamed(values / 2)  # Halved, so that no difference overflows.
    rises = halves - halves.min()
    return np.log1p(np.minimum(rises / (np.median(rises) or rises.max() or 1.0), 1e300))


def ranks(values: Array | Indices) -> Array:
    """1 for the lowest value. Equal values share their mean rank, and failures come last."""
    ordered = np.sort(values)
    return (ordered.searchsorted(values) + ordered.searchsorted(values, "right") + 1) / 2
