"""The nearest point of a box that meets some cheap inequalities."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from dfo_shared.arrays import Array, Mask

_DIFFERENCE_STEP = 1e-7
_MAX_STEPS = 30
# These first steps seek the point nearest to the target. The rest seek only to get inside.
_NEAREST_STEPS = 12
# How far inside a step aims, in unit coordinates. It grows tenfold with each of the later steps.
_FIRST_MARGIN, _LAST_MARGIN = 1e-12, 1e-6
# A step under this share of the distance from the target has found the nearest point.
_SETTLED = 1e-6
# A least-distance problem whose residual is under this has no solution.
_CONTRADICTORY = 1e-12


def project(
    inequalities: Callable[[Array], Array], target: Array, lower: Array, upper: Array, movable: Mask
) -> Array | None:
    """A point near `target` with every inequality at or below 0; None if none is found.

    Each step solves the linearised problem, so linear inequalities need only one.
    """
    point, margin, seeking, inside = target, _FIRST_MARGIN, True, None
    values = inequalities(point)
    for count in range(_MAX_STEPS if movable.any() else 0):
        slopes = _slopes(inequalities, point, values, upper, movable)
        if slopes is None:
            break
        origin = target if seeking else point
        shift = (origin - point)[movable]
        sides = (lower - origin)[movable], (upper - origin)[movable]
        step = _shortest_step(slopes, values + slopes @ shift, margin, *sides)
        if step is None:
            break
        before, point = point, origin.copy()
        point[movable] += step
        point = np.clip(point, lower, upper)
        values = inequalities(point)
        if not seeking:
            margin = min(10 * margin, _LAST_MARGIN)
        moved = np.linalg.norm(point - before)
        seeking &= count < _NEAREST_STEPS and moved > _SETTLED * np.linalg.norm(point - target)
        if (values <= 0).all():
            inside = point
            if not seeking:
                break
    return inside


def _slopes(
    inequalities: Callable[[Array], Array], point: Array, values: Array, upper: Array, movable: Mask
) -> Array | None:
    """One-sided differences, shape (inequalities, movable); None where they are not defined."""
    columns = []
    for index in np.flatnonzero(movable):
        step = _DIFFERENCE_STEP * max(abs(point[index]), 1.0)
        probe = point.copy()
        probe[index] += step if point[index] + step <= upper[index] else -step
        if (there := inequalities(probe)).shape != values.shape:
            return None
        columns.append((there - values) / (probe[index] - point[index]))
    slopes = np.column_stack(columns)
    return slopes if np.isfinite(slopes).all() else None


def _shortest_step(
    slopes: Array, values: Array, margin: float, lower: Array, upper: Array
) -> Array | None:
    """The least step within bounds that leaves `values + slopes @ step` a distance `margin` inside.

    It is least-distance programming by non-negative least squares (Lawson and Hanson, chapter 23).
    """
    norms = np.linalg.norm(slopes, axis=1)
    if (values[norms == 0] > 0).any():
        return None
    sloped, identity = norms > 0, np.eye(len(lower))
    # The step must have normals @ step >= levels.
    normals = np.vstack([-slopes[sloped] / norms[sloped, None], identity, -identity])
    levels = np.concatenate([values[sloped] / norms[sloped] + margin, lower, -upper])
    if (size := levels.max()) <= 0:
        return np.zeros(len(lower))
    near = levels / size > -1 / np.sqrt(_CONTRADICTORY)
    system = np.vstack([normals[near].T, levels[near] / size])
    last = np.eye(len(system))[-1]
    try:
        residual = system @ nnls(system, last)[0] - last
    except RuntimeError:
        return None
    return -size * residual[:-1] / residual[-1] if -residual[-1] > _CONTRADICTORY else None
