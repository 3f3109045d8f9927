"""A quadratic model of each column, under the prior that predicts that column best.

About the centre, a function is its Taylor quadratic plus a remainder. The quadratic has the least
Frobenius norm (Powell, 2004), and the remainder takes up what a distant point has that is not
quadratic. An objective and its constraints differ in kind: one is linear, one a sum over the
variables, one has a pole on a bound. So several priors are fitted, each with one factorisation for
all columns, and leave-one-out errors choose among them (Rippa, 1999).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg.lapack import dgeqrf, dorgqr, dpotrf, dsyevd, dtrtrs

from dfo_shared.arrays import Array, Indices, as_floats
from dfo_shared.kernels.taylor import polynomial_covariances
from dfo_shared.models.quadratics import Fit, Hint, Nodes, weighted_squares

Covariances: TypeAlias = Callable[[Array, bool], tuple[Array, Array]]
"""From points, and whether to sum over single variables: the quadratic's and the remainder's."""

# The weight of the remainder against the quadratic, at the distance of a typical node.
_SMOOTH, _ROUGH = 1e-6, 1.0
# The weight of terms in one variable against mixed ones, where a function is nearly separable.
_SEPARABLE = 1e3
# This many radii from its bound, the logarithm of a variable is as good as linear.
_FAR = 1e9
# Twice as many nodes as a quadratic has coefficients, while that is cheap.
_MOST_NODES, _NODES_PER_VARIABLE = 120, 4
# A column is wild if its usual change is below this share of its largest. It is then also fitted
# through an arcsinh that bends at this many usual changes.
_WILD, _KNEE = 0.06, 5.0
# The metric is the curvature to a power short of a half, so as not to trust it fully.
_METRIC_POWER, _METRIC_FLOOR = 0.4, 1e-6
# Added to the covariance's diagonal, as a share of it, and raised until it can be factorised.
_RIDGES = np.logspace(-12, 2, 8)
# The weight of a zero slope, which any direction keeps that no node has tried.
_FAINT = 1e-9
_ROUNDING, _TINY = 1e-15, 1e-300


class Prior(NamedTuple):
    """A guess at what kind of function is being fitted, as covariances at the nodes."""

    quadratic: Array
    remainder: Array
    duals: Array
    """The nodes as they enter the Hessian, Σ_j w_j y_j y_j'."""
    separable: float

    @classmethod
    def of(cls, nodes: Array, covariances: Covariances, separable: float = 0.0) -> "Prior":
        """Curvature is expected in all directions alike, and `separable` times that on the axes."""
        typical = nodes[min(len(nodes) - 1, 2 * nodes.shape[1])]
        unit = np.sqrt(typical @ typical) or 1.0
        scaled = nodes / unit
        quadratic, remainder = covariances(scaled, False)
        if separable:
            squares, remainders = covariances(scaled, True)
            quadratic += separable * squares
            remainder += separable * remainders
        return cls(quadratic, remainder, scaled / unit, separable)

    def hessians(self, weights: Array) -> Array:
        """The Hessians at the centre, for each column of weights on the first nodes."""
        duals = self.duals[: len(weights)]
        hessians = weighted_squares(2 * weights, duals)
        if self.separable:
            np.einsum("ijj->ij", hessians)[:] += 2 * self.separable * weights.T @ duals**2
        return hessians


class _Guess(NamedTuple):
    prior: Prior
    weight: float
    """Of the remainder."""
    places: Array
    """The nodes in the coordinates of this guess."""
    is_logarithmic: bool = False


@dataclass(frozen=True)
class BestPrior:
    """The fitter of an objective with constraints. By default the remainder is a polynomial."""

    covariances: Covariances = polynomial_covariances

    def capacity(self, dim: int) -> int:
        return min((dim + 1) * (dim + 2), max(_MOST_NODES, _NODES_PER_VARIABLE * dim))

    def __call__(self, nodes: Nodes, hint: Hint) -> Fit:
        places, room = nodes.offsets @ nodes.axes.T, np.minimum(nodes.room, _FAR)
        dim, width = places.shape[1], nodes.changes.shape[1]
        sizes = np.abs(nodes.changes).max(axis=0) + _TINY
        changes = nodes.changes / sizes
        wild, tamed, handicaps = _tame(changes, dim)
        changes = np.hstack([changes, tamed])
        guesses = self._guesses(places, room, nodes.axes, hint.curvature)
        fits = [
            _solve(prior.quadratic + weight * prior.remainder, at, changes[: len(at)])
            for prior, weight, at, _ in guesses
        ]

        errors, columns = np.array([fit.error for fit in fits]), np.arange(width)
        least = errors.min(axis=0)
        tamed_wins = least[width:] + handicaps < least[wild]
        columns[wild] = np.where(tamed_wins, width + np.arange(len(wild)), wild)
        choices = errors[:, columns].argmin(axis=0)
        gradients, hessians = np.empty((width, dim)), np.empty((width, dim, dim))
        for choice in set(choices.tolist()):
            guess, fit, chosen = guesses[choice], fits[choice], choices == choice
            gradients[chosen] = (fit.gradients[:, columns[chosen]] * sizes[chosen]).T
            hessians[chosen] = guess.prior.hessians(fit.weights[:, columns[chosen]] * sizes[chosen])
            if guess.is_logarithmic:  # The chain rule.
                hessians[chosen] -= (gradients[chosen] / room)[:, :, None] * np.eye(dim)
        return Fit(gradients @ nodes.axes, nodes.axes.T @ hessians @ nodes.axes, hint.length)

    def _guesses(self, places: Array, room: Array, axes: Array, curvature: Array) -> list[_Guess]:
        """As many as the nodes can tell apart."""
        count, dim = places.shape
        separable = Prior.of(places, self.covariances, _SEPARABLE)
        guesses = [_Guess(separable, _SMOOTH, places)]
        if count > dim + 1:
            metric = as_floats(np.linalg.solve(axes.T, _root(curvature)))
            warped = _in_metric(places, self.covariances, metric)
            guesses += [_Guess(separable, _ROUGH, places)]
            guesses += [_Guess(warped, weight, places) for weight in (_SMOOTH, _ROUGH)]
            if room.min() < _FAR:
                logs = room * np.log1p(np.maximum(places / room, _ROUNDING - 1))
                prior = Prior.of(logs, self.covariances, _SEPARABLE)
                guesses.append(_Guess(prior, _ROUGH, logs, is_logarithmic=True))
        if count > 2 * dim + 1:
            # Huge values far away spoil any fit that includes them.
            nearest = places[: 2 * dim + 1]
            guesses.append(_Guess(Prior.of(nearest, self.covariances), _ROUGH, nearest))
        return guesses


def _in_metric(places: Array, covariances: Covariances, metric: Array) -> Prior:
    """The prior that is round in the coordinates `places @ metric`."""
    prior = Prior.of(places @ metric, covariances)
    return prior._replace(duals=prior.duals @ metric.T)


def _tame(changes: Array, dim: int) -> tuple[Indices, Array, Array]:
    """The columns with wild entries; their arcsinh; and what that takes off the log errors.

    The arcsinh shrinks large changes, and leaves the slope and the Hessian at the centre alone.
    """
    count = len(changes)
    usual = np.sort(np.abs(changes[: 2 * dim + 1]), axis=0)[min(dim, count // 2)]
    wild = np.flatnonzero((usual < _WILD) & (usual > _ROUNDING) & (count > dim + 1))
    knees = _KNEE * usual[wild]
    tamed = np.arcsinh(changes[:, wild] / knees)
    return wild, tamed * knees, np.log(np.cosh(tamed[: dim + 1])).sum(axis=0)


def _root(curvature: Array) -> Array:
    levels, axes, _ = dsyevd(curvature)
    levels = np.abs(levels) + _TINY
    return (axes * (levels / levels.max() + _METRIC_FLOOR) ** _METRIC_POWER) @ axes.T


class _Solution(NamedTuple):
    gradients: Array
    weights: Array
    error: Array
    """The sum of the log errors at the nearest nodes, each left out of the fit in turn."""


def _solve(covariance: Array, nodes: Array, changes: Array) -> _Solution:
    """Interpolation with a linear tail, by Cholesky and QR, which cope with nodes of all scales."""
    count, dim = nodes.shape
    near = min(count, dim + 1)
    diagonal = covariance.diagonal() + _TINY
    for ridge in _RIDGES:
        covariance.flat[:: count + 1] = diagonal * (1 + ridge)
        factor, failed = dpotrf(covariance.T, lower=1, clean=0)
        if not failed:
            break
    whitened = dtrtrs(factor, np.hstack([nodes, changes, np.eye(count, near)]), lower=1)[0]
    faint = _FAINT * np.sqrt(nodes[-1] @ nodes[-1] / diagonal[-1])
    packed, reflectors = dgeqrf(np.vstack([whitened[:, :dim], faint * np.eye(dim)]))[:2]
    basis = dorgqr(packed, reflectors)[0][:count]
    linear = basis.T @ whitened[:, dim:]
    rest = whitened[:, dim:] - basis @ linear
    weights = dtrtrs(factor, rest[:, :-near], lower=1, trans=1)[0]
    precisions = np.einsum("ij,ij->j", rest[:, -near:], rest[:, -near:]) + _TINY
    error = np.log(np.abs(weights[:near]) / precisions[:, None] + _TINY).sum(axis=0)
    return _Solution(dtrtrs(packed[:dim], linear[:, :-near])[0], weights, error)
