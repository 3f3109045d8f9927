"""Factorisations of the interpolation system, equation (8)."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import splu

from dfo_shared.arrays import Array, Indices
from dfo_shared.kernels.product_tree import ProductTree

#: The most points whose matrix is stored in full: 3.2 GB.
MAX_DENSE = 20_000

_LEAST_SPARSE = 500
_MOST_FILL = 0.35  # SuperLU and LAPACK take equally long at about 0.45
_LEAST_PIVOT = 1e-13  # entries are about 1
_MOST_GROWTH = 1e6  # of the multipliers of an extension, which cannot pivot on the old rows


@dataclass(frozen=True)
class DenseFactors:
    """``A.T[order] = L U``. The kernels fill A by rows, so its transpose is what LAPACK sees."""

    packed: Array
    order: Indices

    @classmethod
    def of(cls, matrix: Array) -> DenseFactors | None:
        """Factorise `matrix` in place. None if it is singular."""
        packed, swaps, _ = lapack.dgetrf(matrix.T, overwrite_a=True)
        if not np.abs(packed.diagonal()).min() > _LEAST_PIVOT:
            return None
        order = lapack.dlaswp(np.arange(len(packed), dtype=float)[:, None], swaps)
        return cls(packed, order.ravel().astype(np.int64))

    def solve(self, values: Array) -> Array:
        """Return the surpluses for ``(n, outputs)`` values."""
        half = lapack.dtrtrs(self.packed, values, trans=1)[0]
        surpluses = np.empty(values.shape)
        surpluses[self.order] = lapack.dtrtrs(self.packed, half, lower=1, trans=1, unitdiag=1)[0]
        return surpluses

    def extended(self, rows: Array, columns: Array) -> DenseFactors | None:
        """Border A with k new full `rows` and the top n entries of k new `columns`, in O(n^2 k).

        None if that would lose accuracy.
        """
        old, new = len(self.order), rows.shape[1]
        upper = blas.dtrsm(1.0, self.packed, rows[:, self.order].T, lower=1, diag=1)
        lower = blas.dtrsm(1.0, self.packed, columns, trans_a=1).T
        corner = DenseFactors.of(np.ascontiguousarray(rows[:, old:] - (lower @ upper).T))
        if corner is None or np.abs(lower).max() > _MOST_GROWTH:
            return None
        packed = np.empty((new, new), order="F")
        packed[:old, :old], packed[:old, old:] = self.packed, upper
        packed[old:, :old], packed[old:, old:] = lower[corner.order], corner.packed
        return DenseFactors(packed, np.concatenate([self.order, old + corner.order]))


class SparseFactors:
    """SuperLU's factors for the first ``len(points)`` functions of a basis."""

    def __init__(self, basis: ProductTree, points: Array, levels: Indices) -> None:
        # Finest first: fine functions meet few points, and hat functions give a triangle.
        self._order = np.argsort(-levels.sum(axis=1), kind="stable")
        rows = sparse.csr_array(basis.compressed(points[self._order]), (len(points), basis.size))
        rows = rows[:, self._order]
        self._factors = splu(rows.T, permc_spec="NATURAL", diag_pivot_thresh=0.01)
        self.fill: float = self._factors.nnz / len(points) ** 2

    def solve(self, values: Array) -> Array:
        """Return the surpluses for ``(n, outputs)`` values."""
        surpluses = np.empty(values.shape)
        surpluses[self._order] = self._factors.solve(values[self._order], trans="T")
        return surpluses


class PseudoInverse:
    """Least squares: without ancestors, nothing proves that the system is regular."""

    def __init__(self, matrix: Array) -> None:
        self._inverse: Array = linalg.pinv(matrix)

    def solve(self, values: Array) -> Array:
        """Return the smallest surpluses that fit ``(n, outputs)`` values best."""
        return self._inverse @ values


Factors = DenseFactors | SparseFactors | PseudoInverse


def factorize(basis: ProductTree, points: Array, levels: Indices) -> Factors:
    """Factorise the matrix of `basis` at its own `points`, in the way that is fastest."""
    if basis.size >= _LEAST_SPARSE:
        # The matrix's own fill misleads: cubics in the plane fill 5% of it, but 57% of its
        # factors. A quarter of the grid shows the factors' fill for a small part of the cost.
        trial = slice(min(basis.size // 4, 2500))
        with suppress(RuntimeError):  # SuperLU met a zero pivot
            if SparseFactors(basis, points[trial], levels[trial]).fill < _MOST_FILL:
                return SparseFactors(basis, points, levels)
    if basis.size > MAX_DENSE:
        raise ValueError(
            f"the matrix of these {basis.size:,} points is not sparse, and would take "
            f"{8e-9 * basis.size**2:.1f} GB; use at most {MAX_DENSE:,} points or a lower degree"
        )
    return DenseFactors.of(basis.matrix(points)) or PseudoInverse(basis.matrix(points))
