"""Sums of tensor products of piecewise polynomials: values, derivatives and matrices.

The terms form a prefix tree over their non-constant factors, stored in preorder. At a point,
each distinct one-dimensional factor is evaluated once. One pass down the tree then forms every
product with one multiplication a node, and jumps over each subtree whose factor misses the
point. One pass back gives the sum and, as in reverse-mode differentiation, its gradient.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfo_shared.arrays import Array, Indices, as_floats
from dfo_shared.kernels.bsplines import Pieces
from dfo_shared.kernels.jit import kernel
from dfo_shared.kernels.threads import in_chunks

Links = NDArray[np.uint32]  # unsigned, so that Numba does not test for negative indices

_FACTOR, _PARENT, _SKIP, _TERM = range(4)
_EDGE, _ORIGIN, _SCALE, _POWERS = range(4)

# From this many outputs and points on, a dense matrix product beats skipping the zeros.
_MANY_OUTPUTS, _MANY_POINTS = 16, 32
_MATRIX_ENTRIES = 2**20


class ProductTree:
    """A basis whose every function is a product of one-dimensional factors.

    Outside the unit cube the outermost pieces are continued.

    Parameters
    ----------
    factors : Pieces
        The distinct one-dimensional functions.
    axes : ndarray of shape (len(factors),)
        The variable of each factor.
    terms : ndarray of shape (n, dim)
        Distinct rows that give each basis function's factor in each variable; -1 stands for 1.
    """

    def __init__(self, factors: Pieces, axes: Indices, terms: Indices) -> None:
        self.size, self.dim = terms.shape
        self._axes = axes.astype(np.uint32)
        self._table = _tabulated(factors)
        self._links = _prefix_tree(terms)

    def by_node(self, coefficients: Array) -> Array:
        """Lay out ``(n, outputs)`` coefficients as `evaluate` reads them."""
        if coefficients.ndim != 2 or len(coefficients) != self.size:
            raise ValueError(f"expected ({self.size}, outputs) values, not {coefficients.shape}")
        padded = np.vstack([coefficients, np.zeros(coefficients.shape[1])])
        return as_floats(padded[self._links[:, _TERM]].T)

    def evaluate(
        self, weights: Array, points: ArrayLike, order: int = 0
    ) -> tuple[Array, Array, Array]:
        """Return the values, gradients and Hessians of the sums with `weights` from `by_node`.

        Their shapes begin with ``(points, outputs)``. Derivatives above `order` are left empty.
        """
        x = self._checked(points)
        if weights.shape[1:] != (len(self._links),):
            raise ValueError("the weights were not laid out for this tree")
        shape = len(x), len(weights)
        if order == 0 and len(weights) >= _MANY_OUTPUTS and len(x) >= _MANY_POINTS:
            return self._products(weights, x), np.zeros((*shape, 0)), np.zeros((*shape, 0, 0))
        first, second = self.dim * (order >= 1), self.dim * (order >= 2)
        sums = np.empty(shape), np.zeros((*shape, first)), np.zeros((*shape, second, second))

        def work(start: int, stop: int) -> None:
            _sums(self._table, self._axes, self._links, weights, x, *sums, start, stop)

        in_chunks(work, len(x), weights.size)
        return sums

    def matrix(self, points: ArrayLike) -> Array:
        """Return every basis function at every point, with shape ``(points, n)``."""
        x = self._checked(points)
        matrix = np.zeros((len(x), self.size))

        def work(start: int, stop: int) -> None:
            _dense(self._table, self._axes, self._links, x[start:stop], matrix[start:stop])

        in_chunks(work, len(x), len(self._links))
        return matrix

    def compressed(self, points: ArrayLike) -> tuple[Array, NDArray[np.int32], NDArray[np.int32]]:
        """Return the non-zeros of `matrix` in compressed rows: entries, columns, row starts."""
        parts: tuple[Array, NDArray[np.int32], NDArray[np.int32]]
        parts = _compressed(self._table, self._axes, self._links, self._checked(points), self.size)
        return parts

    def _products(self, weights: Array, x: Array) -> Array:
        """The values alone, as matrix products."""
        nodes = np.flatnonzero(self._links[:, _TERM] < self.size)
        coefficients = np.empty((self.size, len(weights)))
        coefficients[self._links[nodes, _TERM]] = weights.T[nodes]
        blocks = np.array_split(x, 1 + len(x) * self.size // _MATRIX_ENTRIES)
        return np.vstack([self.matrix(block) @ coefficients for block in blocks])

    def _checked(self, points: ArrayLike) -> Array:
        x = as_floats(points)
        if x.ndim != 2 or x.shape[1] != self.dim:
            raise ValueError(f"expected points of shape (k, {self.dim}), not {x.shape}")
        return x


def _tabulated(factors: Pieces) -> Array:
    """One row for each piece, and a last one whose edge closes the support."""
    breaks, coefficients = factors
    table = np.zeros((*breaks.shape, _POWERS + coefficients.shape[2]))
    table[:, :, _EDGE] = np.where(breaks <= 0, -np.inf, np.where(breaks >= 1, np.inf, breaks))
    table[:, :, _ORIGIN] = breaks
    widths = np.diff(breaks)
    np.divide(1.0, widths, out=table[:, :-1, _SCALE], where=widths > 0)
    table[:, :-1, _POWERS:] = coefficients[:, :, ::-1]
    return table


def _prefix_tree(terms: Indices) -> Links:
    """Each node's factor, parent, next node outside its subtree, and term (n for none).

    Node 0 is the empty product.
    """
    count = len(terms)
    paths = np.take_along_axis(terms, np.argsort(terms < 0, axis=1, kind="stable"), axis=1)
    paths = paths[:, : (terms >= 0).sum(axis=1).max(initial=1)]
    order = np.lexsort(paths.T[::-1])
    paths = paths[order]
    # A sorted path opens new nodes from the first place where it differs from the one before.
    parted = np.ones(paths.shape, bool)
    parted[1:] = np.logical_or.accumulate(paths[1:] != paths[:-1], axis=1)
    opens = parted & (paths >= 0)
    numbers = np.cumsum(opens).reshape(opens.shape)
    size = numbers[-1, -1] + 1
    nodes = np.zeros((count, paths.shape[1] + 1), np.int64)
    nodes[:, 1:] = np.maximum.accumulate(numbers * opens, axis=0)
    first = np.append(1, numbers[:-1, -1] + 1)
    skips = np.full(paths.shape, size)
    skips[:-1] = np.minimum.accumulate(np.where(parted, first[:, None], size)[:0:-1], axis=0)[::-1]

    links = np.zeros((size, 4), np.uint32)
    links[1:, _FACTOR] = paths[opens]
    links[1:, _PARENT] = nodes[:, :-1][opens]
    links[1:, _SKIP] = skips[opens]
    links[:, _TERM] = count
    links[nodes[np.arange(count), (paths >= 0).sum(axis=1)], _TERM] = order
    return links


@kernel(fast=True)
def _descend(
    table: Array,
    axes: Links,
    links: Links,
    x: Array,
    jets: Array,
    products: Array,
    live: Links,
) -> int:
    """List the nodes whose support holds `x` in `live`, with their products; return how many.

    A row of `jets` receives a factor's value, its two derivatives, and 1 if it is live.
    """
    closing = table.shape[1] - 1
    for factor in range(len(table)):
        t = x[axes[factor]]
        if t < table[factor, 0, _EDGE] or t >= table[factor, closing, _EDGE]:
            jets[factor, 3] = 0.0
            continue
        piece = 0
        for j in range(1, closing):
            piece += t >= table[factor, j, _EDGE]
        scale = table[factor, piece, _SCALE]
        u = (t - table[factor, piece, _ORIGIN]) * scale
        value = slope = bend = 0.0
        for power in range(_POWERS, table.shape[2]):
            bend = bend * u + slope
            slope = slope * u + value
            value = value * u + table[factor, piece, power]
        jets[factor, 0] = value
        jets[factor, 1] = slope * scale
        jets[factor, 2] = 2.0 * bend * scale * scale
        jets[factor, 3] = 1.0

    one = np.uint64(1)
    products[0], live[0] = 1.0, 0
    node, count, end = one, one, np.uint64(len(links))
    while node < end:
        own = links[node, _FACTOR]
        if jets[own, 3] == 0.0:
            node = np.uint64(links[node, _SKIP])
        else:
            products[node] = products[links[node, _PARENT]] * jets[own, 0]
            live[count] = node
            count += one
            node += one
    return int(np.int64(count))


@kernel(fast=True)
def _sums(
    table: Array,
    axes: Links,
    links: Links,
    weights: Array,
    points: Array,
    values: Array,
    gradients: Array,
    hessians: Array,
    start: int,
    stop: int,
) -> None:
    jets, products = np.empty((len(table), 4)), np.empty(len(links))
    live, below = np.empty(len(links), np.uint32), np.zeros(len(links))
    for k in range(start, stop):
        count = _descend(table, axes, links, points[k], jets, products, live)
        for output in range(len(weights)):
            weight, gradient, hessian = weights[output], gradients[k, output], hessians[k, output]
            value = 0.0
            for j in range(count):
                value += weight[live[j]] * products[live[j]]
            values[k, output] = value
            if len(gradient) == 0:
                continue
            for j in range(count - 1, 0, -1):
                node = live[j]
                own, parent = links[node, _FACTOR], links[node, _PARENT]
                # The subtree's sum without the factors of this node and its ancestors.
                rest = weight[node] + below[node]
                below[node] = 0.0
                below[parent] += jets[own, 0] * rest
                axis, chain = axes[own], jets[own, 1] * rest
                gradient[axis] += products[parent] * chain
                if len(hessian) == 0:
                    continue
                hessian[axis, axis] += products[parent] * jets[own, 2] * rest
                while parent != 0:
                    own, parent = links[parent, _FACTOR], links[parent, _PARENT]
                    mixed = products[parent] * jets[own, 1] * chain
                    hessian[axis, axes[own]] += mixed
                    hessian[axes[own], axis] += mixed
                    chain *= jets[own, 0]


@kernel
def _dense(table: Array, axes: Links, links: Links, points: Array, matrix: Array) -> None:
    jets, products = np.empty((len(table), 4)), np.empty(len(links))
    live = np.empty(len(links), np.uint32)
    for k in range(len(points)):
        for j in range(_descend(table, axes, links, points[k], jets, products, live)):
            term = links[live[j], _TERM]
            if term < matrix.shape[1]:
                matrix[k, term] = products[live[j]]


@kernel
def _compressed(
    table: Array, axes: Links, links: Links, points: Array, size: int
) -> tuple[Array, NDArray[np.int32], NDArray[np.int32]]:
    jets, products = np.empty((len(table), 4)), np.empty(len(links))
    live = np.empty(len(links), np.uint32)
    room = 0
    for k in range(len(points)):
        room += _descend(table, axes, links, points[k], jets, products, live)
    entries, columns = np.empty(room), np.empty(room, np.int32)
    starts, used = np.zeros(len(points) + 1, np.int32), 0
    for k in range(len(points)):
        for j in range(_descend(table, axes, links, points[k], jets, products, live)):
            term, product = links[live[j], _TERM], products[live[j]]
            if term < size and product != 0.0:
                entries[used], columns[used] = product, term
                used += 1
        starts[k + 1] = used
    return entries[:used], columns[:used], starts
