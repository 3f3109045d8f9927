"""The search functions, which weigh the interpolant p against the uncertainty e."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dfo_shared.arrays import Array
from dfo_shared.kernels.polyharmonic import Cubic


@dataclass(frozen=True)
class WithTarget:
    """Eqs. (7) and (8). `margin` is how much lower a bolder search aims."""

    target: float
    margin: float

    def continuous(self, p: Array, e: Array) -> Array:
        gap = p - self.target
        return np.where(gap < 0, gap, np.where(e > 0, gap / np.maximum(e, 1e-300), np.inf))

    def discrete(self, p: Array, distance: Array) -> Array:
        return self.continuous(p, distance)

    def descend(
        self, p: Cubic, starts: Array, spheres: tuple[Array, Array], widths: Array
    ) -> tuple[Array, Array]:
        return p.descend(starts, spheres, widths, target=self.target)

    def is_met(self, p: float) -> bool:
        return p < self.target

    def bolder(self) -> Self:
        return replace(self, target=self.target - self.margin, margin=4 * self.margin)


@dataclass(frozen=True)
class WithoutTarget:
    """Eqs. (30) and (31) of the appendix, with K as `curvature` and L as `slope`."""

    curvature: float
    slope: float

    def continuous(self, p: Array, e: Array) -> Array:
        return p - self.curvature * e

    def discrete(self, p: Array, distance: Array) -> Array:
        return p - self.slope * distance

    def descend(
        self, p: Cubic, starts: Array, spheres: tuple[Array, Array], widths: Array
    ) -> tuple[Array, Array]:
        return p.descend(starts, spheres, widths, curvature=self.curvature)

    def is_met(self, p: float) -> bool:
        return False

    def bolder(self) -> Self:
        return replace(self, curvature=4 * self.curvature, slope=2 * self.slope)


SearchFunction = WithTarget | WithoutTarget
