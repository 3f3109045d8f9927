"""The inner loop of Figure 11: grow a box's fit until new points stop changing it."""

import math

import numpy as np

from dfo_shared.method import Steps
from smolyak_sgo.options import Options
from smolyak_sgo.patch import Patch


def refine(patch: Patch, options: Options, batch_size: int) -> Steps[None]:
    """Add the best-ranked tenth of the pool until the new coefficients vanish."""
    yield from patch.sample(patch.pool(options.initial_level))
    while (pool := patch.pool()).size:
        count = max(math.ceil(options.pool_share * len(pool)), batch_size)
        rows = patch.ranked(pool, options.grid_weight)[:count]
        yield from patch.sample(rows)
        if np.abs(patch.surpluses[rows]).sum() < options.min_improvement:
            return
