"""The cubic polyharmonic spline p(x) = Σ w_j |x - x_j|³ + v·x + c, and Newton's method on it."""

from typing import NamedTuple

import numpy as np

from dfo_shared.arrays import Array, as_floats
from dfo_shared.kernels.jit import kernel

# Sites are taken in blocks, so that their distances stay in the first-level cache.
_BLOCK = 512
_NEWTON_STEPS = 20


class Cubic(NamedTuple):
    """A spline's coefficients, C-contiguous."""

    sites: Array
    """Shape (dim, n): the inner loops run over sites."""
    weights: Array
    tail: Array
    """v, then c."""

    def __call__(self, points: Array) -> Array:
        return _values(*self, as_floats(self._checked(points).T))

    def gradient(self, points: Array) -> Array:
        offsets = (x[:, None] - self.sites for x in self._checked(points))
        slopes = [3 * u @ (self.weights * np.linalg.norm(u, axis=0)) for u in offsets]
        return np.reshape(slopes, np.shape(points)) + self.tail[:-1]

    def descend(
        self,
        starts: Array,
        spheres: tuple[Array, Array],
        widths: Array,
        *,
        target: float = np.nan,
        curvature: float = 0.0,
    ) -> tuple[Array, Array]:
        """Local minimisers, and minima, of a merit function in the box from 0 to `widths`.

        Each start has a sphere (centre Z, squared radius R²), which gives e(x) = R² - |x - Z|². The
        merit is p - curvature·e. With a target it is (p - target) / e where p is above the target,
        and p - target elsewhere.
        """
        points = np.array(self._checked(starts), order="C")
        centres, squared_radii = map(as_floats, spheres)
        if centres.shape != points.shape or squared_radii.shape != (len(points),):
            raise ValueError(f"{len(points)} starts need as many centres and radii")
        merits = _descend(
            *self,
            points,
            centres,
            squared_radii,
            as_floats(widths),
            float(target),
            float(curvature),
        )
        return points, merits

    def _checked(self, points: Array) -> Array:
        points = np.asarray(points, dtype=np.float64)
        if points.shape[1:] != self.sites.shape[:1]:
            raise ValueError(f"points have shape {points.shape}: it must be (k, {len(self.sites)})")
        return points


@kernel(fast=True)
def _values(sites: Array, weights: Array, tail: Array, points: Array) -> Array:
    dim, count = points.shape
    values, squares = np.full(count, tail[dim]), np.empty(_BLOCK)
    for start in range(0, count, _BLOCK):
        block = values[start : start + _BLOCK]
        size = len(block)
        for k in range(dim):
            row, slope = points[k, start:], tail[k]
            for i in range(size):
                block[i] += slope * row[i]
        for j in range(len(weights)):
            squares[:size] = 0.0
            for k in range(dim):
                row, at = points[k, start:], sites[k, j]
                for i in range(size):
                    squares[i] += (row[i] - at) ** 2
            weight = weights[j]
            for i in range(size):
                block[i] += weight * squares[i] * np.sqrt(squares[i])
    return values


@kernel(fast=True)
def _value(sites: Array, weights: Array, tail: Array, x: Array, offsets: Array) -> float:
    """p(x). Leaves x - site in the first rows of `offsets`, and the distances in its last."""
    dim, count = sites.shape
    value, distances = tail[dim], offsets[dim]
    distances[:] = 0.0
    for k in range(dim):
        at, row = x[k], offsets[k]
        value += tail[k] * at
        for j in range(count):
            row[j] = at - sites[k, j]
            distances[j] += row[j] * row[j]
    for j in range(count):
        distances[j] = np.sqrt(distances[j])
        value += weights[j] * distances[j] ** 3
    return float(value)


@kernel(fast=True)
def _derivatives(weights: Array, offsets: Array, scratch: Array, out: Array) -> None:
    """The radial part's Hessian, in the lower triangle of `out`, and gradient, in its last row."""
    dim, count = len(offsets) - 1, len(weights)
    distances, trace = offsets[dim], 0.0
    for j in range(count):
        trace += 3 * weights[j] * distances[j]
    for k in range(dim):
        slope = 0.0
        for j in range(count):
            slope += 3 * weights[j] * distances[j] * offsets[k, j]
            scratch[j] = 3 * weights[j] * offsets[k, j] / (distances[j] + 1e-150)
        out[dim, k] = slope
        for i in range(k + 1):
            entry = 0.0
            for j in range(count):
                entry += scratch[j] * offsets[i, j]
            out[k, i] = entry
        out[k, k] += trace


@kernel
def _newton_step(system: Array, factor: Array, step: Array) -> None:
    """Solve with the Hessian, shifted until it is positive definite, for minus the gradient."""
    dim = len(step)
    size = 1e-300
    for k in range(dim):
        size = max(size, abs(system[k, k]), abs(system[dim, k]))
    shift = 0.0
    for _ in range(30):
        definite = True
        # Cholesky's method. Run on over the gradient's row, it is the forward substitution too.
        for i in range(dim + 1):
            for k in range(min(i + 1, dim)):
                entry = system[i, k]
                for j in range(k):
                    entry -= factor[i, j] * factor[k, j]
                if k < i:
                    factor[i, k] = entry / factor[k, k]
                else:
                    definite = definite and entry + shift > 1e-12 * size
                    factor[k, k] = np.sqrt(abs(entry + shift))
        if definite:
            break
        shift = max(4 * shift, 0.01 * size)
    for k in range(dim - 1, -1, -1):
        step[k] = -factor[dim, k]
        for i in range(k + 1, dim):
            step[k] -= factor[i, k] * step[i]
        step[k] /= factor[k, k]


@kernel
def _merit(
    value: float, x: Array, centre: Array, squared_radius: float, target: float, curvature: float
) -> float:
    height = squared_radius
    for k in range(len(x)):
        height -= (x[k] - centre[k]) ** 2
    if np.isnan(target):
        return value - curvature * height
    if value < target:
        return value - target
    return (value - target) / height if height > 0 else np.inf


@kernel
def _descend(
    sites: Array,
    weights: Array,
    tail: Array,
    points: Array,
    centres: Array,
    squared_radii: Array,
    widths: Array,
    target: float,
    curvature: float,
) -> Array:
    dim, count = sites.shape
    offsets, scratch = np.empty((dim + 1, count)), np.empty(count)
    system, factor = np.zeros((dim + 1, dim)), np.empty((dim + 1, dim))
    step, trial, merits = np.empty(dim), np.empty(dim), np.empty(len(points))
    for row in range(len(points)):
        x, centre, squared_radius = points[row], centres[row], squared_radii[row]
        value = _value(sites, weights, tail, x, offsets)
        merit = _merit(value, x, centre, squared_radius, target, curvature)
        for _ in range(_NEWTON_STEPS if merit < np.inf else 0):
            # Dinkelbach: what lowers p - K e, with K the ratio here, lowers the ratio.
            pull = 2 * (curvature if np.isnan(target) else max(merit, 0.0))
            _derivatives(weights, offsets, scratch, system)
            for k in range(dim):
                system[k, k] += pull
                system[dim, k] += tail[k] + pull * (x[k] - centre[k])
                if (x[k] <= 0 < system[dim, k]) or (x[k] >= widths[k] and system[dim, k] < 0):
                    system[k, :k] = 0.0
                    system[k + 1 :, k] = 0.0
                    system[k, k] = abs(system[k, k])
            _newton_step(system, factor, step)
            length = 0.0
            for k in range(dim):
                length = max(length, abs(step[k]) / widths[k])
            share, improved = min(1.0, 0.25 / length), False
            while not improved and 1e-7 < share * length < np.inf:
                for k in range(dim):
                    trial[k] = min(max(x[k] + share * step[k], 0.0), widths[k])
                value = _value(sites, weights, tail, trial, offsets)
                lower = _merit(value, trial, centre, squared_radius, target, curvature)
                improved = lower < merit
                if improved:
                    merit = lower
                    for k in range(dim):
                        x[k] = trial[k]
                share *= 0.3
            if not improved or length < 1e-5:
                break
        merits[row] = merit
    return merits
