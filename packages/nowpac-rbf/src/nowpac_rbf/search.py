"""Algorithm 1 of the thesis, and the choice between it and the other loops."""

from contextlib import suppress

import numpy as np

from dfo_shared.local.polish import Polisher
from dfo_shared.method import Method, Search, Space, Steps, Stop
from nowpac_rbf.bands import band_widths
from nowpac_rbf.nodes import Nodes, check_size
from nowpac_rbf.noise import NoisySamples
from nowpac_rbf.options import Options
from nowpac_rbf.region import FARTHEST, Region, Samples
from nowpac_rbf.start import first_region
from nowpac_rbf.stochastic import snowpac
from nowpac_rbf.subproblem import criticality, trial_step, violation
from nowpac_rbf.surrogate import surrogate_of
from nowpac_rbf.tuned import descend

_MAX_DIM = 200


def nowpac(region: Region, options: Options, tol: float) -> Steps[None]:
    """Algorithm 1. From the first feasible iterate on, every iterate is feasible."""
    samples, nodes = region.samples, Nodes(region, options)
    power, stride = 2 / (1 + options.order_reduction), 1.0
    while region.radius >= tol and not region.has_run_away:
        model, limits = nodes.model(), region.limits()
        spans = model.expand(np.zeros(region.space.dim)).spans()
        # Eq. (3.9), in proportion to each constraint's slope, and fading as the steps shorten.
        # It is stretched over a region larger than the B(x, 1) of Eq. (3.10).
        path = options.path * stride**2 * spans[1:] * min(region.radius, 1.0) ** (power - 1)
        feasible = samples.is_feasible(region.centre)

        # Step 1: near a critical point, the radius follows the criticality down.
        alpha = criticality(model, limits, path) / region.radius if feasible else np.inf
        if alpha <= options.critical and region.radius > options.critical_ratio * alpha:
            region.radius *= options.critical_shrink
            yield from nodes.improve()
            continue

        # Step 2.
        step = trial_step(model, limits, path, power)
        rows = yield from samples.evaluate(region.points_at(region.filled(step.vector[None])))
        trial = int(rows[0])

        # Steps 3 and 4, Eq. (3.14). An infeasible centre is judged by its violation instead.
        levels = np.array([region.values, model(step.vector), samples.table[trial]])
        before, predicted, after = levels[:, 0] if feasible else violation(levels, spans)
        admissible = samples.is_feasible(trial) if feasible else samples.good[trial]
        ratio = (before - after) / (before - predicted) if admissible and predicted < before else 0
        nodes.add(rows)
        if ratio >= options.accept:
            region.centre, stride = trial, step.length

        # Steps 5 and 6.
        if not feasible and step.length < 0.1:  # The violation is near a minimum of its own.
            region.radius *= options.critical_shrink
        elif ratio >= options.succeed:
            region.radius *= options.grow
        elif ratio < options.accept:
            region.radius *= options.shrink
            yield from nodes.improve()


def polish(region: Region, tol: float | None) -> Steps[None]:
    """With bounds alone: the trust region that all the packages share, unless it runs away."""
    steps = Polisher(region.space, tol).descend(region.x, region.radius)
    with suppress(StopIteration):
        points = next(steps)
        while np.abs(points - region.x).max() < 10 * FARTHEST:
            points = steps.send((yield points))
    region.samples.refresh()
    region.centre = region.samples.best()


def search(space: Space, options: Options) -> Search:
    """Find a first trust region, and run the loop that the options ask for."""
    if options.as_published:
        check_size(space.dim, options)
    elif space.dim > _MAX_DIM:
        raise ValueError(
            f"a first model in {space.dim:,} variables needs {space.dim + 1:,} points; "
            f"nowpac-rbf is limited to {_MAX_DIM} variables"
        )
    samples = NoisySamples(space, options) if options._stochastic else Samples(space)
    return Search(
        _run(samples, options),
        surrogate=lambda: surrogate_of(samples),
        estimate=lambda: samples.estimate if isinstance(samples, NoisySamples) else None,
    )


def _run(samples: Samples, options: Options) -> Steps[Stop]:
    space, tol = samples.space, options.tol or (1e-6 if options.as_published else 1e-8)
    region = yield from first_region(samples, max(options.radius, tol))
    if region is None:
        return Stop("no point near x0 could be evaluated", success=False)
    if len(pair := np.flatnonzero(band_widths(region) == 0)):
        equality = f"constraints {pair.tolist()} make an equality: allow a band around it"
        return Stop(equality, success=False)

    if isinstance(samples, NoisySamples):
        if (stop := (yield from snowpac(region, samples, options, tol))) is not None:
            return stop
    elif options.as_published:
        yield from nowpac(region, options, tol)
    elif space.constrained:
        yield from descend(region, tol)
    else:
        yield from polish(region, options.tol)
    if region.has_run_away:
        return Stop("the objective seems to fall without bound", success=False)
    return Stop("the trust region has shrunk to its final radius")


METHOD = Method(name="nowpac-rbf", options=Options, search=search, local=True)
