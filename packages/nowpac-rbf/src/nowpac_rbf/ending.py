"""Whether the place where the paper's loop has stopped is a minimum.

The thesis assumes a smooth function that never fails. On a plateau, or among failures, its radius
shrinks to nothing as it does at a minimum.
"""

import numpy as np

from dfo_shared.arrays import Array
from dfo_shared.method import Steps
from nowpac_rbf.nodes import NodeSet
from nowpac_rbf.region import TrustBall
from nowpac_rbf.subproblem import criticality

# The search for a way off a plateau: how many points it gets per variable, by what factor its
# reach grows with each batch, and how far it goes where there is no bound.
_POINTS = 100
_WIDENING = 1.3
_FARTHEST = 10.0
# Failures within this many final radii may be what shrank the region.
_NEARBY = 100.0
# At a minimum, the criticality has fallen below this share of the steepest slope near the start.
_FLATTENED = 1e-3


def is_flat(region: TrustBall, start: Array, radius: float) -> bool:
    """Whether the centre is feasible, and its value is that of every point near the start."""
    samples = region.samples
    near = samples.good & (np.linalg.norm(samples.points - start, axis=1) <= 2 * radius)
    same = samples.table[near, 0] == region.values[0]
    return samples.is_feasible(region.centre) and len(same) > 1 and bool(same.all())


def leave_plateau(region: TrustBall, radius: float) -> Steps[bool]:
    """Try random points ever farther away, and centre the region on the first better one."""
    samples, space, level = region.samples, region.space, region.values[0]
    reach = radius
    for _ in range(0, _POINTS * (space.dim + 1), space.batch_size):
        reach = min(_WIDENING * reach, _FARTHEST)
        lower = np.maximum(space.lower, region.x - reach)
        upper = np.minimum(space.upper, region.x + reach)
        yield from samples.evaluate(space.rng.uniform(lower, upper, (space.batch_size, space.dim)))
        best = samples.best()
        if samples.is_feasible(best) and samples.table[best, 0] < level:
            region.centre, region.radius = best, radius
            return True
    return False


def steepest_slope(region: TrustBall) -> float:
    """The largest change of the objective per unit of distance, from the centre to a neighbour."""
    rows, steps = region.nearest(region.space.dim)
    changes = np.abs(region.samples.table[rows, 0] - region.values[0])
    return float((changes / np.linalg.norm(steps, axis=1)).max(initial=0)) / region.radius


def is_held_by_failures(nodes: NodeSet, first_slope: float) -> bool:
    """Whether evaluations have failed near the centre, where the models still promise a fall."""
    region = nodes.region
    failed = region.samples.points[~region.samples.good]
    if not (np.linalg.norm(region.steps_to(failed), axis=1) <= _NEARBY).any():
        return False
    if len(nodes.rows) <= region.space.dim:
        return True
    fall = criticality(nodes.model(), region.box(), np.zeros(len(region.values) - 1))
    return fall / region.radius > _FLATTENED * first_slope
