"""The trust region: an ellipsoid that takes the shape of the function's contours."""

import numpy as np
from scipy.linalg.lapack import dsyevd

from dfo_shared.arrays import Array
from dfo_shared.models.taylor import Quadratic

# The share of the way to the contours' shape that one step goes, in up to four variables.
_RATE = 0.25
_LOG_LIMIT = np.log(4.0)
_LONGEST_AXIS = 1e4


class Region:
    """The points `centre + radius * axes @ z` with |z| <= 1, inside the bounds."""

    def __init__(self, centre: Array, radius: float, lower: Array, upper: Array) -> None:
        self.centre, self.radius = centre, radius
        self._lower, self._upper = lower, upper
        self._set_axes(np.eye(len(centre)), np.eye(len(centre)))

    @property
    def reach(self) -> float:
        """How far the region extends along any one variable."""
        return self.radius * self._longest

    def offsets(self, points: Array) -> Array:
        return (points - self.centre) @ self._inverse.T / self.radius

    def points(self, offsets: Array, mirrored: bool = False) -> Array:
        """The points at `offsets`, cut off at any bound that they cross, or mirrored in it."""
        wanted = self.centre + self.radius * (offsets @ self._axes.T)
        rounding = 1e-10 * self.reach  # A step to a bound must land on it.
        points = np.where(wanted < self._lower + rounding, self._lower, wanted)
        points = np.where(wanted > self._upper - rounding, self._upper, points)
        return np.clip(2 * points - wanted, self._lower, self._upper) if mirrored else points

    def walls(self) -> tuple[Array, Array]:
        """The bounds, as unit normals and limits on z."""
        room = np.concatenate([self._upper - self.centre, self.centre - self._lower])
        return self._normals, room / (self.radius * self._extents)

    def reshape(self, model: Quadratic, roughness: float) -> Array:
        """Stretch a little along the model's flat directions, at constant volume.

        Returns the map from the new offsets to the old. The slope is a floor under the curvature:
        far from a minimum the contours are planes, and say nothing of a good shape. On a kink
        the shape is all that helps, so `roughness`, from 0 to 1, lowers that floor and hastens it.
        """
        dim = len(self.centre)
        curvatures, directions, _ = dsyevd(model.hessian)
        floor = (0.7 - 0.56 * roughness) * np.sqrt(model.gradient @ model.gradient) + 1e-300
        logs = np.log(np.abs(curvatures) + floor)
        logs = np.minimum(np.maximum(logs - logs.sum() / dim, -_LOG_LIMIT), _LOG_LIMIT)
        rate = _RATE * (1 + roughness) * min(1, 4 / dim)
        stretch = np.exp(-0.5 * rate * (logs - logs.sum() / dim))
        change = (directions * stretch) @ directions.T
        axes, inverse = self._axes @ change, (directions / stretch) @ directions.T @ self._inverse
        if np.abs(axes).max() * np.abs(inverse).max() > _LONGEST_AXIS**2:
            return np.eye(dim)
        self._set_axes(axes, inverse)
        return change

    def _set_axes(self, axes: Array, inverse: Array) -> None:
        self._axes, self._inverse = axes, inverse
        both = np.concatenate([axes, -axes])
        self._extents = np.sqrt((both * both).sum(axis=1))
        self._normals = both / self._extents[:, None]
        self._longest = float(self._extents.max())
