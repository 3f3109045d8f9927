"""The covariances of a random Taylor series, against the series written out term by term."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dfo_shared.kernels.taylor import polynomial_covariances


def gram(points, order, separable):
    """Of the sum of all products of `order` coordinates, each with its own unit normal weight."""
    terms = itertools.product(range(points.shape[1]), repeat=order)
    terms = [list(term) for term in terms if not separable or len(set(term)) == 1]
    products = points[:, terms].prod(axis=2)
    return products @ products.T


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(1, 3), st.booleans())
def test_the_polynomial_covariances_are_those_of_independent_terms(seed, dim, separable):
    points = np.random.default_rng(seed).normal(size=(5, dim))
    remainder = sum(gram(points, k, separable) / math.factorial(k - 2) for k in (3, 4, 5))
    if not separable:
        remainder += np.diag(gram(points, 6, separable).diagonal()) / 10
    expected = gram(points, 2, separable), remainder
    np.testing.assert_allclose(polynomial_covariances(points, separable), expected, atol=1e-10)


def test_points_that_are_no_matrix_are_refused():
    with pytest.raises(ValueError, match=r"shape \(count, dim\)"):
        polynomial_covariances(np.zeros(3))
