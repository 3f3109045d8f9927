"""Smolyak grids for interpolation on their own (section 2.1)."""

from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from dfo_shared.arrays import Array, Indices
from smolyak_sgo.box import SubBox
from smolyak_sgo.hierarchy import Hierarchy, check_size, grid_size
from smolyak_sgo.surrogate import ChebyshevSurrogate

_MAX_COORDINATES = 2**28  # 2 GiB


class SmolyakGrid:
    """A sparse grid of nested Chebyshev extrema on a box.

    Parameters
    ----------
    bounds : sequence of (lower, upper) pairs, or scipy.optimize.Bounds
        A finite interval for each variable.
    level : int
        The level μ, from 0 (the centre alone) to 10. The grid interpolates
        every polynomial of total degree `level` exactly, and many of higher degree.

    Examples
    --------
    >>> grid = SmolyakGrid([(0, 1), (0, 2)], level=2)
    >>> surrogate = grid.fit([x * y for x, y in grid.points])
    >>> round(float(surrogate([0.3, 0.5])), 12)
    0.15
    """

    def __init__(self, bounds: ArrayLike | Bounds, level: int) -> None:
        self._lower, self._upper = _intervals(bounds)
        if not isinstance(level, Integral) or isinstance(level, bool) or level < 0:
            raise ValueError(f"level is {level!r}; give a whole number, 0 or more")
        dim, level = len(self._lower), int(level)
        check_size(dim, level, "level")
        if (size := grid_size(dim, level)) * dim > _MAX_COORDINATES:
            raise ValueError(
                f"a level-{level} grid in {dim} variables has {size:,} points, "
                f"past the limit of {_MAX_COORDINATES // dim:,}; lower `level`"
            )
        self._hierarchy: Hierarchy = Hierarchy(dim, level)
        self._box: SubBox = SubBox(
            self._lower / 2 + self._upper / 2, self._upper / 2 - self._lower / 2
        )

    def __len__(self) -> int:
        return len(self._hierarchy)

    def __repr__(self) -> str:
        level, dim = self._hierarchy.level, self._box.dim
        return f"<SmolyakGrid: level {level}, {dim} variables, {len(self):,} points>"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (np.column_stack([self._lower, self._upper]), self._hierarchy.level)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Read what release 0.1.0 pickled."""
        bounds = np.column_stack([state["_lower"], state["_upper"]])
        SmolyakGrid.__init__(self, bounds, state["_hierarchy"].level)

    @cached_property
    def points(self) -> Array:
        """The points, shape ``(n, d)``, beginning with those of every lower level in order."""
        points = self._hierarchy.points(np.arange(len(self)))
        points *= self._box.radius
        points += self._box.centre
        np.clip(points, self._lower, self._upper, out=points)
        points.flags.writeable = False
        return points

    @property
    def levels(self) -> Indices:
        """The lowest level whose grid holds each point, shape ``(n,)``."""
        return self._hierarchy.levels.copy()

    def fit(self, values: ArrayLike) -> ChebyshevSurrogate:
        """Interpolate values given at the points.

        Parameters
        ----------
        values : array_like of shape (n,) or (n, outputs)
            A value or a vector for each row of `points`. NaN leaves a point out: any
            subset of the grid is interpolated exactly.

        Returns
        -------
        ChebyshevSurrogate
            The interpolating polynomial.
        """
        data = np.asarray(values, dtype=np.float64)
        if data.shape[:1] != (len(self),) or data.ndim > 2 or not data.size:
            raise ValueError(f"values has shape {data.shape}, but the grid has {len(self)} points")
        if np.isinf(data).any():
            row = np.argwhere(np.isinf(data))[0, 0]
            raise ValueError(f"values[{row}] is {data[row]}; give NaN to leave a point out")
        if np.isnan(data).reshape(len(data), -1).any(axis=1).all():
            raise ValueError("every value is NaN: there is nothing to interpolate")
        surpluses, _ = self._hierarchy.interpolate(data)
        coefficients = self._hierarchy.chebyshev(surpluses)
        return ChebyshevSurrogate(self._box, self._hierarchy.terms, coefficients)


def _intervals(bounds: ArrayLike | Bounds) -> tuple[Array, Array]:
    if isinstance(bounds, Bounds):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    try:
        pairs = np.array(bounds, dtype=np.float64)
    except (TypeError, ValueError):
        pairs = np.empty(0)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
        raise ValueError(f"bounds is {bounds!r}; give a (lower, upper) pair for each variable")
    for index, (lower, upper) in enumerate(pairs.tolist()):
        if not -np.inf < lower < upper < np.inf:
            raise ValueError(
                f"bounds[{index}] is ({lower}, {upper}): a grid needs finite bounds, lower < upper"
            )
    return pairs[:, 0], pairs[:, 1]
