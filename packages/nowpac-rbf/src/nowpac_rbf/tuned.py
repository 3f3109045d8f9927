"""The default loop under constraints: Algorithm 1, made to waste fewer evaluations.

Every point paid for can enter the model, the inner boundary path follows the model's last error,
and the centre may leave the feasible set by a little, so that a near miss still makes progress.
"""

import numpy as np

from dfo_shared.arrays import Array
from dfo_shared.method import Steps
from nowpac_rbf.bands import band_widths
from nowpac_rbf.geometry import REACH, missing_directions
from nowpac_rbf.guard import Guard
from nowpac_rbf.hybrid import capacity, hybrid_model
from nowpac_rbf.merit import Merit
from nowpac_rbf.quadratics import Quadratics
from nowpac_rbf.region import TrustBall
from nowpac_rbf.subproblem import Limits, Step, quadratic_step

_POOR, _GOOD = 0.1, 0.7
_LEAST_EXTENT = 0.05
# The logarithm of a variable is taken from this far below its lower bound.
_LOG_OFFSET = 1e-5


def descend(region: TrustBall, tol: float) -> Steps[None]:
    """Descend to a feasible local minimum, or to a local minimum of the violation."""
    yield from _descend(region, tol, Merit())
    best = region.samples.best()
    if region.samples.is_feasible(best) and not region.samples.is_feasible(region.centre):
        # The centre was lost outside the feasible set: go on with feasible iterates only.
        region.centre, region.radius = best, 0.01
        yield from _descend(region, tol, Merit(strict=True))


def _descend(region: TrustBall, tol: float, merit: Merit) -> Steps[None]:
    samples, dim, guard = region.samples, region.space.dim, Guard(region)
    curvature, errors = np.eye(dim), np.zeros(len(region.values) - 1)
    slack = 0.25 * np.maximum(band_widths(region), 0)
    modelled = samples.good
    while region.axes.max() >= tol and not region.has_run_away:
        if (modelled & ~samples.good[: len(modelled)]).any():
            # Nodes have turned out to lie behind a wall: what was learnt from them is void.
            errors, region.radius = np.zeros_like(errors), max(region.radius, 0.01)
        modelled = samples.good
        if not samples.good[region.centre]:
            region.centre = samples.best()
        rows, nodes = region.nearest(capacity(dim))
        if not len(rows):
            yield from _mend(region, np.eye(dim))
            region.radius *= 0.3
            continue
        stretch, limits = np.outer(region.shape, region.shape), guard.limits()
        room = (region.x - region.space.lower + _LOG_OFFSET) / region.axes
        model = hybrid_model(nodes, samples.table[rows], region.values, curvature * stretch, room)
        # The path is half the last error, as far as a band has room for it.
        step = _plan(
            region, model, limits, np.minimum(0.5 * errors * region.radius**2, slack), merit
        )
        weights = np.append(1.0, step.multipliers)
        curvature = np.einsum("i,ijk->jk", weights, model.hessians) / stretch
        expected = model(step.vector)
        gain = merit(region.values) - merit(expected)

        short = np.abs(step.vector * region.axes).max() < tol
        if samples.is_feasible(region.centre) and (short or gain <= 1e-15 * abs(expected[0])):
            # The model has converged. Believe it once it rests on nodes that are close enough.
            if region.radius > 100 * tol:
                region.radius = max(0.0 if short else 0.2 * step.length * region.radius, 100 * tol)
            elif (yield from _mend(region, _gaps(region))):
                region.radius *= 0.7
            else:
                return
            continue

        ratio = 0.0
        if gain > 0:
            rows = yield from samples.evaluate(region.points_at(_batch(region, step)))
            admitted = guard.admits(rows)
            gains = np.where(admitted, merit(region.values) - merit(samples.table[rows]), 0)
            ratio = gains[0] / gain
            if ratio > _GOOD or not admitted[0]:
                guard.learn(step.vector, limits, wild=not admitted[0])
            if samples.good[rows[0]]:
                missed = np.abs(samples.table[rows[0]] - expected)[1:]
                errors = missed / (region.radius * max(step.length, 1e-6)) ** 2
            if gains.max() > 0:
                region.centre = int(rows[gains.argmax()])
            elif not samples.good[rows[0]]:
                # About every other step along a wall fails, and each shows better where it is.
                region.radius *= max(0.85 * step.length**0.5, 0.1)
                continue
        yield from _resize(region, step, ratio, weights @ model.gradients)


def _plan(region: TrustBall, model: Quadratics, limits: Limits, path: Array, merit: Merit) -> Step:
    """Step 2, and the merit that will judge the step."""
    spans = model.spans()
    path = np.minimum(path, 0.2 * spans[1:])  # One wild error must not stop the steps.
    # Breaches are measured partly against themselves, so that mending one does not worsen another.
    spans[1:] += 4 * np.maximum(model.values[1:], 0)
    step = quadratic_step(_tightened(model, region.radius), limits, path, spans)
    if region.samples.is_feasible(region.centre):
        step = step._replace(restoring=False)
    merit.update(model, step, spans)
    return step


def _resize(region: TrustBall, step: Step, ratio: float, slope: Array) -> Steps[None]:
    """Steps 5 and 6. A poor step is blamed on the nodes, if they have gaps, before the radius."""
    if ratio > _GOOD:
        _stretch(region, step)
        region.radius *= max(1.0, (4 if abs(ratio - 1) < 0.01 else 2) * step.length)
    elif ratio > _POOR:
        region.radius *= max(0.5, step.length)
    elif len(gaps := _gaps(region)):
        region.radius *= np.clip(step.length, 0.5, 0.95)
        downhill = gaps * np.where(gaps @ slope > 0, -1, 1)[:, None]
        yield from _mend(region, downhill[: region.space.batch_size])
    else:
        region.radius *= max(0.5 * step.length, 0.1)


def _tightened(model: Quadratics, radius: float) -> Quadratics:
    """Aim just inside the constraints, so that rounding does not leave the last point outside."""
    slopes = np.sqrt(np.einsum("ij,ij->i", model.gradients, model.gradients))
    margins = 1e-12 * slopes / radius + 1e-3 * np.clip(model.values, 0, slopes)
    margins[0] = 0.0
    return model._replace(values=model.values + margins)


def _gaps(region: TrustBall) -> Array:
    """The directions in which the model is not fully linear."""
    nodes = region.nearest(capacity(region.space.dim))[1]
    return missing_directions(nodes, REACH, _LEAST_EXTENT)


def _mend(region: TrustBall, directions: Array) -> Steps[bool]:
    """Evaluate a step along each direction; False if there is nothing new to be learnt."""
    if not len(directions):
        return False
    known = region.samples.good.sum()
    yield from region.samples.evaluate(region.points_at(region.filled(region.toward(directions))))
    return bool(region.samples.good.sum() > known)


def _stretch(region: TrustBall, step: Step) -> None:
    """Lengthen the region along the axes that a long, good step used, to even out bad units."""
    if step.length > 0.5:
        shares = (step.vector / step.length) ** 2
        region.shape = region.shape**0.98 * np.exp(0.3 * (shares - shares.mean()))


def _batch(region: TrustBall, step: Step) -> Array:
    """The step; then, for idle workers, a shorter one and the nodes that the next model needs."""
    spare = region.space.batch_size - 1
    if not spare:
        return step.vector[None]
    around = step.vector + 0.3 * step.length * region.scatter(spare)
    if spare > 1:
        around[-1] = 0.4 * step.vector
    return np.vstack([step.vector, around])
