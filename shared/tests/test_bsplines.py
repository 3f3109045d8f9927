import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from dfo_shared.kernels.bsplines import Pieces, spline_pieces, stacked
from dfo_shared.kernels.product_tree import ProductTree

seeded = settings(derandomize=True, deadline=None, max_examples=30)
seeds = st.integers(0, 2**32 - 1)


@seeded
@given(seeds, st.integers(0, 7), st.integers(1, 4))
def test_pieces_equal_scipys_spline(seed, degree, count):
    rng = np.random.default_rng(seed)
    knots = np.cumsum(rng.uniform(0.1, 1, (2, count + 2 * degree + 1)), axis=1)
    weights = rng.normal(size=(2, count + degree))
    breaks, coefficients = spline_pieces(knots, weights, degree)
    u = rng.random(5)
    for row, piece in np.ndindex(2, count):
        x = breaks[row, piece] + u * (breaks[row, piece + 1] - breaks[row, piece])
        found = np.polynomial.polynomial.polyval(u, coefficients[row, piece])
        assert found == pytest.approx(BSpline(knots[row], weights[row], degree)(x), abs=1e-12)


def test_knots_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        spline_pieces(np.arange(5.0)[None], np.ones((1, 4)), 3)


def random_basis(rng, dim):
    """Five factors a variable, of two shapes, and up to 40 of their products."""
    groups = [
        Pieces(np.sort(rng.uniform(-0.3, 1.3, (n, k + 1))), rng.normal(size=(n, k, k + 1)))
        for n, k in ((3 * dim, 3), (2 * dim, 1))
    ]
    choices = rng.integers(-3, 5, (rng.integers(1, 40), dim))
    terms = np.unique(np.where(choices < 0, -1, choices * dim + np.arange(dim)), axis=0)
    terms = rng.permutation(terms)
    factors = [pair for group in groups for pair in zip(*group, strict=True)]
    return ProductTree(stacked(groups), np.arange(5 * dim) % dim, terms), factors, terms


def naive_matrix(factors, terms, points, orders):
    """Each term's derivative of the given order in each variable, factor by factor."""

    def factor(number, t, order):
        if number < 0:
            return float(order == 0)
        breaks, coefficients = factors[number]
        if not breaks[0] <= t < breaks[-1]:
            return 0.0
        j = np.searchsorted(breaks, t, side="right") - 1
        width = breaks[j + 1] - breaks[j]
        derivative = np.polyder(coefficients[j][::-1], order)
        return np.polyval(derivative, (t - breaks[j]) / width) / width**order

    return np.array([[np.prod(list(map(factor, row, x, orders))) for row in terms] for x in points])


@seeded
@given(seeds, st.integers(1, 4), st.integers(1, 3))
def test_sums_and_their_derivatives_equal_the_naive_ones(seed, dim, outputs):
    rng = np.random.default_rng(seed)
    tree, factors, terms = random_basis(rng, dim)
    points, weights = rng.random((3, dim)), rng.normal(size=(len(terms), outputs))
    values, gradients, hessians = tree.evaluate(tree.by_node(weights), points, 2)
    unit = np.eye(dim, dtype=int)

    def naive(orders):
        return pytest.approx(naive_matrix(factors, terms, points, orders) @ weights, 1e-9, 1e-9)

    assert values == naive(0 * unit[0])
    for s in range(dim):
        assert gradients[:, :, s] == naive(unit[s])
        for t in range(dim):
            assert hessians[:, :, s, t] == naive(unit[s] + unit[t])


@seeded
@given(seeds, st.integers(1, 5))
def test_dense_and_compressed_matrices_equal_the_naive_one(seed, dim):
    rng = np.random.default_rng(seed)
    tree, factors, terms = random_basis(rng, dim)
    points = rng.random((6, dim))
    expected = naive_matrix(factors, terms, points, [0] * dim)
    entries, columns, starts = tree.compressed(points)
    expanded = np.zeros_like(expected)
    expanded[np.repeat(range(6), np.diff(starts)), columns] = entries
    assert tree.matrix(points) == pytest.approx(expected)
    assert expanded == pytest.approx(expected)
    assert len(entries) == np.count_nonzero(expected)


def test_arrays_of_the_wrong_shape_never_reach_a_kernel():
    tree, _, terms = random_basis(np.random.default_rng(0), 3)
    with pytest.raises(ValueError, match=r"shape \(k, 3\)"):
        tree.matrix(np.zeros((4, 2)))
    with pytest.raises(ValueError, match="outputs"):
        tree.by_node(np.zeros((len(terms) + 1, 1)))
    with pytest.raises(ValueError, match="not laid out"):
        tree.evaluate(np.zeros((1, 1)), np.zeros((4, 3)))
