"""Two line searches: the paper's greedy one, and one by parabolas for a step of known length."""

from collections.abc import Iterable, Iterator
from itertools import count, islice, takewhile

import numpy as np

from dfo_shared.archive import Point
from dfo_shared.arrays import Array
from dfo_shared.method import Steps

LEAST_TOL = 1e-15
"""A shorter step is lost in rounding."""


def lowest(*points: Point) -> Point:
    """The first of the points with the least value."""
    return min(points, key=lambda point: point.value)


def greedy_search(x: Point, towards: Array, step: float, tol: float, width: int) -> Steps[Point]:
    """Subroutine 3: walk on from `towards` while it helps, then retreat by halves.

    Its precondition is that `towards` is better than x; otherwise x is the answer. `width` points
    are evaluated ahead of need, which leaves the answer as it is.
    """
    if not (length := np.linalg.norm(towards - x.x)):
        return x
    direction = (towards - x.x) / length
    y = yield from _advance(x, towards, step * direction, width)
    if y is x:
        return x
    lengths = takewhile(lambda length: 2 * length >= tol, (step / 2**k for k in count(1)))
    for batch in _batches(filter(_is_feasible, (y.x + s * direction for s in lengths)), width):
        values = (yield batch).values
        if (better := np.flatnonzero(values < y.value)).size:
            return Point(batch[better[0]], float(values[better[0]]))
    return y


def _advance(x: Point, start: Array, step: Array, width: int) -> Steps[Point]:
    """The last of start + k step before the value rises or the box ends; x if start is no lower."""
    y = x
    for batch in _batches(takewhile(_is_feasible, (start + k * step for k in count())), width):
        values = (yield batch).values
        for point, value in zip(batch, values, strict=True):
            if not (value < y.value if y is x else value <= y.value):
                return y
            y = Point(point, float(value))
    return y


def _is_feasible(x: Array) -> bool:
    return bool(x.min() >= 0 and x.max() <= 1)


def _batches(points: Iterable[Array], width: int) -> Iterator[Array]:
    points = iter(points)
    while batch := list(islice(points, width)):
        yield np.array(batch)
