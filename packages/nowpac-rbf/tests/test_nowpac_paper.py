"""Algorithm 1, and the thesis's tables."""

import numpy as np
import pytest

import nowpac_rbf
from dfo_shared.models.quadratics import Quadratics
from nowpac_rbf import Options
from nowpac_rbf.problems import SCHITTKOWSKI, rosenbrock
from nowpac_rbf.subproblem import StepLimits, criticality, trial_step

FREE = StepLimits(np.full(2, -np.inf), np.full(2, np.inf))
# Minimise -s_0 where s_0 - 1/2 <= 0.
RAMP = Quadratics(np.array([0, -0.5]), np.array([[-1.0, 0], [1, 0]]), np.zeros((2, 2, 2)))
# NOWPAC's rows: evaluations, and the absolute error in f.
TABLE_5_2 = {
    29: (58, 3.9934e-10),
    43: (74, 4.4098e-9),
    100: (238, 1.2721e-6),
    113: (188, 3.4602e-8),
    227: (31, 1.2971e-11),
    228: (31, 1.1405e-8),
    264: (63, 2.4949e-10),
    285: (209, 3.5764e-7),
}


def solve(number, options, **keywords):
    p = SCHITTKOWSKI[number]
    return nowpac_rbf.minimize(
        p.fun, None, x0=p.x0, n_constraints=p.n_constraints, options=options, **keywords
    )


@pytest.mark.parametrize("problem", SCHITTKOWSKI.values(), ids=map(str, SCHITTKOWSKI))
def test_a_problem_has_its_published_minimum(problem):
    value, g = problem.fun(np.array(problem.solution))
    assert value == pytest.approx(problem.minimum, rel=1e-6)
    assert max(g) < 1e-4


@pytest.mark.parametrize("power", [2, 4 / 3])
def test_the_step_ends_on_the_inner_boundary_path(power):
    length, aside = trial_step(RAMP, FREE, np.array([0.4]), power).vector
    assert length + 0.4 * length**power == pytest.approx(0.5, abs=1e-4)
    assert aside == pytest.approx(0, abs=1e-6)


def test_the_criticality_is_the_fall_that_the_constraints_allow():
    assert criticality(RAMP, FREE, np.zeros(1)) == pytest.approx(0.5)
    at_the_boundary = RAMP._replace(values=np.zeros(2))
    assert criticality(at_the_boundary, FREE, np.zeros(1)) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("tol", "calls", "error"), [(1e-3, 35, 1.91e-8), (1e-5, 43, 6.61e-13)])
def test_quadratics_match_table_5_1(tol, calls, error):
    result = nowpac_rbf.minimize(rosenbrock, None, x0=[1.5, 1.5], options=Options.paper(tol=tol))
    assert result.success
    assert result.fun <= error
    assert result.nfev <= 1.25 * calls


@pytest.mark.parametrize(
    ("tol", "calls", "error"), [(1e-3, 50, 4.52e-13), (1e-4, 62, 5.27e-14), (1e-5, 78, 1.27e-16)]
)
def test_the_gaussian_rbf_matches_table_5_1(tol, calls, error):
    options = Options.paper(model="gaussian", tol=tol)
    runs = [
        nowpac_rbf.minimize(rosenbrock, None, x0=[1.5, 1.5], seed=seed, options=options)
        for seed in range(3)
    ]
    assert all(run.success and run.nfev <= calls for run in runs)
    # The error in f is the square of that in x: this is one digit of x.
    assert np.median([run.fun for run in runs]) <= 100 * error


@pytest.mark.parametrize("number", TABLE_5_2)
def test_quadratics_reach_the_accuracy_of_table_5_2_in_as_few_calls(number):
    calls, error = TABLE_5_2[number]
    goal = SCHITTKOWSKI[number].minimum + error
    assert solve(number, Options.paper(), target=goal, max_evals=calls).fun <= goal


@pytest.mark.parametrize("number", [100, 113, 285])
def test_the_gaussian_rbf_solves_the_problems_on_which_the_thesis_stalls(number):
    minimum = SCHITTKOWSKI[number].minimum
    goal = minimum + 1e-6 * abs(minimum)
    assert solve(number, Options.paper(model="gaussian"), target=goal).fun <= goal


@pytest.mark.parametrize(
    "settings",
    [
        {"model": "matern"},
        {"model": "inverse-multiquadric", "tail": -1},
        {"model": "multiquadric", "shape": 2.0},
        {"model": "polyharmonic"},
        {"model": "polyharmonic", "exponent": 2},
        {"model": "gaussian", "geometry": "hull"},
        {"model": "gaussian", "geometry": "poisedness"},
        {"model": "gaussian", "geometry": "tau"},
        {"model": "gaussian", "max_nodes": 6},
        {"geometry": "affine"},
        {"geometry": "fillwidth"},
        {"order_reduction": 0.5},
    ],
    ids=str,
)
def test_every_model_and_measure_solves_problem_227(settings):
    result = solve(227, Options.paper(**settings))
    assert result.success
    assert result.x == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"shape": 2.0}, "no effect on the quadratic"),
        ({"model": "gaussian", "exponent": 1.0}, "no effect on the gaussian"),
        ({"model": "multiquadric", "exponent": 2.0}, "must not be even"),
        ({"model": "polyharmonic", "tail": 0}, "needs at least 1"),
        ({"geometry": "tau"}, "belongs to an RBF"),
        ({"max_nodes": 9}, "no effect on the quadratic"),
        ({"accept": 0.9}, "at most 'succeed'"),
    ],
)
def test_options_that_contradict_each_other_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        Options.paper(**settings)


def test_the_hull_is_refused_where_its_volume_costs_too_much():
    with pytest.raises(ValueError, match="use geometry='fillwidth'"):
        nowpac_rbf.minimize(pytest.fail, [(0, 1)] * 8, options=Options.paper(geometry="hull"))


def test_too_few_nodes_for_a_linear_model_are_refused():
    options = Options.paper(model="gaussian", max_nodes=3)
    with pytest.raises(ValueError, match="3 variables need at least 4"):
        nowpac_rbf.minimize(pytest.fail, [(0, 1)] * 3, options=options)
