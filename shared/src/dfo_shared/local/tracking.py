"""Following which rows of the archive a strand was sent, since others may add rows meanwhile."""

from typing import TypeVar

import numpy as np

from dfo_shared.arrays import Indices
from dfo_shared.method import Steps

T = TypeVar("T")


def tracked(steps: Steps[T]) -> Steps[tuple[T, Indices]]:
    """What `steps` returns, and the distinct rows of all its points."""
    rows, found = [np.empty(0, np.intp)], None
    while True:
        try:
            points = next(steps) if found is None else steps.send(found)
        except StopIteration as end:
            return end.value, np.unique(np.concatenate(rows))
        found = yield points
        rows.append(found.rows)


def rows_of(steps: Steps[object]) -> Steps[Indices]:
    return (yield from tracked(steps))[1]
