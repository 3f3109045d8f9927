"""From values to minimise to the positive function that the paper maximises.

Both weightings are unchanged by an offset or a positive factor on the values, and both give a
failed evaluation the least weight.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dfo_shared.arrays import Array
from dfo_shared.models.values import ranks, tamed

Weighting: TypeAlias = Callable[[Array], Array]


def by_rank(values: Array) -> Array:
    """Fall with the logarithm of the rank through the better half, and level off there."""
    return np.maximum(np.log((len(values) + 1) / (2 * ranks(values))), 0) + 1e-3


def by_temperature(values: Array) -> Array:
    """The Boltzmann weight exp(-value / T), with the values' standard deviation for T."""
    reduced = tamed(values / 4)  # Reduced, so that no difference overflows.
    excess = reduced - reduced.min()
    if not excess.any():
        return np.ones_like(values)
    excess /= excess.max()
    return np.exp(-excess / excess.std())


WEIGHTINGS: dict[str, Weighting] = {"rank": by_rank, "temperature": by_temperature}
