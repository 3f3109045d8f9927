"""One box's adaptive surrogate: its samples, its fit and the consensus rank (section 4.3)."""

from functools import lru_cache

import numpy as np

from dfo_shared.arrays import Array, Indices
from dfo_shared.method import Steps
from dfo_shared.models.multistart import minima
from dfo_shared.models.values import ranks, tamed
from smolyak_sgo.box import SubBox
from smolyak_sgo.hierarchy import MAX_LEVEL, Hierarchy
from smolyak_sgo.surrogate import ChebyshevSurrogate

# Every box of a run has the same grid.
_hierarchy = lru_cache(maxsize=4)(Hierarchy)
# How many descents minimise a fit, and the most steps of each. A descent ends when it converges;
# the ill-conditioned 3pk of Table 4, in 30 variables, needs far more than 200 steps for that.
_DESCENTS = (10, 2000)
_QUICK_DESCENTS = (4, 20)


class Patch:
    """The points of a Smolyak grid on `box` that have been sampled, and their interpolant.

    As in section 3, the fit is of values scaled to [-1, 1], so that tolerances have no units.
    """

    def __init__(self, box: SubBox, max_level: int) -> None:
        self.box = box
        self.grid = _hierarchy(box.dim, max_level)
        self.sampled = np.zeros(len(self.grid), dtype=bool)
        self.values = np.full(len(self.grid), np.nan)
        self.archive_rows = np.zeros(len(self.grid), np.intp)
        self.surpluses = np.zeros(len(self.grid))
        self.predictions = np.zeros(len(self.grid))

    def points(self, rows: Indices) -> Array:
        """Return the coordinates of some grid points in the unit cube."""
        return np.clip(self.box.from_cube(self.grid.points(rows)), 0.0, 1.0)

    def pool(self, level: int = MAX_LEVEL) -> Indices:
        """Return the grid points up to `level` that are not yet sampled."""
        return np.flatnonzero(~self.sampled & (self.grid.levels <= level))

    def sample(self, rows: Indices, ahead: Array | None = None) -> Steps[None]:
        """Evaluate some grid points and add their terms. Other points may go `ahead` of them."""
        points = self.points(rows) if ahead is None else np.vstack([ahead, self.points(rows)])
        found, own = (yield points), slice(len(points) - len(rows), None)
        self.values[rows], self.archive_rows[rows] = found.values[own], found.rows[own]
        self.sampled[rows] = True
        data = np.full(len(self.grid), np.nan)
        data[self.sampled] = _scaled(tamed(self.values[self.sampled]))
        self.surpluses, self.predictions = self.grid.interpolate(data)

    def ranked(self, pool: Indices, grid_weight: float, r_obj: Array | None = None) -> Indices:
        """Return `pool` in order of the consensus rank, w_grid r_grid + w_obj r_obj.

        Unless it is given, r_obj is the rank of each point's prediction.
        """
        if r_obj is None:  # Rounded, so that noise in the last digits does not break a true tie.
            r_obj = ranks(self.predictions[pool].round(12))
        r_grid = ranks(self.grid.levels[pool])
        return pool[np.argsort(grid_weight * r_grid + (1 - grid_weight) * r_obj, kind="stable")]

    def minima(self, *, quick: bool = False) -> Array:
        """Return the fit's distinct local minima, best first, sought from the best samples."""
        count, steps = _QUICK_DESCENTS if quick else _DESCENTS
        rows = np.flatnonzero(self.sampled)
        starts = self.points(rows[np.argsort(self.predictions[rows], kind="stable")[:count]])
        model = self._polynomial(self.surpluses)
        return minima(model, starts, self.box.lower, self.box.upper, steps)

    def surrogate(self) -> ChebyshevSurrogate | None:
        """Return the polynomial through the values in their own units, if there are any."""
        if np.isnan(self.values).all():
            return None
        data = self.values.copy()
        data[self.sampled] = tamed(data[self.sampled])
        return self._polynomial(self.grid.interpolate(data)[0])

    def _polynomial(self, surpluses: Array) -> ChebyshevSurrogate:
        return ChebyshevSurrogate(self.box, self.grid.terms, self.grid.chebyshev(surpluses))


def _scaled(values: Array) -> Array:
    low, high = values.min() / 2, values.max() / 2
    return (values - (high + low)) / (high - low) if high > low else np.zeros_like(values)
