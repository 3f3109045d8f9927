from collections import defaultdict
from itertools import product
from math import comb, prod

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import roots_sh_legendre

from dfo_shared.kernels.quadrature import smolyak_quadrature, smolyak_quadrature_size

seeded = settings(derandomize=True, deadline=None, max_examples=40)


def combination_rule(dim, level):
    """Eq. (19) of Chen and Wang, term by term: (node, weight) pairs with their repeats."""
    for levels in product(range(level + 1), repeat=dim):
        below = level - sum(levels)
        if 0 <= below < dim:
            sign = (-1) ** below * comb(dim - 1, below)
            lines = [zip(*roots_sh_legendre(each + 1), strict=True) for each in levels]
            for pairs in product(*lines):
                yield tuple(x for x, _ in pairs), sign * prod(w for _, w in pairs)


def merged(pairs):
    rule = defaultdict(float)
    for node, weight in pairs:
        rule[tuple(np.round(node, 10))] += weight
    return dict(rule)


@seeded
@given(st.integers(1, 5), st.integers(0, 5))
def test_rule_is_the_combination_formula_with_repeats_merged(dim, level):
    nodes, weights = smolyak_quadrature(dim, level)
    expected = merged(combination_rule(dim, level))
    assert len(nodes) == len(expected) == smolyak_quadrature_size(dim, level)
    assert merged(zip(nodes, weights, strict=True)) == pytest.approx(expected, rel=1e-11)


@seeded
@given(st.integers(1, 8), st.integers(0, 4), st.integers(0, 2**32 - 1))
def test_monomials_up_to_degree_2l_plus_1_are_exact_on_any_box(dim, level, seed):
    rng = np.random.default_rng(seed)
    lower = rng.uniform(0.1, 2, dim)
    upper = lower + rng.uniform(0.1, 3, dim)
    nodes, weights = smolyak_quadrature(dim, level, lower, upper)
    assert ((lower < nodes) & (nodes < upper)).all()
    for degree in range(2 * level + 2):
        powers = rng.multinomial(degree, rng.dirichlet(np.ones(dim)))
        exact = np.prod((upper ** (powers + 1) - lower ** (powers + 1)) / (powers + 1))
        assert weights @ (nodes**powers).prod(axis=1) == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("level", range(4))
def test_degree_2l_plus_2_is_not_exact(level):
    nodes, weights = smolyak_quadrature(3, level, -1, 1)
    assert abs(weights @ nodes[:, 0] ** (2 * level + 2) - 8 / (2 * level + 3)) > 1e-2


@pytest.mark.parametrize(("dim", "level"), [(1, 60), (2, 30), (3, 12)])
def test_high_levels_integrate_an_exponential_to_rounding(dim, level):
    nodes, weights = smolyak_quadrature(dim, level)
    assert weights @ np.exp(nodes.sum(axis=1)) == pytest.approx((np.e - 1) ** dim, rel=1e-12)


@pytest.mark.parametrize("dim", [2, 3, 10, 200])
def test_level_1_has_the_2d_plus_1_nodes_of_proposition_4_1(dim):
    nodes, weights = smolyak_quadrature(dim, 1, -1, 1)
    star = np.kron(np.eye(dim), [[-1], [1]]) / np.sqrt(3)
    np.testing.assert_allclose(nodes, np.vstack([np.zeros(dim), star]), atol=1e-15)
    np.testing.assert_allclose(weights / 2.0**dim, [1 - dim] + [0.5] * (2 * dim))


@pytest.mark.parametrize(("dim", "q"), [(2, 1), (2, 2), (3, 3), (4, 3), (4, 4), (5, 5)])
def test_theorem_4_1_counts_the_nodes_before_merging(dim, q):
    published = comb(q + 2 * dim - 1, 2 * dim)
    assert sum(1 for _ in combination_rule(dim, q - 1)) == published
    size = smolyak_quadrature_size(dim, q - 1)
    assert size == published if q <= 2 else size < published


@pytest.mark.parametrize("dim", [2, 7, 100])
def test_level_2_repeats_only_the_centre(dim):
    assert len(smolyak_quadrature(dim, 2)[0]) == comb(2 * dim + 2, 2) - dim


def test_changing_a_rule_does_not_change_the_next():
    for dim in (1, 2):
        for array in smolyak_quadrature(dim, 2):
            array[:] = 0
        nodes, weights = smolyak_quadrature(dim, 2)
        assert weights @ nodes[:, 0] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((0, 1), ValueError, "`dim` is 0"),
        ((2, -1), ValueError, "`level` is -1"),
        ((2, 1.5), TypeError, "must be an integer"),
        ((2, 1, [0, 0, 0]), ValueError, "`lower` has shape"),
        ((2, 1, 0, np.inf), ValueError, "must be finite"),
        ((2, 1, [0, 2], 1), ValueError, "axis 1 runs from 2.0 to 1.0"),
        ((400, 1, 0, 1e3), ValueError, "volume of the box"),
        ((400, 1, 0, 1e-3), ValueError, "volume of the box"),
        ((308, 1, 0, 10), ValueError, "weights overflow"),
        ((100, 6), ValueError, "nodes, past the limit"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, error, message):
    with pytest.raises(error, match=message):
        smolyak_quadrature(*arguments)
