"""The user's variables, and the map between their coordinates and the unit cube."""

from typing import Any, NamedTuple

import numpy as np

from dfo_shared.arrays import Array, Indices, Mask

# Bounds this many times wider than the start stand for "none": on them, the unit cube would leave
# too few digits for steps of the start's own size.
_AS_GOOD_AS_INFINITE = 1e6
# In unit coordinates, a bound past this could not even be squared.
_OUT_OF_REACH = 1e150
# A coordinate this share of a bound outside it is on the bound, computed another way.
_ROUNDING = 1e-12
_EPSILON = float(np.finfo(float).eps)


class Dependents(NamedTuple):
    """Variables that equalities fix in terms of the others: `x[columns] = matrix @ x + offsets`."""

    columns: Indices
    matrix: Array
    """Shape (k, d), with zeros in `columns` and in those of the fixed variables."""
    offsets: Array


class Box:
    """Variables with bounds: some log-scaled, some whole, some fixed, some dependent on others.

    Only the free ones have unit coordinates. One with an infinite side is measured from `x0`, in
    units of `|x0|` (1 where that is 0).
    """

    def __init__(
        self,
        lower: Array,
        upper: Array,
        log: Mask,
        x0: Array | None = None,
        whole: Mask | None = None,
        dependents: Dependents | None = None,
    ) -> None:
        self.lower, self.upper, self.log, self.x0 = lower, upper, log, x0
        self.dependents = dependents
        self.whole = np.zeros(len(lower), bool) if whole is None else whole
        """Which of the user's variables are integers."""
        self._whole_columns = np.flatnonzero(self.whole)
        self.free = np.flatnonzero(lower < upper)
        if dependents is not None:
            self.free = np.setdiff1d(self.free, dependents.columns)
        self._logged = np.flatnonzero(log[self.free])
        low, high = self._warped(lower), self._warped(upper)
        with np.errstate(over="ignore"):
            self._origin, self.scale = low.copy(), high - low
        # Two neighbouring numbers can have one logarithm.
        self.scale[self.scale == 0] = _EPSILON
        self.unit_lower, self.unit_upper = np.zeros(self.dim), np.ones(self.dim)
        if x0 is not None:
            start = self._warped(x0)
            size = np.where((start == 0) | log[self.free], 1.0, np.abs(start))
            loose = np.isinf(self.scale)
            loose |= self.scale / _AS_GOOD_AS_INFINITE > np.maximum(size, 1.0)
            self._origin[loose], self.scale[loose] = start[loose], size[loose]
            with np.errstate(over="ignore"):
                self.unit_lower[loose] = ((low - start) / size)[loose]
                self.unit_upper[loose] = ((high - start) / size)[loose]
            self.unit_lower[self.unit_lower < -_OUT_OF_REACH] = -np.inf
            self.unit_upper[self.unit_upper > _OUT_OF_REACH] = np.inf

    @property
    def dim(self) -> int:
        """The number of free variables."""
        return len(self.free)

    @property
    def bounds(self) -> tuple[tuple[Any, ...], ...]:
        """In the form that `minimize` takes."""
        rows = zip(self.lower.tolist(), self.upper.tolist(), self.log, strict=True)
        return tuple((low, high, "log") if log else (low, high) for low, high, log in rows)

    @property
    def resolution(self) -> Array:
        """A few of the user's last digits, in unit coordinates."""
        return 4 * np.spacing(np.abs(self._origin)) / self.scale

    @property
    def zero(self) -> Array:
        """Where each free variable is 0, in unit coordinates; NaN on a log scale."""
        return np.where(self.log[self.free], np.nan, -self._origin / self.scale) + 0.0

    def holds(self, points: Array) -> Mask:
        """Whether each coordinate is finite and, but for rounding, within its bounds."""
        return within(points, self.lower, self.upper)

    def agrees(self, x: Array) -> bool:
        """Whether the dependent variables of one point follow from the others, but for rounding."""
        if self.dependents is None:
            return True
        columns, matrix, offsets = self.dependents
        terms = np.abs(matrix) @ np.abs(x) + np.abs(offsets)
        return bool((np.abs(matrix @ x + offsets - x[columns]) <= _ROUNDING / 2 * terms).all())

    def onto(self, points: Array) -> Array:
        """The nearest points that are within the bounds, and whole where they must be."""
        points = np.clip(points, self.lower, self.upper)
        if len(self._whole_columns):
            points[..., self._whole_columns] = points[..., self._whole_columns].round()
        return points + 0.0  # -0.0 and 0.0 are one point.

    def to_unit(self, points: Array) -> Array:
        return (self._warped(points) - self._origin) / self.scale

    def to_user(self, unit: Array) -> Array:
        """Whole where they must be, never outside the bounds, and on them at the cube's faces."""
        return self.onto(self.unclipped(unit))

    def unclipped(self, unit: Array, rounded: bool = True) -> Array:
        """As `to_user`, but a dependent variable may be outside its bounds."""
        lower, upper = self.lower[self.free], self.upper[self.free]
        free = self._origin + unit * self.scale
        if len(self._logged):
            free[..., self._logged] = np.exp(free[..., self._logged])
        free = np.where((unit <= self.unit_lower) | (free < lower), lower, free)
        free = np.where((unit >= self.unit_upper) | (free > upper), upper, free)
        points = np.empty((*unit.shape[:-1], len(self.lower)))
        points[...] = np.where(self.lower == self.upper, self.lower, 0.0)
        points[..., self.free] = free
        if rounded and len(self._whole_columns):
            points[..., self._whole_columns] = points[..., self._whole_columns].round()
        if self.dependents is not None:
            columns, matrix, offsets = self.dependents
            # Not by BLAS, whose rounding would depend on how many points there are.
            points[..., columns] = (points[..., None, :] * matrix).sum(axis=-1) + offsets
        return points

    def margins(self, x: Array) -> Array:
        """The dependent variables' finite bounds at one point, as inequalities g <= 0."""
        if self.dependents is None:
            return np.empty(0)
        columns = self.dependents.columns
        margins = np.concatenate([(self.lower - x)[columns], (x - self.upper)[columns]])
        limits = np.concatenate([self.lower[columns], self.upper[columns]])
        return margins[np.abs(limits) < _OUT_OF_REACH]

    def tangent(self, x: Array) -> Array:
        """The derivatives of the user's variables by the unit ones at one point, shape (d, dim)."""
        slopes = np.zeros((len(x), self.dim))
        slopes[self.free, range(self.dim)] = self.scale * np.where(self.log, x, 1.0)[self.free]
        if self.dependents is not None:
            slopes[self.dependents.columns] = self.dependents.matrix @ slopes
        return slopes

    def _warped(self, points: Array) -> Array:
        free = points[..., self.free]
        free[..., self._logged] = np.log(free[..., self._logged])
        return free


def within(points: Array, lower: Array, upper: Array) -> Mask:
    """Whether each coordinate is finite and, but for rounding, within its bounds."""
    nearest = np.clip(points, lower, upper)
    with np.errstate(invalid="ignore", over="ignore", under="ignore"):
        slack = _ROUNDING * np.abs(nearest) + 4 * _EPSILON * np.minimum(upper - lower, 1.0)
        return np.isfinite(points) & (np.abs(points - nearest) <= slack)
