"""The default's local phase: the paper's step, in a box shaped like the level sets.

By Theorem 2.1 the first moment of a level-1 rule is the gradient. The same 2d + 1 values also give
the curvature along each edge of the box. Turning and stretching the box until those curvatures
agree makes the direction to its centre of gravity Newton's direction.
"""

import math

import numpy as np

from dfo_shared.archive import Point
from dfo_shared.arrays import Array
from dfo_shared.local.line_search import parabolic_search
from dfo_shared.local.polish import Minimum
from dfo_shared.method import Space, Steps, evaluate
from dfo_shared.models.values import usable
from sgdf.curvature import MAX_REACH, Quadratic, Star
from sgdf.line_search import lowest

_ROUNDING = 2e-15


class Convergence:
    """Stands in for the polish."""

    def __init__(self, space: Space, tol: float) -> None:
        self._space, self._tol = space, tol
        self.minima: list[Minimum] = []

    def best(self) -> Point:
        return self._space.archive.best()

    def descend(self, start: Array, reach: float, *, fussy: bool = False) -> Steps[Minimum]:
        """Descend with nodes `reach` away at first. If `fussy`, ripples end it with no minimum."""
        point = yield from evaluate(start)
        bottom = yield from _converge(self._space, point, reach, self._tol, fussy)
        if bottom is None:
            return Minimum(point.x, point.value)
        self.minima.append(Minimum(bottom.x, bottom.value))
        return self.minima[-1]


def _converge(space: Space, x: Point, reach: float, tol: float, fussy: bool) -> Steps[Point | None]:
    model: Quadratic | None = None
    ceiling, least_bend = x.value, math.inf
    while reach >= tol and math.isfinite(x.value):
        star = Star.around(x.x, reach, None if model is None else model.hessian)
        values = (yield star.nodes).values
        # The highest sound value so far tells a penalty from the walls of a deep minimum.
        values = np.where(usable(np.append(values, ceiling))[:-1], values, np.nan)
        ceiling = np.fmax.reduce(values, initial=ceiling)
        node, rises = Point.best_of(star.nodes, values), values - x.value
        noise = _ROUNDING * abs(x.value)
        if math.isinf(node.value):
            reach /= 4
            continue
        if np.nanmax(np.abs(rises)) <= noise:
            break

        model = Quadratic.first(star, rises) if model is None else model.updated(star, rises)
        if not (np.isfinite(model.hessian).all() and np.isfinite(model.gradient).all()):
            return lowest(x, node)  # The values' differences overflow.
        step, slope = model.newton_step()
        z = x
        if np.abs(step).max() >= tol and -slope > noise:
            z = yield from parabolic_search(x, step, slope, space.batch_size)
        gain = x.value - z.value

        # Ripples show as a poor step, with a curvature that is negative or grows as boxes shrink.
        least_bend = min(least_bend, np.abs(model.curvatures).sum())
        is_poor = gain < -0.05 * slope or node.value < z.value
        if fussy and is_poor and not 0 <= model.curvatures.sum() <= 3 * least_bend:
            return None

        if node.value < z.value:
            reach /= 2
        elif gain > 0:  # The radius follows the length of the step.
            reach = min(0.3 * max(reach, model.length_of(z.x - x.x)), 2 * reach, MAX_REACH)
        else:
            reach *= 0.4 if -slope > noise else 0.01
        x = lowest(z, node)
        gap = x.value - space.archive.best().value
        if model.curvatures.min() >= 0 and max(-slope, gain) < 0.03 * gap:
            break  # This basin will not reach the best value.
    return x
