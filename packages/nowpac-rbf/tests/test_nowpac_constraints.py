"""Constraints as users give them, in problems whose answers are known in closed form."""

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

import nowpac_rbf
from nowpac_rbf import Status, minimize
from nowpac_rbf.problems import SCHITTKOWSKI

both_modes = pytest.mark.parametrize("options", [{}, {"paper": True}], ids=["default", "paper"])
BOX = [(-2, 2)] * 2
# The least x + y on the unit disc.
LOWEST = [-(0.5**0.5)] * 2


def on_disc(x):
    return x.sum(), [x @ x - 1]


@pytest.mark.parametrize("number", SCHITTKOWSKI)
def test_the_default_solves_the_problems_of_the_thesis(number):
    p = SCHITTKOWSKI[number]
    result = minimize(p.fun, None, x0=p.x0, n_constraints=p.n_constraints)
    assert result.success
    assert result.maxcv == 0
    assert result.fun == pytest.approx(p.minimum, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    "constraint",
    [
        NonlinearConstraint(lambda x: x @ x, -np.inf, 1),
        NonlinearConstraint(lambda x: x @ x, 0.5, 1),
        {"type": "ineq", "fun": lambda x, radius: radius - x @ x, "args": (1,)},
        LinearConstraint(np.eye(2), LOWEST, 1),
        [LinearConstraint([1, -1], -0.1, 0.1), {"type": "ineq", "fun": lambda x: 1 - x @ x}],
    ],
)
def test_scipys_forms_are_honoured(constraint):
    result = minimize(np.sum, None, x0=[-0.2, -0.1], constraints=constraint)
    assert result.x == pytest.approx(LOWEST, abs=1e-5)


def test_separate_functions_are_each_called_once_a_point():
    seen, checked = [], []
    disc = {"type": "ineq", "fun": lambda x: checked.append(tuple(x)) or 1 - x @ x}
    result = minimize(lambda x: seen.append(tuple(x)) or x.sum(), BOX, constraints=disc)
    assert seen == checked
    assert len(set(seen)) == len(seen) == result.nfev
    assert seen[0] == (0, 0)


def test_ask_and_tell_take_the_pair():
    optimizer = nowpac_rbf.Optimizer(BOX, n_constraints=1)
    while not optimizer.done:
        for x in optimizer.ask():
            optimizer.tell(x, on_disc(x))
    assert optimizer.result().x == pytest.approx(LOWEST, abs=1e-5)


@both_modes
def test_an_infeasible_start_is_restored(options):
    result = minimize(on_disc, None, x0=[30, 20], n_constraints=1, options=options)
    assert result.success
    assert result.x == pytest.approx(LOWEST, abs=1e-4)


@both_modes
def test_without_a_feasible_point_the_result_is_the_least_violating(options):
    result = minimize(
        lambda x: (x.sum(), [1 + (x - 1) @ (x - 1)]), BOX, n_constraints=1, options=options
    )
    assert (result.success, result.status) == (False, Status.INFEASIBLE)
    assert result.maxcv == result.history.constraints.min() == pytest.approx(1)


@pytest.mark.parametrize("form", [{"type": "eq", "fun": np.sum}, LinearConstraint([1, 1], 1, 1)])
def test_the_paper_mode_refuses_an_equality(form):
    with pytest.raises(ValueError, match="equality"):
        minimize(pytest.fail, BOX, constraints=form, options={"paper": True})


def test_a_narrow_band_stands_in_for_an_equality():
    band = NonlinearConstraint(lambda x: x @ x, 1 - 1e-6, 1 + 1e-6)
    result = minimize(np.sum, BOX, x0=[1, -0.5], constraints=band)
    assert result.success
    assert result.x == pytest.approx(LOWEST, abs=1e-4)


@pytest.mark.parametrize("bad", [np.nan, 1e30])
def test_failures_act_as_a_hidden_constraint(bad):
    result = minimize(lambda x: on_disc(x) if x[0] > -0.6 else (bad, [bad]), BOX, n_constraints=1)
    assert result.x == pytest.approx([-0.6, -0.8], abs=1e-2)


@pytest.mark.parametrize(("size", "limit"), [(1e-12, 1e12), (1e12, 1e-12)])
def test_the_units_of_the_objective_and_the_constraints_do_not_matter(size, limit):
    result = minimize(lambda x: (size * x.sum(), [limit * (x @ x - 1)]), BOX, n_constraints=1)
    assert result.x == pytest.approx(LOWEST, abs=1e-5)
    assert result.nfev < 40


def test_a_constraint_that_is_constant_does_no_harm():
    result = minimize(lambda x: (x.sum(), [0.0, -1.0, x @ x - 1]), BOX, n_constraints=3)
    assert result.x == pytest.approx(LOWEST, abs=1e-5)


@both_modes
@pytest.mark.parametrize("constraints", [(), LinearConstraint([0, 1], -1, 1)])
def test_an_objective_without_a_minimum_is_no_success(options, constraints):
    result = minimize(np.sum, None, x0=[0, 0], constraints=constraints, options=options)
    assert not result.success
    assert "without bound" in result.message


def test_a_batch_of_points_takes_fewer_rounds():
    p = SCHITTKOWSKI[100]
    alone, together = (
        minimize(
            p.fun, None, p.x0, n_constraints=4, target=p.minimum + 1e-4, options={"batch_size": k}
        )
        for k in (1, 8)
    )
    assert together.status is Status.TARGET
    assert together.nit < 0.6 * alone.nit


def test_poles_on_the_bounds_of_a_wide_box_do_not_trap_the_steps():
    # The least sum with Σ a² / x <= 1 is (Σ a)², by Cauchy and Schwarz.
    a = np.array([1, 2, 3, 4])
    result = minimize(
        lambda x: (x.sum(), [np.sum(a**2 / x) - 1]), [(1e-3, 1e5)] * 4, a, n_constraints=1
    )
    assert result.success
    assert result.fun == pytest.approx(100)


def test_a_steep_constraint_that_seemed_far_away_is_not_run_through():
    def fun(x):
        return x[2], [(x[0] - x[1] ** 4 - 1) ** 4 + (x[1] - 1) ** 2 + x[0] ** 2 - 50 - x[2]]

    result = minimize(fun, None, [0, 0, 0], n_constraints=1)
    twin = scipy.optimize.minimize(
        lambda x: fun([*x, 0])[1][0], [0.5, 0.5], method="Nelder-Mead", tol=1e-10
    )
    assert result.success
    assert result.fun == pytest.approx(twin.fun)


@pytest.mark.parametrize("report", [lambda g: max(g, 0), np.sign], ids=["clipped", "pass or fail"])
def test_a_constraint_that_gives_no_warning_is_followed_as_a_hidden_one(report):
    # One path turns on the last bit of a value, so there are several.
    results = [
        minimize(lambda x: (x.sum(), [report(x @ x - 1)]), BOX, x0, n_constraints=1)
        for x0 in np.random.default_rng(0).uniform(-0.5, 0.5, (9, 2))
    ]
    assert np.median([np.abs(result.x - LOWEST).max() for result in results]) < 1e-2


def test_a_clipped_constraint_that_is_broken_at_the_first_step_does_not_end_the_run():
    result = minimize(
        lambda x: (x.sum(), [max(x @ x - 1, 0)]), BOX, [-0.459, -0.483], n_constraints=1
    )
    assert result.fun < -1.38


def test_an_equality_written_as_two_inequalities_ends_the_run_at_once():
    result = minimize(lambda x: (x.sum(), [x @ x - 1, 1 - x @ x]), BOX, [1, 0], n_constraints=2)
    assert not result.success
    assert "[0, 1] make an equality" in result.message
    assert result.nfev == 3


def test_a_band_around_a_quartic_is_followed_in_long_steps():
    # Problem 26 of Hock and Schittkowski, whose minimum is 0.
    band = NonlinearConstraint(lambda x: (1 + x[1] ** 2) * x[0] + x[2] ** 4 - 3, -1e-5, 1e-5)
    result = minimize(
        lambda x: (x[0] - x[1]) ** 2 + (x[1] - x[2]) ** 4,
        x0=[-2.6, 2, 2],
        constraints=band,
        target=1e-6,
        max_evals=100,
    )
    assert result.status is Status.TARGET


@pytest.mark.parametrize(("dim", "least"), [(4, -3.759511), (5, -5.115449)])
def test_the_inner_boundary_path_reaches_an_edge_past_which_the_simulator_crashes(dim, least):
    def simulate(x):
        excess = np.cosh(2 * x).sum() - dim - 1
        return np.nan if excess > 0 else x @ np.arange(1, dim + 1), [excess]

    result = minimize(simulate, [(-2, 2)] * dim, n_constraints=1, max_evals=400)
    assert result.fun == pytest.approx(least, abs=1e-4)
