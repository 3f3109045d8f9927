"""Reading `bounds`, `x0` and `integrality` into a box."""

import math
import numbers
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from dfo_shared.arrays import Array, Mask
from dfo_shared.problem.box import Box, within
from dfo_shared.problem.errors import ArgumentError, ArgumentTypeError, Name

BoundsLike: TypeAlias = Bounds | Iterable[Sequence[float | str | None]] | None

_BOUNDS, _X0, _INTEGRALITY = Name("bounds"), Name("x0"), Name("integrality")


def read_box(
    bounds: BoundsLike,
    x0: ArrayLike | None,
    method: str,
    local: bool,
    integrality: ArrayLike | None = None,
) -> Box:
    """Check the arguments. A local method's start defaults to the centre of a finite box."""
    start = None if x0 is None else _read_start(x0)
    if bounds is None and not local:
        raise ArgumentError(
            f"{method} searches a box and needs ", _BOUNDS, ": one (lower, upper) a variable"
        )
    lower, upper, log = _read_bounds(bounds, start)
    for index, sides in enumerate(zip(lower.tolist(), upper.tolist(), strict=True)):
        if math.isfinite(sides[1] - sides[0]):
            continue
        given = _BOUNDS, f"[{index}] is {sides}"
        if not local:
            raise ArgumentError(
                *given, f": {method} searches the whole box, so its sides must be finite"
            )
        if start is None:
            raise ArgumentError(*given, ", which has no centre: give ", _X0)
    if start is not None:
        _check_start(start, lower, upper)
    whole = _read_integrality(integrality, len(lower))
    lower, upper = _tightened(lower, upper, whole)
    if start is not None:
        start = np.clip(np.where(whole, start.round(), start), lower, upper) + 0.0
    box = Box(lower, upper, log, start if local else None, whole)
    if start is None and local:
        start = box.to_user(np.full(box.dim, 0.5))
    box.x0 = start
    return box


def clipped_start(bounds: BoundsLike, x0: ArrayLike) -> Array:
    """`x0`, moved into the bounds as SciPy's methods move it."""
    start = _read_start(x0)
    lower, upper, _ = _read_bounds(bounds, start)
    usable = len(start) == len(lower) and np.isfinite(start).all()
    return np.clip(start, lower, upper) if usable else start


def _read_bounds(bounds: BoundsLike, start: Array | None) -> tuple[Array, Array, Mask]:
    rows = [_read_row(row, index) for index, row in enumerate(_rows(bounds, start))]
    if not rows:
        raise ArgumentError(_BOUNDS, " is empty: give one (lower, upper) for each variable")
    lower, upper, log = (np.array(column) for column in zip(*rows, strict=True))
    return lower, upper, log


def _rows(bounds: BoundsLike, start: Array | None) -> list[Any]:
    if bounds is None:
        if start is None:
            raise ArgumentError("give ", _BOUNDS, ", ", _X0, " or both")
        return [(None, None)] * len(start)
    if isinstance(bounds, Bounds):
        rows = list(zip(*np.broadcast_arrays(bounds.lb, bounds.ub), strict=True))
        return rows * len(start) if len(rows) == 1 and start is not None else rows
    if isinstance(bounds, str | Mapping) or not isinstance(bounds, Iterable):
        raise ArgumentTypeError(
            _BOUNDS, f" is {bounds!r}: give a list of (lower, upper), or scipy.optimize.Bounds"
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
        raise ArgumentError(
            _BOUNDS,
            f"[{index}] is {row!r}: each variable takes (lower, upper) or "
            f"(lower, upper, 'log'), as in bounds=[(0, 1)]{hint}",
        )
    given = f"[{index}] is {(low, high, *scale)}"
    if math.isnan(low) or math.isnan(high):
        raise ArgumentError(_BOUNDS, f"{given}: a bound cannot be NaN")
    if low > high:
        raise ArgumentError(_BOUNDS, f"{given}: the lower bound is above the upper one")
    if low == high and math.isinf(low):
        raise ArgumentError(_BOUNDS, f"{given}: a variable cannot be fixed at infinity")
    if scale and low <= 0:
        raise ArgumentError(_BOUNDS, f"{given}: a log scale needs a lower bound above 0")
    return low, high, bool(scale)


def _read_start(x0: ArrayLike) -> Array:
    try:
        start = np.array(x0, dtype=np.float64, ndmin=1) + 0.0
    except (TypeError, ValueError):
        raise ArgumentError(_X0, f" is {x0!r}: it must hold one number for each variable") from None
    if start.ndim != 1 or not len(start):
        raise ArgumentError(
            _X0, f" has shape {start.shape}: it must hold one number for each variable"
        )
    return start


def _check_start(start: Array, lower: Array, upper: Array) -> None:
    if len(start) != len(lower):
        raise ArgumentError(
            _X0, f" has length {len(start)}, but ", _BOUNDS, f" has length {len(lower)}"
        )
    for index in np.flatnonzero(~within(start, lower, upper)):
        given = _X0, f"[{index}] is {start[index]}"
        if not math.isfinite(start[index]):
            raise ArgumentError(*given, ": it must be finite")
        raise ArgumentError(*given, f", outside its bounds ({lower[index]}, {upper[index]})")


def _read_integrality(given: ArrayLike | None, size: int) -> Mask:
    if given is None:
        return np.zeros(size, bool)
    flags = np.array(given, dtype=object, ndmin=1)
    plain = all(isinstance(flag, numbers.Real | np.bool_) and flag in (0, 1) for flag in flags.flat)
    # One flag stands for all, as in SciPy. But [0] or [1] is likelier the index of one variable.
    is_lone = flags.shape == (1,) and (np.ndim(given) == 0 or isinstance(flags[0], bool | np.bool_))
    if not plain or not (is_lone or flags.shape == (size,)):
        raise ArgumentError(
            _INTEGRALITY,
            f" is {reprlib.repr(given)}: it needs True or False for each of the {size} variables",
        )
    return np.broadcast_to(flags.astype(bool), size).copy()


def _tightened(lower: Array, upper: Array, whole: Mask) -> tuple[Array, Array]:
    """The bounds, with those of the integer variables moved in to whole numbers."""
    low, high = np.where(whole, np.ceil(lower), lower), np.where(whole, np.floor(upper), upper)
    for index in np.flatnonzero(low > high):
        raise ArgumentError(
            _BOUNDS,
            f"[{index}] is ({lower[index]}, {upper[index]}), which holds no whole number, but ",
            _INTEGRALITY,
            " makes that variable an integer",
        )
    return np.where(whole, low + 0.0, lower), np.where(whole, high + 0.0, upper)
