"""The inner loop of Figure 11: grow a box's fit until new points stop changing it."""

import math

import numpy as np

from dfo_shared.method import Steps
from smolyak_sgo.options import Options
from smolyak_sgo.patch import Patch

# By default a fit is good enough once it predicts new points to this share of its half range.
_GOOD_ENOUGH = 0.02
# A minimum of the fit this near a sample, as a share of the box's radius, says nothing new.
_TOO_NEAR = 0.03


def refine(patch: Patch, options: Options, batch_size: int) -> Steps[None]:
    """As published: add the best-ranked tenth of the pool until the new coefficients vanish."""
    yield from patch.sample(patch.pool(options.initial_level))
    while (pool := patch.pool()).size:
        count = max(math.ceil(options.pool_share * len(pool)), batch_size)
        rows = patch.ranked(pool, options.grid_weight)[:count]
        yield from patch.sample(rows)
        if np.abs(patch.surpluses[rows]).sum() < options.min_improvement:
            return


def sketch(patch: Patch, options: Options, batch_size: int, rounds: int) -> Steps[None]:
    """The same in a few small rounds, which end once the fit is good enough for its box."""
    initial = len(patch.pool(options.initial_level))
    yield from patch.sample(patch.pool()[: _filled(initial, batch_size)])
    for _ in range(rounds):
        if not (pool := patch.pool()).size:
            return
        rows = patch.ranked(pool, options.grid_weight)[: _filled(2 * patch.box.dim, batch_size)]
        yield from patch.sample(rows)
        if np.abs(patch.surpluses[rows]).max() < _GOOD_ENOUGH:
            return


def probe(patch: Patch, options: Options, batch_size: int, count: int) -> Steps[None]:
    """Evaluate the fit's best `count` minima. Idle workers take the best-ranked grid points."""
    points = patch.minima(quick=True)[:count]
    samples = patch.points(np.flatnonzero(patch.sampled))
    gaps = np.abs(points[:, None] - samples).max(axis=2).min(axis=1)
    points = points[gaps > max(_TOO_NEAR * patch.box.radius[0], options.tol or 0)]
    if len(points):
        rows = patch.ranked(patch.pool(), options.grid_weight)[: max(batch_size - len(points), 0)]
        yield from patch.sample(rows, ahead=points)


def _filled(count: int, batch_size: int) -> int:
    """Round up to whole batches."""
    return math.ceil(count / batch_size) * batch_size
