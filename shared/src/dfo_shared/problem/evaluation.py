"""Calling the user's functions, and reading what they return."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:  # A worker process imports this module, and should not wait for SciPy and Numba.
    from dfo_shared.arrays import Array
    from dfo_shared.problem.constraints import Constraint


class Outcome(NamedTuple):
    """One evaluation. A failure has the value NaN, no constraints, and an `error` that says why."""

    value: float
    constraints: Array | None = None
    error: str | None = None

    @classmethod
    def failure(cls, cause: str | BaseException) -> Outcome:
        reason = cause if isinstance(cause, str) else f"{type(cause).__name__}: {cause}"
        return cls(math.nan, None, reason)

    @property
    def violation(self) -> float:
        """The largest constraint value above 0."""
        return 0.0 if self.constraints is None else float(self.constraints.max(initial=0.0))


@dataclass(frozen=True)
class Reader:
    """Turns what `fun` returned at a point into an `Outcome`, calling any separate constraints."""

    n_constraints: int = 0
    constraints: tuple[Constraint, ...] = ()
    catch: tuple[type[BaseException], ...] = ()

    @property
    def constrained(self) -> bool:
        return bool(self.n_constraints or self.constraints)

    def __call__(self, x: Array, returned: Any) -> Outcome:
        returned, own = self._split(returned)
        value = _read_number(returned)
        if not math.isfinite(value):
            return Outcome.failure(f"the value was {None if returned is None else value}")
        if not self.constrained:
            return Outcome(value)
        rows = [self._read_own(own)] if self.n_constraints else []
        for constraint in self.constraints:
            try:
                limited = constraint.function(x.copy(), *constraint.args)
            except self.catch as error:
                return Outcome.failure(error)
            rows.append(constraint.rows(limited))
        g = np.concatenate(rows)
        if not np.isfinite(g).all():
            return Outcome.failure(f"the value was {value}, but a constraint was not finite")
        return Outcome(value, g)

    def _split(self, returned: Any) -> tuple[Any, Any]:
        if not self.n_constraints or returned is None:
            return returned, None
        if isinstance(returned, tuple | list) and len(returned) == 2:
            return returned[0], returned[1]
        if isinstance(returned, float | np.floating) and not math.isfinite(returned):
            return returned, None
        raise TypeError(
            f"with n_constraints={self.n_constraints} the function must return (value, g), "
            f"not {reprlib.repr(returned)}"
        )

    def _read_own(self, own: Any) -> Array:
        try:
            g = np.array(own, dtype=np.float64).ravel()
        except (TypeError, ValueError):
            raise TypeError(f"g is {reprlib.repr(own)}: it must hold numbers") from None
        if len(g) != self.n_constraints and np.isfinite(g).all():
            raise ValueError(f"g has {len(g)} values, but n_constraints is {self.n_constraints}")
        return g


@dataclass(frozen=True)
class Objective:
    """The user's function with its arguments: all that a worker needs to evaluate a point."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    read: Reader
    vectorized: bool = False

    def __call__(self, points: Array) -> list[Outcome]:
        return self._all_at_once(points) if self.vectorized else [self._one(x) for x in points]

    def _one(self, x: Array) -> Outcome:
        try:
            returned = self.fun(x.copy(), *self.args)
        except self.read.catch as error:
            return Outcome.failure(error)
        return self.read(x, returned)

    def _all_at_once(self, points: Array) -> list[Outcome]:
        try:
            returned = self.fun(points.copy(), *self.args)
        except self.read.catch as error:
            return [Outcome.failure(error)] * len(points)
        if returned is None:
            return [self.read(x, None) for x in points]
        if not self.read.n_constraints:
            each = _one_for_each(points, returned, "values")
        elif isinstance(returned, tuple | list) and len(returned) == 2:
            values = _one_for_each(points, returned[0], "values")
            each = list(zip(values, _one_for_each(points, returned[1], "rows of g"), strict=True))
        else:
            raise TypeError("with n_constraints the function must return (values, g)")
        return [self.read(x, item) for x, item in zip(points, each, strict=True)]


def _one_for_each(points: Array, returned: Any, what: str) -> list[Any]:
    items = list(returned) if np.iterable(returned) else [returned]
    if len(items) != len(points):
        raise ValueError(
            f"a vectorized function gets one point a row, here shape {points.shape}, "
            f"and must return {len(points)} {what}, not {len(items)}"
        )
    return items


def _read_number(returned: Any) -> float:
    if isinstance(returned, float):
        return float(returned)
    if returned is None or np.ma.is_masked(returned):
        return math.nan
    try:
        item = np.asarray(returned).item()
        if not isinstance(item, str | bytes):
            return math.nan if item is None else float(item)
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):
        pass
    hint = "; for (value, g), set n_constraints" if isinstance(returned, tuple) else ""
    raise TypeError(f"the value must be one real number, not {reprlib.repr(returned)}{hint}")
