"""The trust-region step against its optimality conditions and against SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from dfo_shared.kernels.trust_region import ball_step, box_step

seeds, dims = st.integers(0, 10**6), st.integers(1, 6)


@given(seeds, dims, st.floats(-6, 3), st.floats(-12, 12))
def test_the_ball_step_meets_the_conditions_for_a_global_minimum(seed, dim, log_radius, log_size):
    rng, radius = np.random.default_rng(seed), 10.0**log_radius
    gradient, half = rng.normal(size=dim), rng.normal(size=(dim, dim))
    hessian = half + half.T
    step = ball_step(10**log_size * gradient, 10**log_size * hessian, radius)
    # Moré and Sorensen (1983): (H + λI) s = -g, H + λI is semidefinite, and λ (Δ - |s|) = 0.
    shift = -step @ (gradient + hessian @ step) / (step @ step)
    np.testing.assert_allclose(hessian @ step + shift * step, -gradient, atol=1e-6)
    assert shift >= max(0, -np.linalg.eigvalsh(hessian)[0]) - 1e-7
    assert np.linalg.norm(step) <= radius * (1 + 1e-12)
    assert shift < 1e-7 or np.linalg.norm(step) == pytest.approx(radius)


def test_the_hard_case_leaves_along_the_direction_of_negative_curvature():
    step = ball_step(np.array([0.0, 3.0]), np.diag([-1.0, 2.0]), 2.0)
    assert np.abs(step) == pytest.approx([3**0.5, 1])


def test_a_flat_model_gives_no_step():
    assert not ball_step(np.zeros(3), np.zeros((3, 3)), 1.0).any()


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # SLSQP, in SciPy 1.15.
@given(seeds, dims)
def test_the_box_step_on_a_convex_model_matches_slsqp(seed, dim):
    rng = np.random.default_rng(seed)
    gradient, root = 2 * rng.normal(size=dim), rng.normal(size=(dim, dim))
    hessian = root @ root.T
    lower, upper = -rng.choice([0, 0.2, 0.5, 9], dim), rng.choice([0.1, 0.4, 9], dim)

    def model(step):
        return step @ (gradient + 0.5 * hessian @ step)

    ball = {"type": "ineq", "fun": lambda step: 1 - step @ step}
    peer = minimize(model, np.zeros(dim), bounds=np.c_[lower, upper], constraints=ball, tol=1e-12)
    step = box_step(gradient, hessian, 1.0, lower, upper)
    assert np.all((lower <= step) & (step <= upper))
    assert step @ step <= 1 + 1e-9
    assert model(step) == pytest.approx(peer.fun, abs=1e-6)
