"""The gradient-based methods of section 4.2, on the unit cube.

All the starts of a multistart step together, so one call of the kernel serves them all. SciPy's
CG, BFGS and Newton methods take one start at a time and know no bounds.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from bspline_sg.interpolant import Interpolant
from dfo_shared.arrays import Array, Indices

Mask = NDArray[np.bool_]

_LEAST_STEP = 1e-10
_LONGEST_STEP = 0.25
_ARMIJO = 1e-4
_WOLFE = 0.1
_TINY = 1e-150


class Direction(Protocol):
    """Proposes steps for the starts `rows`, which have just moved to `x`.

    `slope` is the gradient there, with zeros where a bound stops the descent (`free` is false).
    """

    def __call__(self, rows: Indices, x: Array, slope: Array, free: Mask, /) -> Array: ...


def gradient_descent(model: Interpolant, starts: Array, evaluations: int) -> Array:
    """Follow the negative gradient from each start, and return where each ends."""
    return _line_searches(model, starts, evaluations, lambda _r, _x, slope, _f: -slope, False)


def nlcg(model: Interpolant, starts: Array, evaluations: int) -> Array:
    """Nonlinear conjugate gradients, with the coefficients of Polak and Ribiere."""
    slopes, steps = np.zeros_like(starts), np.zeros_like(starts)

    def direction(rows: Indices, _x: Array, slope: Array, free: Mask) -> Array:
        last = _dot(slopes[rows], slopes[rows])
        beta = _dot(slope, slope - slopes[rows]) / np.where(last > 0, last, np.inf)
        step = np.maximum(beta, 0)[:, None] * steps[rows] * free - slope
        slopes[rows], steps[rows] = slope, np.where(_dot(step, slope)[:, None] < 0, step, -slope)
        return steps[rows]

    return _line_searches(model, starts, evaluations, direction, False)


def newton(model: Interpolant, starts: Array, evaluations: int) -> Array:
    """Newton's method, with negative curvature mirrored so that every step descends."""

    def direction(_rows: Indices, x: Array, slope: Array, free: Mask) -> Array:
        curvatures, axes = np.linalg.eigh(model.hessian(x) * free[:, None, :] * free[:, :, None])
        floor = 1e-3 * np.abs(slope).max(axis=1, keepdims=True) + _TINY
        along = np.einsum("kij,ki->kj", axes, slope) / np.maximum(np.abs(curvatures), floor)
        return -_times(axes, along) * free

    return _line_searches(model, starts, evaluations, direction, True)


def bfgs(model: Interpolant, starts: Array, evaluations: int) -> Array:
    """The BFGS method, skipping the updates that would not keep the matrix positive definite."""
    slopes, places = model.gradient(starts), starts.copy()
    sizes = 0.1 / (np.abs(slopes).max(axis=1) + _TINY)
    inverses = sizes[:, None, None] * np.eye(starts.shape[1])

    def direction(rows: Indices, x: Array, slope: Array, free: Mask) -> Array:
        s, y = x - places[rows], (slope - slopes[rows]) * free
        product = _dot(s, y)
        convex = product > 1e-10 * _dot(np.abs(s), np.abs(y)) + _TINY
        rho, image = 1 / np.where(convex, product, np.inf), _times(inverses[rows], y)
        shift = rho[:, None] * ((1 + rho * _dot(y, image))[:, None] * s / 2 - image)
        update = s[:, :, None] * shift[:, None, :]
        inverses[rows] += update + update.swapaxes(1, 2)
        places[rows], slopes[rows] = x, slope
        return -_times(inverses[rows], slope) * free

    return _line_searches(model, starts, evaluations, direction, True)


def rprop(model: Interpolant, starts: Array, evaluations: int) -> Array:
    """Resilient propagation: each variable's step grows until its slope changes sign."""
    x, steps, last = starts.copy(), np.full(starts.shape, 0.01), np.zeros_like(starts)
    best, lowest = starts.copy(), np.full(len(starts), np.inf)
    rows = np.arange(len(starts))
    for _ in range(evaluations):
        values, gradients = model.derivatives(x)
        better = values < lowest[rows]
        best[rows[better]], lowest[rows[better]] = x[better], values[better]
        signs = np.sign(gradients) * _free(x, gradients)
        turns = signs * last
        steps = np.minimum(steps * np.choose(turns.astype(int) + 1, (0.5, 1, 1.2)), _LONGEST_STEP)
        last = np.where(turns < 0, 0, signs)
        x = np.clip(x - last * steps, 0, 1)
        going = (steps * np.abs(signs)).max(axis=1) > _LEAST_STEP
        rows, x, steps, last = rows[going], x[going], steps[going], last[going]
        if not len(rows):
            break
    return best


GRADIENT_METHODS: dict[str, Callable[[Interpolant, Array, int], Array]] = {
    "gradient-descent": gradient_descent,
    "nlcg": nlcg,
    "newton": newton,
    "bfgs": bfgs,
    "rprop": rprop,
}


def _line_searches(
    model: Interpolant, starts: Array, evaluations: int, direction: Direction, scaled: bool
) -> Array:
    """Projected Armijo searches. A round tries one step for each start that is still going.

    A direction that is not `scaled` has no natural length. It gets secant steps along its line
    until the slope there has nearly vanished, as conjugacy needs.
    """
    x = starts.copy()
    values, gradients = model.derivatives(x)
    steps, lengths, flat = np.zeros_like(x), np.full(len(x), 0.05), np.zeros(len(x))
    travelled = lengths.copy()
    rows = turning = np.arange(len(x))
    for _ in range(evaluations - 1):
        if len(turning):
            free = _free(x[turning], gradients[turning])
            step = direction(turning, x[turning], gradients[turning] * free, free)
            size = np.abs(step).max(axis=1)
            steps[turning] = step / np.where(size > 0, size, 1)[:, None]
            wanted = size if scaled else travelled[turning] * (size > 0)
            lengths[turning], travelled[turning] = np.minimum(wanted, _LONGEST_STEP), 0
            flat[turning] = _WOLFE * np.abs(_dot(gradients[turning], steps[turning]))
        rows = rows[lengths[rows] > _LEAST_STEP]
        if not len(rows):
            break
        trials = np.clip(x[rows] + lengths[rows, None] * steps[rows], 0, 1)
        trial_values, trial_gradients = model.derivatives(trials)
        promised, gained = _dot(gradients[rows], trials - x[rows]), trial_values - values[rows]
        accepted = (gained <= _ARMIJO * promised) & (gained < 0)
        # Back to where the parabola through both values and the old slope is lowest.
        shrink = np.clip(0.5 * promised / np.minimum(promised - gained, -_TINY), 0.1, 0.5)
        lengths[rows] *= np.where(accepted, 1, shrink)
        turning = moved = rows[accepted]
        before = _dot(gradients[moved], steps[moved])
        x[moved], values[moved] = trials[accepted], trial_values[accepted]
        gradients[moved] = trial_gradients[accepted]
        if not scaled:
            after = _dot(gradients[moved], steps[moved])
            travelled[moved] = np.maximum(travelled[moved], lengths[moved])
            lengths[moved] *= np.abs(after) / np.maximum(after - before, np.abs(after) / 4 + _TINY)
            steps[moved] *= -np.sign(after)[:, None]
            on_face = ((x[moved] % 1 == 0) & (steps[moved] != 0)).any(axis=1)
            done = (np.abs(after) <= flat[moved]) | (lengths[moved] <= _LEAST_STEP)
            turning = moved[done | on_face]
    return x


def _free(x: Array, gradients: Array) -> Mask:
    return np.where(gradients > 0, x > 0, x < 1)


def _dot(a: Array, b: Array) -> Array:
    products: Array = np.einsum("ki,ki->k", a, b)
    return products


def _times(matrices: Array, vectors: Array) -> Array:
    products: Array = np.einsum("kij,kj->ki", matrices, vectors)
    return products
