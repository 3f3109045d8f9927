"""Quadratic models, among them the minimum Frobenius norm model of section 3.1.2.

Every model in this package takes steps from the centre of the trust region, in units of its
radius, and has one output for the objective and then one for each constraint.
"""

from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy.linalg.lapack import dgesv

from dfo_shared.arrays import Array


class Quadratics(NamedTuple):
    """The functions values[i] + gradients[i] @ s + s @ hessians[i] @ s / 2."""

    values: Array
    gradients: Array
    hessians: Array

    def __call__(self, step: Array) -> Array:
        return self.values + (self.gradients + 0.5 * (self.hessians @ step)) @ step

    def expand(self, step: Array) -> Self:
        return self

    def scaled(self, factor: float) -> Self:
        """The same functions, for a radius that is `factor` times as large."""
        return self._replace(gradients=self.gradients * factor, hessians=self.hessians * factor**2)

    def spans(self) -> Array:
        """A positive bound on how much each function changes within the unit ball."""
        slopes = np.sqrt(np.einsum("ij,ij->i", self.gradients, self.gradients))
        spans = slopes + 0.5 * np.sqrt(np.einsum("ijk,ijk->i", self.hessians, self.hessians))
        return np.maximum(spans, 1e-15 * np.abs(self.values) + 1e-150)


class StepModel(Protocol):
    """What the subproblem needs of a model."""

    @property
    def values(self) -> Array:
        """Each function's value at the centre."""

    def __call__(self, step: Array) -> Array: ...

    def expand(self, step: Array) -> Quadratics:
        """The quadratics that match the model to second order at `step`."""
        ...


def weighted_squares(weights: Array, nodes: Array) -> Array:
    """For each column w of the weights, the matrix Σ_j w_j y_j y_j'."""
    return (nodes.T * weights.T[:, None, :]) @ nodes


def frobenius_model(nodes: Array, table: Array) -> Quadratics:
    """Eq. (3.6): of the quadratics through each column of the table, that of least Hessian.

    The identity as the table gives the Lagrange polynomials of Eq. (3.8).
    """
    count, dim = nodes.shape
    # Each condition is divided by its own size, since nodes may lie many radii away.
    sizes = np.maximum(np.einsum("ij,ij->i", nodes, nodes), 1.0)[:, None]
    linear = np.column_stack([np.ones(count), nodes]) / sizes
    system = np.zeros((count + dim + 1, count + dim + 1))
    system[:count, :count] = 0.5 * (nodes @ nodes.T) ** 2 / sizes / sizes.T
    system[:count, count:], system[count:, :count] = linear, linear.T
    # A ridge keeps nodes that are not poised from making the system singular.
    np.einsum("ii->i", system)[:] += np.r_[
        1e-15 * system.diagonal()[:count], np.full(dim + 1, -1e-20)
    ]
    right = np.vstack([table / sizes, np.zeros((dim + 1, table.shape[1]))])
    solution, singular = dgesv(system, right)[2:]
    if singular:
        solution = np.linalg.lstsq(system, right, rcond=None)[0]
    hessians = weighted_squares(solution[:count] / sizes, nodes)
    return Quadratics(solution[count], solution[count + 1 :].T, hessians)
