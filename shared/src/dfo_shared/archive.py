"""Everything paid for so far, as a method sees it."""

from typing import NamedTuple, Self

import numpy as np

from dfo_shared.arrays import Array, Indices


class Point(NamedTuple):
    """An evaluated point. A failure has the value infinity, so that it compares as the worst."""

    x: Array
    value: float

    @classmethod
    def best_of(cls, points: Array, values: Array) -> Self:
        """The first of the points with the least value."""
        values = np.where(np.isnan(values), np.inf, values)
        row = values.argmin()
        return cls(points[row].copy(), float(values[row]))


class Archive:
    """Scaled points with their values, in the order asked for. Failures are NaN.

    The arrays are views that a method must not change.
    """

    def __init__(self, dim: int, n_constraints: int = 0) -> None:
        self._size = 0
        self._points = np.empty((64, dim))
        self._values = np.empty(64)
        self._constraints = np.empty((64, n_constraints))
        self.latest: Indices = np.empty(0, np.intp)
        """The row of each point in the batch just answered."""

    def __len__(self) -> int:
        return self._size

    @property
    def points(self) -> Array:
        return self._points[: self._size]

    @property
    def values(self) -> Array:
        return self._values[: self._size]

    @property
    def constraints(self) -> Array:
        """Shape (n, m), feasible at or below 0. Until an evaluation succeeds, m may be 0."""
        return self._constraints[: self._size]

    def best(self, first: int = 0) -> Point:
        """The lowest point from row `first` on, or the last point if no row is that late."""
        first = min(first, self._size - 1)
        return Point.best_of(self.points[first:], self.values[first:])

    def append(self, point: Array, value: float, constraints: Array | None = None) -> None:
        row = self._size
        if row == len(self._values):
            self._points, self._values, self._constraints = (
                np.concatenate([array, np.empty_like(array)])
                for array in (self._points, self._values, self._constraints)
            )
        if constraints is not None and len(constraints) > self._constraints.shape[1]:
            self._constraints = np.full((len(self._values), len(constraints)), np.nan)
        self._points[row] = point
        self._values[row] = value
        self._constraints[row] = np.nan if constraints is None else constraints
        self._size += 1
