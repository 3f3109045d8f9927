"""The interpolant p(x): a cubic polyharmonic spline with a linear tail, grown point by point."""

import numpy as np
from scipy.linalg.blas import dtpsv
from scipy.spatial.distance import cdist

from dfo_shared.arrays import Array, as_floats
from dfo_shared.kernels.polyharmonic import Cubic

MAX_POINTS = 3000
# A smaller pivot is mostly rounding error. It means a neighbour within about 1e-4 of the box.
_SMALLEST_PIVOT = 1e-12


class Spline:
    """Interpolates any values at its points in O(n²), from a Cholesky factor that it extends.

    The kernel r³ is only conditionally positive definite. Less its linear interpolant at a fixed
    simplex of anchors, in both arguments, it is positive definite and gives the same spline.
    Points are scaled: they lie in the box from 0 to `widths`.
    """

    def __init__(self, widths: Array, smoothing: float = 0.0, capacity: int = MAX_POINTS) -> None:
        dim = len(widths)
        self.widths = widths
        self.smoothing = smoothing
        self._capacity = capacity
        self.points = np.empty((0, dim))
        self.rows: list[int] = []
        """Where each point's value is in the array that `fit` takes."""
        self.fitted = np.empty(0)
        """The last fit at the points, which differs from the values only by the smoothing."""
        self._anchors = widths * (0.5 + np.eye(dim + 1, dim, -1))
        self._anchor_kernel = cdist(self._anchors, self._anchors) ** 3
        # Takes (x, 1) to the barycentric coordinates of x among the anchors.
        self._to_linear = np.linalg.inv(np.column_stack([self._anchors, np.ones(dim + 1)]))
        self._linear = np.empty((0, dim + 1))
        self._radial = np.empty((0, dim + 1))
        self._whitened = np.empty((0, dim + 1))
        self._packed_factor = np.empty(0)

    def add(self, x: Array, row: int) -> None:
        """Take a point, unless the spline is full or could not tell it from those that it has."""
        count = len(self.rows)
        if count == self._capacity:
            return
        linear = x @ self._to_linear[:-1] + self._to_linear[-1]
        radial = _cubed_distances(self._anchors, x)
        mixed = self._anchor_kernel @ linear + linear - radial
        column = _cubed_distances(self.points, x) + self._linear @ mixed - self._radial @ linear
        if count:
            column = dtpsv(count, self._packed_factor, column, trans=1)
        pivot = linear @ (mixed - radial) - column @ column + self.smoothing
        if pivot < _SMALLEST_PIVOT * (linear @ linear):
            return
        start = count * (count + 1) // 2
        if start + count >= len(self._packed_factor):
            self._packed_factor = np.append(self._packed_factor, np.empty(start + 64 + count))
        self._packed_factor[start : start + count] = column
        self._packed_factor[start + count] = root = np.sqrt(pivot)
        whitened = (linear - column @ self._whitened) / root
        self._whitened = np.concatenate([self._whitened, whitened[None]])
        self._linear = np.concatenate([self._linear, linear[None]])
        self._radial = np.concatenate([self._radial, radial[None]])
        self.points = np.concatenate([self.points, x[None]])
        self.rows.append(row)

    def fit(self, values: Array) -> Cubic:
        count, level = len(self.rows), values[self.rows].mean()
        whitened = dtpsv(count, self._packed_factor, values[self.rows] - level, trans=1)
        # Least squares makes the weights orthogonal to linear functions, as the spline requires.
        linear = np.linalg.lstsq(self._whitened, whitened, rcond=1e-10)[0]
        weights = dtpsv(count, self._packed_factor, whitened - self._whitened @ linear)
        tail = self._to_linear @ (linear - weights @ self._radial)
        tail[-1] += level
        self.fitted = values[self.rows] - self.smoothing * weights
        return Cubic(as_floats(self.points.T), weights, tail)


def _cubed_distances(points: Array, x: Array) -> Array:
    offsets = points - x
    squares = np.einsum("ij,ij->i", offsets, offsets)
    return squares * np.sqrt(squares)
