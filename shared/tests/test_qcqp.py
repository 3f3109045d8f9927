"""The constrained trust-region step against SciPy, closed forms and its optimality conditions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from dfo_shared.kernels.qcqp import solve_qcqp

seeds, dims, counts = st.integers(0, 10**6), st.integers(1, 6), st.integers(0, 5)
FREE = np.full(2, -np.inf), np.full(2, np.inf)


def quadratics(seed, dim, count, convex):
    """An objective and constraints that 0 meets, and a box."""
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(1 + count, dim, dim)) / dim
    hessians = roots @ roots.swapaxes(1, 2) if convex else roots + roots.swapaxes(1, 2)
    values, gradients = -rng.uniform(1e-3, 0.5, 1 + count), rng.normal(size=(1 + count, dim))
    return values, gradients, hessians, -rng.uniform(0, 1.5, dim), rng.uniform(0.1, 1.5, dim)


def levels(step, values, gradients, hessians):
    return values + gradients @ step + 0.5 * hessians @ step @ step


def naive(values, gradients, hessians, lower, upper):
    """The least value, by SLSQP."""
    model = values, gradients, hessians
    slack = {"type": "ineq", "fun": lambda s: np.append(-levels(s, *model)[1:], 1 - s @ s)}
    return minimize(
        lambda s: levels(s, *model)[0],
        np.zeros(len(lower)),
        method="SLSQP",
        bounds=list(zip(lower, upper, strict=True)),
        constraints=slack,
        tol=1e-12,
    ).fun


@given(seeds, dims, counts)
def test_a_convex_problem_has_the_minimum_that_slsqp_finds(seed, dim, count):
    problem = quadratics(seed, dim, count, convex=True)
    step, _, excess = solve_qcqp(*problem)
    assert excess == 0
    assert levels(step, *problem[:3])[0] == pytest.approx(naive(*problem), abs=1e-6)


@given(seeds, dims, counts)
def test_any_problem_ends_at_a_feasible_stationary_point(seed, dim, count):
    *model, lower, upper = quadratics(seed, dim, count, convex=False)
    step, multipliers, excess = solve_qcqp(*model, lower, upper)
    assert excess == 0
    assert step @ step <= 1 + 1e-8
    assert (np.clip(step, lower, upper) == step).all()
    assert levels(step, *model)[1:].max(initial=0) <= 1e-8
    assert multipliers @ levels(step, *model)[1:] == pytest.approx(0, abs=1e-7)
    # Off the bounds, the Lagrangian's slope points straight into the ball, or is 0.
    free = (lower + 1e-6 < step) & (step < upper - 1e-6)
    slope = (np.append(1, multipliers) @ (model[1] + model[2] @ step))[free]
    if step @ step > 1 - 1e-6:
        slope += max(-slope @ step[free], 0) / (step[free] @ step[free] + 1e-300) * step[free]
    assert np.abs(slope).max(initial=0) < 1e-4


def test_the_nearest_point_of_a_half_plane_has_the_textbook_multiplier():
    # |s|² / 2 with s_0 + s_1 >= 1: the step is (1/2, 1/2), and so is the objective's slope there.
    hessians = [np.eye(2), np.zeros((2, 2))]
    step, multipliers, excess = solve_qcqp([0, 1], [[0, 0], [-1, -1]], hessians, *FREE)
    assert step == pytest.approx([0.5, 0.5])
    assert multipliers == pytest.approx([0.5])
    assert excess == 0


def test_a_constraint_out_of_reach_is_broken_nearly_as_little_as_it_can_be():
    step, _, excess = solve_qcqp([0, 3], [[0, 1], [-1, 0]], np.zeros((2, 2, 2)), *FREE)
    assert 2 < excess < 2.1
    assert 3 - step[0] == pytest.approx(excess)
    assert step[1] == pytest.approx(-np.sqrt(1 - step[0] ** 2))


def test_a_step_to_a_bound_lands_on_it():
    step = solve_qcqp([0, -1], [[1, -1], [0, 0]], np.zeros((2, 2, 2)), [-0.3, -1], [1, 0]).step
    assert step.tolist() == [-0.3, 0]


def test_shapes_that_do_not_match_are_refused():
    with pytest.raises(ValueError, match="do not match"):
        solve_qcqp([0], np.zeros((2, 2)), np.zeros((2, 2, 2)), *FREE)
    with pytest.raises(ValueError, match=r"shape \(2,\)"):
        solve_qcqp([0], np.zeros((1, 2)), np.zeros((1, 2, 2)), [0], [1])
