"""The least of a quadratic in a ball, under bounds or other linear inequalities."""

import math

import numpy as np

from dfo_shared.arrays import Array, as_floats
from dfo_shared.kernels.jit import kernel

# Each pass solves one eigenproblem. A step that stops early is still feasible and downhill.
_PASSES = 16


def box_step(gradient: Array, hessian: Array, radius: float, lower: Array, upper: Array) -> Array:
    """Minimise g·s + s·Hs/2 over |s| <= radius and lower <= s <= upper, which must hold at 0."""
    axes = np.eye(len(gradient))
    step = constrained_step(
        gradient, hessian, radius, np.vstack([axes, -axes]), np.concatenate([upper, -lower])
    )
    return np.clip(step, lower, upper)


def constrained_step(
    gradient: Array, hessian: Array, radius: float, normals: Array, limits: Array
) -> Array:
    """Minimise g·s + s·Hs/2 over |s| <= radius and normals @ s <= limits.

    The normals have length 1 and the limits are not negative. An active-set method: the ball
    problem is solved exactly on each face, so the step is the global one if no limit is met.
    """
    near = limits < radius
    if not near.any():
        return ball_step(gradient, hessian, radius)
    normals, limits = normals[near], limits[near]
    active = (limits <= 1e-12 * radius) & (normals @ gradient < 0)
    step = best = np.zeros_like(gradient)
    least = 0.0
    for _ in range(_PASSES):
        move = _face_step(gradient, hessian, radius, normals[active], step) - step
        rates = normals @ move
        ahead = np.flatnonzero(~active & (rates > 1e-12 * radius))
        shares = np.maximum(limits[ahead] - normals[ahead] @ step, 0) / rates[ahead]
        share = shares.min(initial=1.0)
        step = step + share * move
        slope = gradient + hessian @ step
        if (value := 0.5 * step @ (gradient + slope)) < least:
            best, least = step, value
        if share < 1:
            active[ahead[shares <= share + 1e-12]] = True
            continue
        if not active.any():
            break
        on_sphere = [step / radius] if step @ step > (1 - 1e-6) * radius**2 else []
        columns = np.vstack([normals[active], *on_sphere]).T
        multipliers = np.linalg.lstsq(columns, -slope, rcond=None)[0][: active.sum()]
        if multipliers.min() >= -1e-9 * np.abs(slope).max():
            break
        active[np.flatnonzero(active)[multipliers.argmin()]] = False
    return best


def ball_step(gradient: Array, hessian: Array, radius: float) -> Array:
    """The global minimiser of g·s + s·Hs/2 over |s| <= radius."""
    curvatures, axes = np.linalg.eigh(hessian)
    return axes @ _diagonal_step(as_floats(gradient @ axes), curvatures, float(radius))


def _face_step(gradient: Array, hessian: Array, radius: float, normals: Array, at: Array) -> Array:
    """The ball problem on the plane through `at` with these normals."""
    if not len(normals):
        return ball_step(gradient, hessian, radius)
    _, sizes, directions = np.linalg.svd(normals)
    plane = directions[np.count_nonzero(sizes > 1e-10) :]
    foot = at - (plane @ at) @ plane
    room = radius**2 - foot @ foot
    if not len(plane) or room <= 0:
        return at
    within = ball_step(plane @ (gradient + hessian @ foot), plane @ hessian @ plane.T, room**0.5)
    return foot + within @ plane


@kernel
def _diagonal_step(slopes: Array, curvatures: Array, radius: float) -> Array:
    """The ball problem for ascending `curvatures`, by Newton's method on the secular equation."""
    dim = len(slopes)
    step = np.zeros(dim)
    size = 0.0
    for i in range(dim):
        size = max(size, abs(slopes[i]) / radius, abs(curvatures[i]))
    if size == 0:
        return step
    # The shift starts below its root, where Newton's method on 1/|s| rises to it monotonically.
    floor = min(curvatures[0], 0.0)
    shift = 1e-18
    for i in range(dim):
        shift = max(shift, (abs(slopes[i]) / radius - (curvatures[i] - floor)) / size)
    square = 0.0
    for _ in range(60):
        square, rate = 0.0, 0.0
        for i in range(dim):
            pivot = (curvatures[i] - floor) / size + shift
            step[i] = -slopes[i] / size / radius / pivot
            square += step[i] ** 2
            rate += step[i] ** 2 / pivot
        if square <= 1 + 1e-10:
            break
        shift += square / rate * (math.sqrt(square) - 1)
    if square < 1 and curvatures[0] < -1e-14 * size:  # The hard case: go on along the lowest axis.
        step[0] = math.copysign(math.sqrt(1 - square + step[0] ** 2), step[0])
    for i in range(dim):
        step[i] *= radius / math.sqrt(max(square, 1.0))
    return step
