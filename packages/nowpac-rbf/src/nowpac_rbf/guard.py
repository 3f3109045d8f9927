"""What keeps a centre that may be infeasible away from places where the models are useless."""

import numpy as np

from dfo_shared.arrays import Array, Indices
from nowpac_rbf.region import Mask, TrustBall
from nowpac_rbf.subproblem import Limits

# A constraint may be broken by this many times its size at the first points.
_CEILING = 3.0
# After a wild point on a bound, steps stop this share of the way short of that bound.
_WARINESS = 0.3


class Guard:
    """Refuses wild points, and keeps clear of a bound that had one: there may be a pole on it.

    A merit cannot do the first, since it has no price for a constraint that seemed far away.
    """

    def __init__(self, region: TrustBall) -> None:
        self._region = region
        first = np.append(region.centre, region.nearest(region.space.dim)[0])
        sizes = np.abs(region.samples.table[first, 1:]).max(axis=0)
        self._ceilings = np.where(sizes > 0, _CEILING * sizes, np.inf)
        self._wariness = np.zeros((2, region.space.dim))

    def admits(self, rows: Indices) -> Mask:
        samples = self._region.samples
        return samples.good[rows] & (samples.table[rows, 1:] <= self._ceilings).all(axis=1)

    def limits(self) -> Limits:
        lower, upper, wall = self._region.limits()
        return Limits(lower * (1 - self._wariness[0]), upper * (1 - self._wariness[1]), wall)

    def learn(self, step: Array, limits: Limits, wild: bool) -> None:
        """Grow wary of the bounds that a wild step ran into, or less so after a good step."""
        hit = np.array([step <= limits.lower, step >= limits.upper]) & (step != 0)
        calmer = np.where(self._wariness > 0.1, 0.5 * self._wariness, 0.0)
        self._wariness = np.where(hit, _WARINESS if wild else calmer, self._wariness)
