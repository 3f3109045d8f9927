"""The default's local phase: the paper's step, in a box shaped like the level sets.

By Theorem 2.1 the first moment of a level-1 rule is the gradient. The same 2d + 1 values also give
the curvature along each edge of the box. Turning and stretching the box until those curvatures
agree makes the direction to its centre of gravity Newton's direction.
"""

import math

import numpy as np

from dfo_shared.local.values import usable
from dfo_shared.method import Space, Steps
from sgdf.curvature import MAX_REACH, Quadratic, Star
from sgdf.line_search import Point, lowest, parabolic_search


def converge(
    space: Space, x: Point, reach: float, tol: float, *, fussy: bool = False
) -> Steps[Point]:
    """Descend from `x`, with nodes `reach` away at first. If `fussy`, give up where it is rough."""
    model: Quadratic | None = None
    ceiling, strikes = x.value, 0.0
    while reach >= tol and math.isfinite(x.value):
        star = Star.around(x.x, reach, None if model is None else model.hessian)
        values = yield star.nodes
        # The highest sound value so far tells a penalty from the walls of a deep minimum.
        values = np.where(usable(np.append(values, ceiling))[:-1], values, np.nan)
        ceiling = np.fmax.reduce(values, initial=ceiling)
        node, noise = Point.best_of(star.nodes, values), 2e-15 * abs(x.value)
        if math.isinf(node.value):
            reach /= 4
            continue
        rises = values - x.value
        if np.nanmax(np.abs(rises)) <= noise:
            break

        model = Quadratic.first(star, rises) if model is None else model.updated(star, rises)
        if not np.isfinite(model.hessian).all():
            return lowest(x, node)
        step, slope = model.newton_step()
        z = x
        if np.abs(step).max() >= tol and -slope > noise:
            z = yield from parabolic_search(x, step, slope, space.batch_size)

        gain = x.value - z.value
        if node.value < z.value:
            reach /= 2
        elif gain > 0:  # The radius follows the length of the step.
            length = 0.3 * max(reach, model.length_of(z.x - x.x))
            reach = min(length, 2 * reach, MAX_REACH)
        else:
            reach *= 0.4 if -slope > noise else 0.01
        is_poor = gain < -0.05 * slope or node.value < z.value
        strikes = strikes + 1 if is_poor else strikes / 2
        x = lowest(z, node)
        gap = x.value - np.fmin.reduce(space.archive.values)
        is_hopeless = model.is_convex and max(-slope, gain) < 0.03 * gap
        if is_hopeless or (fussy and strikes >= 2):
            break
    return x
