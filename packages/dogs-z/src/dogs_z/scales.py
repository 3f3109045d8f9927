"""A length scale for each variable, after the multivariate adaptive polyharmonic spline (MAPS).

The spline is the best linear predictor of a random function whose generalised covariance is r³, so
the scales, and how much to smooth, can be chosen by restricted maximum likelihood.
"""

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetri
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from dfo_shared.arrays import Array

# The standard deviation of the prior on each width's logarithm, and the limit on its size.
_PRIOR = 0.7
_LIMIT = 2.5
# The limits of the smoothing. Its search starts no lower than the last, where it has no slope.
_SMOOTHING, _LEAST_START = (1e-8, 1.0), 1e-4
# Each search goes on from the one before, so a short one is enough.
_SEARCH = {"maxfun": 10, "ftol": 1e-3}


def likeliest_metric(
    points: Array, values: Array, widths: Array, smoothing: float, stretch: bool = True
) -> tuple[Array, float]:
    """Widths of the box, the longest being 1, and a smoothing, improved from those given."""
    if np.ptp(values) == 0:
        return widths, smoothing
    limit = _LIMIT if stretch else 0.0
    start = np.append(np.log(widths) - np.log(widths).mean(), np.log(max(smoothing, _LEAST_START)))
    bounds = [(-limit, limit)] * len(widths) + [tuple(np.log(_SMOOTHING))]
    logs = minimize(
        deviance,
        np.clip(start, *np.transpose(bounds)),
        (points, values),
        "L-BFGS-B",
        jac=True,
        bounds=bounds,
        options=_SEARCH,
    ).x
    longest = logs[:-1].max()
    return np.exp(logs[:-1] - longest), float(np.exp(logs[-1] - 3 * longest))


def deviance(logs: Array, points: Array, values: Array) -> tuple[float, Array]:
    """Minus twice the log posterior of the widths' and the smoothing's logarithms; its gradient."""
    count, dim = points.shape
    scaled, smoothing = points * np.exp(logs[:-1]), np.exp(logs[-1])
    distances = cdist(scaled, scaled)
    system = np.zeros((count + dim + 1, count + dim + 1))
    system[:count, :count] = distances * distances * distances + smoothing * np.eye(count)
    system[:count, count:-1], system[:count, -1] = points, 1.0
    system[count:, :count] = system[:count, count:].T
    factors, pivots, singular = dgetrf(system)
    precision = dgetri(factors, pivots)[0][:count, :count]
    weights = precision @ values
    energy, freedom = weights @ values, count - dim - 1
    if singular or not energy > 0:
        return np.inf, np.zeros_like(logs)
    by_entry = precision - freedom / energy * np.outer(weights, weights)
    # An entry r³ changes by 3 r (x_ik - x_jk)² with the logarithm of width k.
    pull = 3 * by_entry * distances
    gradient = 2 * (pull.sum(axis=1) @ scaled**2 - (scaled * (pull @ scaled)).sum(axis=0))
    value = freedom * np.log(energy) + np.log(np.abs(np.diag(factors))).sum()
    return (
        value + logs[:-1] @ logs[:-1] / _PRIOR**2,
        np.append(gradient + 2 * logs[:-1] / _PRIOR**2, smoothing * np.trace(by_entry)),
    )
