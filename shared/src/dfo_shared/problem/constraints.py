"""SciPy's forms of constraint, brought to one: g(x) <= 0."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse

from dfo_shared.arrays import Array

_Form: TypeAlias = LinearConstraint | NonlinearConstraint | Mapping[str, Any]
ConstraintsLike: TypeAlias = _Form | Iterable[_Form] | None

_EQUALITY = (
    "{name} is an equality, which no evaluated point can be relied on to meet: "
    "eliminate a variable with it, or allow a band around it"
)


@dataclass(frozen=True)
class Constraint:
    """`lower <= function(x, *args) <= upper`, as one row of g for each finite limit."""

    name: str
    function: Callable[..., Any]
    lower: Array
    upper: Array
    args: tuple[Any, ...] = ()

    def rows(self, returned: object) -> Array:
        """g from what `function` returned; a single NaN if it failed."""
        if returned is None:
            return np.array([np.nan])
        try:
            values = np.asarray(returned, dtype=np.float64).ravel()
            lower = np.broadcast_to(self.lower, values.shape)
            upper = np.broadcast_to(self.upper, values.shape)
        except (TypeError, ValueError):
            raise ValueError(
                f"{self.name} returned {returned!r}, "
                f"which does not fit its {len(self.lower)} limit(s)"
            ) from None
        if not np.isfinite(values).all():
            return np.array([np.nan])
        return np.concatenate(
            [(lower - values)[np.isfinite(lower)], (values - upper)[np.isfinite(upper)]]
        )


def read_constraints(given: ConstraintsLike, size: int) -> tuple[Constraint, ...]:
    """Check the constraints on `size` variables without calling them."""
    if given is None:
        return ()
    if isinstance(given, Mapping) or not isinstance(given, Iterable):
        return (_read(given, "constraints", size),)
    return tuple(_read(form, f"constraints[{index}]", size) for index, form in enumerate(given))


def _read(form: Any, name: str, size: int) -> Constraint:
    if isinstance(form, Mapping):
        return _read_dict(form, name)
    if isinstance(form, LinearConstraint):
        matrix = np.array(form.A.toarray() if issparse(form.A) else form.A, dtype=np.float64)
        if matrix.shape[1] != size:
            raise ValueError(f"{name} has {matrix.shape[1]} columns for {size} variables")
        if not np.isfinite(matrix).all():
            raise ValueError(f"{name} has a coefficient that is not finite")
        function = partial(np.matmul, matrix)
    elif isinstance(form, NonlinearConstraint) and callable(form.fun):
        function = form.fun
    else:
        raise TypeError(
            f"{name} is {form!r}: give a NonlinearConstraint, a LinearConstraint, "
            "or a dict such as {'type': 'ineq', 'fun': g}"
        )
    if np.any(form.keep_feasible):
        raise ValueError(
            f"{name} has keep_feasible=True, but only the bounds hold at every evaluated point: "
            "drop it, and have the function return NaN where it cannot run"
        )
    limits = [np.array(side, dtype=np.float64).ravel() for side in (form.lb, form.ub)]
    if len({len(side) for side in limits} - {1}) > 1:
        raise ValueError(
            f"{name} has {len(limits[0])} lower limits and {len(limits[1])} upper ones"
        )
    lower, upper = np.broadcast_arrays(*limits)
    if not np.all(lower <= upper):
        raise ValueError(f"{name} has a limit that is NaN, or a lower limit above the upper one")
    if np.any(lower == upper):
        raise ValueError(_EQUALITY.format(name=name))
    return Constraint(name, function, lower, upper)


def _read_dict(form: Mapping[str, Any], name: str) -> Constraint:
    if unknown := set(form) - {"type", "fun", "args", "jac"}:
        raise ValueError(f"{name} has the unknown key {unknown.pop()!r}")
    kind = str(form.get("type")).lower()
    if kind == "eq":
        raise ValueError(_EQUALITY.format(name=name))
    if kind != "ineq" or not callable(form.get("fun")):
        raise ValueError(f"{name} needs 'type': 'ineq' and a function under 'fun'")
    args = form.get("args", ())
    args = tuple(args) if isinstance(args, tuple | list) else (args,)
    return Constraint(name, form["fun"], np.zeros(1), np.full(1, np.inf), args)
