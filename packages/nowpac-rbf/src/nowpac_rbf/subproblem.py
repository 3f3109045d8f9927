"""The trial step: the model's minimum in the trust region, under path-augmented constraints."""

from typing import NamedTuple

import numpy as np

from dfo_shared.arrays import Array
from dfo_shared.kernels.qcqp import solve_qcqp
from dfo_shared.kernels.trust_region import box_step
from dfo_shared.models.quadratics import Quadratics
from nowpac_rbf.quadratics import StepModel


class StepLimits(NamedTuple):
    """What is known exactly about a step: its box, and any wall of failed evaluations."""

    lower: Array
    upper: Array
    wall: tuple[Array, float] | None = None
    """A normal and an offset: normal @ step <= offset."""


class Step(NamedTuple):
    """A step in units of the radius."""

    vector: Array
    multipliers: Array
    """The constraints' Lagrange multipliers, in the functions' own units."""
    restoring: bool
    """No step in the trust region meets the constraints, so this one reduces their violation."""

    @property
    def length(self) -> float:
        return float(np.sqrt(self.vector @ self.vector))


def quadratic_step(
    model: Quadratics, limits: StepLimits, path: Array, spans: Array | None = None
) -> Step:
    """Minimise the first quadratic where the others, plus path * |step|², are at most 0.

    If they cannot be, the largest breach is reduced, each measured against its entry in `spans`.
    """
    spans = model.spans() if spans is None else spans
    values, gradients = model.values / spans, model.gradients / spans[:, None]
    hessians = model.hessians / spans[:, None, None]
    np.einsum("ijj->ij", hessians)[1:] += 2 * (path / spans[1:])[:, None]
    matters = np.append(True, values[1:] + path / spans[1:] > -1)
    values, gradients, hessians = values[matters], gradients[matters], hessians[matters]
    if limits.wall is not None:
        normal, offset = limits.wall
        values, gradients = np.append(values, -offset), np.vstack([gradients, normal])
        hessians = np.concatenate([hessians, np.zeros_like(hessians[:1])])

    multipliers = np.zeros(len(spans) - 1)
    if len(values) == 1:
        vector = box_step(gradients[0], hessians[0], 1.0, limits.lower, limits.upper)
        return Step(vector, multipliers, False)
    vector, duals, excess = solve_qcqp(values, gradients, hessians, limits.lower, limits.upper)
    multipliers[matters[1:]] = duals[: matters.sum() - 1]
    restoring = excess > 1e-8 and model.values[1:].max(initial=0) > 0
    return Step(vector, multipliers * spans[0] / spans[1:], restoring)


def trial_step(model: StepModel, limits: StepLimits, path: Array, power: float = 2.0) -> Step:
    """Step 2 of Algorithm 1 for any model, with the path * |step|**power of Eq. (3.9).

    The model and the path are matched by quadratics at the step, until the step settles.
    """
    vector, length = np.zeros_like(limits.lower), 1.0
    exact = isinstance(model, Quadratics) and power == 2
    steps: list[Step] = []
    for _ in range(1 if exact else 6):
        steps.append(quadratic_step(model.expand(vector), limits, path * length ** (power - 2)))
        moved = np.linalg.norm(steps[-1].vector - vector)
        vector, length = steps[-1].vector, max(steps[-1].length, 1e-8)
        if moved <= 1e-4 * length:
            return steps[-1]
    # Newton's iteration need not settle on an RBF: take the best that it passed.
    levels = np.array([model(step.vector) for step in steps])
    return steps[np.lexsort((levels[:, 0], levels[:, 1:].max(axis=1, initial=0)))[0]]


def criticality(model: StepModel, limits: StepLimits, path: Array) -> float:
    """Eq. (3.11) times the radius: how far the objective's tangent can fall on a feasible step."""
    values, gradients, hessians = model.expand(np.zeros_like(limits.lower))
    flat = np.concatenate([np.zeros_like(hessians[:1]), hessians[1:]])
    step = quadratic_step(Quadratics(values, gradients, flat), limits, path)
    return max(-float(gradients[0] @ step.vector), 0.0)


def violation(table: Array, spans: Array) -> Array:
    """The largest breach of a constraint in each row, measured against the functions' spans."""
    return (table[..., 1:] / spans[1:]).max(axis=-1, initial=0)
