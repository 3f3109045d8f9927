"""Steps within slanted limits and under equalities, against SciPy and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from dfo_shared.kernels.qcqp import Polytope, solve_within
from dfo_shared.kernels.trust_region import constrained_step

seeds, dims = st.integers(0, 10**6), st.integers(3, 6)
OPEN = Polytope(np.empty((0, 2)), np.empty(0), np.zeros(2))


def convex_problem(seed, dim, inequalities, equalities):
    """Quadratics, of which the equalities are linear, and a polytope. Some point meets them all."""
    rng, count = np.random.default_rng(seed), 1 + inequalities + equalities
    roots, gradients = rng.normal(size=(count, dim, dim)) / dim, rng.normal(size=(count, dim))
    roots[1 + inequalities :] = 0
    hessians, point = roots @ roots.swapaxes(1, 2), rng.uniform(-0.2, 0.2, dim)
    values = -(gradients + hessians @ point / 2) @ point
    values[1 : 1 + inequalities] -= rng.uniform(0.05, 0.5, inequalities)
    normals = rng.normal(size=(4, dim))
    normals /= np.linalg.norm(normals, axis=1)[:, None]
    limits = np.maximum(normals @ point, 0) + rng.uniform(0.01, 1, 4)
    return values, gradients, hessians, Polytope(normals, limits, np.zeros(dim))


def levels(step, values, gradients, hessians):
    return values + gradients @ step + hessians @ step @ step / 2


def slacks(step, model, polytope, inequalities):
    own = -levels(step, *model)[1 : 1 + inequalities]
    return np.r_[own, polytope.limits - polytope.normals @ step, 1 - step @ step]


def least_by_slsqp(model, polytope, inequalities):
    forms = [{"type": "ineq", "fun": slacks, "args": (model, polytope, inequalities)}]
    if len(model[0]) > 1 + inequalities:
        forms.append({"type": "eq", "fun": lambda s: levels(s, *model)[1 + inequalities :]})
    return minimize(
        lambda s: levels(s, *model)[0], polytope.inside, constraints=forms, tol=1e-12
    ).fun


@settings(max_examples=40)
@given(seeds, dims, st.integers(0, 2), st.integers(0, 2))
def test_a_convex_problem_in_a_polytope_has_slsqps_minimum(seed, dim, inequalities, equalities):
    *model, polytope = convex_problem(seed, dim, inequalities, equalities)
    step, _, excess = solve_within(*model, polytope, equalities)
    found = levels(step, *model)
    assert excess < 1e-8
    assert slacks(step, model, polytope, inequalities).min() > -1e-9
    assert np.abs(found[1 + inequalities :]).max(initial=0) < 1e-8
    assert found[0] == pytest.approx(least_by_slsqp(model, polytope, inequalities), abs=1e-6)


@settings(max_examples=40)
@given(seeds, dims)
def test_the_active_set_step_in_a_polytope_has_slsqps_minimum(seed, dim):
    *model, polytope = convex_problem(seed, dim, 0, 0)
    step = constrained_step(model[1][0], model[2][0], 1.0, polytope.normals, polytope.limits)
    assert slacks(step, model, polytope, 0).min() > -1e-9
    assert levels(step, *model)[0] == pytest.approx(least_by_slsqp(model, polytope, 0), abs=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_plane_on_a_circle_has_the_textbook_multiplier_of_either_sign(sign):
    # The circle has its centre at (0.1, 0) and a radius of 0.5.
    values, gradients = [0, sign * -0.24], [[0.6, 0.8], [sign * -0.2, 0]]
    hessians = [np.zeros((2, 2)), sign * 2 * np.eye(2)]
    step, multipliers, _ = solve_within(values, gradients, hessians, OPEN, 1)
    assert step == pytest.approx([-0.2, -0.4], abs=1e-6)
    assert multipliers == pytest.approx([sign], abs=1e-3)


def test_an_equality_behind_a_limit_is_neared_and_the_objective_takes_the_rest():
    wall = Polytope(np.array([[1.0, 0]]), np.array([0.6]), np.zeros(2))
    step, _, excess = solve_within([0, -0.9], [[0, 1], [1, 0]], np.zeros((2, 2, 2)), wall, 1)
    assert step == pytest.approx([0.6, -0.8], abs=1e-4)
    assert excess == pytest.approx(0.3, abs=1e-6)


def test_an_inequality_goes_before_an_equality_that_contradicts_it():
    values, gradients = [0, -0.2, -0.5], [[0, 0], [1, 0], [1, 0]]
    step, _, excess = solve_within(values, gradients, np.zeros((3, 2, 2)), OPEN, 1)
    assert step[0] == pytest.approx(0.2, abs=1e-6)
    assert excess == pytest.approx(0.3, abs=1e-6)
