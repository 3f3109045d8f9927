"""The default search: the shared polish with bounds alone, and tuned loops for the rest."""

from contextlib import suppress

import numpy as np

from dfo_shared.local.polish import Polisher
from dfo_shared.method import Estimate, Search, Space, Steps, Stop
from nowpac_rbf.bands import band_widths
from nowpac_rbf.hybrid import capacity
from nowpac_rbf.merit import Merit
from nowpac_rbf.noise import NoisySamples
from nowpac_rbf.options import Options
from nowpac_rbf.process import Posterior, regress
from nowpac_rbf.region import FARTHEST, Samples, TrustBall
from nowpac_rbf.start import first_region
from nowpac_rbf.subproblem import Step, trial_step
from nowpac_rbf.surrogate import surrogate_of
from nowpac_rbf.tuned import descend

_MAX_DIM = 200
# The fewest repeats from which the noise is estimated.
_LEAST_FREEDOM = 5


def default_search(space: Space, options: Options) -> Search:
    """Find a first trust region, and run the loop that the problem needs."""
    if space.dim > _MAX_DIM:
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
    space, tol = samples.space, options.tol or 1e-8
    region = yield from first_region(samples, max(options.radius, tol))
    if region is None:
        return Stop("no point near x0 could be evaluated", success=False)
    if len(pair := np.flatnonzero(band_widths(region) == 0)):
        equality = f"constraints {pair.tolist()} make an equality: allow a band around it"
        return Stop(equality, success=False)

    if isinstance(samples, NoisySamples):
        yield from _descend_under_noise(region, samples, options, tol)
    elif space.constrained:
        yield from descend(region, tol)
    else:
        yield from _polish(region, options.tol)
    if region.has_run_away:
        return Stop("the objective seems to fall without bound", success=False)
    return Stop("the trust region has shrunk to its final radius")


def _polish(region: TrustBall, tol: float | None) -> Steps[None]:
    """With bounds alone: the trust region that all the packages share, unless it runs away."""
    steps = Polisher(region.space, tol).descend(region.x, region.radius)
    with suppress(StopIteration):
        points = next(steps)
        while np.abs(points - region.x).max() < 10 * FARTHEST:
            points = steps.send((yield points))
    region.samples.refresh()
    region.centre = region.samples.best()


def _descend_under_noise(
    region: TrustBall, samples: NoisySamples, options: Options, tol: float
) -> Steps[None]:
    """Descend until the radius falls to `tol`, which it can only where the noise is slight."""
    space, merit, least_repeats = region.space, Merit(), samples.repeats
    posterior = yield from _correct(region, samples)
    while region.radius >= tol and not region.has_run_away:
        _announce(region, samples)
        model, path = posterior.model, np.zeros(len(region.values) - 1)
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
        floor = _floor(region, posterior, step, samples.repeats)

        # Both points are judged by the same corrections, so that neither wins by luck.
        centre, ratio = region.centre, 0.0
        if samples.good[rows[0]] and gain > 0:
            region.centre = int(rows[0])
            posterior = yield from _correct(region, samples, centre)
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
            posterior = yield from _correct(region, samples)
        else:
            posterior = posterior._replace(model=posterior.model.scaled(region.radius / radius))
        # The process sees a fixed number of points, so in time each needs more draws.
        samples.repeats = max(least_repeats, len(space.archive) // (2 * _window(space.dim)))
    _announce(region, samples)


def _window(dim: int) -> int:
    """How many points the process is fitted to."""
    return min(max(100, 12 * dim), 4 * dim + 200)


def _correct(region: TrustBall, samples: NoisySamples, also: int | None = None) -> Steps[Posterior]:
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
    samples.correct(rows, measured + (posterior.values - measured))
    return posterior


def _announce(region: TrustBall, samples: NoisySamples) -> None:
    """The result so far: the centre, or while that seems infeasible, the best point near it."""
    best = region.centre
    if not samples.is_feasible(best):
        best = samples.best(np.flatnonzero(samples.trusted))
    values = samples.table[best].copy()
    samples.estimate = Estimate(samples.points[best].copy(), float(values[0]), values[1:])


def _floor(region: TrustBall, posterior: Posterior, step: Step, repeats: int) -> float:
    """Δ ≥ λ √ε: in a smaller region, the noise would swamp the model's own error."""
    errors = posterior.deviations / np.sqrt(repeats)
    # The Lagrangian's error over its curvature is a squared length, whatever the units.
    weights = np.append(1.0, step.multipliers)
    hessian = np.einsum("i,ijk->jk", weights, posterior.model.hessians)
    curvature = np.linalg.norm(hessian) / np.sqrt(len(hessian)) + 1e-300
    return 4 * region.radius * float(np.sqrt(2 * np.linalg.norm(weights * errors) / curvature))
