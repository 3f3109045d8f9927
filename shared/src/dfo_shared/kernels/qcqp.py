"""A quadratic minimised under quadratic constraints, in the unit ball and a polytope.

None of the quadratics need be convex. The method is a primal-dual interior point whose
iterates stay strictly within the inequalities, so the answer is a local minimum that breaks none.
Equalities get a quadratic penalty that grows as the barrier falls (Fiacco and McCormick, 1968).
"""

from typing import NamedTuple

import numpy as np

from dfo_shared.arrays import Array, as_floats
from dfo_shared.kernels.jit import kernel

_FIRST_BARRIER = 1e-2
_LAST_BARRIER = 1e-12
_MAX_ITERATIONS = 200
# A start this deep inside every constraint is good enough for the second phase.
_DEEP_ENOUGH = -1e-2
# Where the constraints cannot be met, this share of the possible gain is left to the objective.
_LEEWAY = 0.05
_LEAST_EXCESS = 1e-10
# How far inside a box, and above the largest constraint, the first phase starts.
_FIRST_INSET, _FIRST_SLACK = 0.01, 0.1

AT_LIMIT = 1e-9
"""A step that ends this near a linear limit is held back only by the barrier."""


class Solution(NamedTuple):
    """What `solve_qcqp` found."""

    step: Array
    multipliers: Array
    """One Lagrange multiplier for each constraint."""
    excess: float
    """The level to which the constraints had to be relaxed: zero, but for rounding, if not."""


class Polytope(NamedTuple):
    """Linear limits that are never relaxed, normals @ s <= limits, and a point well inside them."""

    normals: Array
    limits: Array
    inside: Array


def solve_qcqp(
    values: Array, gradients: Array, hessians: Array, lower: Array, upper: Array
) -> Solution:
    """`solve_within` a box with lower <= 0 <= upper and lower < upper, whose sides may be open."""
    dim = np.shape(gradients)[-1]
    if np.shape(lower) != (dim,) or np.shape(upper) != (dim,):
        raise ValueError(f"lower and upper must have shape ({dim},)")
    lower, upper, reach = as_floats(lower), as_floats(upper), _FIRST_INSET / np.sqrt(dim)
    inside = 0.5 * (np.maximum(lower, -reach) + np.minimum(upper, reach))
    box = Polytope(np.vstack([np.eye(dim), -np.eye(dim)]), np.concatenate([upper, -lower]), inside)
    step, multipliers, excess = solve_within(values, gradients, hessians, box)
    # The barrier stops just short of an active bound.
    step = np.where(step - lower < AT_LIMIT, lower, np.where(upper - step < AT_LIMIT, upper, step))
    return Solution(step, multipliers, excess)


def solve_within(
    values: Array, gradients: Array, hessians: Array, polytope: Polytope, equalities: int = 0
) -> Solution:
    """Minimise q_0(s) subject to q_i(s) <= 0, or = 0 for the last few, in a polytope and |s| <= 1.

    Here q_i(s) = values[i] + gradients[i] @ s + s @ hessians[i] @ s / 2. Each should vary by
    about 1 over the ball. If no point meets the inequalities, the largest of them is made nearly
    as small as it can be. Subject to that, the equalities' sum of squares is, and then q_0.

    Parameters
    ----------
    values, gradients, hessians : arrays of shape (1 + m,), (1 + m, n) and (1 + m, n, n)
        The objective, then the constraints. The Hessians are symmetric.
    """
    values, gradients, hessians = as_floats(values), as_floats(gradients), as_floats(hessians)
    count, dim = gradients.shape
    if values.shape != (count,) or hessians.shape != (count, dim, dim):
        raise ValueError(
            f"values {values.shape} and hessians {hessians.shape} do not match "
            f"gradients {gradients.shape}"
        )
    near = polytope.limits < 1
    levels = np.concatenate([values, -polytope.limits[near]])
    slopes = np.concatenate([gradients, polytope.normals[near]])
    first, start, excess = count - equalities, as_floats(polytope.inside), 0.0
    soft = values[1:first], gradients[1:first], hessians[1:first]
    if (worst := _levels(*soft, start).max(initial=-np.inf)) > _DEEP_ENOUGH:
        kept = np.r_[:first, count : len(levels)]
        start = _deepest_point(levels[kept], slopes[kept], hessians[:first], start, worst)
        if (least := _levels(*soft, start).max()) >= 0.0:
            possible_gain = max(values[1:first].max() - least, 0.0)
            excess = least + _LEEWAY * min(possible_gain, least) + _LEAST_EXCESS * (1.0 + least)
    levels[1:first] -= excess
    levels[0] = 0.0
    step, multipliers = _interior_point(levels, slopes, hessians, first, start, dim, -np.inf)
    if equalities:
        missed = _levels(values[first:], gradients[first:], hessians[first:], step)
        excess = max(excess, np.abs(missed).max())
    return Solution(step, multipliers[: count - 1], float(excess))


def _levels(values: Array, gradients: Array, hessians: Array, point: Array) -> Array:
    return values + (gradients + 0.5 * (hessians @ point)) @ point


def _deepest_point(
    values: Array, gradients: Array, hessians: Array, start: Array, worst: float
) -> Array:
    """The first phase: minimise t subject to q_i(s) <= t, with t as one more variable.

    The rows past the last Hessian are the polytope's.
    """
    count, dim = len(hessians), gradients.shape[1]
    # t is measured from the worst value at the start, which may dwarf its range.
    lifted_values = values.copy()
    lifted_values[:count] -= worst
    lifted_values[0] = 0.0
    lifted_gradients = np.zeros((len(values), dim + 1))
    lifted_gradients[1:, :dim] = gradients[1:]
    lifted_gradients[:count, dim] = -1.0
    lifted_gradients[0, dim] = 1.0
    lifted_hessians = np.zeros((count, dim + 1, dim + 1))
    lifted_hessians[1:, :dim, :dim] = hessians[1:]
    start, enough = np.append(start, _FIRST_SLACK), _DEEP_ENOUGH - worst
    lifted = lifted_values, lifted_gradients, lifted_hessians
    return _interior_point(*lifted, count, start, dim, enough)[0][:dim]


@kernel(fast=True)
def _evaluate(
    values: Array,
    gradients: Array,
    hessians: Array,
    point: Array,
    ball: int,
    levels: Array,
    slopes: Array,
) -> None:
    """Each quadratic's level and slope at a point; the last row is (|s[:ball]|^2 - 1) / 2."""
    count, dim = gradients.shape
    for i in range(count):
        level = values[i]
        for j in range(dim):
            bend = 0.0
            if i < len(hessians):
                for k in range(dim):
                    bend += hessians[i, j, k] * point[k]
            slopes[i, j] = gradients[i, j] + bend
            level += (gradients[i, j] + 0.5 * bend) * point[j]
        levels[i] = level
    levels[count] = -0.5
    for j in range(dim):
        slopes[count, j] = point[j] if j < ball else 0.0
        levels[count] += 0.5 * slopes[count, j] ** 2


@kernel
def _barrier(levels: Array, first: int, last: int, weight: float) -> float:
    """The barrier function, infinite outside the inequalities. Rows first:last are equalities."""
    total = 0.0
    for i in range(1, len(levels)):
        if first <= i < last:
            total += 0.5 * levels[i] ** 2 / weight
        elif not levels[i] < 0.0:
            return np.inf
        else:
            total -= weight * np.log(-levels[i])
    return float(levels[0] + total)


@kernel(fast=True)
def _factor(matrix: Array, shift: float, factor: Array) -> bool:
    """Cholesky's factor of matrix + shift I, or False where that is not positive definite."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = rest / factor[j, j]
            elif rest + shift > 0.0:
                factor[i, i] = np.sqrt(rest + shift)
            else:
                return False
    return True


@kernel(fast=True)
def _substitute(factor: Array, vector: Array) -> None:
    """Overwrite the vector with the solution of (factor factor') x = vector."""
    for i in range(len(vector)):
        rest = vector[i]
        for k in range(i):
            rest -= factor[i, k] * vector[k]
        vector[i] = rest / factor[i, i]
    for i in range(len(vector) - 1, -1, -1):
        vector[i] /= factor[i, i]
        for k in range(i):
            vector[k] -= factor[i, k] * vector[i]


@kernel
def _next_dual(dual: float, slack: float, change: float, new_slack: float, weight: float) -> float:
    """Newton's update of dual * slack = weight, kept within sight of the central path."""
    central = weight / new_slack
    return min(max((weight - dual * change) / slack, 0.05 * min(central, dual)), 1e3 * central)


@kernel(fast=True)
def _interior_point(
    values: Array,
    gradients: Array,
    hessians: Array,
    first: int,
    start: Array,
    ball: int,
    good_enough: float,
) -> tuple[Array, Array]:
    """Follow the central path from a strictly feasible start; return the point and multipliers.

    The rows from `first` to the last Hessian are equalities, and later ones are linear.
    """
    (count, dim), last = gradients.shape, len(hessians)
    point, trial = start.copy(), np.empty(dim)
    levels, slopes = np.empty(count + 1), np.empty((count + 1, dim))
    new_levels, new_slopes = np.empty(count + 1), np.empty((count + 1, dim))
    matrix, factor = np.empty((dim, dim)), np.empty((dim, dim))
    descent, step, arc = np.empty(dim), np.empty(dim), np.empty(dim)
    duals, changes, stiffness = np.zeros(count + 1), np.empty(count + 1), np.empty(count + 1)

    weight, shift = _FIRST_BARRIER, 0.0
    _evaluate(values, gradients, hessians, point, ball, levels, slopes)
    for i in range(1, count + 1):
        if not first <= i < last:
            duals[i] = weight / max(-levels[i], 1e-300)

    for _ in range(_MAX_ITERATIONS):
        # Newton's system for the barrier function, with the duals eliminated.
        for j in range(dim):
            descent[j] = -slopes[0, j]
            for k in range(j + 1):
                matrix[j, k] = hessians[0, j, k]
            if j < ball:
                matrix[j, j] += duals[count]
        for i in range(1, count + 1):
            if first <= i < last:
                push, stiffness[i] = levels[i] / weight, 1.0 / weight
            else:
                slack = max(-levels[i], 1e-300)
                push, stiffness[i] = weight / slack, duals[i] / slack
            for j in range(dim):
                descent[j] -= push * slopes[i, j]
                pull = stiffness[i] * slopes[i, j]
                if pull != 0.0:
                    for k in range(j + 1):
                        matrix[j, k] += pull * slopes[i, k]
                if i < last:
                    for k in range(j + 1):
                        matrix[j, k] += duals[i] * hessians[i, j, k]
        if _factor(matrix, 0.0, factor):
            shift = 0.0
        else:
            shift = max(0.25 * shift, 1e-3 * weight)
            while shift < 1e30 and not _factor(matrix, shift, factor):
                shift *= 4.0
            if not shift < 1e30:
                break
        for j in range(dim):
            step[j], arc[j], trial[j] = descent[j], 0.0, 0.0
        _substitute(factor, step)
        gain = 0.0
        for j in range(dim):
            gain += descent[j] * step[j]
            trial[j] = point[j] + step[j]

        # A second-order correction bends the step along curved constraints.
        _evaluate(values, gradients, hessians, trial, ball, new_levels, new_slopes)
        for i in range(1, count + 1):
            changes[i], bend = 0.0, 0.0
            for j in range(dim):
                changes[i] -= slopes[i, j] * step[j]
                bend += 0.5 * (new_slopes[i, j] - slopes[i, j]) * step[j]
            for j in range(dim):
                arc[j] -= stiffness[i] * bend * slopes[i, j]
        _substitute(factor, arc)

        merit, length, moved = _barrier(levels, first, last, weight), 1.0, False
        while length > 1e-10 and not moved:
            for j in range(dim):
                trial[j] = point[j] + length * (step[j] + length * arc[j])
            _evaluate(values, gradients, hessians, trial, ball, new_levels, new_slopes)
            moved = _barrier(new_levels, first, last, weight) < merit - 1e-4 * length * gain
            for i in range(1, count + 1):
                moved = moved and (first <= i < last or new_levels[i] < 0.005 * levels[i])
            length *= 0.5
        for i in range(first, last):
            duals[i] = (levels[i] - changes[i]) / weight
        if moved:
            for i in range(1, count + 1):
                if not first <= i < last:
                    duals[i] = _next_dual(duals[i], -levels[i], changes[i], -new_levels[i], weight)
            point, trial = trial, point
            levels, new_levels = new_levels, levels
            slopes, new_slopes = new_slopes, slopes
            if levels[0] < good_enough:
                break
        if not moved or (gain < weight and (shift == 0.0 or gain < 1e-3 * weight)):
            if weight <= _LAST_BARRIER:
                break
            weight = max(0.05 * weight, _LAST_BARRIER)
    return point, duals[1:count].copy()
