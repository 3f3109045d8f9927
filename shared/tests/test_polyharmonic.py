import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from dfo_shared.kernels.polyharmonic import Cubic

seeded = settings(derandomize=True, deadline=None, max_examples=25, database=None)
problems = given(st.integers(0, 2**32 - 1), st.integers(1, 6))


def random_cubic(rng, dim):
    weights = rng.normal(size=20)
    return Cubic(rng.random((dim, 20)), weights - weights.mean(), rng.normal(size=dim + 1))


def naive(cubic, points):
    radial = cdist(points, cubic.sites.T) ** 3 @ cubic.weights
    return radial + points @ cubic.tail[:-1] + cubic.tail[-1]


@seeded
@problems
def test_values_and_gradients_match_the_formula(seed, dim):
    rng = np.random.default_rng(seed)
    cubic, points = random_cubic(rng, dim), rng.random((1100, dim))
    np.testing.assert_allclose(cubic(points), naive(cubic, points), atol=1e-11)
    some = np.vstack([points[:5], cubic.sites.T[:2]])
    slopes = [naive(cubic, some + h) - naive(cubic, some - h) for h in 1e-6 * np.eye(dim)]
    np.testing.assert_allclose(cubic.gradient(some), np.transpose(slopes) / 2e-6, atol=1e-6)


@pytest.mark.parametrize("form", [{"curvature": 0.0}, {"curvature": 5.0}, {"target": -50.0}])
@seeded
@problems
def test_scipy_cannot_improve_on_a_descent(form, seed, dim):
    rng = np.random.default_rng(seed)
    cubic, widths = random_cubic(rng, dim), rng.uniform(0.5, 1, dim)
    start, centre = rng.random((2, dim)) * widths

    def merit(x):
        p, e = naive(cubic, x[None])[0], dim + 0.1 - (x - centre) @ (x - centre)
        return (p - form["target"]) / e if "target" in form else p - form["curvature"] * e

    spheres = centre[None], np.array([dim + 0.1])
    (x,), (lowest,) = cubic.descend(start[None], spheres, widths, **form)
    assert ((x >= 0) & (x <= widths)).all()
    assert lowest == pytest.approx(merit(x), abs=1e-10)
    assert lowest <= merit(start)
    nearby = scipy.optimize.Bounds(np.maximum(x - 0.01, 0), np.minimum(x + 0.01, widths))
    assert scipy.optimize.minimize(merit, x, bounds=nearby).fun > lowest - 1e-6


def test_below_the_target_the_spline_itself_is_minimised():
    cubic = Cubic(np.array([[0.3], [0.6]]), np.ones(1), np.zeros(3))
    spheres = np.array([[0.5, 0.5]]), np.array([0.5])
    (x,), (lowest,) = cubic.descend(np.array([[0.7, 0.2]]), spheres, np.ones(2), target=0.01)
    np.testing.assert_allclose([*x, lowest], [0.3, 0.6, -0.01], atol=1e-4)


def test_wrong_shapes_are_refused():
    cubic = random_cubic(np.random.default_rng(0), 2)
    with pytest.raises(ValueError, match="shape"):
        cubic(np.zeros((4, 3)))
    with pytest.raises(ValueError, match="as many centres"):
        cubic.descend(np.zeros((4, 2)), (np.zeros((3, 2)), np.ones(4)), np.ones(2))
