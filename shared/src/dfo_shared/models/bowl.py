"""The quadratic under scattered values that ripples or noise have disturbed."""

import numpy as np

from dfo_shared.arrays import Array

# The prior variance of the terms that the regression leaves all but free.
_FREE = 1e3


def fit_bowl(offsets: Array, heights: Array, noise: Array) -> tuple[Array, Array]:
    """The gradient and Hessian at the origin by ridge regression, given each height's variance.

    The Hessian is shrunk towards a round one, so d + 2 points are enough.
    """
    # In the dual form, whose size is the number of points, not that of a quadratic's terms.
    products = offsets @ offsets.T
    squares = products.diagonal()
    covariance = _FREE * (1 + products + np.outer(squares, squares)) + products**2 / 2
    weights = np.linalg.solve(covariance + np.diag(noise), heights - heights.mean())
    hessian = (offsets.T * weights) @ offsets
    hessian[np.diag_indices_from(hessian)] += 2 * _FREE * (weights @ squares)
    return _FREE * weights @ offsets, hessian
