"""Which evaluated points are worth a descent."""

from __future__ import annotations

import numpy as np

from dfo_shared.kernels.jit import Array, Indices
from dfo_shared.local.polish import Polisher
from dfo_shared.method import Space, Steps

_RADIUS = 0.15  # of a descent's first steps, as a share of the grid's box
_ISOLATION = 0.35  # in mean spacings of the grid


class Basins:
    """Starts the polish from points that have no better point nearby, and so lie in a new basin."""

    def __init__(self, space: Space, tol: float | None) -> None:
        self._archive, self._polisher = space.archive, Polisher(space, tol)
        # By row, a bound on the distance to a better point. It only falls, so it can be kept.
        self._gaps: dict[int, float] = {}

    @property
    def bottoms(self) -> list[Array]:
        """The lowest point of each basin found so far."""
        return [minimum.x for minimum in self._polisher.minima]

    def descend(self, rows: Indices, side: float, size: int) -> Steps[None]:
        """Polish the best isolated point in the archive's `rows`, if there is one.

        They come from a grid of `size` points in a box with this `side`.
        """
        points, values = self._archive.points, self._archive.values
        dim = points.shape[1]
        least = _ISOLATION * side * np.sqrt(dim) * size ** (-1 / dim)
        rows = rows[np.isfinite(values[rows])]
        for row in rows[np.argsort(values[rows], kind="stable")].tolist():
            if self._gaps.get(row, np.inf) <= least:
                continue
            offsets = points[values < values[row]] - points[row]
            self._gaps[row] = gap = np.sqrt(np.square(offsets).sum(axis=1).min(initial=np.inf))
            if gap > least:
                self._gaps[row] = 0.0  # never twice from one start
                if not any(np.array_equal(points[row], x) for x in self.bottoms):
                    radius = min(_RADIUS * side, 0.4 * gap)
                    yield from self._polisher.descend(points[row].copy(), radius)
                    return
