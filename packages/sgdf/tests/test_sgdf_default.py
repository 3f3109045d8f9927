"""The default: its descent, its probes, its rising levels and its use of workers."""

import numpy as np
import pytest
from scipy.optimize import dual_annealing, lsq_linear

import sgdf
from dfo_shared.problems import PROBLEMS

BARE = {"polish": False}


def rotation(dim):
    return np.linalg.qr(np.random.default_rng(1).normal(size=(dim, dim)))[0]


def shift(dim):
    return np.random.default_rng(2).uniform(-3.5, 3.5, dim)


def rastrigin(z):
    return np.sum(z * z + 10 - 10 * np.cos(2 * np.pi * z))


def batch_sizes(fun, bounds, **keywords):
    optimizer, sizes = sgdf.Optimizer(bounds, **keywords), []
    while not optimizer.done:
        sizes.append(len(points := optimizer.ask()))
        for x in points:
            optimizer.tell(x, fun(x))
    return sizes


@pytest.mark.parametrize("dim", [2, 30, 200])
def test_one_step_solves_a_separable_quadratic(dim):
    scales, centre = np.logspace(0, 3, dim), shift(dim)
    result = sgdf.minimize(
        lambda x: scales @ (x - centre) ** 2, [(-5, 5)] * dim, max_evals=2 * dim + 2, options=BARE
    )
    np.testing.assert_allclose(result.x, centre, atol=1e-9)
    assert result.nit == 2


def test_the_box_takes_the_shape_of_a_turned_ellipsoid():
    matrix, centre = np.logspace(0, 3, 15)[:, None] * rotation(15), shift(15)
    result = sgdf.minimize(lambda x: np.sum((matrix @ (x - centre)) ** 2), [(-5, 5)] * 15)
    assert result.fun < 1e-10


def test_the_descent_finds_a_minimum_on_several_faces():
    matrix = np.logspace(0, 1, 14)[:, None] * rotation(14)
    right = matrix @ (2.5 * shift(14))
    exact = lsq_linear(matrix, right, (-5, 5), method="bvls")
    assert np.count_nonzero(exact.active_mask) >= 3
    result = sgdf.minimize(lambda x: np.sum((matrix @ x - right) ** 2), [(-5, 5)] * 14)
    np.testing.assert_allclose(result.x, exact.x, atol=1e-5)


@pytest.mark.parametrize("bad", [np.nan, 1e30])
@pytest.mark.parametrize("edge", [(0.66, 1.1), (0.42, 0.76)], ids=["side", "centre"])
@pytest.mark.parametrize("dim", [2, 14])
def test_the_descent_steers_around_failures(dim, edge, bad):
    def fun(x):
        return bad if edge[0] < x[0] < edge[1] else np.sum((x - 0.3) ** 2) + (x.mean() - 0.3) ** 2

    assert sgdf.minimize(fun, [(0, 1)] * dim, options=BARE).fun < 1e-10


@pytest.mark.parametrize("size", [1e-300, 1e-12, 1e12, 1e300])
def test_the_descent_ignores_the_size_of_the_values(size):
    def fun(x):
        return size * (np.cosh(x[0] - 0.3) - 1 + (x[1] - x[0]) ** 2 + (x[2] - x[1] - 0.4) ** 2)

    assert sgdf.minimize(fun, [(0, 1)] * 3, options=BARE).fun / size < 1e-12


@pytest.mark.parametrize("weighting", ["rank", "temperature"])
def test_a_probe_sees_the_bowl_under_the_ripples(weighting):
    turn, centre = rotation(15), shift(15)

    def fun(x):
        z = turn @ (x - centre)
        return np.sum(np.sqrt(np.abs(z)) * (1 + np.sin(25 * z) ** 2))

    result = sgdf.minimize(fun, [(-5, 5)] * 15, options={"weighting": weighting})
    assert result.fun < dual_annealing(fun, [(-5, 5)] * 15, maxfun=result.nfev, seed=0).fun / 5


@pytest.mark.parametrize("dim", [1, 4, 20])
def test_a_sum_over_the_variables_is_solved_axis_by_axis(dim):
    centre = shift(dim)
    result = sgdf.minimize(lambda x: rastrigin(x - centre), [(-5, 5)] * dim, target=1e-8)
    assert result.status is sgdf.Status.TARGET


def test_the_level_rises_when_a_rule_sees_nothing():
    rising = batch_sizes(lambda x: 1.0, [(0, 1)] * 3, max_evals=300, options=BARE)
    fixed = batch_sizes(lambda x: 1.0, [(0, 1)] * 3, options={"extra_levels": 0, **BARE})
    assert {24, 68} <= set(rising)  # Levels 2 and 3, less the centre that level 1 paid for.
    assert max(fixed) == 7


def test_a_well_in_a_plateau_is_found():
    def fun(x):
        return min(np.sum((x - [0.83, 0.17, 0.8]) ** 2), 0.15**2)

    assert sgdf.minimize(fun, [(0, 1)] * 3, max_evals=1000).fun < 1e-12


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("name", ["goldstein", "hartman6", "shekel5"])
def test_restarts_reach_the_global_minimum(name, polish):
    problem = PROBLEMS[name]
    target = problem.minimum + 1e-4 * abs(problem.minimum)
    result = sgdf.minimize(
        problem.fun, problem.bounds, max_evals=5000, target=target, options={"polish": polish}
    )
    assert result.status is sgdf.Status.TARGET


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("given", ["x0", "known"])
def test_a_good_point_of_the_users_is_the_first_start(given, polish):
    def fun(x):
        return min(np.sum((x - 0.45) ** 2), 300 * np.sum((x - [0.9, 0.1, 0.9]) ** 2) - 1)

    x = np.array([0.88, 0.12, 0.91])
    keywords = {given: x if given == "x0" else ([x], [fun(x)])}
    result = sgdf.minimize(fun, [(0, 1)] * 3, max_evals=70, options={"polish": polish}, **keywords)
    assert result.fun == pytest.approx(-1, abs=1e-6)


@pytest.mark.parametrize(("dim", "workers"), [(1, 8), (2, 64), (4, 8), (20, 41)])
def test_workers_are_kept_busy(dim, workers):
    turn = rotation(dim)
    options = {"batch_size": workers}
    sizes = batch_sizes(
        lambda x: rastrigin(turn @ x - 1), [(-5, 5)] * dim, max_evals=40 * workers, options=options
    )
    rounds = sum(-(-size // workers) for size in sizes)
    assert rounds < 1.3 * 40


@pytest.mark.parametrize("level", [2, 3])
@pytest.mark.parametrize("paper", [False, True])
def test_higher_levels_work(level, paper):
    branin, options = PROBLEMS["branin"], {"level": level, "paper": paper, **BARE}
    result = sgdf.minimize(branin.fun, branin.bounds, max_evals=2000, options=options)
    assert result.fun == pytest.approx(branin.minimum, abs=1e-5)


def test_the_polish_runs_up_to_max_polish_dim():
    def points(**options):
        problem = PROBLEMS["hartman3"]
        return sgdf.minimize(problem.fun, problem.bounds, max_evals=40, options=options).history

    np.testing.assert_array_equal(points(max_polish_dim=2).points, points(polish=False).points)
    assert not np.array_equal(points(max_polish_dim=3).points, points(polish=False).points)


def test_a_rule_past_the_limit_is_refused_with_its_size():
    with pytest.raises(ValueError, match=r"level-4 rule in 40 variables has [\d,]+ nodes"):
        sgdf.minimize(sum, [(0, 1)] * 40, options={"level": 4})


@pytest.mark.parametrize("dim", [2, 14])
def test_values_whose_differences_overflow_are_minimised(dim):
    result = sgdf.minimize(lambda x: 1.7e308 * np.sin(9 * x.sum()), [(0, 1)] * dim, options=BARE)
    assert result.fun < -1.69e308


@pytest.mark.parametrize("tol", [1e-300, 0.9])
def test_any_tol_spends_the_budget(tol):
    result = sgdf.minimize(lambda x: (x[0] - 0.2) ** 2, [(0, 1)] * 2, options={"tol": tol, **BARE})
    assert result.status is sgdf.Status.MAX_EVALS
