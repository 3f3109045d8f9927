"""The radial kernels against naive twins."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import binom

from dfo_shared.kernels.radial import taylor_covariances, thinned_cholesky

seeds, dims, counts = st.integers(0, 10**6), st.integers(1, 5), st.integers(1, 9)


def taylor(u, v):
    """|u - tv|⁵ to second order in t, at t = 1: the binomial series of (a + bt + ct²)^(5/2)."""
    a, b, c = u @ u, -2 * u @ v, v @ v
    return a**2.5 * (1 + 2.5 * (b + c) / a + binom(2.5, 2) * (b / a) ** 2)


def naive_covariances(points):
    remainder = [
        [(taylor(u, v) + taylor(v, u) - np.linalg.norm(u - v) ** 5) / 12 for v in points]
        for u in points
    ]
    return np.array([(points @ points.T) ** 2, remainder])


def naive_thinning(matrix, least_pivots):
    kept = []
    for row, least in enumerate(least_pivots):
        explained = matrix[row, kept] @ np.linalg.solve(matrix[kept][:, kept], matrix[kept, row])
        if matrix[row, row] - explained > least**2:
            kept.append(row)
    return kept


@given(seeds, dims, counts)
def test_the_covariances_match_their_twin(seed, dim, count):
    points = np.random.default_rng(seed).normal(size=(count, dim))
    np.testing.assert_allclose(taylor_covariances(points), naive_covariances(points), atol=1e-10)


@given(seeds, dims, counts)
def test_the_separable_covariances_are_sums_over_the_coordinates(seed, dim, count):
    points = np.random.default_rng(seed).normal(size=(count, dim))
    twin = sum(naive_covariances(column[:, None]) for column in points.T)
    np.testing.assert_allclose(taylor_covariances(points, separable=True), twin, atol=1e-10)


@given(seeds, dims, counts)
def test_the_remainder_is_a_covariance_with_variance_r_to_the_fifth(seed, dim, count):
    points = np.random.default_rng(seed).normal(size=(count, dim))
    remainder = taylor_covariances(points)[1]
    np.testing.assert_allclose(remainder.diagonal(), np.linalg.norm(points, axis=1) ** 5)
    assert np.linalg.eigvalsh(remainder)[0] > -1e-12 * remainder.max()


@given(seeds, dims, counts)
def test_thinning_keeps_the_rows_of_its_twin_and_factors_them(seed, rank, count):
    rng = np.random.default_rng(seed)
    root, least = rng.normal(size=(count, rank)), rng.uniform(1e-3, 1, count)
    matrix = root @ root.T
    factor, kept = thinned_cholesky(matrix, least)
    assert kept.tolist() == naive_thinning(matrix, least)
    np.testing.assert_allclose(factor, np.linalg.cholesky(matrix[kept][:, kept]), atol=1e-8)


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match="shape"):
        taylor_covariances(np.zeros(3))
    with pytest.raises(ValueError, match="shape"):
        thinned_cholesky(np.eye(3), np.zeros(2))
