"""The user's bounds and start, and the map between their coordinates and the unit cube."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import Bounds

from dfo_shared.arrays import Array

BoundsLike: TypeAlias = Bounds | Iterable[Sequence[float | str | None]] | None

# Bounds this many times wider than the start stand for "none": on them, the unit cube would round
# away every step of the start's own size.
_AS_GOOD_AS_INFINITE = 1e12


class Box:
    """Bounds, some log-scaled and some fixed. Only the free variables have unit coordinates.

    A variable with an infinite side is measured from `x0`, in units of `|x0|` (1 where that is 0).
    """

    def __init__(
        self, lower: Array, upper: Array, log: NDArray[np.bool_], x0: Array | None = None
    ) -> None:
        self.lower, self.upper, self.log, self.x0 = lower, upper, log, x0
        self.free = np.flatnonzero(lower < upper)
        self._logged = np.flatnonzero(log[self.free])
        low, high = self._warped(lower), self._warped(upper)
        self._origin, self.scale = low.copy(), high - low
        # Two neighbouring numbers can have one logarithm.
        self.scale[self.scale == 0] = np.finfo(float).eps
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

    def holds(self, points: Array) -> NDArray[np.bool_]:
        """Whether each coordinate is finite and, but for rounding, within its bounds."""
        nearest = np.clip(points, self.lower, self.upper)
        with np.errstate(invalid="ignore"):
            return np.isfinite(points) & (np.abs(points - nearest) <= 1e-12 * np.abs(nearest))

    def to_unit(self, points: Array) -> Array:
        return (self._warped(points) - self._origin) / self.scale

    def to_user(self, unit: Array) -> Array:
        """Never outside the bounds, and exactly on them at the faces of the cube."""
        lower, upper = self.lower[self.free], self.upper[self.free]
        free = self._origin + unit * self.scale
        if len(self._logged):
            free[..., self._logged] = np.exp(free[..., self._logged])
        free = np.where((unit <= self.unit_lower) | (free < lower), lower, free)
        free = np.where((unit >= self.unit_upper) | (free > upper), upper, free)
        points = np.empty((*unit.shape[:-1], len(self.lower)))
        points[...] = self.lower
        points[..., self.free] = free
        return points + 0.0  # -0.0 and 0.0 are one point.

    def to_user_gradient(self, points: Array, unit_gradient: Array) -> Array:
        """The chain rule at the user's `points`. A fixed variable has slope 0."""
        slopes = unit_gradient / self.scale
        slopes[..., self._logged] /= points[..., self.free[self._logged]]
        gradient = np.zeros_like(points)
        gradient[..., self.free] = slopes
        return gradient

    def _warped(self, points: Array) -> Array:
        free = points[..., self.free]
        free[..., self._logged] = np.log(free[..., self._logged])
        return free


def read_box(bounds: BoundsLike, x0: ArrayLike | None, method: str, local: bool) -> Box:
    """Check `bounds` and `x0`. A local method's start defaults to the centre of a finite box."""
    start = None if x0 is None else _read_start(x0)
    if bounds is None and not local:
        raise ValueError(f"{method} searches a box and needs bounds: one (lower, upper) a variable")
    rows = [_read_row(row, index) for index, row in enumerate(_rows(bounds, start))]
    if not rows:
        raise ValueError("bounds is empty: give one (lower, upper) for each variable")
    for index, (low, high, _) in enumerate(rows):
        if math.isfinite(high - low):
            continue
        if not local:
            raise ValueError(
                f"bounds[{index}] is {(low, high)}: {method} searches the whole box, "
                "so its sides must be finite"
            )
        if start is None:
            raise ValueError(f"bounds[{index}] is {(low, high)}, which has no centre: give x0")
    lower, upper, log = (np.array(column) for column in zip(*rows, strict=True))
    if start is not None:
        _check_start(start, lower, upper)
    box = Box(lower, upper, log, start if local else None)
    if start is None and local:
        start = box.to_user(np.full(box.dim, 0.5))
    box.x0 = start
    return box


def _rows(bounds: BoundsLike, start: Array | None) -> list[Any]:
    if bounds is None:
        if start is None:
            raise ValueError("give bounds, x0 or both")
        return [(None, None)] * len(start)
    if isinstance(bounds, Bounds):
        rows = list(zip(*np.broadcast_arrays(bounds.lb, bounds.ub), strict=True))
        return rows * len(start) if len(rows) == 1 and start is not None else rows
    if isinstance(bounds, str | Mapping) or not isinstance(bounds, Iterable):
        raise TypeError(
            f"bounds is {bounds!r}: give a list of (lower, upper), or scipy.optimize.Bounds"
        )
    return list(bounds)


def _read_row(row: Any, index: int) -> tuple[float, float, bool]:
    try:
        low, high, *scale = row
        low = -math.inf if low is None else float(np.asarray(low).item())
        high = math.inf if high is None else float(np.asarray(high).item())
        readable = not isinstance(row, str) and scale in ([], ["log"])
    except (TypeError, ValueError):
        readable = False
    if not readable:
        hint = "; a start goes in x0=..." if np.isscalar(row) else ""
        raise ValueError(
            f"bounds[{index}] is {row!r}: each variable takes (lower, upper) or "
            f"(lower, upper, 'log'), as in bounds=[(0, 1)]{hint}"
        )
    given = f"bounds[{index}] is {(low, high, *scale)}"
    if math.isnan(low) or math.isnan(high):
        raise ValueError(f"{given}: a bound cannot be NaN")
    if low > high:
        raise ValueError(f"{given}: the lower bound is above the upper one")
    if low == high and math.isinf(low):
        raise ValueError(f"{given}: a variable cannot be fixed at infinity")
    if scale and low <= 0:
        raise ValueError(f"{given}: a log scale needs a lower bound above 0")
    return low, high, bool(scale)


def _read_start(x0: ArrayLike) -> Array:
    try:
        start = np.array(x0, dtype=np.float64, ndmin=1) + 0.0
    except (TypeError, ValueError):
        raise ValueError(f"x0 is {x0!r}: it must hold one number for each variable") from None
    if start.ndim != 1 or not len(start):
        raise ValueError(f"x0 has shape {start.shape}: it must hold one number for each variable")
    return start


def _check_start(start: Array, lower: Array, upper: Array) -> None:
    if len(start) != len(lower):
        raise ValueError(f"x0 has length {len(start)}, but bounds has length {len(lower)}")
    for index, (value, low, high) in enumerate(zip(start, lower, upper, strict=True)):
        if not math.isfinite(value):
            raise ValueError(f"x0[{index}] is {value}: it must be finite")
        if not low <= value <= high:
            raise ValueError(f"x0[{index}] is {value}, outside its bounds ({low}, {high})")
