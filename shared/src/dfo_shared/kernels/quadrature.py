"""Smolyak quadrature on Gauss-Legendre rules.

Level ``l`` of the one-dimensional rule has ``l + 1`` nodes. The rules are not nested, but those of
even level all hold the midpoint, and that is the only node that two of them share. So a node of
the sparse rule is a choice of a few axes with one off-centre node on each, and its merged weight
has a closed form. The rule is written out once, with no sorting and no search for repeats.
"""

from functools import lru_cache
from math import comb
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from dfo_shared.arrays import Array, Indices
from dfo_shared.kernels.jit import kernel

__all__ = ["smolyak_quadrature", "smolyak_quadrature_size"]

MAX_COORDINATES = 2**28
"""The most numbers that the nodes of one rule may hold: 2 GiB."""


def smolyak_quadrature(
    dim: int, level: int, lower: ArrayLike = 0.0, upper: ArrayLike = 1.0
) -> tuple[Array, Array]:
    """Build the Smolyak rule that integrates over a box, on Gauss-Legendre nodes.

    Parameters
    ----------
    dim : int
        The number of variables, at least 1.
    level : int
        The rule is exact for polynomials of total degree ``2 * level + 1``. Level 0 is the
        midpoint rule, and level 1 has ``2 * dim + 1`` nodes (two in one variable). Chen and Wang
        (2013) write ``q = level + 1``.
    lower, upper : float or array_like of shape (dim,)
        The corners of the box; the unit cube by default.

    Returns
    -------
    nodes : ndarray of shape (n, dim)
        The nodes, each listed once. The centre of the box comes first if it is one of them.
    weights : ndarray of shape (n,)
        They sum to the volume of the box. Some are negative, except in the smallest rules.

    Raises
    ------
    ValueError
        If the box is empty or not finite, its volume or a weight is outside the range of a float,
        or the nodes would take more than 2 GiB.

    Examples
    --------
    >>> nodes, weights = smolyak_quadrature(3, 2, lower=0.0, upper=[1.0, 2.0, 3.0])
    >>> round(float(weights @ nodes.prod(axis=1)), 12)
    4.5
    """
    size = smolyak_quadrature_size(dim, level)
    dim, level = int(dim), int(level)
    if size * dim > MAX_COORDINATES:
        raise ValueError(
            f"a level-{level} rule in {dim} variables has {size:,} nodes, past the limit of "
            f"{MAX_COORDINATES // dim:,}; lower `level`"
        )
    corner, sides, volume = _checked_box(dim, lower, upper)
    if dim == 1:  # All lower levels cancel.
        line, line_weights = _gauss_legendre(level)
        return (corner + sides * line)[:, None], volume * line_weights
    nodes, weights = np.empty((size, dim)), np.empty(size)
    factors = _merged_factors(dim, level)
    _write_rule(*_off_centre_nodes(level), factors, corner, sides, nodes, weights)
    if not np.isfinite(volume * float(np.abs(weights).max())):
        raise ValueError("the weights overflow a float; integrate over a smaller box and rescale")
    weights *= volume
    return nodes, weights


def smolyak_quadrature_size(dim: int, level: int) -> int:
    """Count the nodes of `smolyak_quadrature` without building it.

    Theorem 4.1 of Chen and Wang (2013) gives ``comb(2 * dim + level, level)``. That count takes
    the midpoints of different rules for different nodes, so from level 2 on this one is lower.

    Parameters
    ----------
    dim, level : int
        As for `smolyak_quadrature`.

    Returns
    -------
    int
        The number of distinct nodes.
    """
    for name, value, least in (("dim", dim, 1), ("level", level, 0)):
        if isinstance(value, bool) or not isinstance(value, Integral):
            raise TypeError(f"`{name}` is {value!r}: it must be an integer")
        if value < least:
            raise ValueError(f"`{name}` is {value}: it must be at least {least}")
    dim, level = int(dim), int(level)
    if dim == 1:
        return level + 1

    # The off-centre nodes of a line number 2, 2, 4, 4, ... by level, which are the coefficients
    # of 2 t / ((1 - t) (1 - t^2)). Its k-th power counts the choices on k axes by their summed
    # level, and one more factor 1 / (1 - t) adds them up.
    def choices(axes: int, most: int) -> int:
        spare = most - axes
        if axes == 0:
            return 1
        terms = (
            comb(axes - 1 + pairs, pairs) * comb(axes + spare - 2 * pairs, axes)
            for pairs in range(spare // 2 + 1)
        )
        return sum(terms) << axes

    size = sum(comb(dim, axes) * choices(axes, level) for axes in range(min(dim, level) + 1))
    # The combination formula leaves out the tensor rules more than dim - 1 levels below the top.
    return size - choices(dim, level - dim)


def _checked_box(dim: int, lower: ArrayLike, upper: ArrayLike) -> tuple[Array, Array, float]:
    """Return the lower corner, the sides and the volume of a valid box."""
    corners = np.empty((2, dim))
    for row, (name, given) in enumerate((("lower", lower), ("upper", upper))):
        corner = np.asarray(given, dtype=np.float64)
        if corner.shape not in {(), (dim,)}:
            raise ValueError(f"`{name}` has shape {corner.shape}: give one number or {dim}")
        if not np.isfinite(corner).all():
            raise ValueError(f"`{name}` is {given!r}: the box must be finite")
        corners[row] = corner
    if (empty := corners[0] >= corners[1]).any():
        axis = int(empty.argmax())
        raise ValueError(
            f"axis {axis} runs from {corners[0, axis]} to {corners[1, axis]}: "
            "`lower` must be below `upper`"
        )
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        sides = corners[1] - corners[0]
        volume = float(sides.prod())
    if not 0 < volume < np.inf:
        raise ValueError(
            "the volume of the box is outside the range of a float; integrate over the unit cube "
            "and map the nodes"
        )
    return corners[0], sides, volume


@lru_cache(maxsize=128)
def _gauss_legendre(level: int) -> tuple[Array, Array]:
    """Return the rule with ``level + 1`` nodes on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(level + 1)
    return (1 + nodes) / 2, weights / 2


def _off_centre_nodes(level: int) -> tuple[Array, Array, Indices]:
    """Return the nodes other than 1/2 of all rules up to `level`, their weights and levels."""
    rules = [_gauss_legendre(each) for each in range(level + 1)]
    nodes, weights = np.concatenate(rules, axis=1)
    levels = np.repeat(np.arange(level + 1, dtype=np.intp), np.arange(1, level + 2))
    keep = nodes != 0.5  # leggauss symmetrises its nodes, so the middle one is exact.
    return nodes[keep], weights[keep], levels[keep]


def _merged_factors(dim: int, level: int) -> Array:
    """Return, at [k, s], the factor for a node with k off-centre axes whose levels sum to s.

    Summing the combination formula over the levels of the centred axes leaves the coefficient of
    t^(level - s) in (1 - t)^(dim - 1) M(t)^(dim - k), where M(t) has the weights of the midpoint
    for its coefficients. M is even, so all terms of that sum have one sign and none cancel.
    """
    midpoint = np.zeros(level + 1)
    midpoint[::2] = [_gauss_legendre(each)[1][each // 2] for each in range(0, level + 1, 2)]
    most_axes = min(dim, level)
    series = np.array([(-1.0) ** n * comb(dim - 1, n) for n in range(level + 1)])
    square, exponent = midpoint, dim - most_axes
    while exponent:
        if exponent & 1:
            series = np.convolve(series, square)[: level + 1]
        square, exponent = np.convolve(square, square)[: level + 1], exponent >> 1
    factors = np.empty((most_axes + 1, level + 1))
    for axes in range(most_axes, -1, -1):
        factors[axes] = series[::-1]
        series = np.convolve(series, midpoint)[: level + 1]
    return factors


@kernel
def _write_rule(
    line: Array,
    line_weights: Array,
    line_levels: Indices,
    factors: Array,
    corner: Array,
    sides: Array,
    nodes: Array,
    weights: Array,
) -> None:
    """Walk depth first over the choices (axis, off-centre node), with the axes increasing."""
    dim, level = len(corner), factors.shape[1] - 1
    point = np.empty(dim)
    for j in range(dim):
        point[j] = corner[j] + 0.5 * sides[j]
        nodes[0, j] = point[j]
    weights[0] = factors[0, 0]
    axis, choice = np.zeros(level + 1, np.intp), np.zeros(level + 1, np.intp)
    spent, product = np.zeros(level + 1, np.intp), np.ones(level + 1)
    depth, row = 0, 1
    while depth >= 0:
        i, n = axis[depth], choice[depth]
        if i == dim or spent[depth] == level:
            depth -= 1
        elif n == len(line) or spent[depth] + line_levels[n] > level:
            point[i] = corner[i] + 0.5 * sides[i]
            axis[depth], choice[depth] = i + 1, 0
        else:
            point[i] = corner[i] + line[n] * sides[i]
            choice[depth] = n + 1
            depth += 1
            axis[depth], choice[depth] = i + 1, 0
            spent[depth] = spent[depth - 1] + line_levels[n]
            product[depth] = product[depth - 1] * line_weights[n]
            if factors[depth, spent[depth]] != 0:
                for j in range(dim):
                    nodes[row, j] = point[j]
                weights[row] = product[depth] * factors[depth, spent[depth]]
                row += 1
