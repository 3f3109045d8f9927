"""The radial basis functions of Table 2.1, and interpolation by them (section 2.3)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cho_solve, qr

from dfo_shared.arrays import Array, Indices
from dfo_shared.kernels.radial import thinned_cholesky
from dfo_shared.models.quadratics import Quadratics, weighted_squares
from nowpac_rbf.options import Options

# ORBIT's θ for AddPoints: a node whose τ is below this, for its size, would wreck the conditioning.
_LEAST_NOVELTY = 1e-7
# An eigenvalue or singular value below this share of its matrix's size counts as 0.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Basis:
    """A radial function, signed to be conditionally positive definite, and its tail's degree."""

    name: str
    shape: float
    exponent: float
    tail: int

    @classmethod
    def of(cls, options: Options) -> Self:
        tail = max(options._order - 1, 1) if options.tail is None else options.tail
        return cls(options.model, options.shape or 5.0, options._exponent, tail)

    def __call__(self, squares: Array, order: int = 0) -> Array:
        """φ at the squared distances r², or its derivative of some order with respect to r²."""
        width, half = self.shape**2, self.exponent / 2
        if self.name == "gaussian":
            return (-1 / width) ** order * np.exp(-squares / width)
        if self.name == "inverse-multiquadric":
            return _power(1 + squares / width, -half, order) / width**order
        sign = (-1) ** (int(half) + 1)
        if self.name == "multiquadric":
            return sign * _power(1 + squares / width, half, order) / width**order
        # The rest may have no derivative at a node, where 0 stands in for it.
        apart = squares > 0
        squares = np.where(apart, squares, 1.0)
        if self.name == "matern":
            from scipy.special import gamma, kv

            r, nu = np.sqrt(squares / width), self.exponent - order
            at_node = 2 ** (nu - 1) * gamma(nu) if nu > 0 else 0.0
            return (-0.5 / width) ** order * np.where(apart, r**nu * kv(nu, r), at_node)
        values = _power(squares, half, order)
        if half.is_integer():
            shift = (0, 1, 2 * half - 1)[order] * squares ** (half - order)
            values = 0.5 * (values * np.log(squares) + shift)
        return sign * values * apart

    def monomials(self, points: Array) -> Array:
        """The natural basis of the tail, Eq. (2.6)."""
        columns = [points[:, :0], np.ones((len(points), 1)), points]
        if self.tail == 2:
            rows, others = np.triu_indices(points.shape[1])
            columns.append(points[:, rows] * points[:, others])
        return np.hstack(columns[: self.tail + 2])


def _power(base: Array, power: float, order: int) -> Array:
    """A derivative of base**power."""
    return (1, power, power * (power - 1))[order] * base ** (power - order)


def squared_distances(points: Array, nodes: Array) -> Array:
    from scipy.spatial.distance import cdist

    return cdist(points, nodes, "sqeuclidean")


class RadialModel:
    """Eq. (2.5) through each column of a table. The first node is the centre.

    As in ORBIT (section 2.6.1), some nodes fix the tail, and the others are added nearest first
    unless their τ, the new pivot of the Cholesky factor of Z'ΦZ, is too small.
    """

    def __init__(self, basis: Basis, nodes: Array, table: Array) -> None:
        self.basis, self.nodes, self.offset = basis, nodes, table[0]
        table = table - self.offset
        count, dim = nodes.shape
        distances = np.linalg.norm(nodes, axis=1)
        kernel, tail = basis(squared_distances(nodes, nodes)), basis.monomials(nodes)

        anchors = _unisolvent(tail, distances, basis.tail)
        others = np.setdiff1d(np.arange(count), anchors)
        others = others[np.argsort(distances[others], kind="stable")]
        to_tail = np.linalg.pinv(tail[anchors]) if len(anchors) else np.zeros((0, 0))
        null = np.eye(count)[:, others]
        null[anchors] = -(tail[others] @ to_tail).T
        sizes = np.sqrt(np.einsum("ij,ij->j", np.abs(null), np.abs(kernel) @ np.abs(null)))
        factor, kept = thinned_cholesky(null.T @ kernel @ null, _LEAST_NOVELTY * sizes)
        self.weights = np.zeros_like(table)
        if len(kept):
            null = null[:, kept]
            self.weights = null @ cho_solve((factor, True), null.T @ table, check_finite=False)
        self.used = np.concatenate([anchors, others[kept]])

        terms = np.zeros((table.shape[1], max(tail.shape[1], dim + 1)))
        terms[:, : tail.shape[1]] = (to_tail @ (table - kernel @ self.weights)[anchors]).T
        upper = np.zeros((table.shape[1], dim, dim))
        if basis.tail == 2:
            upper[:, *np.triu_indices(dim)] = terms[:, dim + 1 :]
        self.tail = Quadratics(
            terms[:, 0] + self.offset, terms[:, 1 : dim + 1], upper + upper.transpose(0, 2, 1)
        )

    @property
    def values(self) -> Array:
        """Each function's value at the centre."""
        return self.offset

    def __call__(self, step: Array) -> Array:
        return self.basis(((step - self.nodes) ** 2).sum(axis=1)) @ self.weights + self.tail(step)

    def expand(self, step: Array) -> Quadratics:
        """The quadratics that match the model to second order at `step`."""
        offsets = step - self.nodes
        squares = (offsets**2).sum(axis=1)
        slopes = 2 * self.basis(squares, 1)[:, None] * self.weights
        bends = weighted_squares(4 * self.basis(squares, 2)[:, None] * self.weights, offsets)
        bends += slopes.sum(axis=0)[:, None, None] * np.eye(len(step))
        gradients = slopes.T @ offsets - bends @ step + self.tail.gradients
        about_zero = Quadratics(np.zeros(len(bends)), gradients, bends + self.tail.hessians)
        return about_zero._replace(values=self(step) - about_zero(step))


def tau(basis: Basis, nodes: Array, steps: Array) -> Array:
    """ORBIT's τ for each step, shape (k,): the pivot that it would add to the Cholesky factor.

    The factor is that of Z'ΦZ, for an orthonormal basis Z of the weights that the tail allows
    (section 2.6.1). τ is 0 at a node, and large where one more node would tell the model most.
    """
    kernel, tail = basis(squared_distances(nodes, nodes)), basis.monomials(nodes)
    left, sizes, right = np.linalg.svd(tail)
    rank = np.count_nonzero(sizes > _ROUNDING * sizes.max(initial=0))
    null = left[:, rank:]
    # Z's new column is (-weights, 1), normalised.
    weights = left[:, :rank] / sizes[:rank] @ right[:rank] @ basis.monomials(steps).T
    cross = basis(squared_distances(nodes, steps))
    coupling = cross - kernel @ weights
    corner = basis(np.zeros(1)) - (weights * (cross + coupling)).sum(axis=0)
    levels, axes = np.linalg.eigh(null.T @ kernel @ null)
    kept = levels > _ROUNDING * np.abs(kernel).max()
    known = (((null @ axes[:, kept]).T @ coupling) ** 2 / levels[kept, None]).sum(axis=0)
    return np.sqrt(np.maximum(corner - known, 0) / (1 + (weights**2).sum(axis=0)))


def _unisolvent(tail: Array, distances: Array, degree: int) -> Indices:
    """As many nodes as the tail can tell apart: well spread, and near if possible."""
    if not tail.size:
        return np.empty(0, np.intp)
    favour = np.maximum(distances, 1.0) ** -(degree + 1.0)
    favour[0] = 10.0
    triangle, order = qr(tail.T * favour, mode="r", pivoting=True, check_finite=False)
    pivots = np.abs(triangle.diagonal())
    return np.asarray(order[: np.count_nonzero(pivots > 1e-14 * pivots[0])], np.intp)
