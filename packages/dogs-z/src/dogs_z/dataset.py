"""The set S of Definition 4: evaluated points, support points, and the corners of the box."""

import numpy as np

from dfo_shared.archive import Archive
from dfo_shared.arrays import Array, Indices
from dfo_shared.kernels.empty_spheres import nearest_distances
from dogs_z.spline import Spline

# Points nearer than this are the same point, sent to the user's units and back.
_SAME = 1e-13


class Dataset:
    """Points of the unit cube, with distances measured as if its sides were the spline's.

    The corners are always support points until evaluated, and are never listed.
    """

    def __init__(self, spline: Spline) -> None:
        self.spline, self.widths = spline, spline.widths
        self.evaluated = np.empty((0, len(self.widths)))
        self.support = np.empty((0, len(self.widths)))
        self.pending = np.empty((0, len(self.widths)))
        """Points chosen for the next batch, which support the triangulation meanwhile."""
        self.support_limit = np.inf
        """A box has 3^dim faces: in many variables inactivated steps would otherwise never end."""
        self._absorbed = 0

    @property
    def sites(self) -> Array:
        return np.concatenate([self.evaluated, self.support, self.pending])

    @property
    def chosen(self) -> Array:
        """The points that need no further evaluation."""
        return np.concatenate([self.evaluated, self.pending])

    def absorb(self, archive: Archive) -> None:
        """Take the archive's new points, best first, in place of those pending."""
        self.take(archive, archive.ordered(np.arange(self._absorbed, len(archive))))
        for x in self.pending:
            self.mark_evaluated(x)
        self.pending, self._absorbed = self.pending[:0], len(archive)

    def take(
        self, archive: Archive, rows: Indices, spacing: float = 0.0, most: float = np.inf
    ) -> None:
        """Add up to `most` of these rows in their order, but none within `spacing` of one taken."""
        before = len(self.evaluated)
        for row in rows:
            x = archive.points[row]
            if self.distances(x[None], self.evaluated)[0] > spacing:
                self.spline.add(x * self.widths, row)
                self.evaluated = np.concatenate([self.evaluated, x[None]])
            if len(self.evaluated) - before >= most:
                break
        self.support = self.support[self.distances(self.support, self.evaluated[before:]) > _SAME]

    def mark_evaluated(self, x: Array) -> None:
        """A point that was asked for needs no evaluation, even if another was made in its place."""
        if not self.is_among(x, self.evaluated):
            self.evaluated = np.concatenate([self.evaluated, x[None]])
            self.support = self.support[self.distances(self.support, x[None]) > _SAME]

    def add_support(self, x: Array) -> None:
        self.support = np.concatenate([self.support, x[None]])

    def add_pending(self, x: Array) -> None:
        self.pending = np.concatenate([self.pending, x[None]])

    def distances(self, points: Array, others: Array) -> Array:
        """Dis{x, others} for each of the points."""
        return nearest_distances(points, others, self.widths)

    def is_among(self, x: Array, others: Array) -> bool:
        return bool(self.distances(x[None], others)[0] <= _SAME)

    def holds(self, x: Array) -> bool:
        """Whether x is in S."""
        return self.is_among(x, self._sites_near(x))

    def nearest(self, x: Array, others: Array) -> Array:
        """All of the others that are nearest to x."""
        distances = self.distances(others, x[None])
        return others[distances <= distances.min() + _SAME]

    def is_activated(self, x: Array) -> bool:
        """Definition 3 and Remark 3: every point of S nearest to x is on each face that x is on."""
        active = (x == 0) | (x == 1)
        if not active.any():
            return True
        nearest = self.nearest(x, self._sites_near(x))
        return bool((nearest[:, active] == x[active]).all())

    def _sites_near(self, x: Array) -> Array:
        """S, with only the nearest of the corners."""
        return np.concatenate([self.evaluated, self.support, self.pending, np.round(x)[None]])
