"""Two line searches: the paper's greedy one, and one by parabolas for a step of known length."""

import math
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


# Multiples of a step, the likeliest first, for workers that would otherwise stand idle.
_MULTIPLES = 2.0 ** (np.array([0, -3, 3, -7, 1, -1, 6, -13, 2, -2, 4, -5, -10, 5, -4, 9, -18]) / 3)
_PATIENCE = 4


def parabolic_search(x: Point, step: Array, slope: float, width: int) -> Steps[Point]:
    """Minimise roughly along x + t step, bent at the bounds; `slope` is the derivative at t = 0."""
    seen = {0.0: x}
    trials = _MULTIPLES[:width]
    for _ in range(3 * _PATIENCE):
        points = np.clip(x.x + trials[:, None] * step, 0, 1)
        values = (yield points).values
        for t, point, value in zip(trials.tolist(), points, values.tolist(), strict=True):
            seen[t] = Point(point, math.inf if math.isnan(value) else value)
        ts = sorted(seen)
        fs = [seen[t].value for t in ts]
        best = fs.index(min(fs))
        t = _next_length(ts, fs, best, slope)
        settled = min(abs(t - other) for other in ts) < 0.05 * ts[best]
        is_falling = best == len(ts) - 1
        if settled or math.isnan(t) or (len(ts) > _PATIENCE + 1 and not is_falling):
            break
        trials = np.array([t])
    return seen[ts[best]]


def _next_length(ts: list[float], fs: list[float], best: int, slope: float) -> float:
    """The vertex of the parabola through the best point and its neighbours, within safe limits."""
    if best == 0 or len(ts) == 2:  # The slope at zero stands in for a third point.
        bend = (fs[1] - fs[0] - slope * ts[1]) / ts[1] ** 2
        t = -slope / (2 * bend) if bend > 0 else math.inf
        return min(max(t, 0.1 * ts[1]), (0.5 if best == 0 else 4) * ts[1])
    k = min(best, len(ts) - 2)
    left = (fs[k] - fs[k - 1]) / (ts[k] - ts[k - 1])
    right = (fs[k + 1] - fs[k]) / (ts[k + 1] - ts[k])
    bend = (right - left) / (ts[k + 1] - ts[k - 1])
    if not math.isfinite(bend):  # A neighbour failed.
        return (ts[k] + ts[k + 1]) / 2
    t = (ts[k] + ts[k - 1]) / 2 - left / (2 * bend) if bend > 0 else math.inf
    return min(max(t, ts[k - 1]), 4 * ts[best])
