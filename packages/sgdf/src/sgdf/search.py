"""Algorithm 1 of Chen and Wang (2013), and the way into the default that restarts it."""

import numpy as np

from dfo_shared.local.polish import Polisher
from dfo_shared.method import Method, Search, Space, Steps, Stop, evaluate
from sgdf.default import default_search
from sgdf.gravity import Rule, radius_holding
from sgdf.line_search import LEAST_TOL, greedy_search, lowest
from sgdf.options import Options
from sgdf.starts import survey
from sgdf.weights import WEIGHTINGS


def search(space: Space, options: Options) -> Search:
    if options.as_published:
        return Search(published(space, options))
    return default_search(space, options)


def published(space: Space, options: Options) -> Steps[Stop]:
    """Algorithm 1. The numbers in the comments are its lines."""
    rule = Rule.of(space.dim, options.level)
    weigh = WEIGHTINGS[options.weighting]
    tol = max(options.tol or 1e-8, LEAST_TOL)

    whole = yield from survey(space, rule, weigh)
    z = yield from evaluate(whole.centre_of_gravity)  # 2
    if 0 < whole.given.x.min() <= whole.given.x.max() < 1:  # On a face no box has room.
        z = lowest(z, whole.given)
    alpha = options.alpha  # 3
    while True:
        x = z  # 5
        weights = weigh(np.append(whole.values, x.value))
        density = weights[-1] / rule.masses(weights[:-1]).sum()  # Integrates to 1 over the cube.
        radius = radius_holding(alpha, x.x, density)  # 6
        if radius >= tol:
            values = (yield x.x + radius * rule.nodes).values  # 7
            y = x.x + radius * rule.centre_of_gravity(weigh(values))  # 8
            z = yield from greedy_search(x, y, options.step, tol, space.batch_size)  # 9
        if np.linalg.norm(z.x - x.x) < tol:  # 10
            if alpha < options.final_alpha:  # 15
                break
            alpha *= options.alpha_factor  # 13
    if options.polish:
        yield from Polisher(space, options.tol).descend(z.x, 0.05)
    return Stop("the iterates have stopped moving at the last alpha")


METHOD = Method(name="sgdf", options=Options, search=search)
