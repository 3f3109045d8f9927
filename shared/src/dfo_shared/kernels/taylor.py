"""The covariance of what a random Taylor series adds to its linear part."""

import math

import numpy as np

from dfo_shared.kernels.jit import Array, kernel


@kernel(fast=True)
def remainder_correlation(
    products: Array, square_products: Array, length: float
) -> tuple[Array, Array]:
    """The correlation matrix of the remainder at points z, and its standard deviations.

    `products` holds z·z' and `square_products` holds z²·z'², squared by coordinate. With
    t = z·z' / length², the covariance is the sum of:

    - t² (1 + t + t²/2 + t³/6 + t⁴/24), for independent coefficients of orders 2 to 6;
    - |z|²|z'|² / length⁴ and z²·z'² / length⁴, for a round and for a diagonal Hessian;
    - on the diagonal, t⁷/10 for all higher orders, which makes distant points count for little.
    """
    count = len(products)
    unit = 1 / length**2
    squares, deviations, inverses = np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        t = squares[i] = products[i, i] * unit
        variance = _series(t) + t * t + square_products[i, i] * unit * unit + t**7 / 10
        # The excess keeps the matrix positive definite when points nearly coincide.
        deviations[i] = math.sqrt(variance * (1 + 1e-12))
        inverses[i] = 1 / deviations[i]
    correlation = np.empty((count, count))
    for i in range(count):
        for j in range(count):
            shapes = squares[i] * squares[j] + square_products[i, j] * unit * unit
            covariance = _series(products[i, j] * unit) + shapes
            correlation[i, j] = covariance * inverses[i] * inverses[j]
        correlation[i, i] = 1.0
    return correlation, deviations


@kernel(fast=True, inline=True)
def _series(t: float) -> float:
    return t * t * (1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24)))))
