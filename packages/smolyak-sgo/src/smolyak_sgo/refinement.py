"""The inner loop of Figure 11: grow a box's fit until new points stop changing it."""

import math

import numpy as np

from dfo_shared.method import Steps
from smolyak_sgo.options import Options
from smolyak_sgo.patch import Patch

# By default a fit is good enough once it predicts new points to this share of its half range.
_GOOD_ENOUGH = 0.02


def refine(patch: Patch, options: Options, batch_size: int) -> Steps[None]:
    """As published: add the best-ranked tenth of the pool until the new coefficients vanish."""
    yield from patch.sample(patch.pool(options.initial_level))
    while (pool := patch.pool(patch.grid.level)).size:
        count = max(math.ceil(options.pool_share * len(pool)), batch_size)
        rows = patch.ranked(pool, options.grid_weight)[:count]
        yield from patch.sample(rows)
        if np.abs(patch.surpluses[rows]).sum() < options.min_improvement:
            return


def sketch(patch: Patch, options: Options, batch_size: int, rounds: int) -> Steps[None]:
    """The same in a few small rounds, which end once the fit is good enough for its box."""
    # Idle workers take the next points of the grid.
    first = max(len(patch.pool(options.initial_level)), batch_size + 1)
    yield from patch.sample(patch.pool(patch.grid.level)[:first])
    for _ in range(rounds):
        pool = patch.pool(patch.grid.level)
        if not pool.size:
            return
        rows = patch.ranked(pool, options.grid_weight)[: max(2 * patch.box.dim, batch_size)]
        yield from patch.sample(rows)
        if np.abs(patch.surpluses[rows]).max() < _GOOD_ENOUGH:
            return
