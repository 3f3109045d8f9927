"""Reading a journal's header, of any format so far."""

from typing import Any

import numpy as np

from dfo_shared.journal.fields import Fields, numbers, switch, whole
from dfo_shared.problem.bounds import read_box
from dfo_shared.problem.box import Box
from dfo_shared.problem.goal import Goal, Limits
from dfo_shared.problem.ranking import Tolerance

_TYPES: dict[str, Any] = {
    "method": str,
    "options": dict,
    "chosen": list,
    "seed": int | dict,
    "batch_size": int,
    "bounds": list,
    "x0": list | None,
    "integers": list,
    "n_constraints": int,
    "n_equalities": int,
    "constraint_functions": int,
    "limits": list | None,
    "variables": list,
    "objective": str | None,
    "program": list,
    "known": list,
}
# What a header of format 1 means by leaving them out.
_ADDED_IN_FORMAT_2: Fields = {
    "integers": [],
    "residuals": False,
    "loss": False,
    "maximize": False,
    "n_equalities": 0,
    "limits": None,
    "constraint_tol": list(Tolerance()),
    "max_evals": None,
    "target": None,
    "program": [],
}


def read_header(given: Fields) -> tuple[Fields, Box, Goal]:
    """The header with every key of today's format, and the problem that it states."""
    header = given | {key: value for key, value in _ADDED_IN_FORMAT_2.items() if key not in given}
    for key, kind in _TYPES.items():
        if isinstance(header[key], float) or kind is int:
            header[key] = whole(header, key, least=int(key == "batch_size"))
        if not isinstance(header[key], kind):
            raise ValueError(f"{key!r} is {header[key]!r}")
    if not all(isinstance(word, str) for word in header["variables"] + header["chosen"]):
        raise ValueError("'variables' and 'chosen' must hold names")
    size = len(header["bounds"])
    if len(header["variables"]) not in (0, size):
        raise ValueError("'variables' does not name each variable")
    integers = np.isin(np.arange(size), numbers("integers", header["integers"]))
    box = read_box(header["bounds"], header["x0"], header["method"], True, integers)
    goal = Goal(
        maximize=switch(header, "maximize"),
        tolerance=Tolerance(*numbers("constraint_tol", header["constraint_tol"], 2).tolist()),
        constrained=any(
            header[key] for key in ("n_constraints", "n_equalities", "constraint_functions")
        ),
        is_fit=switch(header, "residuals"),
        n_constraints=header["n_constraints"],
        n_equalities=header["n_equalities"],
        limits=tuple(map(_read_limits, header["limits"] or ())),
    )
    return header, box, goal


def _read_limits(fields: Fields) -> Limits:
    sides = (np.array([float(limit) for limit in fields[side]]) for side in ("lower", "upper"))
    lower, upper = np.broadcast_arrays(*sides)
    return Limits(str(fields["name"]), lower, upper)
