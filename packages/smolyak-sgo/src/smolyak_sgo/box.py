"""The search region, and the bound refinement of section 4.4."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dfo_shared.arrays import Array


@dataclass(frozen=True, eq=False)
class SubBox:
    """The points within `radius` of `centre` in each variable.

    Held this way, a box centred on a sample has that very sample as its first grid point.
    """

    centre: Array
    radius: Array

    @classmethod
    def around(cls, point: Array, radius: float) -> Self:
        """Return a cube about `point`, slid as little as will keep it in the unit cube."""
        return cls(np.clip(point, radius, 1 - radius), np.full(len(point), radius))

    @classmethod
    def unit(cls, dim: int) -> Self:
        """Return the whole unit cube."""
        return cls.around(np.full(dim, 0.5), 0.5)

    @property
    def dim(self) -> int:
        """The number of variables."""
        return len(self.centre)

    @property
    def lower(self) -> Array:
        """The lowest corner."""
        return self.centre - self.radius

    @property
    def upper(self) -> Array:
        """The highest corner."""
        return self.centre + self.radius

    def to_cube(self, points: Array) -> Array:
        """Map points of the box to [-1, 1]^dim."""
        return (points - self.centre) / self.radius

    def from_cube(self, points: Array) -> Array:
        """Map points of [-1, 1]^dim to the box."""
        return self.centre + points * self.radius
