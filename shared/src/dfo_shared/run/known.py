"""Evaluations made before a run, in the forms that `known` takes."""

import math
import reprlib
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from dfo_shared.arrays import Array
from dfo_shared.problem.box import Box
from dfo_shared.problem.evaluation import Outcome, Reader
from dfo_shared.problem.result import History, Record, Result

KnownLike: TypeAlias = History | Result | Sequence[Any] | None


def read_known(given: KnownLike, box: Box, read: Reader) -> tuple[Record, ...]:
    """Check `known` against the problem."""
    if given is None:
        return ()
    if isinstance(given, Result):
        given = given.history
    if isinstance(given, History):
        rows = [given.constraints] if given.constraints.shape[1] else []
        return _read_columns(box, read, given.points, given.values, *rows)
    if isinstance(given, tuple | list):
        if all(isinstance(part, History | Result) for part in given):
            return tuple(record for part in given for record in read_known(part, box, read))
        if len(given) in (2, 3):
            return _read_columns(box, read, *given)
    raise TypeError(
        f"known is {reprlib.repr(given)}: give (points, values), (points, values, constraints), "
        "a result or its history; dfo_shared.load(path) gives a journal's result"
    )


def _read_columns(
    box: Box, read: Reader, points: Any, values: Any, constraints: Any = None
) -> tuple[Record, ...]:
    values = list(values) if np.iterable(values) else [values]
    points = _read_points(points, len(values), box)
    rows = None if constraints is None else _read_rows(constraints, len(values), read)
    records = []
    for index, (x, value) in enumerate(zip(points, values, strict=True)):
        try:
            outcome = read(x, value) if rows is None else _with_row(Reader()(x, value), rows[index])
        except (TypeError, ValueError) as error:
            hint = "; or give (points, values, constraints)" if read.n_constraints else ""
            raise ValueError(f"known value {index} is unusable: {error}{hint}") from error
        records.append(Record(x, outcome))
    return tuple(records)


def _with_row(outcome: Outcome, row: Array) -> Outcome:
    if outcome.error is not None:
        return outcome
    if not np.isfinite(row).all():
        return Outcome.failure("a constraint was not finite")
    return Outcome(outcome.value, row)


def _read_points(given: Any, count: int, box: Box) -> Array:
    size = len(box.lower)
    points = _as_table(given, "points", count)
    if points.shape != (count, size) and (count or points.size):
        raise ValueError(
            f"known has {count} values and points of shape {np.shape(given)}: "
            f"it needs one row of {size} numbers for each value"
        )
    points = points.reshape(count, size)
    inside = box.holds(points)
    if not inside.all():
        row, column = np.argwhere(~inside)[0]
        raise ValueError(
            f"known point {row} has x[{column}] = {points[row, column]}, outside its bounds "
            f"({box.lower[column]}, {box.upper[column]}): leave such points out, or widen the box"
        )
    return np.clip(points, box.lower, box.upper) + 0.0


def _read_rows(given: Any, count: int, read: Reader) -> Array:
    if not read.constrained:
        raise ValueError(
            "known has constraint values, but this run has no constraints: "
            "to leave them out, give (points, values)"
        )
    rows = _as_table(given, "constraints", count)
    most = math.inf if read.constraints else read.n_constraints
    if rows.ndim != 2 or len(rows) != count or not read.n_constraints <= rows.shape[1] <= most:
        raise ValueError(
            f"known has {count} values and constraints of shape {np.shape(given)}: "
            "it needs one row for each value, and one column for each constraint of this run"
        )
    return rows


def _as_table(given: Any, what: str, count: int) -> Array:
    """One row, or one column, may come as a flat list."""
    try:
        table = np.array(given, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError):
        raise ValueError(f"the known {what} are {reprlib.repr(given)}: not a table") from None
    if table.ndim == 1:
        return table[None] if count == 1 else table[:, None]
    return table
