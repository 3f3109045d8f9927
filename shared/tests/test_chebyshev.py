import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Chebyshev

from dfo_shared.kernels.chebyshev import Terms, series_gradients, series_values


@st.composite
def series(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    dim, size = draw(st.integers(1, 5)), draw(st.integers(1, 20))
    parents = (rng.random(size) * np.arange(size)).astype(np.int64)
    terms = Terms(rng.integers(dim, size=size), rng.integers(1, 9, size=size), parents)
    count = draw(st.sampled_from([0, 1, 7, 64, 65, 150]))
    return terms, rng.normal(size=size), rng.uniform(-1, 1, (count, dim))


def naive(terms, coefficients, points):
    total = np.zeros(len(points), points.dtype)
    for row, coefficient in enumerate(coefficients):
        product, i = coefficient, row
        while i:
            product = product * Chebyshev.basis(terms.degrees[i])(points[:, terms.variables[i]])
            i = terms.parents[i]
        total += product
    return total


@settings(deadline=None, derandomize=True, max_examples=40)
@given(series())
def test_values_match_numpy_chebyshev(case):
    np.testing.assert_allclose(series_values(*case), naive(*case), atol=1e-11)


@settings(deadline=None, derandomize=True, max_examples=25)
@given(series())
def test_gradients_match_complex_step(case):
    terms, coefficients, points = case
    steps = 1e-30j * np.eye(points.shape[1])
    expected = [naive(terms, coefficients, points + step).imag * 1e30 for step in steps]
    np.testing.assert_allclose(series_gradients(*case), np.transpose(expected), atol=1e-9)


@pytest.mark.parametrize("evaluate", [series_values, series_gradients])
def test_wrong_shapes_are_refused(evaluate):
    terms = Terms(np.array([0, 2]), np.array([0, 1]), np.array([0, 0]))
    with pytest.raises(ValueError, match="2 terms"):
        evaluate(terms, np.ones(3), np.zeros((1, 3)))
    with pytest.raises(ValueError, match="lack variable 2"):
        evaluate(terms, np.ones(2), np.zeros((1, 2)))
