"""Quadratic models, among them the minimum Frobenius norm model of section 3.1.2.

Every model in this package takes steps from the centre of the trust region, in units of its
radius, and has one output for the objective and then one for each constraint.
"""

from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dgesv

from dfo_shared.arrays import Array
from dfo_shared.models.quadratics import Quadratics, weighted_squares


class StepModel(Protocol):
    """What the subproblem needs of a model."""

    @property
    def values(self) -> Array:
        """Each function's value at the centre."""

    def __call__(self, step: Array) -> Array: ...

    def expand(self, step: Array) -> Quadratics:
        """The quadratics that match the model to second order at `step`."""
        ...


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
