"""(S)NOWPAC, the variant of section 5.6 for noisy functions (Augustin and Marzouk, 2017).

A Gaussian process corrects the values, the noise sets a floor under the radius, and a centre
that the corrections show to be infeasible is restored.
"""

import numpy as np

from dfo_shared.method import Estimate, Steps, Stop
from nowpac_rbf.hybrid import capacity
from nowpac_rbf.merit import Merit
from nowpac_rbf.nodes import Nodes
from nowpac_rbf.noise import NoisySamples
from nowpac_rbf.options import Options
from nowpac_rbf.process import Posterior, regress
from nowpac_rbf.region import Region
from nowpac_rbf.subproblem import Step, trial_step

# The fewest repeats from which the noise is estimated.
_LEAST_FREEDOM = 5
# The paper mode has no budget, and noise leaves it no other end: this many points per variable.
_PAPER_POINTS = 100


def snowpac(
    region: Region, samples: NoisySamples, options: Options, tol: float
) -> Steps[Stop | None]:
    """Descend until the radius falls to `tol`, which it can only where the noise is slight."""
    space, merit, least_repeats = region.space, Merit(), samples.repeats
    nodes = Nodes(region, options) if options.as_published else None
    posterior = yield from _correct(region, samples, options)
    while region.radius >= tol and not region.has_run_away:
        _announce(region, samples)
        if nodes is not None and len(samples.points) >= _PAPER_POINTS * (space.dim + 1):
            return Stop("the trust region has reached the floor that the noise sets")

        model, path = posterior.model, np.zeros(len(region.values) - 1)
        if nodes is not None:
            model = nodes.model().expand(np.zeros(space.dim))
            path = options.path * model.spans()[1:] * region.radius
        # Stay a standard error inside each constraint. From outside, the step restores.
        margins = np.append(0.0, posterior.errors[0, 1:])
        model = model._replace(values=region.values + margins)
        step = trial_step(model, region.limits(), path, 2 / (1 + options.order_reduction))
        merit.update(model, step, model.spans())
        gain = merit(model.values) - merit(model(step.vector))

        # The trial point, and points around it for the process to learn the slopes from.
        # A side that a bound shortens is sampled too, or the minimum would be extrapolated.
        spare = max(1, space.batch_size // samples.repeats - 1)
        around = step.vector + region.scatter(spare, least=0.1)
        rows = yield from samples.evaluate(region.points_at(np.vstack([step.vector, around])))
        if nodes is not None:
            nodes.add(rows)
        floor = _floor(region, posterior, step, samples.repeats, options.as_published)

        # Both points are judged by the same corrections, so that neither wins by luck.
        centre, ratio = region.centre, 0.0
        if samples.good[rows[0]] and gain > 0:
            region.centre = int(rows[0])
            posterior = yield from _correct(region, samples, options, centre)
            fall = merit(samples.table[centre] + margins) - merit(region.values + margins)
            ratio = float(fall / gain)

        radius = region.radius
        if ratio < options.accept or step.length < 0.5:
            region.radius *= options.shrink
        elif ratio >= options.succeed:
            region.radius *= options.grow
        if samples.good[rows].any():
            region.radius = max(region.radius, min(floor, 1.5 * radius, 1.0))
        if ratio < options.accept:
            region.centre = centre
            if nodes is not None:
                yield from nodes.improve()
            posterior = yield from _correct(region, samples, options)
        else:
            posterior = posterior._replace(model=posterior.model.scaled(region.radius / radius))
        if nodes is None:
            # The process sees a fixed number of points, so in time each needs more draws.
            samples.repeats = max(least_repeats, len(space.archive) // (2 * _window(space.dim)))
    _announce(region, samples)
    return None


def _window(dim: int) -> int:
    """How many points the process is fitted to."""
    return min(max(100, 12 * dim), 4 * dim + 200)


def _correct(
    region: Region, samples: NoisySamples, options: Options, also: int | None = None
) -> Steps[Posterior]:
    """Correct the centre, the newest points within two radii, and then the nearest beyond."""
    if not samples.good[region.centre]:
        region.centre = samples.best()
    steps = region.steps_to(samples.points)
    distances = np.maximum(np.linalg.norm(steps, axis=1), 2.01)
    distances[region.centre if also is None else also] = 1.0
    distances[region.centre] = 0.0
    rows = np.flatnonzero(samples.good)
    # Values from very far away would bury those nearby in their rounding.
    dim = region.space.dim
    count = min(max(int(np.sum(distances[rows] < 100)), capacity(dim)), _window(dim))
    rows = rows[np.lexsort((-rows, distances[rows]))[:count]]
    if np.isnan(samples.given).any() and (lack := _LEAST_FREEDOM - samples.freedom(rows)) > 0:
        yield from samples.evaluate(np.tile(region.x, (-(-lack // samples.repeats), 1)))

    measured = samples.measured[rows]
    posterior = regress(steps[rows], measured, samples.counts[rows], samples.deviations(rows))
    # The paper trusts the process more as its deviation falls; the default trusts it fully.
    trust = np.exp(-posterior.errors) if options.as_published else 1.0
    samples.correct(rows, measured + trust * (posterior.values - measured))
    return posterior


def _announce(region: Region, samples: NoisySamples) -> None:
    """The result so far: the centre, or while that seems infeasible, the best point near it."""
    best = region.centre
    if not samples.is_feasible(best):
        best = samples.best(np.flatnonzero(samples.trusted))
    values = samples.table[best].copy()
    samples.estimate = Estimate(samples.points[best].copy(), float(values[0]), values[1:])


def _floor(region: Region, posterior: Posterior, step: Step, repeats: int, paper: bool) -> float:
    """Δ ≥ λ √ε: in a smaller region, the noise would swamp the model's own error."""
    errors = posterior.deviations / np.sqrt(repeats)
    if paper:
        return float(np.sqrt(2 * errors.max()))
    # The Lagrangian's error over its curvature is a squared length, whatever the units.
    weights = np.append(1.0, step.multipliers)
    hessian = np.einsum("i,ijk->jk", weights, posterior.model.hessians)
    curvature = np.linalg.norm(hessian) / np.sqrt(len(hessian)) + 1e-300
    return 4 * region.radius * float(np.sqrt(2 * np.linalg.norm(weights * errors) / curvature))
