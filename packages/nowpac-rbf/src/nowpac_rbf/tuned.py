"""The default loop under constraints: Algorithm 1, made to waste fewer evaluations.

Every point paid for can enter the model, the inner boundary path follows the model's last error,
and the centre may leave the feasible set by a little, so that a near miss still makes progress.
"""

import numpy as np

from dfo_shared.kernels.jit import Array
from dfo_shared.method import Steps
from nowpac_rbf.geometry import REACH, missing_directions
from nowpac_rbf.hybrid import capacity, hybrid_model
from nowpac_rbf.merit import Merit
from nowpac_rbf.quadratics import Quadratics
from nowpac_rbf.region import Region
from nowpac_rbf.subproblem import Step, quadratic_step

_POOR, _GOOD = 0.1, 0.7
_LEAST_EXTENT = 0.05
P = dict(
    margin=0.5,
    cma=0.3,
    fg=0.98,
    grow=2.0,
    ex=4.0,
    lo=1.0,
    back=1,
    gs=1.0,
    ext=0.05,
    reach=5.0,
    shr=0.5,
    side=0.3,
)


def descend(region: Region, tol: float) -> Steps[None]:
    """Descend to a feasible local minimum, or to a local minimum of the violation."""
    yield from _descend(region, tol, Merit())
    best = region.samples.best()
    if region.samples.is_feasible(best) and not region.samples.is_feasible(region.centre):
        # The centre was lost outside the feasible set: go on with feasible iterates only.
        region.centre, region.radius = best, 0.01
        yield from _descend(region, tol, Merit(strict=True))


def _descend(region: Region, tol: float, merit: Merit) -> Steps[None]:
    samples, dim = region.samples, region.space.dim
    curvature, errors = np.eye(dim), np.zeros(len(region.values) - 1)
    while region.axes.max() >= tol and not region.has_run_away:
        if not samples.good[region.centre]:
            region.centre = samples.best()
        rows, nodes = region.nearest(capacity(dim))
        if not len(rows):
            yield from _mend(region, np.eye(dim))
            region.radius *= 0.3
            continue
        stretch = np.outer(region.shape, region.shape)
        model = hybrid_model(nodes, samples.table[rows], region.values, curvature * stretch)
        path = P["margin"] * errors * region.radius**2
        step = quadratic_step(_tightened(model, region.radius), region.limits(), path)
        weights = np.append(1.0, step.multipliers)
        curvature = np.einsum("i,ijk->jk", weights, model.hessians) / stretch
        slope = weights @ model.gradients

        merit.update(model, step)
        expected = model(step.vector)
        gain = merit(region.values) - merit(expected)
        short = np.abs(step.vector * region.axes).max() < tol
        if samples.is_feasible(region.centre) and (short or abs(gain) <= 1e-15 * abs(expected[0])):
            # The model has converged. Believe it once it rests on nodes that are close enough.
            if region.radius > 100 * tol:
                region.radius = 100 * tol
            elif not (yield from _mend(region, _gaps(region))):
                return
            else:
                region.radius *= 0.7
            continue

        ratio = 0.0
        if gain > 0:
            rows = yield from samples.evaluate(region.points_at(_batch(region, model, step, path)))
            gains = np.where(
                samples.good[rows], merit(region.values) - merit(samples.table[rows]), 0
            )
            ratio = gains[0] / gain
            if samples.good[rows[0]]:
                missed = np.abs(samples.table[rows[0]] - expected)[1:]
                errors = missed / (region.radius * max(step.length, 1e-6)) ** 2
            if gains.max() > 0:
                region.centre = int(rows[gains.argmax()])

        if ratio > _GOOD:
            _stretch(region, step)
            region.radius *= max(
                P["lo"], (P["ex"] if abs(ratio - 1) < 0.01 else P["grow"]) * step.length
            )
        elif ratio > _POOR:
            region.radius *= max(0.5, step.length)
        elif len(gaps := _gaps(region)):
            region.radius *= np.clip(step.length, 0.5, 0.95)
            downhill = gaps * np.where(gaps @ slope > 0, -1, 1)[:, None]
            yield from _mend(region, downhill[: region.space.batch_size])
        else:
            region.radius *= max(P["shr"] * step.length, 0.1)


def _tightened(model: Quadratics, radius: float) -> Quadratics:
    """Aim just inside the constraints, so that rounding does not leave the last point outside."""
    slopes = np.sqrt(np.einsum("ij,ij->i", model.gradients, model.gradients))
    margins = 1e-12 * slopes / radius + 1e-3 * np.clip(model.values, 0, slopes)
    margins[0] = 0.0
    return model._replace(values=model.values + margins)


def _gaps(region: Region) -> Array:
    """The directions in which the model is not fully linear."""
    nodes = region.nearest(capacity(region.space.dim))[1]
    return missing_directions(nodes, P["reach"], P["ext"])


def _mend(region: Region, directions: Array) -> Steps[bool]:
    """Evaluate a step along each direction; False if there is nothing new to be learnt."""
    if not len(directions):
        return False
    known = region.samples.good.sum()
    yield from region.samples.evaluate(
        region.points_at(region.filled(P["gs"] * region.toward(directions)))
    )
    return bool(region.samples.good.sum() > known)


def _stretch(region: Region, step: Step) -> None:
    """Lengthen the region along the axes that a long, good step used, to even out bad units."""
    if step.length > 0.5:
        shares = (step.vector / step.length) ** 2
        region.shape = region.shape ** P["fg"] * np.exp(P["cma"] * (shares - shares.mean()))


def _batch(region: Region, model: Quadratics, step: Step, path: Array) -> Array:
    """The step; then, for idle workers, a shorter one and the nodes that the next model needs."""
    spare = region.space.batch_size - 1
    if not spare:
        return step.vector[None]
    around = step.vector + P["side"] * step.length * region.scatter(spare)
    if spare > 1:
        around[-1] = 0.4 * step.vector
    return np.vstack([step.vector, around])
