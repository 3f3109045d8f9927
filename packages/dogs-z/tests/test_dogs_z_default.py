"""The default: its model, its restarts and its batches."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import dogs_z
from dfo_shared.archive import Archive
from dfo_shared.method import Space
from dfo_shared.problems import PROBLEMS
from dogs_z import Status
from dogs_z.landscape import Landscape
from dogs_z.restarts import in_new_basin, voids


def landscape_of(fun, points, learn_scales=True):
    dim = points.shape[1]
    archive = Archive(dim)
    for x in points:
        archive.append(x, fun(x))
    space = Space(
        lower=np.zeros(dim), upper=np.ones(dim), rng=np.random.default_rng(0), archive=archive
    )
    landscape = Landscape(space, learn_scales, thin=False)
    landscape.update()
    return landscape


def scattered(count, dim):
    return np.random.default_rng(1).random((count, dim))


def test_ripples_make_a_landscape_rugged_and_a_bowl_does_not():
    assert not landscape_of(lambda x: x @ x, scattered(100, 3)).is_rugged
    assert landscape_of(lambda x: x @ x + 0.3 * np.cos(90 * x).sum(), scattered(100, 3)).is_rugged


def test_scales_are_learnt_unless_switched_off():
    problem = lambda x: np.sin(6 * x[0]) + 0.1 * x[1], scattered(40, 2)
    assert landscape_of(*problem).data.widths[1] < 0.5
    assert landscape_of(*problem, learn_scales=False).data.widths.tolist() == [1, 1]


def test_a_descent_starts_behind_a_hill_rather_than_on_the_slope_of_a_known_basin():
    points = np.array([[0.2], [0.25], [0.5], [0.75], [0.0], [1.0]])
    landscape = landscape_of(lambda x: -np.sin(4 * np.pi * x[0] - 1) + x[0], points[:5], False)
    assert landscape.values[1] < landscape.values[3]
    assert in_new_basin(landscape, points[:5], np.array([1, 2, 3])) == 0.75
    assert in_new_basin(landscape, points[:5], np.array([0, 3])) == 0.2


def test_voids_are_apart_and_away_from_the_evaluated_points():
    landscape = landscape_of(lambda x: 1.0, scattered(60, 2) * [0.5, 1])
    points = voids(landscape, 3, np.random.default_rng(0))
    assert points[:, 0].min() > 0.55
    assert pdist(points).min() > 0.2


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("name", ["branin", "hartman3"])
def test_it_comes_within_one_percent_with_and_without_the_polish(name, polish):
    problem = PROBLEMS[name]
    result = dogs_z.minimize(problem.fun, problem.bounds, max_evals=100, options={"polish": polish})
    assert result.fun <= problem.minimum + 0.01 * abs(problem.minimum)


def test_it_leaves_the_basin_of_the_centre_for_a_deeper_one_near_a_corner():
    def two_wells(x):
        return -np.exp(-20 * ((x - 0.45) ** 2).sum()) - 2 * np.exp(-40 * ((x - 0.85) ** 2).sum())

    assert dogs_z.minimize(two_wells, [(0, 1)] * 2, max_evals=200).fun < -2


def test_a_target_steers_the_search():
    problem = PROBLEMS["branin"]
    first, second = (
        dogs_z.minimize(
            problem.fun, problem.bounds, target=target, max_evals=15, options={"polish": False}
        ).history.points
        for target in (0.3, -1000)
    )
    assert not np.array_equal(first, second)


@pytest.mark.parametrize("paper", [False, True])
def test_batches_are_full_of_distinct_points(paper):
    problem = PROBLEMS["hartman3"]
    options = {"paper": paper, "polish": False, "batch_size": 6}
    optimizer = dogs_z.Optimizer(problem.bounds, max_evals=100, options=options)
    for batch in range(5):
        points = optimizer.ask()
        assert not batch or len(np.unique(points, axis=0)) == 6
        for x in points:
            optimizer.tell(x, problem.fun(x))


@pytest.mark.parametrize("dim", [10, 15])
def test_the_model_alone_makes_progress_in_many_variables(dim):
    centre = np.linspace(0.1, 0.9, dim)
    result = dogs_z.minimize(
        lambda x: (x - centre) @ (x - centre),
        [(0, 1)] * dim,
        max_evals=10 * dim,
        options={"polish": False},
    )
    assert result.fun < 0.1 * result.history.values[0]


def test_a_coarse_tol_ends_the_run_once_the_box_is_covered():
    result = dogs_z.minimize(lambda x: x @ x, [(-1, 2)] * 2, options={"tol": 0.2})
    assert result.status is Status.CONVERGED
    assert result.nfev < 100


def test_the_example_runs(capsys):
    runpy.run_path(Path(__file__).parents[1] / "examples" / "dogs_z_target.py", run_name="__main__")
    assert capsys.readouterr().out.count("evaluations") == 5


def test_without_the_polish_or_a_target_branin_is_solved_to_one_percent():
    branin = PROBLEMS["branin"]
    result = dogs_z.minimize(branin.fun, branin.bounds, max_evals=150, options={"polish": False})
    assert result.fun < 1.01 * branin.minimum
