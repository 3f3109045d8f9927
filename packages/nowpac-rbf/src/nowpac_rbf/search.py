"""Algorithm 1 of the thesis, and the choice between it and the two other loops."""

import numpy as np

from dfo_shared.local.polish import Polisher
from dfo_shared.method import Method, Search, Space, Stop
from nowpac_rbf.nodes import Nodes, check_size
from nowpac_rbf.noise import NoisySamples
from nowpac_rbf.options import Options
from nowpac_rbf.region import Region, Samples
from nowpac_rbf.start import first_region
from nowpac_rbf.stochastic import snowpac
from nowpac_rbf.subproblem import criticality, trial_step, violation
from nowpac_rbf.surrogate import surrogate_of
from nowpac_rbf.tuned import descend

_CONVERGED = Stop("the trust region has shrunk to its final radius")
_UNBOUNDED = Stop("the objective seems to fall without bound", success=False)


def search(space: Space, options: Options) -> Search:
    """Find a first trust region, and run the loop that the options ask for."""
    if options.as_published:
        check_size(space.dim, options)
    samples = NoisySamples(space, options) if options._stochastic else Samples(space)
    space.surrogate = lambda: surrogate_of(samples)
    region = yield from first_region(samples, options.radius)
    if region is None:
        return Stop("no point near x0 could be evaluated", success=False)

    if isinstance(samples, NoisySamples):
        yield from snowpac(region, samples, options)
    elif options.as_published:
        yield from nowpac(region, options)
    elif space.constrained:
        yield from descend(region, options.tol or 1e-8)
    else:
        polisher = Polisher(space, options.tol)
        return _CONVERGED if (yield from polisher.descend(region.x, options.radius)) else _UNBOUNDED
    if region.radius > 1e10:
        return _UNBOUNDED
    return _CONVERGED._replace(success=samples.is_feasible(samples.best()))


def nowpac(region: Region, options: Options) -> Search:
    """Algorithm 1. From the first feasible iterate on, every iterate is feasible."""
    samples, nodes = region.samples, Nodes(region, options)
    power, stride = 2 / (1 + options.order_reduction), 1.0
    while (options.tol or 1e-6) <= region.radius <= 1e10:
        model, limits = nodes.model(), region.limits()
        spans = model.expand(np.zeros(region.space.dim)).spans()
        # Eq. (3.9), for each constraint in proportion to its slope, and fading with the last step.
        path = options.path * stride**2 * spans[1:] * region.radius ** (power - 1)
        feasible = samples.is_feasible(region.centre)

        # Step 1: near a critical point, the radius follows the criticality down.
        alpha = criticality(model, limits, path) / region.radius if feasible else np.inf
        if alpha <= options.critical and region.radius > options.critical_ratio * alpha:
            region.radius *= options.critical_shrink
            yield from nodes.improve()
            continue

        # Step 2. An infeasible centre is restored first, with its violation as the objective.
        step = trial_step(model, limits, path, power)
        rows = yield from samples.evaluate(region.points_at(region.filled(step.vector[None])))
        trial, levels = int(rows[0]), [region.values, model(step.vector), samples.table[rows[0]]]
        before, predicted, after = (
            np.array(levels)[:, 0] if feasible else violation(np.array(levels), spans)
        )

        # Steps 3 and 4, with Eq. (3.14).
        admissible = samples.is_feasible(trial) if feasible else samples.good[trial]
        ratio = (before - after) / (before - predicted) if admissible and predicted < before else 0
        nodes.add(rows)
        if ratio >= options.accept:
            region.centre, stride = trial, step.length

        # Steps 5 and 6.
        if ratio >= options.succeed:
            region.radius *= options.grow
        elif ratio < options.accept:
            region.radius *= options.shrink
            yield from nodes.improve()
    return _CONVERGED


METHOD = Method(name="nowpac-rbf", options=Options, search=search, local=True)
