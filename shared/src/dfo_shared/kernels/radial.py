"""Matrices for interpolation by radial functions, and a factorisation that thins them."""

import numpy as np

from dfo_shared.arrays import Array, Indices, as_floats
from dfo_shared.kernels.jit import kernel


def taylor_covariances(points: Array, separable: bool = False) -> tuple[Array, Array]:
    """The Gram matrices of a function's quadratic Taylor term at 0, and of its remainder.

    The first is (u·v)². The second is the polyharmonic spline -|u - v|⁵ / 12, less its own
    second-order Taylor polynomials in u and in v: that is positive definite, and |u|⁵ where u = v.
    With `separable`, each is instead summed over the coordinates, taken one at a time.
    """
    if np.ndim(points) != 2:
        raise ValueError(f"points must have shape (count, dim), not {np.shape(points)}")
    return _taylor_covariances(as_floats(points.T), separable)


def thinned_cholesky(matrix: Array, least_pivots: Array) -> tuple[Array, Indices]:
    """Cholesky's factor, grown a row at a time, of the rows whose pivots pass their thresholds.

    Returns the lower triangular factor of `matrix[kept][:, kept]`, and `kept`.
    """
    count = len(least_pivots)
    if np.shape(matrix) != (count, count):
        raise ValueError(f"the matrix must have shape ({count}, {count}), not {np.shape(matrix)}")
    factor, kept = np.zeros((count, count)), np.empty(count, np.intp)
    size = _grow_factor(as_floats(matrix), as_floats(least_pivots), factor, kept)
    return factor[:size, :size], kept[:size]


@kernel(fast=True, inline=True)
def _remainder(u: float, v: float, product: float, distance: float) -> float:
    """The quintic's remainder, from |u|, |v|, u·v and |u - v|."""
    uu, vv, common = u * u, v * v, 7.5 * product * product
    about_u = u * (uu * (uu + 2.5 * vv - 5.0 * product) + common)
    about_v = v * (vv * (vv + 2.5 * uu - 5.0 * product) + common)
    return (about_u + about_v - distance**5) * (1.0 / 12.0)


@kernel(fast=True)
def _taylor_covariances(coordinates: Array, separable: bool) -> tuple[Array, Array]:
    dim, count = coordinates.shape
    quadratic, remainder = np.zeros((count, count)), np.zeros((count, count))
    norms = np.empty(count)
    for i in range(count):
        first, second = quadratic[i], remainder[i]
        for k in range(dim):
            row, u = coordinates[k], coordinates[k, i]
            if separable:
                for j in range(i + 1):
                    v = row[j]
                    first[j] += (u * v) ** 2
                    second[j] += _remainder(abs(u), abs(v), u * v, abs(u - v))
            else:
                for j in range(i + 1):
                    first[j] += u * row[j]
                    second[j] += (u - row[j]) ** 2
        if not separable:
            norms[i] = np.sqrt(first[i])
            for j in range(i + 1):
                second[j] = _remainder(norms[i], norms[j], first[j], np.sqrt(second[j]))
                first[j] *= first[j]
        for j in range(i):
            quadratic[j, i], remainder[j, i] = first[j], second[j]
    return quadratic, remainder


@kernel(fast=True)
def _grow_factor(matrix: Array, least_pivots: Array, factor: Array, kept: Indices) -> int:
    size = 0
    for i in range(len(matrix)):
        row, pivot = factor[size], matrix[i, i]
        for j in range(size):
            rest = matrix[i, kept[j]]
            for k in range(j):
                rest -= row[k] * factor[j, k]
            row[j] = rest / factor[j, j]
            pivot -= row[j] ** 2
        if pivot > least_pivots[i] ** 2:
            row[size] = np.sqrt(pivot)
            kept[size] = i
            size += 1
    return size
