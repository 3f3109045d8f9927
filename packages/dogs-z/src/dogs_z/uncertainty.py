"""Minimising the continuous search function over the pieces of the uncertainty e(x).

By Eq. (4) e is the largest of the local functions R² - |x - Z|², so a descent on any one of them
is a descent on the search function, and may leave its simplex.
"""

from typing import Protocol

import numpy as np

from dfo_shared.arrays import Array, Indices
from dfo_shared.kernels.delaunay import Delaunay
from dfo_shared.kernels.empty_spheres import empty_spheres
from dfo_shared.kernels.polyharmonic import Cubic
from dogs_z.dataset import Dataset
from dogs_z.search_functions import SearchFunction

_CENTROIDS = 5
_ROUNDS = 2
_SAMPLES = 200
_MAX_TRIANGULATED_DIM = 5
_MAX_SIMPLICES = 200_000


class Starts(Protocol):
    """Chooses scaled points from which to descend."""

    def __call__(self, data: Dataset, p: Cubic, function: SearchFunction, /) -> Array: ...


def minimise(function: SearchFunction, p: Cubic, data: Dataset, starts: Starts) -> Array:
    """Local minimisers of s_c in the unit cube, best first."""
    sites, points = data.sites * data.widths, starts(data, p, function)
    for _ in range(_ROUNDS):
        spheres = empty_spheres(points, sites, data.widths)
        points, scores = function.descend(p, points, spheres, data.widths)
    return points[np.argsort(scores, kind="stable")] / data.widths


class RandomStarts:
    """The best of points scattered over the box and about the lowest points. Lists no simplices."""

    def __init__(self, rng: np.random.Generator, count: int = 6) -> None:
        self._rng, self._count = rng, count

    def __call__(self, data: Dataset, p: Cubic, function: SearchFunction) -> Array:
        rng, dim, half = self._rng, len(data.widths), _SAMPLES // 2
        ranks = (len(data.spline.rows) * rng.random(half) ** 3).astype(int)
        around = data.spline.points[np.argsort(data.spline.fitted)[ranks]] / data.widths
        steps = rng.normal(size=(half, dim)) * 10 ** rng.uniform(-2, -0.5, (half, 1))
        points = np.vstack([np.clip(around + steps, 0, 1), rng.random((half, dim))])
        # The squared distance to the nearest site is a cheap guide to e.
        sites = data.sites
        values, heights = p(points * data.widths), data.distances(points, sites) ** 2
        shortlist = _lowest(function.continuous(values, heights), 2 * self._count)
        # It misses the ridges of e along the boundary, so a few uniform points go on regardless.
        shortlist = np.union1d(shortlist, half + np.arange(2 * self._count))
        points, values = points[shortlist] * data.widths, values[shortlist]
        centres, squared_radii = empty_spheres(points, sites * data.widths, data.widths)
        heights = squared_radii - ((points - centres) ** 2).sum(axis=1)
        order = np.argsort(function.continuous(values, heights), kind="stable")
        # Starts in one sphere would mostly end at one point.
        distinct = np.unique(squared_radii[order].astype(np.float32), return_index=True)[1]
        return points[order[np.sort(distinct)[: self._count]]]


class Centroids:
    """The best centroids of all the simplices, rescored only where something has changed."""

    def __init__(self, widths: Array, overflow: Starts) -> None:
        self._triangulation = Delaunay(np.zeros_like(widths), widths)
        self._overflow = overflow
        self._inserted: set[bytes] = set()
        self._p: Cubic | None = None
        # A row for each simplex: its centroid, e there, and p there.
        self._table = np.empty((0, len(widths) + 2))
        self._tabulate(np.arange(len(self._triangulation)))

    def __call__(self, data: Dataset, p: Cubic, function: SearchFunction) -> Array:
        for site in data.sites * data.widths:
            if len(self._triangulation) > _MAX_SIMPLICES:
                return self._overflow(data, p, function)
            if site.tobytes() not in self._inserted:
                self._inserted.add(site.tobytes())
                self._tabulate(self._triangulation.insert(site))
        table = self._table[: len(self._triangulation)]
        centroids, heights, values = table[:, :-2], table[:, -2], table[:, -1]
        stale = np.flatnonzero(np.isnan(values)) if p is self._p else slice(None)
        values[stale], self._p = p(centroids[stale]), p
        best = _lowest(function.continuous(values, heights), _CENTROIDS)
        # A narrow dip of p beside the best point lies far from the centroids that score well.
        return centroids[[*best, values.argmin()]]

    def _tabulate(self, rows: Indices) -> None:
        mesh = self._triangulation
        if len(mesh) > len(self._table):
            self._table = np.pad(self._table, ((0, len(mesh)), (0, 0)))
        centroids = np.minimum(mesh.points[mesh.simplices[rows]].mean(axis=1), mesh.points.max(0))
        centres, radii = mesh.circumspheres(rows)
        heights = radii**2 - ((centroids - centres) ** 2).sum(axis=1)
        self._table[rows] = np.column_stack([centroids, heights, np.full(len(rows), np.nan)])


def thorough_starts(widths: Array, rng: np.random.Generator) -> Starts:
    """Every simplex where there are few enough to list, and samples otherwise."""
    samples = RandomStarts(rng)
    return Centroids(widths, samples) if len(widths) <= _MAX_TRIANGULATED_DIM else samples


def _lowest(scores: Array, count: int) -> Indices:
    return np.argpartition(scores, min(count, len(scores) - 1))[:count]
