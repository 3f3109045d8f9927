"""The evaluated points around a trust region, in its own units."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyevd

from dfo_shared.archive import Archive
from dfo_shared.arrays import Array
from dfo_shared.local.region import Region
from dfo_shared.models.values import usable


class Neighbours(NamedTuple):
    """The points that a model is fitted to, nearest first, and the failures nearby."""

    offsets: Array
    distances: Array
    rises: Array
    failures: Array

    def unspanned(self, within: float) -> Array:
        """The directions that the points `within` so many radii leave out."""
        near = self.distances < within
        directions = self.offsets[near] / np.maximum(self.distances[near], 0.3)[:, None]
        spread, axes, _ = dsyevd(directions.T @ directions)
        return axes.T[spread < 0.1]

    def gap(self) -> Array | None:
        """A direction in which no point is near enough to vouch for the gradient, if any."""
        weights = np.minimum(1, 2 / self.distances) ** 2 / np.maximum(self.distances, 0.1)
        directions = self.offsets * weights[:, None]
        spread, axes, _ = dsyevd(directions.T @ directions)
        return axes[:, 0] if spread[0] < 0.05 else None


class Neighbourhood:
    """Follows a descent through the archive, at a cost that does not grow with the run."""

    def __init__(self, archive: Archive, start: Array, capacity: int) -> None:
        self._archive, self._capacity = archive, capacity
        distances = np.abs(archive.points - start).max(axis=1)
        self._rows = np.sort(np.argsort(distances, kind="stable")[: 4 * capacity])
        self._seen = len(archive)

    def around(self, region: Region, value: float, on_plateau: bool) -> Neighbours:
        """The nearest points that have a value; on a plateau, those that have another one."""
        archive = self._archive
        rows = np.concatenate([self._rows, np.arange(self._seen, len(archive))])
        offsets = region.offsets(archive.points[rows])
        distances = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
        order = np.argsort(distances, kind="stable")[: 4 * self._capacity]
        self._rows, self._seen = rows[order], len(archive)
        values, distances = archive.values[self._rows], distances[order]
        good = usable(values)
        failures = offsets[order[~good & (distances < 4)]]
        if on_plateau:
            good &= values != value
        chosen = np.flatnonzero(good & (distances > 1e-5))[: self._capacity]
        return Neighbours(
            offsets[order[chosen]], distances[chosen], values[chosen] - value, failures
        )
