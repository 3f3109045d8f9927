"""Where a search starts (section 3), and where the default starts again."""

import math
from typing import NamedTuple

import numpy as np

from dfo_shared.kernels.jit import Array
from dfo_shared.method import Space, Steps
from sgdf.gravity import Rule
from sgdf.line_search import Point, evaluate, lowest
from sgdf.weights import Weighting

# Distances are taken among this many points at most, so a restart's cost does not grow with a run.
_SAMPLE = 400
_APART = 0.05


class Survey(NamedTuple):
    """What the rule on the whole cube shows."""

    values: Array
    centre_of_gravity: Array
    given: Point
    """The best of the user's `x0` and `known` points; its value is infinite if there is none."""


def survey(space: Space, rule: Rule, weigh: Weighting) -> Steps[Survey]:
    """Line 2 of Algorithm 1."""
    archive, nodes = space.archive, 0.5 + 0.5 * rule.nodes
    given = Point(nodes[0], math.inf)
    if len(archive):
        given = Point.best_of(archive.points, archive.values)
    values = yield nodes
    if space.x0 is not None:
        given = lowest((yield from evaluate(space.x0)), given)
    return Survey(values, 0.5 + 0.5 * rule.centre_of_gravity(weigh(values)), given)


def empty_place(space: Space) -> Array:
    """Of a few random points, the one farthest from those evaluated."""
    places = space.rng.uniform(0.1, 0.9, (10, space.dim))
    return places[_distances(places, _sample(space)[0]).min(axis=1).argmax()]


def isolated_low(space: Space, visited: Array) -> tuple[Point, float] | None:
    """A node that may lie in a new basin, and its distance from any lower or `visited` point.

    It is low, and far from all that is lower: no descent so far explains its value.
    """
    points, values = _sample(space)
    order = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
    points, values = points[order], values[order]
    to_lower = np.where(np.tri(len(points), k=-1, dtype=bool), _distances(points, points), np.inf)
    room = np.hstack([to_lower, _distances(points, visited)]).min(axis=1, initial=1e3)
    rows = np.flatnonzero(room > _APART)
    if not len(rows):
        return None
    row = rows[np.argmax(room[rows] / np.sqrt(np.arange(len(rows)) + 2))]
    return Point(points[row], float(values[row])), float(room[row])


def has_ripples(space: Space, minimum: Point) -> Steps[bool]:
    """Whether the values fail to rise steadily along a short line from `minimum` into the cube."""
    direction = np.abs(space.rng.standard_normal(space.dim)) * np.where(minimum.x < 0.5, 1, -1)
    lengths = np.linspace(0.02, 0.15, 6)[:, None] / np.linalg.norm(direction)
    values = yield minimum.x + lengths * direction
    return bool((np.diff(values, prepend=minimum.value) < 0).any())


def hop_reach(space: Space, best: Point, minima: list[Point]) -> float:
    """A random share of the way to one of the next best minima: the scale of the ripples."""
    others = [m for m in minima if np.linalg.norm(m.x - best.x) > 1e-3]
    others = sorted(others, key=lambda minimum: minimum.value)[:3]
    way = np.linalg.norm(others[space.rng.integers(len(others))].x - best.x) if others else 0.2
    return float(min(way, 0.4) * 0.2 ** space.rng.random())


def _sample(space: Space) -> tuple[Array, Array]:
    """The latest evaluations, and an even spread of the earlier ones."""
    archive = space.archive
    recent = max(len(archive) - _SAMPLE // 2, 0)
    rows = np.r_[0 : recent : 1 + 2 * recent // _SAMPLE, recent : len(archive)]
    return archive.points[rows], archive.values[rows]


def _distances(a: Array, b: Array) -> Array:
    squares = np.sum(a * a, axis=1)[:, None] + np.sum(b * b, axis=1) - 2 * a @ b.T
    return np.sqrt(np.maximum(squares, 0))
