"""Where a search starts (section 3), and where the default starts again."""

import math
from typing import NamedTuple

import numpy as np

from dfo_shared.archive import Point
from dfo_shared.arrays import Array
from dfo_shared.local.polish import Minimum
from dfo_shared.method import Space, Steps, evaluate
from sgdf.gravity import Cubature
from sgdf.line_search import lowest
from sgdf.weights import Weighting


class Survey(NamedTuple):
    """What the rule on the whole cube shows."""

    values: Array
    centre_of_gravity: Array
    given: Point
    """The best of the user's `x0` and `known` points; its value is infinite if there is none."""


def survey(space: Space, rule: Cubature, weigh: Weighting) -> Steps[Survey]:
    """Line 2 of Algorithm 1."""
    archive, nodes = space.archive, 0.5 + 0.5 * rule.nodes
    given = Point(nodes[0], math.inf)
    if len(archive):
        given = archive.best()
    values = (yield nodes).values
    if space.x0 is not None:
        given = lowest((yield from evaluate(space.x0)), given)
    return Survey(values, 0.5 + 0.5 * rule.centre_of_gravity(weigh(values)), given)


def hop_reach(space: Space, best: Point, minima: list[Minimum]) -> float:
    """A random share of the way to one of the next best minima: the scale of the ripples."""
    others = [m for m in minima if np.linalg.norm(m.x - best.x) > 1e-3]
    others = sorted(others, key=lambda minimum: minimum.value)[:3]
    way = np.linalg.norm(others[space.rng.integers(len(others))].x - best.x) if others else 0.2
    return float(min(way, 0.4) * 0.2 ** space.rng.random())
