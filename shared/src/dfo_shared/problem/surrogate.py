"""The model of the function that a result carries."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from dfo_shared.arrays import Array, as_floats
from dfo_shared.problem.box import Box


class Model(Protocol):
    """A picklable function of points in the unit cube, shape (k, dim)."""

    def __call__(self, points: Array, /) -> Array: ...

    def gradient(self, points: Array, /) -> Array: ...


class Surrogate:
    """The method's model of the function, in the user's coordinates. It can be pickled."""

    def __init__(self, model: Model, box: Box) -> None:
        self._model, self._box = model, box

    def __call__(self, x: ArrayLike) -> float | Array:
        """The model's value at one point, shape (d,), or at many, shape (k, d)."""
        points = self._read(x)
        values = self._model(self._to_unit(points))
        return float(values[0]) if points.ndim == 1 else values

    def gradient(self, x: ArrayLike) -> Array:
        """The model's gradient, in the shape of `x`."""
        points = self._read(x)
        slopes = self._model.gradient(self._to_unit(points))
        return self._box.to_user_gradient(np.atleast_2d(points), slopes).reshape(points.shape)

    def __repr__(self) -> str:
        return f"<Surrogate in {len(self._box.lower)} variables>"

    def _to_unit(self, points: Array) -> Array:
        return as_floats(self._box.to_unit(np.atleast_2d(points)))

    def _read(self, x: ArrayLike) -> Array:
        points, size = as_floats(x), len(self._box.lower)
        if points.ndim > 2 or points.shape[-1] != size:
            raise ValueError(f"x has shape {points.shape}: it must be ({size},) or (k, {size})")
        if np.any(points[..., self._box.log] <= 0):
            raise ValueError("x is at or below 0 in a variable that has a log scale")
        return points
