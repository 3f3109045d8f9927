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
from scipy.linalg.lapack import dpotrf, dtrtrs

from dfo_shared.arrays import Array, as_floats
from dfo_shared.kernels.taylor import remainder_correlation, restricted_fit
from dfo_shared.models.warp import IDENTITY, Warp, apply_all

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
    low, high = rises.min(), rises.max()
    warps = [IDENTITY, *(warp for warp in warps if count > dim + 3 and warp.suits(low, high))]
    warped, log_slopes = apply_all(warps, rises)
    costs = share * (_WARP_PENALTY - 2 * log_slopes[:, far:].sum(axis=1))
    costs[0] = 0.0
    columns = np.concatenate([offsets.T, warped]).T
    squares = offsets * offsets
    products, square_products = offsets @ offsets.T, squares @ squares.T
    best, least = None, math.inf
    for length in lengths:
        correlation, deviations = remainder_correlation(products, square_products, float(length))
        factor, failed = dpotrf(correlation.T, lower=True, overwrite_a=True, clean=False)
        if failed:
            continue
        white = dtrtrs(factor, columns / deviations[:, None], lower=True)[0]
        # The gradient has no prior, so it is found by least squares.
        gradients, residuals, deviances = restricted_fit(
            as_floats(white.T), factor.diagonal() * deviations, dim, far
        )
        deviances += costs
        if deviances[k := deviances.argmin()] < least:
            best = length, warps[k], gradients[k], residuals[k], factor, deviations
            least = deviances[k]
    if best is None:
        return None
    length, warp, gradient, residual, factor, deviations = best
    weights = dtrtrs(factor, residual, lower=True, trans=1)[0]
    weights *= 2 / length**4 / deviations
    hessian = (offsets.T * weights) @ offsets
    along_axes = weights @ squares
    hessian.flat[:: dim + 1] += along_axes.sum() + along_axes
    return Quadratic(gradient, hessian, length, warp)
