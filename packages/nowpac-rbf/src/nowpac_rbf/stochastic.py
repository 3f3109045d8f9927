"""(S)NOWPAC, the variant of section 5.6 for noisy functions (Augustin and Marzouk, 2017).

A Gaussian process corrects the values, the noise sets a floor under the radius, and a centre
that the corrections show to be infeasible is restored.
"""

import numpy as np

from dfo_shared.kernels.jit import Array, Indices
from dfo_shared.method import Estimate, Steps
from nowpac_rbf.merit import Merit
from nowpac_rbf.nodes import Nodes
from nowpac_rbf.noise import NoisySamples
from nowpac_rbf.options import Options
from nowpac_rbf.process import Posterior, regress
from nowpac_rbf.region import Region
from nowpac_rbf.subproblem import Step, trial_step

# The fewest repeats from which the noise is estimated.
_LEAST_FREEDOM = 5
P = dict(lam=2.0, back=1.0, win=100, rep=100, ex=1, cap=1.0, shr=0.7, tol=0.0)


def snowpac(region: Region, samples: NoisySamples, options: Options) -> Steps[None]:
    """Descend until the radius falls to `tol`, which it can only where the noise is slight."""
    space, merit, least_repeats = region.space, Merit(), samples.repeats
    nodes = Nodes(region, options) if options.as_published else None
    window = max(P["win"], 10 * space.dim)
    calls = 0
    # The paper mode has no budget, and the paper's runs end after 250 points.
    while (options.tol or 1e-8) <= region.radius <= 1e10 and calls < 250 * (space.dim + 1):
        rows = _neighbours(region, window)
        if np.isnan(samples.given).any() and samples.freedom(rows) < _LEAST_FREEDOM:
            yield from samples.evaluate(np.tile(region.x, (2, 1)))
            calls += nodes is not None
            continue
        posterior = _correct(region, samples, rows, nodes is not None)
        # Stay a standard error inside each constraint.
        margins = P["back"] * np.append(0.0, posterior.errors[0, 1:])
        model = posterior.model if nodes is None else nodes.model().expand(np.zeros(space.dim))
        model = model._replace(values=region.values + margins)
        path = np.zeros(len(margins) - 1)
        if nodes is not None:
            path = options.path * model.spans()[1:] * region.radius
        step = trial_step(model, region.limits(), path, 2 / (1 + options.order_reduction))
        merit.update(model, step)
        gain = merit(model.values) - merit(model(step.vector))

        # The trial point, and points around it for the process to learn the slopes from.
        around = step.vector + region.scatter(max(P["ex"], space.batch_size // samples.repeats - 1))
        new = yield from samples.evaluate(region.points_at(np.vstack([step.vector, around])))
        rows = _neighbours(region, window, new)
        _correct(region, samples, rows, nodes is not None)
        trial, ratio = int(new[0]), 0.0
        if samples.good[trial] and gain > 0:
            ratio = (merit(region.values + margins) - merit(samples.table[trial] + margins)) / gain
        if nodes is not None:
            nodes.add(new)
        if ratio >= options.accept:
            region.centre = trial

        errors = samples.deviations(rows) / np.sqrt(samples.repeats)
        floor = (
            np.sqrt(2 * errors.max()) if nodes else _floor(posterior, step, errors) * region.radius
        )
        factor = options.shrink if nodes else P["shr"]
        if ratio >= options.succeed and step.length > 0.5:
            factor = options.grow
        elif ratio >= options.accept and step.length > 0.5:
            factor = 1.0
        if not samples.good[new].any():
            floor = 0.0
        region.radius = max(factor * region.radius, min(floor, 1.5 * region.radius, P["cap"]))
        if nodes is not None:
            calls += 2
            if ratio < options.accept:
                yield from nodes.improve()
        elif region.radius <= floor:
            # The window holds a fixed number of points, so in time each needs more draws.
            samples.repeats = max(least_repeats, len(space.archive) // (P["rep"] * 2))


def _neighbours(region: Region, count: int, first: Indices | None = None) -> Indices:
    """The centre, then the newest rows within two radii, then the nearest ones beyond."""
    samples = region.samples
    if not samples.good[region.centre]:
        region.centre = samples.best()
    distances = np.maximum(np.linalg.norm(region.steps_to(samples.points), axis=1), 2.01)
    distances[region.centre] = 0.0
    rows = np.flatnonzero(samples.good)
    return rows[np.lexsort((-rows, distances[rows]))[:count]]


def _correct(region: Region, samples: NoisySamples, rows: Indices, blend: bool) -> Posterior:
    """Correct the values at these rows, and name the best estimate among them."""
    measured, steps = samples.measured[rows], region.steps_to(samples.points[rows])
    posterior = regress(steps, measured, samples.counts[rows], samples.deviations(rows))
    # The paper trusts the process more as its deviation falls; the default trusts it fully.
    trust = np.exp(-posterior.errors) if blend else 1.0
    samples.correct(rows, measured + trust * (posterior.values - measured))

    best = region.centre
    if not samples.is_feasible(best):
        best = samples.best(rows)
    values = samples.table[best].copy()
    region.space.estimate = Estimate(samples.points[best].copy(), float(values[0]), values[1:])
    return posterior


def _floor(posterior: Posterior, step: Step, errors: Array) -> float:
    """In radii: Δ ≥ λ √ε, with the Lagrangian's curvature to give the error the unit of a length."""
    weights = np.append(1.0, step.multipliers)
    hessian = np.einsum("i,ijk->jk", weights, posterior.model.hessians)
    curvature = np.linalg.norm(hessian) / np.sqrt(len(hessian))
    return P["lam"] * float(np.sqrt(2 * np.linalg.norm(weights * errors) / (curvature + 1e-300)))
