"""A small box of integers alone, whose points can all be listed."""

import math
from collections.abc import Callable
from typing import Self

import numpy as np

from dfo_shared.arrays import Array
from dfo_shared.problem.admissible import AdmissibleSet
from dfo_shared.problem.box import Box

MAX_POINTS = 100_000


class IntegerPoints:
    """The admissible points that `is_taken` does not hold, in unit coordinates."""

    def __init__(self, box: Box, admissible: AdmissibleSet) -> None:
        axes = [np.arange(box.lower[index], box.upper[index] + 1) for index in box.free]
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, box.dim)
        points = np.tile(box.lower, (len(grid), 1))
        points[:, box.free] = grid
        self._points = np.clip(box.to_unit(points), box.unit_lower, box.unit_upper)
        self._admits = admissible.admits
        self._first = 0

    @classmethod
    def of(cls, box: Box, admissible: AdmissibleSet | None) -> Self | None:
        """None unless every free variable is an integer, and the points are few enough."""
        if admissible is None or not box.dim or not admissible.whole.all():
            return None
        sides = zip(box.lower[box.free].tolist(), box.upper[box.free].tolist(), strict=True)
        small = math.prod(high - low + 1 for low, high in sides) <= MAX_POINTS
        return cls(box, admissible) if small else None

    def is_exhausted(self, is_taken: Callable[[Array], bool]) -> bool:
        """Whether no point is left. A point that is taken must stay so."""
        while self._first < len(self._points):
            if self._is_open(self._points[self._first], is_taken):
                return False
            self._first += 1
        return True

    def nearest(self, centre: Array, is_taken: Callable[[Array], bool]) -> Array | None:
        """The point that is left and nearest to `centre`."""
        left = self._points[self._first :]
        order = np.argsort(((left - centre) ** 2).sum(axis=1), kind="stable")
        return next((left[index] for index in order if self._is_open(left[index], is_taken)), None)

    def _is_open(self, point: Array, is_taken: Callable[[Array], bool]) -> bool:
        return not is_taken(point) and self._admits(point)
