"""Which points of a grid on the whole box are worth a descent."""

import math

import numpy as np

from dfo_shared.archive import Archive
from dfo_shared.local.polish import Descents
from dfo_shared.method import Steps

_RADIUS = 0.15
# How far a start must be from any better point, in mean spacings of the grid.
_ISOLATION = 0.35


class Basins:
    """Descends from points that have no better point nearby, and so lie in a new basin."""

    def __init__(self, archive: Archive, descents: Descents) -> None:
        self._archive, self._descents = archive, descents
        # By row, a bound on the distance to a better point. It only falls, so it can be kept.
        self._gaps: dict[int, float] = {}

    def add(self, first: int) -> None:
        """Take the archive's rows from `first` on as points of the grid."""
        self._gaps.update(dict.fromkeys(range(first, len(self._archive)), math.inf))

    def descend(self) -> Steps[None]:
        """Descend from the best isolated point, if there is one."""
        points, values = self._archive.points, self._archive.values
        dim = points.shape[1]
        least = _ISOLATION * math.sqrt(dim) * len(self._gaps) ** (-1 / dim)
        rows = [row for row, gap in self._gaps.items() if gap > least and np.isfinite(values[row])]
        for row in sorted(rows, key=values.__getitem__):
            offsets = points[values < values[row]] - points[row]
            self._gaps[row] = gap = math.sqrt(np.square(offsets).sum(axis=1).min(initial=np.inf))
            if gap > least:
                self._gaps[row] = 0.0  # Never twice from one start.
                if not any(np.array_equal(points[row], m.x) for m in self._descents.minima):
                    yield from self._descents.descend(points[row].copy(), min(_RADIUS, 0.4 * gap))
                    return
