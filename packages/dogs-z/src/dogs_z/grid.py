"""The Cartesian grids of Definition 2 and Remark 2, over the unit cube."""

from dataclasses import dataclass

import numpy as np

from dfo_shared.arrays import Array


@dataclass
class Grid:
    """`cells * 2**level` cells along each variable."""

    cells: Array
    level: int
    last_level: int

    @classmethod
    def down_to(cls, spacing: float, cells: Array, level: int) -> "Grid":
        """A grid that is refined for as long as no cell is narrower than `spacing`."""
        last_level = int(np.clip(-np.log2(spacing * cells.max()), 0, 40))
        return cls(cells, min(level, last_level), last_level)

    @property
    def counts(self) -> Array:
        return self.cells * 2.0**self.level

    @property
    def widths(self) -> Array:
        """The sides of the box in the metric that makes the cells square."""
        return self.cells / self.cells.max()

    @property
    def final_error(self) -> float:
        """Eq. (6), the largest quantisation error, on the last grid."""
        return np.sqrt(len(self.cells)) / (2 * self.cells.max() * 2**self.last_level)

    def quantise(self, x: Array) -> Array:
        return np.round(x * self.counts) / self.counts

    def stencil(self, x: Array, distance: float | None = None) -> Array:
        """Eq. (26): a grid point, and one `distance` or else a cell away along each axis."""
        cells = np.maximum(np.round((distance or 0) * self.counts), 1)
        fits = np.round(x * self.counts) + cells <= self.counts
        steps = np.where(fits, cells, -cells) / self.counts
        return self.quantise(np.vstack([x, x + np.diag(steps)]))


def corners(dim: int) -> Array:
    return (np.arange(2**dim)[:, None] >> np.arange(dim) & 1).astype(float)
