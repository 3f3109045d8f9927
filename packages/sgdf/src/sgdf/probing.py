"""The default's global phase: a large box that follows its own centre of gravity.

The box is turned at random before each step, so that what one rule misses between its nodes the
next can see, and it moves whether or not its centre gains by that. Over a few steps it so follows
the function's mean over the box, in which ripples smaller than the box cancel.
"""

import math
from itertools import count
from typing import NamedTuple

import numpy as np

from dfo_shared.archive import Point
from dfo_shared.arrays import Array
from dfo_shared.kernels.quadrature import smolyak_quadrature_size
from dfo_shared.method import Space, Steps
from dfo_shared.models.values import ranks
from sgdf.gravity import NODE, Cubature
from sgdf.line_search import lowest
from sgdf.options import Options
from sgdf.weights import WEIGHTINGS

_STRIDE = 0.7
"""A step's length, in reaches."""
_SHRINK = 0.86
_MAX_REACH = 0.7
_STRETCH = 0.4
"""How fast the box changes shape: the logarithm of the ratio of its edges in one step."""
_PATIENCE = 12
"""Steps with no new best node."""
_HOPE = 3.0
_MAX_RISEN_NODES = 300


class Finding(NamedTuple):
    """The best node of a probe, and the reach of its last box."""

    point: Point
    reach: float
    is_hopeless: bool


class Prober:
    """Runs probes, with the user's rule and the higher ones that are still cheap."""

    def __init__(self, space: Space, options: Options, tol: float) -> None:
        self._space, self._tol, self._weigh = space, tol, WEIGHTINGS[options.weighting]
        self.rules = [Cubature.of(space.dim, options.level)]
        for level in range(options.level + 1, options.level + options.extra_levels + 1):
            if smolyak_quadrature_size(space.dim, level) > _MAX_RISEN_NODES:
                break
            self.rules.append(Cubature.of(space.dim, level))

    def probe(self, x: Array, reach: float, *, steps: float = math.inf) -> Steps[Finding]:
        """Follow the centre of gravity from `x`, until a local method would do better."""
        dim = self._space.dim
        shape, heading, reach = np.eye(dim), np.zeros(dim), max(reach, self._tol)
        best, watch = Point(x, math.inf), _Watch(self._space)
        rule, *higher = self.rules
        for step in count(1):
            turn = np.linalg.qr(self._space.rng.standard_normal((dim, dim)))[0]
            offsets = rule.nodes @ turn
            nodes = np.clip(x + reach / NODE * offsets @ shape, 0, 1)
            values = (yield nodes).values
            # The first centre is left out: a probe that starts at a minimum is after another.
            first = int(step == 1)
            best = lowest(best, Point.best_of(nodes[first:], values[first:]))
            if np.isnan(values).all() or (values == values[0]).all():  # The rule sees nothing.
                if not higher or best.value < values[0]:
                    break
                rule = higher.pop(0)
                continue

            direction = rule.centre_of_gravity(self._weigh(values)) @ turn
            direction /= np.linalg.norm(direction) or 1.0
            x = np.clip(x + _STRIDE * reach * direction @ shape, 0, 1)
            squares = np.sum(offsets[1:] ** 2, axis=1)
            bends = (values + values[rule.mirror] - 2 * values[0])[1:] / squares
            watch.see(best.value, values, bends / reach**2)
            if watch.is_hopeless or watch.is_stalled or (watch.is_smooth and reach < 0.1):
                break
            shape = _stretch(offsets[1:] / np.sqrt(squares)[:, None], bends) @ shape
            # Steps that agree keep the box large, and steps that undo each other shrink it fast.
            reach = min(reach * _SHRINK * math.exp(0.4 * direction @ heading), _MAX_REACH)
            heading = direction
            if step >= steps or reach < self._tol:
                break
        return Finding(best, reach, watch.is_hopeless)


class _Watch:
    """The signs that a probe should end. Each must show for some steps in a row."""

    def __init__(self, space: Space) -> None:
        self._archive = space.archive
        self._best, self._curvature = math.inf, math.nan
        self._idle = self._smooth = self._hopeless = 0

    def see(self, best: float, values: Array, curvatures: Array) -> None:
        self._idle = 0 if best < self._best else self._idle + 1
        # A quadratic has one mean curvature however the box is turned or shrunk; ripples do not.
        mean = float(curvatures.mean())
        agrees = curvatures.min() > 0 and abs(mean - self._curvature) < 0.1 * self._curvature
        self._smooth = self._smooth + 1 if agrees else 0
        ordered = np.sort(values)
        spread = ordered[len(values) // 2] - ordered[0]
        # In a bowl a step gains about the spread, and more variables leave more steps to take.
        hope = _HOPE * spread * max(1, len(values) / 9)
        is_far_behind = mean > 0 and best - self._archive.best().value > hope
        self._hopeless = self._hopeless + 1 if is_far_behind else 0
        self._best, self._curvature = best, mean

    @property
    def is_stalled(self) -> bool:
        return self._idle > _PATIENCE

    @property
    def is_smooth(self) -> bool:
        return self._smooth >= 3

    @property
    def is_hopeless(self) -> bool:
        return self._hopeless >= 2


def _stretch(directions: Array, bends: Array) -> Array:
    """A map of determinant 1 that lengthens the box in the directions that bend least."""
    size, dim = directions.shape
    scores = (ranks(bends) - (size + 1) / 2) / max(size - 2, 1)
    eigenvalues, eigenvectors = np.linalg.eigh((directions.T * scores) @ directions * dim / size)
    rate = _STRETCH * min(1, (5 / dim) ** 0.3)
    return (eigenvectors * np.exp(-rate * eigenvalues)) @ eigenvectors.T
