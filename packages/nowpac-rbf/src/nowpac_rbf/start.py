"""Line 1 of Algorithm 1: a point that works, and enough around it for a linear model."""

import numpy as np

from dfo_shared.method import Steps
from nowpac_rbf.geometry import missing_directions
from nowpac_rbf.region import Observations, TrustBall


def first_region(samples: Observations, radius: float) -> Steps[TrustBall | None]:
    """The region about the best of the first points, or None if every evaluation fails."""
    space = samples.space
    assert space.x0 is not None
    if len(space.archive):
        rows = yield from samples.evaluate(space.x0[None])
    else:
        # With nothing known, the start and its neighbours can be evaluated side by side.
        room = np.minimum(radius, [space.upper - space.x0, space.x0 - space.lower])
        moves = np.diag(np.where(room[0] >= 0.9 * room[1], room[0], -room[1]))
        rows = yield from samples.evaluate(np.vstack([space.x0, space.x0 + moves]))

    reach = radius
    while not samples.good.any():
        if len(samples.points) > 100 * (space.dim + 1):
            return None
        reach = min(1.3 * reach, 10.0)
        lower, upper = np.maximum(space.lower, space.x0 - reach), space.x0 + reach
        size = (space.batch_size, space.dim)
        yield from samples.evaluate(space.rng.uniform(lower, np.minimum(space.upper, upper), size))

    region = TrustBall(samples, int(rows[0]) if samples.good[rows[0]] else samples.best(), radius)
    for attempt in range(6):
        missing = missing_directions(region.nearest(10 * space.dim)[1], 5.0, 1e-3)
        if not len(missing):
            break
        steps = region.toward(missing) * (-0.5) ** attempt
        yield from samples.evaluate(region.points_at(region.filled(steps)))
    region.centre = samples.best()
    return region
