"""A quadratic minimised under quadratic constraints, in the unit ball and a box.

None of the quadratics need be convex. The method is a primal-dual interior point whose
iterates stay strictly feasible, so the answer is a local minimum that breaks no constraint.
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


class Solution(NamedTuple):
    """What `solve_qcqp` found."""

    step: Array
    multipliers: Array
    """One Lagrange multiplier for each constraint."""
    excess: float
    """Zero, or the level to which the constraints had to be relaxed."""


def solve_qcqp(
    values: Array, gradients: Array, hessians: Array, lower: Array, upper: Array
) -> Solution:
    """Minimise q_0(s) subject to q_i(s) <= 0, |s| <= 1 and lower <= s <= upper.

    Here q_i(s) = values[i] + gradients[i] @ s + s @ hessians[i] @ s / 2. Each should vary by
    about 1 over the ball. If no point meets the constraints, the largest of them is made
    nearly as small as it can be, and the objective is minimised at that level.

    Parameters
    ----------
    values, gradients, hessians : arrays of shape (1 + m,), (1 + m, n) and (1 + m, n, n)
        The objective, then the constraints. The Hessians are symmetric.
    lower, upper : arrays of shape (n,)
        A box with lower <= 0 <= upper and lower < upper; its sides may be infinite.
    """
    values, gradients, hessians = as_floats(values), as_floats(gradients), as_floats(hessians)
    count, dim = gradients.shape
    if values.shape != (count,) or hessians.shape != (count, dim, dim):
        raise ValueError(
            f"values {values.shape} and hessians {hessians.shape} do not match "
            f"gradients {gradients.shape}"
        )
    if np.shape(lower) != (dim,) or np.shape(upper) != (dim,):
        raise ValueError(f"lower and upper must have shape ({dim},)")
    lower, upper = np.maximum(lower, -2.0), np.minimum(upper, 2.0)
    reach = 0.01 / np.sqrt(dim)
    start = 0.5 * (np.maximum(lower, -reach) + np.minimum(upper, reach))

    excess = 0.0
    worst = _largest(values, gradients, hessians, start)
    if worst > _DEEP_ENOUGH:
        start = _deepest_point(values, gradients, hessians, lower, upper, start, worst)
        least = _largest(values, gradients, hessians, start)
        if least >= 0.0:
            possible_gain = max(values[1:].max() - least, 0.0)
            excess = least + _LEEWAY * min(possible_gain, least) + 1e-10 * (1.0 + least)
    relaxed = values - excess
    relaxed[0] = 0.0
    step, multipliers = _interior_point(
        relaxed, gradients, hessians, lower, upper, start, dim, -np.inf
    )
    # The barrier stops just short of an active bound.
    step = np.where(step - lower < 1e-9, lower, np.where(upper - step < 1e-9, upper, step))
    return Solution(step, multipliers, float(excess))


def _largest(values: Array, gradients: Array, hessians: Array, point: Array) -> float:
    """The largest constraint at a point."""
    levels = values[1:] + (gradients[1:] + 0.5 * (hessians[1:] @ point)) @ point
    return float(levels.max(initial=-np.inf))


def _deepest_point(
    values: Array,
    gradients: Array,
    hessians: Array,
    lower: Array,
    upper: Array,
    start: Array,
    worst: float,
) -> Array:
    """The first phase: minimise t subject to q_i(s) <= t, with t as one more variable."""
    count, dim = gradients.shape
    # t is measured from the worst value at the start, which may dwarf its range.
    lifted_values = values - worst
    lifted_values[0] = 0.0
    lifted_gradients = np.zeros((count, dim + 1))
    lifted_gradients[1:, :dim] = gradients[1:]
    lifted_gradients[:, dim] = -1.0
    lifted_gradients[0, dim] = 1.0
    lifted_hessians = np.zeros((count, dim + 1, dim + 1))
    lifted_hessians[1:, :dim, :dim] = hessians[1:]
    point, _ = _interior_point(
        lifted_values,
        lifted_gradients,
        lifted_hessians,
        np.concatenate((lower, (-1e6,))),
        np.concatenate((upper, (1e6,))),
        np.concatenate((start, (0.1,))),
        dim,
        _DEEP_ENOUGH - worst,
    )
    return point[:dim]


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
def _barrier(levels: Array, point: Array, lower: Array, upper: Array, weight: float) -> float:
    """The logarithmic barrier function, infinite outside the feasible set."""
    total = 0.0
    for i in range(1, len(levels)):
        if not levels[i] < 0.0:
            return np.inf
        total += np.log(-levels[i])
    for j in range(len(point)):
        if not lower[j] < point[j] < upper[j]:
            return np.inf
        total += np.log((point[j] - lower[j]) * (upper[j] - point[j]))
    return float(levels[0] - weight * total)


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
    lower: Array,
    upper: Array,
    start: Array,
    ball: int,
    good_enough: float,
) -> tuple[Array, Array]:
    """Follow the central path from a strictly feasible start; return the point and multipliers."""
    count, dim = gradients.shape
    point, trial = start.copy(), np.empty(dim)
    levels, slopes = np.empty(count + 1), np.empty((count + 1, dim))
    new_levels, new_slopes = np.empty(count + 1), np.empty((count + 1, dim))
    matrix, factor = np.empty((dim, dim)), np.empty((dim, dim))
    descent, step, arc = np.empty(dim), np.empty(dim), np.empty(dim)
    duals, changes = np.ones(count + 1), np.empty(count + 1)
    below, above = np.empty(dim), np.empty(dim)

    weight, shift = _FIRST_BARRIER, 0.0
    _evaluate(values, gradients, hessians, point, ball, levels, slopes)
    for i in range(1, count + 1):
        duals[i] = weight / max(-levels[i], 1e-300)
    for j in range(dim):
        below[j], above[j] = weight / (point[j] - lower[j]), weight / (upper[j] - point[j])

    for _ in range(_MAX_ITERATIONS):
        # Newton's system for the barrier function, with the duals eliminated.
        for j in range(dim):
            gap_below, gap_above = point[j] - lower[j], upper[j] - point[j]
            descent[j] = weight / gap_below - weight / gap_above - slopes[0, j]
            for k in range(j + 1):
                matrix[j, k] = hessians[0, j, k]
            matrix[j, j] += below[j] / gap_below + above[j] / gap_above
            if j < ball:
                matrix[j, j] += duals[count]
        for i in range(1, count + 1):
            slack = max(-levels[i], 1e-300)
            for j in range(dim):
                descent[j] -= weight / slack * slopes[i, j]
                pull = duals[i] / slack * slopes[i, j]
                for k in range(j + 1):
                    matrix[j, k] += pull * slopes[i, k]
                if i < count:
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
                arc[j] -= duals[i] / max(-levels[i], 1e-300) * bend * slopes[i, j]
        _substitute(factor, arc)

        merit, length, moved = _barrier(levels, point, lower, upper, weight), 1.0, False
        while length > 1e-10 and not moved:
            for j in range(dim):
                trial[j] = point[j] + length * (step[j] + length * arc[j])
            _evaluate(values, gradients, hessians, trial, ball, new_levels, new_slopes)
            moved = _barrier(new_levels, trial, lower, upper, weight) < merit - 1e-4 * length * gain
            for i in range(1, count + 1):
                moved = moved and new_levels[i] < 0.005 * levels[i]
            length *= 0.5
        if moved:
            for i in range(1, count + 1):
                duals[i] = _next_dual(duals[i], -levels[i], changes[i], -new_levels[i], weight)
            for j in range(dim):
                low, high, old, new = lower[j], upper[j], point[j], trial[j]
                below[j] = _next_dual(below[j], old - low, step[j], new - low, weight)
                above[j] = _next_dual(above[j], high - old, -step[j], high - new, weight)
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
