"""One iteration of Algorithm 2, or of Algorithm 1: which step to take, and at which point."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from dfo_shared.arrays import Array
from dfo_shared.kernels.polyharmonic import Cubic
from dogs_z.dataset import Dataset
from dogs_z.grid import Grid, corners
from dogs_z.search_functions import SearchFunction

_MAX_LISTED_DIM = 8


class Kind(Enum):
    INACTIVATED = auto()
    EVALUATING = auto()
    IDENTIFYING = auto()
    REFINEMENT = auto()


class Step(NamedTuple):
    kind: Kind
    point: Array


def step_on_grid(
    x: Array, function: SearchFunction, p: Cubic, data: Dataset, grid: Grid, defer_support: bool
) -> Step:
    """Steps 4 to 8 of Algorithm 2, for the minimiser x of the continuous search function."""
    y = grid.quantise(x)
    # By Lemma 1 the second test follows from the first, unless the user gave points off the grid.
    if not data.is_activated(x) and not data.holds(y) and len(data.support) < data.support_limit:
        return Step(Kind.INACTIVATED, y)
    is_new = not data.is_among(y, data.chosen)
    w, score = _best_support(x, function, p, data)
    # Lemma 5 needs the comparison of step 6 only before a refinement, so it can wait until then.
    can_wait = defer_support and is_new and not function.is_met(p(w[None] * data.widths)[0])
    # x may be an evaluated point, such as a corner, where Eq. (31) is still finite.
    score_of_x = function.discrete(p(x[None] * data.widths), data.distances(x[None], data.chosen))
    if not can_wait and np.inf > score <= score_of_x[0]:
        return Step(Kind.EVALUATING, w)
    return Step(Kind.IDENTIFYING if is_new else Kind.REFINEMENT, y)


def step_off_grid(x: Array, data: Dataset, grid: Grid) -> Step:
    """Step 4 of Algorithm 1, with the test of Section 6.1 for the end of a run."""
    near = data.distances(x[None], data.sites)[0] <= grid.final_error
    return Step(Kind.REFINEMENT if near else Kind.IDENTIFYING, x)


def trust_restricted(x: Array, target: float, p: Cubic, data: Dataset) -> Array:
    """Section 4: where p meets the target, on the way to x from the nearest evaluated point."""
    nearest = data.nearest(x, data.evaluated)[0]

    def excess(share: float) -> float:
        return float(p((nearest + share * (x - nearest))[None] * data.widths)[0]) - target

    if not excess(1) < 0 < excess(0):
        return x
    return np.clip(nearest + brentq(excess, 0, 1, xtol=1e-9) * (x - nearest), 0, 1)


def _discrete(points: Array, function: SearchFunction, p: Cubic, data: Dataset) -> Array:
    """s_d, and infinity at points that need no evaluation."""
    distances = data.distances(points, data.chosen)
    return np.where(distances > 0, function.discrete(p(points * data.widths), distances), np.inf)


def _best_support(
    x: Array, function: SearchFunction, p: Cubic, data: Dataset
) -> tuple[Array, float]:
    """The minimiser w of s_d among the support points, and the minimum."""
    dim = len(x)
    listed = corners(dim) if dim <= _MAX_LISTED_DIM else _best_corner(x, function, p, data)[None]
    points = np.concatenate([data.support, listed])
    scores = _discrete(points, function, p, data)
    return points[scores.argmin()], float(scores.min())


def _best_corner(x: Array, function: SearchFunction, p: Cubic, data: Dataset) -> Array:
    """A corner that no change of one coordinate improves, reached from the one nearest to x."""
    corner, flips = np.round(x), np.eye(len(x) + 1, len(x), -1)
    while best := _discrete(np.abs(corner - flips), function, p, data).argmin():
        corner = np.abs(corner - flips[best])
    return corner
