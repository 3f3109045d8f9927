"""The model of the function that a result carries."""

from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from dfo_shared.arrays import Array, Indices, Mask, as_floats
from dfo_shared.problem.box import Box
from dfo_shared.problem.radial_sum import RadialSum


class Model(Protocol):
    """A picklable function of points in the unit cube, shape (k, dim)."""

    def __call__(self, points: Array, /) -> Array: ...

    def gradient(self, points: Array, /) -> Array: ...


class Coordinates(NamedTuple):
    """The map from the user's points to a model's: (x or log x, less `origin`) over `scale`."""

    log: Mask
    """Which of the user's variables have a log scale."""
    free: Indices
    """The variables that the model takes. The other two fields have an entry for each of these."""
    origin: Array
    scale: Array

    @classmethod
    def of(cls, box: Box) -> Self:
        return cls(box.log, box.free, box._origin, box.scale)

    def scaled(self, points: Array) -> Array:
        free, logged = points[:, self.free], self.log[self.free]
        free[:, logged] = np.log(free[:, logged])
        return as_floats((free - self.origin) / self.scale)

    def user_gradient(self, points: Array, slopes: Array) -> Array:
        """The chain rule at the user's `points`. A fixed variable has slope 0."""
        gradient = np.zeros_like(points)
        gradient[:, self.free] = slopes / self.scale
        gradient[:, self.log] /= points[:, self.log]
        return gradient


class Surrogate:
    """The method's model of the function, in the user's coordinates. It can be pickled."""

    def __init__(self, model: Model, box: Box) -> None:
        self._model, self._coordinates = model, Coordinates.of(box)

    def __call__(self, x: ArrayLike) -> float | Array:
        """The model's value at one point, shape (d,), or at many, shape (k, d)."""
        points = self._read(x)
        values = self._model(self._coordinates.scaled(np.atleast_2d(points)))
        return float(values[0]) if points.ndim == 1 else values

    def gradient(self, x: ArrayLike) -> Array:
        """The model's gradient, in the shape of `x`."""
        points = self._read(x)
        rows = np.atleast_2d(points)
        slopes = self._model.gradient(self._coordinates.scaled(rows))
        return self._coordinates.user_gradient(rows, slopes).reshape(points.shape)

    def __repr__(self) -> str:
        return f"<Surrogate in {len(self._coordinates.log)} variables>"

    def __getstate__(self) -> dict[str, Any]:
        model = vars(self._model) if isinstance(self._model, RadialSum) else self._model
        return {"coordinates": self._coordinates._asdict(), "model": model}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (box := state.get("_box")) is not None:  # As release 0.1.0 wrote it.
            self._coordinates = Coordinates(box.log, box.free, box._origin, box.scale)
            self._model = state["_model"]
            return
        self._coordinates, model = Coordinates(**state["coordinates"]), state["model"]
        self._model = RadialSum(**model) if isinstance(model, dict) else model

    def _read(self, x: ArrayLike) -> Array:
        points, log = as_floats(x), self._coordinates.log
        if points.ndim > 2 or points.shape[-1] != len(log):
            size = len(log)
            raise ValueError(f"x has shape {points.shape}: it must be ({size},) or (k, {size})")
        if np.any(points[..., log] <= 0):
            raise ValueError("x is at or below 0 in a variable that has a log scale")
        return points


Surrogate.__module__ = "dfo_shared"  # The name under which it is pickled.
