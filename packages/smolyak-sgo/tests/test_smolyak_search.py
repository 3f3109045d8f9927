import numpy as np
import pytest
from scipy.optimize import rosen
from scipy.spatial.distance import cdist
from scipy.stats import rankdata

import smolyak_sgo
from dfo_shared.archive import Evaluations
from dfo_shared.problems import PROBLEMS
from smolyak_sgo import Optimizer, Options, SmolyakGrid, Status
from smolyak_sgo.box import SubBox
from smolyak_sgo.patch import Patch

BRANIN = PROBLEMS["branin"]


def bowl(x):
    return float(np.arange(1, len(x) + 1) @ (x - 0.37) ** 2)


def rugged(x):
    return float(np.sin(7 * x @ np.arange(1, len(x) + 1)) + np.abs(x - 0.3).sum())


def batches(fun, bounds, **keywords):
    optimizer = Optimizer(bounds, **keywords)
    while not optimizer.done:
        points = optimizer.ask()
        yield points
        for x in points:
            optimizer.tell(x, fun(x))


def test_paper_mode_comes_near_section_5_1():
    result = smolyak_sgo.minimize(BRANIN.fun, BRANIN.bounds, options=Options.paper())
    errors = result.history.values - BRANIN.minimum
    solved = np.flatnonzero(errors <= 0.01 * np.median(errors))[0] + 1  # Section 5.2.
    assert result.status is Status.CONVERGED
    assert solved <= 40
    assert result.nfev == pytest.approx(112, rel=0.15)


def test_a_box_is_not_left_before_a_quadratic_is_fitted_exactly():
    hilbert = 1 / (np.arange(1, 11) + np.arange(10)[:, None])
    bounds, x = [(-10.3, 10.6)] * 10, np.linspace(-9, 8, 10)
    options = Options.paper(final_volume=1)
    result = smolyak_sgo.minimize(lambda x: x @ hilbert @ x, bounds, options=options)
    assert result.surrogate(x) == pytest.approx(x @ hilbert @ x)


def test_the_fit_of_an_ill_conditioned_quadratic_is_minimised_to_the_end():
    dim, rng = 30, np.random.default_rng(0)
    matrix = np.logspace(0, -3, dim)[:, None] * np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    centre = rng.uniform(0.2, 0.8, dim)
    options = Options.paper(initial_level=2, max_level=2, final_volume=1, shrink=1e-9, tol=0.4)
    result = smolyak_sgo.minimize(
        lambda x: ((matrix @ (x - centre)) ** 2).sum(), [(0, 1)] * dim, options=options
    )
    assert result.x == pytest.approx(centre, abs=1e-3)


def test_a_round_takes_the_points_of_a_level_that_are_predicted_lowest():
    def slope(x):
        return x.sum() + 0.01 * rugged(x)

    rounds = list(batches(slope, [(0, 1)] * 3, options=Options.paper(), max_evals=14))
    # Of level 2's 18 points, three have two variables at 0, and three have one at 0.146.
    assert sorted(rounds[1].sum(axis=1).round(2))[:6] == [0.5] * 3 + [1.15] * 3


def test_each_box_is_centred_on_the_best_point_so_far():
    options = Options.paper(initial_level=3, shrink=0.1)
    asked = list(batches(bowl, [(0, 1)] * 2, options=options))
    second = next(points for points in asked[1:] if len(points) > 10)
    middle = (second.min(axis=0) + second.max(axis=0)) / 2
    assert middle == pytest.approx([0.37, 0.37], abs=1e-6)


def test_a_round_is_a_tenth_of_the_pool():
    # Table 4 has s291's best point at sample 319: these three batches, then the fit's minimum.
    sizes = map(len, batches(rugged, [(0, 1)] * 10, options=Options.paper(), max_evals=400))
    assert list(sizes)[:3] == [21, 156, 141]


def test_an_exact_fit_is_left_after_one_round():
    asked = list(batches(bowl, [(0, 1)] * 3, options=Options.paper()))
    assert [len(points) for points in asked[:3]] == [7, 7, 1]
    np.testing.assert_allclose(asked[2][0], 0.37, atol=1e-6)


@pytest.mark.parametrize(("final_volume", "count"), [(0.05, 6), (0.0005, 12)])
def test_each_box_has_half_the_volume_of_the_last(final_volume, count):
    # With the whole grid at once, each box is one batch that spans it.
    options = Options.paper(initial_level=3, final_volume=final_volume)
    asked = batches(rugged, [(0, 1)] * 3, options=options)
    volumes = [np.ptp(points, axis=0).prod() for points in asked if len(points) > 10]
    np.testing.assert_allclose(volumes, 0.5 ** np.arange(count))


@pytest.mark.parametrize("weight", [0.0, 0.3, 1.0])
def test_the_consensus_rank_weighs_level_against_prediction(weight):
    grid, patch = SmolyakGrid([(0, 1)] * 3, 3), Patch(SubBox.unit(3), 3)
    values = np.array([rugged(x) for x in grid.points])
    steps = patch.sample(patch.pool(2))
    points = next(steps)
    with pytest.raises(StopIteration):
        steps.send(Evaluations(np.arange(len(points)), points, values[grid.levels <= 2]))
    pool = np.flatnonzero(grid.levels == 3)
    predictions = grid.fit(np.where(grid.levels <= 2, values, np.nan))(grid.points)
    mixed = np.r_[pool, np.flatnonzero(grid.levels == 2)]
    scores = np.zeros(len(grid))
    scores[mixed] = weight * rankdata(grid.levels[mixed])
    scores[mixed] += (1 - weight) * rankdata(predictions[mixed].round(10))
    assert (np.diff(scores[patch.ranked(mixed, weight)]) >= 0).all()


def test_paper_mode_ignores_the_seed():
    runs = [
        smolyak_sgo.minimize(rugged, [(0, 1)] * 2, seed=seed, options={"paper": True})
        for seed in (0, 1)
    ]
    np.testing.assert_array_equal(runs[0].history.points, runs[1].history.points)


def test_paper_mode_takes_a_polish_and_a_tolerance():
    def run(**changes):
        return smolyak_sgo.minimize(rosen, [(-2, 3)] * 2, options=Options.paper(**changes))

    assert run(polish=True).fun < 1e-10
    assert run(tol=0.2, final_volume=1e-6).nfev < run(final_volume=1e-6).nfev / 3


def test_the_default_spends_far_less_than_the_paper():
    problem = PROBLEMS["hartman6"]
    default, paper = (
        smolyak_sgo.minimize(
            problem.fun, problem.bounds, target=0.99 * problem.minimum, options=options
        )
        for options in (Options(), Options.paper())
    )
    assert default.status is Status.TARGET
    assert default.nfev < paper.nfev / 3


@pytest.mark.parametrize("polish", [True, False])
def test_the_default_leaves_a_wide_false_basin(polish):
    def trap(x):
        return -np.exp(-8 * ((x - 0.45) ** 2).sum()) - 2 * np.exp(
            -60 * ((x - [0.9, 0.1]) ** 2).sum()
        )

    result = smolyak_sgo.minimize(trap, [(0, 1)] * 2, max_evals=400, options={"polish": polish})
    assert result.fun < -2


def test_boxes_alone_converge_in_a_slanted_valley():
    def valley(x):
        return (x[0] + x[1] - 1.5) ** 2 + 0.05 * (x[0] - x[1] + 0.2) ** 2 + (x[2] - x[0]) ** 2

    result = smolyak_sgo.minimize(valley, [(0, 1)] * 3, options={"polish": False})
    np.testing.assert_allclose(result.x, [0.65, 0.85, 0.65], atol=1e-5)


def test_the_first_box_is_about_the_start():
    first = next(batches(bowl, [(0, 1)] * 2, x0=[0.3, 0.7]))
    np.testing.assert_allclose(first.mean(axis=0), [0.3, 0.7])


def test_the_default_surrogate_covers_the_whole_box():
    result = smolyak_sgo.minimize(BRANIN.fun, BRANIN.bounds, max_evals=200)
    points = np.random.default_rng(0).uniform(*np.transpose(BRANIN.bounds), (200, 2))
    values = np.array([BRANIN.fun(x) for x in points])
    assert np.abs(result.surrogate(points) - values).mean() < 0.02 * values.std()


@pytest.mark.parametrize("max_evals", [1, 2, 5])
def test_the_shortest_runs_have_a_finite_surrogate(max_evals):
    result = smolyak_sgo.minimize(bowl, [(0, 1)] * 4, max_evals=max_evals)
    assert np.isfinite(result.surrogate(result.x))


def test_values_near_overflow_give_a_finite_surrogate():
    result = smolyak_sgo.minimize(lambda x: 1e307 * bowl(x), [(0, 1)] * 2, max_evals=100)
    assert result.surrogate([0.9, 0.1]) == pytest.approx(1e307 * bowl(np.array([0.9, 0.1])), 0.01)


@pytest.mark.parametrize("polish", [True, False])
def test_more_workers_than_a_small_grid_has_points_stay_busy(polish):
    options = {"batch_size": 32, "polish": polish}
    result = smolyak_sgo.minimize(rugged, [(0, 1)] * 2, max_evals=640, options=options)
    assert result.nfev / result.nit > 24


def test_lynx_hare_is_fitted_within_one_percent():
    problem = PROBLEMS["lynx-hare"]
    result = smolyak_sgo.minimize(
        problem.fun, problem.bounds, max_evals=600, target=1.01 * 3.611275
    )
    assert result.status is Status.TARGET
    np.testing.assert_allclose(result.x, [0.4375, 0.02232, 1.031, 0.03431], rtol=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_level": 4}, "1,804,001 points.*`max_level`"),
        ({"initial_level": 4}, "1,804,001 points.*`initial_level`"),
        ({"initial_level": 3, "max_level": 2}, "above 'max_level'"),
        ({"final_volume": 0.01}, "only in the paper mode"),
    ],
)
def test_bad_settings_are_refused_before_any_evaluation(options, message):
    with pytest.raises(ValueError, match=message):
        smolyak_sgo.minimize(pytest.fail, [(0, 1)] * 40, options=options)


def test_the_default_refines_the_grid_of_the_whole_box_where_the_values_are_low():
    def tilted(x):
        return 3 * x.sum() + np.sin(9 * x @ [1, 0.7]) + np.cos(8 * x[0])

    evaluated = smolyak_sgo.minimize(tilted, [(0, 1)] * 2, max_evals=300).history.points
    grid = SmolyakGrid([(0, 1)] * 2, level=4).points
    taken = cdist(grid, evaluated).min(axis=1) < 1e-12
    values = np.array([tilted(x) for x in grid])
    assert 20 <= taken.sum() < len(grid)
    assert values[taken].mean() < values[~taken].mean() - 1
