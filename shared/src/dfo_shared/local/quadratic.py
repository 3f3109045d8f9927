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
from dfo_shared.local.warp import IDENTITY, Warp

# What a warp must gain in deviance: a likelihood ratio of 20.
_WARP_PENALTY = 6.0


class Quadratic(NamedTuple):
    """g·z + z·Hz/2 for the warped rises, with the length that it was fitted with."""

    gradient: Array
    hessian: Array
    length: float
    warp: Warp = IDENTITY

    def __call__(self, step: Array) -> float:
        return float(step @ (self.gradient + 0.5 * self.hessian @ step))


class _Regression(NamedTuple):
    """A column for each warp."""

    gradients: Array
    residuals: Array
    log_volume: float


def fit_quadratic(
    offsets: Array, rises: Array, lengths: Iterable[float], warps: Iterable[Warp] = ()
) -> Quadratic | None:
    """The model of `rises` at `offsets` from the centre, with the likeliest length and warp.

    No offset is zero. None if rounding defeats every length.
    """
    count, dim = offsets.shape
    farthest_first = np.argsort(-np.einsum("ij,ij->i", offsets, offsets), kind="stable")
    offsets, rises = offsets[farthest_first], rises[farthest_first]
    # The model is used near the centre, so the nearest points judge it, given the far ones. The
    # likelihood of all points would suit the function's broad shape, and overfit a narrow well.
    far = count - 3 * (dim + 1) // 2
    far, share = (far, 1.0) if far > dim else (0, 1 - dim / count)
    warps = [IDENTITY, *(warp for warp in warps if count > dim + 3 and warp.suits(rises))]
    costs = [0.0] + [share * (_WARP_PENALTY - 2 * w.log_jacobian(rises[far:])) for w in warps[1:]]
    columns = np.column_stack([offsets, *(warp(rises) for warp in warps)])
    squares = offsets * offsets
    products, square_products = offsets @ offsets.T, squares @ squares.T
    best, least = None, math.inf
    for length in lengths:
        correlation, deviations = remainder_correlation(products, square_products, float(length))
        factor, failed = dpotrf(correlation.T, lower=True, overwrite_a=True, clean=False)
        if failed:
            continue
        white = dtrtrs(factor, columns / deviations[:, None], lower=True)[0]
        whole = _regress(white, dim)
        deviances = costs + _deviances(white, np.log(factor.diagonal() * deviations), whole, far)
        if deviances.min() < least:
            best, least = (length, deviances.argmin(), whole, factor, deviations), deviances.min()
    if best is None:
        return None
    length, choice, whole, factor, deviations = best
    weights = dtrtrs(factor, whole.residuals[:, choice], lower=True, trans=1)[0]
    weights *= 2 / length**4 / deviations
    hessian = (offsets.T * weights) @ offsets
    along_axes = weights @ squares
    hessian.flat[:: dim + 1] += along_axes.sum() + along_axes
    return Quadratic(whole.gradients[:, choice].copy(), hessian, length, warps[choice])


def _regress(white: Array, dim: int) -> _Regression:
    """The gradient has no prior: least squares of the whitened rises on the first `dim` columns."""
    normal = white[:, :dim].T @ white
    diagonal = normal.diagonal()
    normal.flat[:: white.shape[1] + 1] = diagonal * (1 + 1e-13) + 1e-20 * diagonal.sum()
    root, gradients, failed = dposv(normal[:, :dim], normal[:, dim:])
    log_volume = math.nan if failed else np.log(root.diagonal()).sum()
    return _Regression(gradients, white[:, dim:] - white[:, :dim] @ gradients, log_volume)


def _deviances(white: Array, log_deviations: Array, whole: _Regression, far: int) -> Array:
    """-2 log of the restricted likelihood of the points after the first `far`, given those."""
    count, dim = len(white), len(whole.gradients)
    squares, log_volume, judged = (whole.residuals**2).sum(axis=0), whole.log_volume, count - dim
    if far:
        given = _regress(white[:far], dim)
        squares, judged = squares - (given.residuals**2).sum(axis=0), count - far
        log_volume -= given.log_volume
    return judged * np.log(np.maximum(squares, 1e-300)) + 2 * (
        log_volume + log_deviations[far:].sum()
    )
