"""The default model: an RBF over a quadratic, which section 6.1 of the thesis proposes.

About the centre, a function is its Taylor quadratic plus a remainder. The quadratic has the least
Frobenius norm, and the remainder is a quintic polyharmonic spline. Together they interpolate any
number of points, and the spline takes up what a distant point has that is not quadratic. The
step uses the quadratic alone.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dorgqr, dpotrf, dsyevd, dtrtrs

from dfo_shared.arrays import Array, Indices
from dfo_shared.kernels.radial import taylor_covariances
from nowpac_rbf.quadratics import Quadratics, weighted_squares

# The weight of the remainder against the quadratic, at the distance of a typical node.
_SMOOTH, _ROUGH = 1e-6, 1.0
# The weight of terms in one variable against mixed ones, where a function is nearly separable.
_SEPARABLE = 1e3
# This many radii from its bound, the logarithm of a variable is as good as linear.
_FAR = 1e9


class Prior(NamedTuple):
    """A guess at what kind of function is being fitted, as covariances at the nodes."""

    quadratic: Array
    remainder: Array
    duals: Array
    """The nodes as they enter the Hessian, Σ_j w_j y_j y_j'."""
    separable: float

    @classmethod
    def of(cls, nodes: Array, separable: float = 0.0, metric: Array | None = None) -> "Prior":
        """Curvature is expected mostly on the diagonal, or in proportion to `metric` squared."""
        warped = nodes if metric is None else nodes @ metric
        quadratic, remainder = taylor_covariances(warped)
        if separable:
            squares, quintics = taylor_covariances(warped, separable=True)
            quadratic += separable * squares
            remainder += separable * quintics
        typical = warped[min(len(nodes) - 1, 2 * nodes.shape[1])]
        remainder /= np.sqrt(typical @ typical) or 1.0
        return cls(quadratic, remainder, nodes if metric is None else warped @ metric, separable)

    def hessians(self, weights: Array) -> Array:
        """The Hessians at the centre, for each column of weights on the first nodes."""
        duals = self.duals[: len(weights)]
        hessians = weighted_squares(2 * weights, duals)
        if self.separable:
            np.einsum("ijj->ij", hessians)[:] += 2 * self.separable * weights.T @ duals**2
        return hessians


def capacity(dim: int) -> int:
    """How many nodes to fit: twice what a quadratic takes, while that is cheap."""
    return min((dim + 1) * (dim + 2), max(120, 4 * dim))


def hybrid_model(
    nodes: Array, table: Array, centre: Array, curvature: Array, room: Array
) -> Quadratics:
    """Fit under several priors, and give each function the one that predicts it best.

    `nodes` are nearest first and leave out the centre, where the functions equal `centre`.
    `curvature`, the last Hessian of the Lagrangian, makes the fit blind to ill-conditioning.
    `room` is the distance to the lower bounds, on which a function may have poles.
    """
    count, dim = nodes.shape
    width = len(centre)
    changes = table - centre
    sizes = np.abs(changes).max(axis=0) + 1e-300
    changes /= sizes
    wild, tamed, handicaps = _tame(changes, dim)
    changes = np.hstack([changes, tamed])

    separable, logs = Prior.of(nodes, _SEPARABLE), None
    guesses = [(separable, _SMOOTH, nodes)]
    if count > dim + 1:
        warped = Prior.of(nodes, metric=_metric(curvature))
        guesses += [(separable, _ROUGH, nodes), (warped, _SMOOTH, nodes), (warped, _ROUGH, nodes)]
        if room.min() < _FAR:
            room = np.minimum(room, _FAR)
            logs = room * np.log1p(np.maximum(nodes / room, -1 + 1e-15))
            guesses.append((Prior.of(logs, _SEPARABLE), _ROUGH, logs))
    if count > 2 * dim + 1:
        # Huge values far away spoil any fit that includes them.
        guesses.append((Prior.of(nearest := nodes[: 2 * dim + 1]), _ROUGH, nearest))
    fits = [
        _fit(prior.quadratic + weight * prior.remainder, places, changes[: len(places)])
        for prior, weight, places in guesses
    ]

    errors, columns = np.array([fit.error for fit in fits]), np.arange(width)
    least = errors.min(axis=0)
    columns[wild] = np.where(
        least[width:] + handicaps < least[wild], width + np.arange(len(wild)), wild
    )
    choices = errors[:, columns].argmin(axis=0)
    gradients, hessians = np.empty((width, dim)), np.empty((width, dim, dim))
    for choice in set(choices.tolist()):
        (prior, _, places), fit, chosen = guesses[choice], fits[choice], choices == choice
        gradients[chosen] = (fit.gradients[:, columns[chosen]] * sizes[chosen]).T
        hessians[chosen] = prior.hessians(fit.weights[:, columns[chosen]] * sizes[chosen])
        if places is logs:  # The chain rule.
            hessians[chosen] -= (gradients[chosen] / room)[:, :, None] * np.eye(dim)
    return Quadratics(centre, gradients, hessians)


def _tame(changes: Array, dim: int) -> tuple[Indices, Array, Array]:
    """The columns with wild entries; their arcsinh; and what that takes off the log errors.

    The arcsinh shrinks large changes, and leaves the slope and the Hessian at the centre alone.
    """
    count = len(changes)
    usual = np.sort(np.abs(changes[: 2 * dim + 1]), axis=0)[min(dim, count // 2)]
    wild = np.flatnonzero((usual < 0.06) & (usual > 1e-15) & (count > dim + 1))
    knees = 5 * usual[wild]
    tamed = np.arcsinh(changes[:, wild] / knees)
    return wild, tamed * knees, np.log(np.cosh(tamed[: dim + 1])).sum(axis=0)


def _metric(curvature: Array) -> Array:
    """A root of |curvature|, short of the square root so as not to trust it fully."""
    levels, axes, _ = dsyevd(curvature)
    levels = np.abs(levels) + 1e-300
    return (axes * (levels / levels.max() + 1e-6) ** 0.4) @ axes.T


class _Fit(NamedTuple):
    gradients: Array
    weights: Array
    error: Array
    """The sum of the log errors at the nearest nodes, each left out of the fit in turn."""


def _fit(covariance: Array, nodes: Array, changes: Array) -> _Fit:
    """Eq. (2.7) with a linear tail, by Cholesky and QR, which cope with nodes of all scales."""
    count, dim = nodes.shape
    near = min(count, dim + 1)
    diagonal = covariance.diagonal() + 1e-300
    ridge, failed = 1e-12, True
    while failed and ridge < 1e3:
        covariance.flat[:: count + 1] = diagonal * (1 + ridge)
        factor, failed = dpotrf(covariance.T, lower=1, clean=0)
        ridge *= 100
    whitened = dtrtrs(factor, np.hstack([nodes, changes, np.eye(count, near)]), lower=1)[0]
    # The extra rows give a zero slope to any direction that no node has tried.
    faint = 1e-9 * np.sqrt(nodes[-1] @ nodes[-1] / diagonal[-1])
    packed, reflectors = dgeqrf(np.vstack([whitened[:, :dim], faint * np.eye(dim)]))[:2]
    basis = dorgqr(packed, reflectors)[0][:count]
    linear = basis.T @ whitened[:, dim:]
    rest = whitened[:, dim:] - basis @ linear
    weights = dtrtrs(factor, rest[:, :-near], lower=1, trans=1)[0]
    precisions = np.einsum("ij,ij->j", rest[:, -near:], rest[:, -near:]) + 1e-300
    error = np.log(np.abs(weights[:near]) / precisions[:, None] + 1e-300).sum(axis=0)
    return _Fit(dtrtrs(packed[:dim], linear[:, :-near])[0], weights, error)
