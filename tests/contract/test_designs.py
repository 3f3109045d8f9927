"""Every default takes constraints, integers and noise, alone and together: promise 13."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from dfo_shared import Status, load

BOX = [(-2, 3)] * 2


def noisy(fun, deviation, seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: (value := fun(x)) + deviation * rng.normal(size=np.shape(value))


@pytest.fixture
def searcher(default):
    if default.local:
        pytest.skip("a local method stays in its basin")
    return default


def test_an_inequality_is_met_strictly(default):
    result = default.minimize(lambda x: (x.sum(), [x @ x - 1]), BOX, n_constraints=1, max_evals=60)
    assert result.x @ result.x <= 1
    assert result.fun == pytest.approx(-(2**0.5), abs=1e-7)


def test_an_equality_is_met_to_its_tolerance(default):
    sphere = NonlinearConstraint(lambda x: x @ x, 1, 1)
    result = default.minimize(
        lambda x: x @ [1, 2, 2], [(-2, 3)] * 3, constraints=sphere, max_evals=80
    )
    assert abs(result.x @ result.x - 1) <= 1e-6
    assert result.x == pytest.approx(np.array([-1, -2, -2]) / 3, abs=1e-3)


def test_13_shares_add_up_to_one_at_every_point(default, spy):
    whole, fun = (
        LinearConstraint(np.ones(3), 1, 1, keep_feasible=True),
        spy(lambda x: x**2 @ [1, 2, 4]),
    )
    result = default.minimize(fun, [(0, 1)] * 3, constraints=whole, max_evals=80)
    np.testing.assert_allclose(np.sum(fun.points, axis=1), 1, rtol=1e-14)
    assert result.x == pytest.approx(np.array([4, 2, 1]) / 7, abs=1e-5)


def test_13_a_keep_feasible_limit_holds_at_every_point(default, spy):
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, keep_feasible=True)
    result = default.minimize(fun := spy(np.sum), BOX, constraints=disc, max_evals=80)
    assert max(x @ x for x in fun.points) <= 1
    assert result.fun == pytest.approx(-(2**0.5), abs=1e-6)


def test_the_better_of_two_feasible_islands_is_found_from_an_infeasible_start(searcher):
    def fun(x):
        islands = np.array([[-1.2, 2.1], [2.2, -1.4]])
        return x[1], [np.sum((x - islands) ** 2, axis=1).prod() ** 0.5 - 1]

    result = searcher.minimize(fun, BOX, x0=[-1, 1], n_constraints=1, max_evals=200)
    assert result.maxcv == 0
    assert result.fun < -1.5


def coupled(x):
    """Rounding the relaxed minimum (3.4, 6.6, 0.34) is wrong: the best is at (4, 6, 0.4)."""
    return 30 * (x[0] + x[1] - 10) ** 2 + (x[0] - 3.6) ** 2 + 500 * (x[2] - x[0] / 10) ** 2


def test_13_integers_are_whole_and_the_rest_is_optimised_for_them(default, spy):
    fun = spy(coupled)
    result = default.minimize(
        fun, [(0, 20), (0, 30), (-1, 2)], integrality=[1, 1, 0], max_evals=120
    )
    points = np.array(fun.points)
    assert (points[:, :2] % 1 == 0).all()
    assert len(np.unique(points, axis=0)) == len(points)
    assert result.x == pytest.approx([4, 6, 0.4], abs=1e-6)


def test_an_all_integer_problem_has_the_minimum_of_an_enumeration(default):
    def fun(x):
        return (x - [2.4, 7.5, 4.2]) @ (x - [2.4, 7.5, 4.2]), [x @ [2, 3, 1] - 22]

    cells = map(np.array, itertools.product(range(12), repeat=3))
    exact = min(fun(x)[0] for x in cells if fun(x)[1][0] <= 0)
    result = default.minimize(fun, [(0, 11)] * 3, n_constraints=1, integrality=True, max_evals=100)
    assert result.fun == exact


def test_a_small_integer_box_ends_when_it_is_exhausted(searcher):
    result = searcher.minimize(lambda x: np.sin(x @ x), [(0, 3), (1, 4)], integrality=[1, 1])
    assert (result.nfev, result.success) == (16, True)


def test_a_count_and_a_size_are_chosen_under_a_limit(default):
    def bolts(x):
        count, diameter = x
        return count * (diameter**3 + 2), [50 - count * diameter**2]

    exact = min(n * ((50 / n) ** 1.5 + 2) for n in range(3, 41))
    result = default.minimize(
        bolts, [(3, 40), (0.5, 6)], n_constraints=1, integrality=[1, 0], max_evals=200
    )
    assert result.fun == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("options", [{"noise": 0.1}, {"noisy": True}])
def test_a_noisy_run_gives_an_estimate_with_its_error_and_not_the_luckiest_draw(default, options):
    fun = noisy(lambda x: (x - 0.7) @ (x - 0.7), 0.1)
    result = default.minimize(fun, BOX, max_evals=200, options=options)
    assert result.x == pytest.approx([0.7, 0.7], abs=0.1)
    assert result.history.values.min() < -0.1 < result.fun < 0.1
    assert 0.003 < result.fun_stderr < 0.05


def test_a_noisy_fit_with_an_integer_under_a_limit_resumes_from_its_journal(default, tmp_path):
    times = np.linspace(0, 1, 15)

    def wave(x):
        return x[1] * np.exp(-x[0] * times) + x[2] * times

    keywords = {
        "bounds": [(0, 8), (0, 4), (-2, 2)],
        "residuals": True,
        "integrality": [1, 0, 0],
        "constraints": LinearConstraint([0, 1, 1], -np.inf, 2.9, keep_feasible=True),
        "options": {"noise": 0.01, "batch_size": 3},
        "journal": tmp_path / "run.jsonl",
    }
    fun = noisy(lambda x: wave(x) - wave([3, 2, 1]), 0.01)
    default.minimize(fun, max_evals=60, **keywords)
    result = default.minimize(fun, max_evals=150, **keywords)
    assert result.x == pytest.approx([3, 1.95, 0.95], abs=0.06)
    assert (result.history.points @ [0, 1, 1] <= 2.9).all()
    assert load(keywords["journal"]).fun == result.fun


def test_maximising_is_minimising_the_negative(default, bowl):
    low = default.minimize(bowl, BOX, max_evals=40)
    high = default.minimize(lambda x: -bowl(x), BOX, max_evals=40, maximize=True)
    assert (high.fun, high.x.tolist()) == (-low.fun, low.x.tolist())


def test_with_no_feasible_point_the_result_is_the_least_infeasible(default):
    def fun(x):
        return x.sum(), [1 + (x - 1) @ (x - 1), x[0] - 5]

    result = default.minimize(fun, BOX, n_constraints=2, max_evals=100)
    assert (result.status, result.success) == (Status.INFEASIBLE, False)
    assert result.maxcv == pytest.approx(1, abs=1e-3)


def test_only_the_polish_follows_constraints(searcher):
    with pytest.raises(ValueError, match="polish"):
        searcher.minimize(pytest.fail, BOX, n_constraints=1, options={"polish": False})


@pytest.mark.parametrize("seed", [2, 8, 9])
def test_a_noisy_answer_on_an_exact_limit_is_feasible(default, seed):
    measure = noisy(lambda x: (x[0] - 2) ** 2 + np.log(x[1] / 0.9) ** 2, 0.01, seed)
    result = default.minimize(
        lambda x: (measure(x), [x.sum() - 2.6]),
        [(0.5, 5), (0.01, 10, "log")],
        n_constraints=1,
        options={"noise": 0.01},
        max_evals=80,
    )
    assert result.maxcv == 0
    assert 2.59 < result.x.sum() <= 2.6
