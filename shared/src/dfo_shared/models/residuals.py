"""A fit's objective as the known loss of a model of each residual.

After Zhang, Conn and Scheinberg (2010) and Wild's POUNDERS (2017).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from dfo_shared.arrays import Array
from dfo_shared.models.quadratics import Quadratics


def compressed(rows: Array, keep_basis: bool) -> tuple[Array, Array | None]:
    """The rows in an orthonormal basis of their span, and that basis, shape (columns, rank).

    Every model is linear in its data, so it stays in that span: however many residuals there are,
    no more columns need a model than there are nodes. Lengths are kept, so a sum of squares needs
    no basis. It is None too where the rows are already that narrow.
    """
    if rows.shape[1] <= len(rows):
        return rows, None
    if not keep_basis:
        return qr(rows.T, mode="raw", check_finite=False)[1].T, None
    basis, triangle = qr(rows.T, mode="economic", check_finite=False)
    return triangle.T, basis


def sum_of_squares(residuals: Array) -> float:
    return float(residuals @ residuals)


def of_expanded(loss: Callable[[Array], float], basis: Array, residuals: Array) -> float:
    """The loss of compressed residuals."""
    return loss(basis @ residuals)


class Misfit(NamedTuple):
    """The loss of modelled residuals, followed by the models of any constraints."""

    residuals: Quadratics
    constraints: Quadratics
    loss: Callable[[Array], float] | None = None
    """Of the compressed residuals. None stands for the sum of squares."""

    def __call__(self, step: Array) -> Array:
        return np.append(self.objective(step), self.constraints(step))

    def objective(self, step: Array) -> float:
        return (self.loss or sum_of_squares)(self.residuals(step))

    def expand(self, step: Array) -> Quadratics:
        """Newton's quadratic for the sum of squares at `step`, whatever the loss."""
        _, gradients, hessians = self.residuals
        residuals, jacobian = self.residuals(step), gradients + hessians @ step
        hessian = 2 * (jacobian.T @ jacobian + np.einsum("i,ijk->jk", residuals, hessians))
        gradient = 2 * residuals @ jacobian - hessian @ step
        value = residuals @ residuals - (gradient + 0.5 * hessian @ step) @ step
        squares = Quadratics(np.array([value]), gradient[None], hessian[None])
        return squares.joined(self.constraints) if len(self.constraints.values) else squares

    def along(self, start: Array, basis: Array) -> "Misfit":
        residuals = self.residuals.along(start, basis)
        return Misfit(residuals, self.constraints.along(start, basis), self.loss)
