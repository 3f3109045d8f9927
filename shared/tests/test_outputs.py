"""What a function may return, and how it reaches a method's archive and the result."""

import pickle
import re
import sys
from fractions import Fraction

import numpy as np
import pytest
import scipy.optimize as so
from toy_method import assert_same_run, never, solver_of
from toy_strands import package_of

from dfo_shared import Status, load
from dfo_shared.method import Estimate, Method, Search, Stop
from dfo_shared.options import GlobalOptions
from dfo_shared.problem.evaluation import Reader
from dfo_shared.run.solver import Solver

LINE, SQUARE = [(0, 1)], [(0, 1)] * 2


def run(fun, bounds=LINE, points=(0.25, 0.5, 0.75), local=False, **settings):
    """The result and the space of a method that walks along the diagonal."""
    spaces = []

    def search(space, options):
        spaces.append(space)
        yield np.outer(points, np.ones(space.dim))
        return Stop("done")

    return package_of(search, local=local)[0](fun, bounds, **settings), spaces[0]


class Tensor:
    """As one on another device: a number, but no array."""

    def __float__(self):
        return 2.5

    def __array__(self, *_, **__):
        raise RuntimeError("it is on another device")


@pytest.mark.parametrize("number", [Tensor(), Fraction(5, 2), np.ma.array(2.5), np.float32(2.5)])
def test_any_real_number_serves_as_a_value_a_constraint_or_a_residual(number):
    x = np.zeros(1)
    outcome = Reader(1, n_equalities=1)(x, (number, [number], number))
    assert (outcome.value, *outcome.constraints, *outcome.equalities) == (2.5, 2.5, 2.5)
    assert Reader(residuals=True)(x, [number, 1]).value == 7.25


@pytest.mark.parametrize("kind", ["none", "masked", "pandas"])
def test_a_missing_number_fails_the_evaluation_wherever_it_stands(kind):
    x, missing, vector = np.zeros(1), None, [1.0, None]
    if kind == "masked":
        missing, vector = np.ma.masked, np.ma.array([1.0, -1.0], mask=[False, True])
    elif kind == "pandas":
        pandas = pytest.importorskip("pandas")
        missing, vector = pandas.NA, pandas.Series([1.0, None], dtype="Float64")
    for read, returned in [
        (Reader(), missing),
        (Reader(2), missing),
        (Reader(2), (1, vector)),
        (Reader(2), (1, [1.0, missing])),
        (Reader(n_equalities=2), (1, vector)),
        (Reader(residuals=True), vector),
        (Reader(residuals=True), missing),
    ]:
        assert read(x, returned).error is not None
    assert run(sum, constraints={"type": "ineq", "fun": lambda x: vector})[0].nfail == 3


def test_an_infinite_margin_is_met_and_an_infinite_breach_is_a_failure(tmp_path):
    margin = {"type": "ineq", "fun": lambda x: np.inf if x[0] > 0.3 else -np.inf}
    settings = {"n_constraints": 1, "constraints": margin, "journal": tmp_path / "run.jsonl"}
    result, _ = run(lambda x: (x[0], [-np.inf]), **settings)
    assert (result.fun, result.nfail, result.maxcv, result.active) == (0.5, 1, 0, ())
    assert result.history.constraints[1].tolist() == [-sys.float_info.max] * 2
    assert_same_run(load(settings["journal"]), result)


def test_equalities_come_from_the_function_and_from_each_of_scipys_forms():
    constraints = [
        {"type": "eq", "fun": lambda x, a, b: a * x[0] - b, "args": np.array([2.0, 1.0])},
        so.NonlinearConstraint(lambda x: [x[0], 3 * x[0]], [0, 1.5], [9, 1.5]),
    ]
    result, space = run(
        lambda x: (-x[0], [-1], [x[0] - 0.5]),
        n_constraints=1,
        n_equalities=1,
        constraints=constraints,
    )
    expected = np.outer([-0.25, 0, 0.25], [1, 2, 3])
    np.testing.assert_array_equal(result.history.equalities, expected)
    np.testing.assert_array_equal(space.archive.equalities, expected)
    np.testing.assert_array_equal(space.archive.inequalities[1], [-1, -0.5, -8.5])
    assert (result.fun, result.success, result.violated) == (-0.5, True, ())
    assert result.active == ("h[0]", "constraints[0]", "constraints[1][1]")


@pytest.mark.parametrize(
    ("tolerance", "g", "h", "violated"),
    [
        (None, 0.0, 9e-7, ()),
        (None, 1e-300, 2e-6, ("g[0]", "h[0]")),
        (1e-3, 1e-3, -1e-3, ()),
        (0, 0.0, 1e-9, ("h[0]",)),
    ],
)
def test_the_tolerance_says_what_is_feasible(tolerance, g, h, violated):
    settings = {"n_constraints": 1, "n_equalities": 1, "constraint_tol": tolerance}
    result, space = run(lambda x: (1, [g], [h]), **settings)
    assert (result.violated, result.success) == (violated, not violated)
    assert result.maxcv == max(g, abs(h))
    assert (space.archive.violations > 0).all() == bool(violated)


def test_an_infeasible_result_names_the_constraints_that_fail_and_those_at_their_limits():
    constraints = [
        so.LinearConstraint([[1], [1]], [0, 0.75], 5),
        {"type": "ineq", "fun": lambda x: [1, x[0] - 2, 1]},
    ]
    result, _ = run(sum, constraints=constraints)
    assert (result.violated, result.active) == (("constraints[1][1]",), ("constraints[0][1]",))
    assert result.status is Status.INFEASIBLE
    assert "breaks constraints[1][1]" in result.message


def test_a_maximum_keeps_its_sign_everywhere_but_in_the_archive(tmp_path):
    journal = tmp_path / "run.jsonl"
    result, space = run(sum, maximize=True, target=0.5, journal=journal, known=([0.1], [0.1]))
    assert (result.fun, result.status, result.nfev) == (0.5, Status.TARGET, 2)
    assert (space.target, space.archive.values.tolist()) == (-0.5, [-0.1, -0.25, -0.5])
    assert_same_run(load(journal), result)


def test_a_noisy_estimate_is_the_result_in_the_users_sign_with_its_standard_error(tmp_path):
    def search(space, options):
        def main():
            yield np.full((2, 1), 0.5)
            return Stop("done")

        estimate = Estimate(np.array([0.5]), -3.0, np.array([-1.0]), error=0.25)
        return Search(main(), estimate=lambda: estimate)

    settings = {"n_constraints": 1, "maximize": True, "journal": tmp_path / "run.jsonl"}
    result = solver_of(search)(lambda x: (9, [0]), LINE, options={"noise": 1}, **settings)
    for found in (result, load(settings["journal"])):
        assert (found.fun, found.fun_stderr, found.nfev) == (3, 0.25, 2)


def test_an_infeasible_estimate_says_by_how_much_and_not_that_no_point_was_feasible():
    def search(space, options):
        def main():
            yield np.full((2, 1), 0.5)
            return Stop("done")

        estimate = Estimate(np.array([0.6]), 3.0, np.array([2e-9]), error=0.25)
        return Search(main(), estimate=lambda: estimate)

    result = solver_of(search)(lambda x: (3, [-1]), LINE, n_constraints=1, options={"noise": 1})
    assert result.status is Status.INFEASIBLE
    assert result.message == "the best estimate breaks g[0] by 2e-09, past the tolerance; done"


@pytest.mark.parametrize("vectorized", [False, True])
def test_residuals_and_their_loss_reach_the_archive_and_the_journal(tmp_path, vectorized):
    buffer = np.empty(2)

    def one(x):
        buffer[:] = x[0] - 0.5, np.nan if x[0] > 0.7 else -2
        return buffer, [x[0] - 1]

    fun = (lambda x: (np.c_[x - 0.5, [-2, -2, np.nan]], x - 1)) if vectorized else one
    settings = {"residuals": True, "loss": lambda r: abs(r).sum(), "n_constraints": 1}
    result, space = run(fun, vectorized=vectorized, journal=tmp_path / "run.jsonl", **settings)
    expected = [[-0.25, -2], [0, -2], [np.nan, np.nan]]
    for table in (result.history, space.archive, load(tmp_path / "run.jsonl").history):
        np.testing.assert_equal(table.residuals, expected)
        np.testing.assert_equal(table.values, [2.25, 2, np.nan])
    assert (space.is_fit, space.loss(np.array([-3.0])), *result.residuals) == (True, 3, 0, -2)
    assert result.history.errors[2] == "residual 1 was nan"


@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        ([1, 2, 3], "residuals gave 3 values here and 2 before"),
        ([], "residuals are empty"),
        ([[1], [2]], r"shape \(2, 1\)"),
        (5.0, "not the one number"),
        ([1j, 2], "real numbers"),
        (np.zeros(1_000_001), "at most 1,000,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_residuals_are_refused_by_name_with_the_run_so_far(returned, cause):
    vectors = iter([[3, 4], returned])
    with pytest.raises((ValueError, TypeError), match=cause) as caught:
        run(lambda x: next(vectors), residuals=True)
    assert (caught.value.result.fun, caught.value.argument) == (25, "residuals")


@pytest.mark.parametrize(
    ("settings", "argument", "cause"),
    [
        ({"loss": sum}, "loss", "needs --residuals"),
        ({"loss": "huber", "residuals": True}, "loss", "must be a function of .* residuals$"),
        ({"residuals": [1, 2]}, "residuals", "True or False"),
        ({"residuals": True, "maximize": True}, "maximize", "worst fit"),
        ({"constraint_tol": 0.1}, "constraint_tol", "no constraints"),
        ({"constraint_tol": -1, "n_constraints": 1}, "constraint_tol", "from 0"),
        ({"retries": -1}, "retries", "at least 0"),
        ({"retry_failed": True}, "retry_failed", "without a --journal"),
        ({"maximize": True, "target": -np.inf}, "target", "any value"),
        ({"options": {"batch_size": 0}}, "batch_size", "^--batch_size is 0"),
        ({"seed": -1}, "seed", "from 0$"),
    ],
)
def test_an_error_names_its_argument_in_a_form_that_a_command_can_spell(settings, argument, cause):
    with pytest.raises((ValueError, TypeError)) as caught:
        run(never, **settings)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.argument == argument
    assert argument in str(error)
    assert re.search(cause, error.spelled(lambda name: f"--{name}"))


@pytest.mark.parametrize(
    ("settings", "lacking"),
    [
        ({"n_equalities": 1}, "n_equalities .* no equality constraints"),
        ({"constraints": so.LinearConstraint([1], 0, 1, keep_feasible=True)}, "no keep_feasible"),
        ({"integrality": True}, "integrality .* no integer variables"),
        ({"asynchronous": True}, "no asynchronous runs"),
        ({"options": {"paper": True, "noise": 1}}, "option 'noise' .* no noise"),
    ],
)
def test_a_paper_mode_takes_what_its_paper_has_and_refuses_the_rest(settings, lacking):
    def search(space, options):
        yield np.zeros((1, 1))
        return Stop("done")

    published = ("inequality constraints",)
    solve = Solver(Method(name="m", options=GlobalOptions, search=search, published=published))
    paper = {"bounds": LINE, "options": {"paper": True}}
    assert solve.minimize(lambda x: ([2], [0]), residuals=True, n_constraints=1, **paper).fun == 4
    with pytest.raises(ValueError, match=lacking):
        solve.minimize(never, **paper | settings)


@pytest.mark.parametrize("upper", [1e10, sys.float_info.max])
def test_generous_bounds_leave_a_local_method_the_scale_of_its_start(upper):
    bounds = [(-upper, upper), (1, 100, "log"), (-2, 6)]
    result, space = run(sum, bounds, points=[0.5], x0=[4, 1, 0], local=True)
    np.testing.assert_allclose(result.history.points[1], [6, 10, 2])
    np.testing.assert_equal(space.origin, [-1, np.nan, 0.25])


def test_a_start_a_rounding_error_outside_is_on_the_bound():
    x0 = [np.nextafter(1e-4, 0), 0.3 - 3 * 0.1]
    assert run(sum, [(1e-4, 1), (0, 1)], x0=x0)[0].history.points[0].tolist() == [1e-4, 0]


def test_scipys_habits_are_taken_as_scipy_takes_them():
    def search(space, options):
        assert 0 < options.tol < 1e-12
        while True:
            yield space.rng.random((1, 1))

    method = Solver(Method(name="m", options=GlobalOptions, search=search)).scipy_method
    result = so.minimize(sum, [7], method=method, bounds=LINE, tol=0, options={"maxiter": 250})
    assert (result.history.points[0, 0], result.nit, result.status) == (1, 250, Status.MAX_ITER)


@pytest.mark.parametrize(
    ("options", "error"), [({"noise": 2.0}, 1), ({"noisy": True}, 3**-0.5 * 2)]
)
def test_without_an_estimate_a_noisy_result_is_the_soundest_mean(options, error, tmp_path):
    known, journal = ([0.1] * 4, [2, 6, 2, 6]), tmp_path / "run.jsonl"
    result, _ = run(lambda x: 3, known=known, options=options, journal=journal)
    assert (*result.x, result.fun, result.fun_stderr) == pytest.approx((0.1, 4, error))
    assert_same_run(load(journal), result)
