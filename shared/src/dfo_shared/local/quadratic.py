"""A quadratic model from scattered points, near and far.

The function is taken to be its Taylor series at the centre, with random coefficients that fall by a
factor `length` from one order to the next. The model is the posterior mean of the first two orders.
With few points that is an interpolant with a small Hessian. With many it is a regression in which
the higher orders absorb what a quadratic cannot explain, so far points help instead of harm.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf, dtrtrs

from dfo_shared.kernels.jit import Array
from dfo_shared.kernels.taylor import remainder_correlation


class Quadratic(NamedTuple):
    """g·z + z·Hz/2, with the length that it was fitted with."""

    gradient: Array
    hessian: Array
    length: float

    def __call__(self, step: Array) -> float:
        return float(step @ (self.gradient + 0.5 * self.hessian @ step))


class _Regression(NamedTuple):
    gradient: Array
    residual: Array
    log_volume: float


def fit_quadratic(offsets: Array, rises: Array, lengths: Iterable[float]) -> Quadratic | None:
    """The model of values `rises` at `offsets` from the centre, at the likeliest of `lengths`.

    No offset is zero. None if rounding defeats every length.
    """
    count, dim = offsets.shape
    farthest_first = np.argsort(-np.einsum("ij,ij->i", offsets, offsets), kind="stable")
    columns = np.column_stack([offsets, rises])[farthest_first]
    offsets = np.ascontiguousarray(columns[:, :dim])
    squares = offsets * offsets
    products, square_products = offsets @ offsets.T, squares @ squares.T
    best, least = None, math.inf
    for length in lengths:
        correlation, deviations = remainder_correlation(products, square_products, float(length))
        factor, failed = dpotrf(correlation.T, lower=True, overwrite_a=True, clean=False)
        if failed:
            continue
        white = dtrtrs(factor, columns / deviations[:, None], lower=True)[0]
        whole = _regress(white)
        deviance = _deviance(white, np.log(factor.diagonal() * deviations), whole)
        if deviance < least:
            best, least = (length, whole, factor, deviations), deviance
    if best is None:
        return None
    length, whole, factor, deviations = best
    weights = dtrtrs(factor, whole.residual, lower=True, trans=1)[0] / deviations * (2 / length**4)
    hessian = (offsets.T * weights) @ offsets
    along_axes = weights @ squares
    hessian.flat[:: dim + 1] += along_axes.sum() + along_axes
    return Quadratic(whole.gradient, hessian, length)


def _regress(white: Array) -> _Regression:
    """The gradient has no prior: least squares of the last whitened column on the others."""
    dim = white.shape[1] - 1
    normal = white[:, :dim].T @ white
    diagonal = normal.diagonal()
    normal.flat[:: dim + 2] = diagonal * (1 + 1e-13) + 1e-20 * diagonal.sum()
    root, gradient, failed = dposv(normal[:, :dim], normal[:, dim])
    log_volume = math.nan if failed else np.log(root.diagonal()).sum()
    return _Regression(gradient, white[:, dim] - white[:, :dim] @ gradient, log_volume)


def _deviance(white: Array, log_deviations: Array, whole: _Regression) -> float:
    """-2 log of the restricted likelihood of the nearest points, given the farther ones.

    The model is used near the centre. The likelihood of all points would suit the length to the
    function's broad shape instead, and overfit a narrow well.
    """
    count, dim = len(white), white.shape[1] - 1
    far = count - 3 * (dim + 1) // 2
    square, log_volume, judged = whole.residual @ whole.residual, whole.log_volume, count - dim
    if far > dim:
        given = _regress(white[:far])
        square, log_volume = square - given.residual @ given.residual, log_volume - given.log_volume
        log_deviations, judged = log_deviations[far:], count - far
    return judged * math.log(max(square, 1e-300)) + 2 * (log_volume + log_deviations.sum())
