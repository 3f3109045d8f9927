"""Everything paid for so far, as a method sees it."""

import numpy as np

from dfo_shared.kernels.jit import Array, Indices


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
