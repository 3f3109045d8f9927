import numpy as np
import pytest

import bspline_sg
from bspline_sg import Options, SparseGrid, candidates, explorer
from dfo_shared.problems import PROBLEMS

BRANIN = PROBLEMS["branin"]
SQUARE = [(0, 1)] * 2


def bowl(x):
    return float(np.sum((x - 0.31) ** 2) + 0.3 * np.prod(x - 0.31))


def schwefel(x):
    return float(418.9828873 * len(x) - x @ np.sin(np.sqrt(np.abs(x))))


def paper(fun, bounds, **changes):
    options = Options.paper(**{"n_points": 200, "surrogate_evals": 2000, **changes})
    return bspline_sg.minimize(fun, bounds, options=options)


def batches(bounds, fun, **settings):
    optimizer, found = bspline_sg.Optimizer(bounds, **settings), []
    while not optimizer.done:
        found.append(optimizer.ask())
        for x in found[-1]:
            optimizer.tell(x, fun(x))
    return found


def test_the_paper_mode_evaluates_the_novak_ritter_grid_and_stays_within_n():
    grid, _ = SparseGrid.regular(2, 3).refined(bowl, 200 - 12, gamma=0.85)
    result = paper(bowl, SQUARE)
    assert np.array_equal(result.history.points[: len(grid)], grid.points)
    assert len(grid) < result.nfev <= 200
    assert result.status == bspline_sg.Status.CONVERGED


def test_the_grid_follows_low_values_unless_gamma_is_1():
    def near_minimum(gamma):
        points = paper(bowl, SQUARE, gamma=gamma, optimizers=("bfgs",)).history.points
        return np.sum(np.abs(points - 0.31).max(axis=1) < 0.1)

    assert near_minimum(0.5) > near_minimum(0.85) > 2 * near_minimum(1)


def test_the_descent_from_y0_gets_all_the_evaluations_and_the_random_starts_share_them(monkeypatch):
    calls = []

    def spy(model, starts, evaluations):
        calls.append((starts, evaluations))
        return starts

    monkeypatch.setitem(candidates.LOCAL_METHODS, "bfgs", spy)
    history = paper(bowl, SQUARE, optimizers=("bfgs",)).history
    assert [(len(starts), evaluations) for starts, evaluations in calls] == [(1, 2000), (20, 100)]
    assert calls[0][0][0].tolist() == history.points[history.values[:-1].argmin()].tolist()


def test_smooth_surrogates_beat_the_linear_one_on_branin_as_in_figure_5():
    linear, cubic, quintic = (
        paper(BRANIN.fun, BRANIN.bounds, degree=degree, n_points=400).fun - BRANIN.minimum
        for degree in (1, 3, 5)
    )
    assert max(cubic, quintic) < linear / 100


@pytest.mark.parametrize("name", Options().optimizers)
def test_each_optimizer_alone_improves_on_the_grid(name):
    values = paper(bowl, SQUARE, optimizers=(name,), gamma=1).history.values
    assert values.min() < values[:197].min() / 100


@pytest.mark.parametrize(
    "kind",
    [{"basis": "plain"}, {"basis": "boundary"}, {"spacing": "clenshaw-curtis"}, {"degree": (3, 7)}],
)
def test_every_kind_of_grid_works_in_both_modes(kind):
    for mode in ({"polish": False}, {"paper": True, "n_points": 150, "surrogate_evals": 1000}):
        changed, usual = (
            bspline_sg.minimize(bowl, SQUARE, max_evals=150, options=options)
            for options in (mode | kind, mode)
        )
        assert changed.fun < 1e-3
        assert changed.surrogate([0.1, 0.7]) != usual.surrogate([0.1, 0.7])


def test_the_paper_mode_can_end_with_the_polish():
    assert (
        paper(bowl, SQUARE, degree=1, polish=True).fun < 1e-14 < paper(bowl, SQUARE, degree=1).fun
    )


def test_no_grid_step_is_shorter_than_tol():
    grid = paper(bowl, SQUARE, tol=1 / 16, optimizers=("bfgs",), n_points=400).history.points[:225]
    assert set(map(tuple, 16 * grid)) == {(i, j) for i in range(1, 16) for j in range(1, 16)}


def test_a_coarse_tol_spares_the_default_its_close_steps():
    def close_points(tol):
        options = Options(tol=tol, polish=False)
        x = bspline_sg.minimize(bowl, SQUARE, max_evals=300, options=options).history.points
        return np.sum(np.abs(x - 0.31).max(axis=1) < 0.02)

    assert close_points(0.05) < close_points(None) / 3


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_the_default_finds_schwefels_far_corner(polish, seed):
    bounds = [(-500, 500)] * 2 + np.random.default_rng(seed).uniform(-20, 20, (2, 2))
    options = Options(polish=polish)
    result = bspline_sg.minimize(schwefel, bounds, max_evals=500, seed=seed, options=options)
    assert result.fun < (1e-6 if polish else 1e-2)


def test_the_default_goes_on_when_its_main_grid_is_as_large_as_allowed(monkeypatch):
    monkeypatch.setattr(explorer, "_LARGEST_GRID", 10)
    assert bspline_sg.minimize(schwefel, [(-500, 500)] * 2, max_evals=300).nfev == 300


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("dim", [1, 2, 6])
def test_batches_keep_eight_workers_busy(dim, polish):
    options = Options(batch_size=8, polish=polish)
    found = batches([(-500, 500)] * dim, schwefel, max_evals=300, options=options)
    assert 300 / sum(-(-len(batch) // 8) for batch in found) >= 5


def test_asking_for_a_result_does_not_change_the_run():
    optimizer = bspline_sg.Optimizer(BRANIN.bounds, max_evals=120)
    while not optimizer.done:
        for x in optimizer.ask():
            optimizer.tell(x, BRANIN.fun(x))
        optimizer.result()
    undisturbed = bspline_sg.minimize(BRANIN.fun, BRANIN.bounds, max_evals=120)
    assert np.array_equal(optimizer.result().history.points, undisturbed.history.points)


def test_a_known_point_in_a_narrow_well_is_polished():
    def well(x):
        return bowl(x) - 5 * np.exp(-np.sum((x - 0.83) ** 2) / 2e-4)

    known = np.array([[0.82, 0.835]])
    result = bspline_sg.minimize(well, SQUARE, known=(known, [well(known[0])]), max_evals=80)
    assert result.x == pytest.approx([0.83, 0.83], abs=1e-3)


@pytest.mark.parametrize(
    ("dim", "options", "message"),
    [
        (2, {"degree": 4}, "degrees are odd"),
        (2, {"degree": (3, 3, 3)}, "3 entries for 2"),
        (2, {"n_points": 500}, "only in the paper mode"),
        (2, {"initial_level": 5, "max_level": 4}, "at most max_level"),
        (2, {"paper": True, "optimizers": ()}, "name at least one"),
        (2, {"paper": True, "n_points": 20_001}, "at most 20000"),
        (30, {"paper": True}, "need 1,933"),
        (12, {"basis": "boundary"}, "another `basis`"),
    ],
)
def test_bad_options_are_refused_before_any_evaluation(dim, options, message):
    with pytest.raises(ValueError, match=message):
        bspline_sg.minimize(pytest.fail, [(0, 1)] * dim, options=options)


def test_the_default_refines_the_main_grid_where_the_values_are_low():
    def tilted(x):
        return 3 * x.sum() + np.sin(9 * x @ [1, 0.7]) + np.cos(8 * x[0])

    history = bspline_sg.minimize(tilted, SQUARE, max_evals=300).history
    inside = history.points % 1 > 0
    on_grid = ((history.points * 1024 % 1 == 0) & inside).all(axis=1)
    fine = on_grid & (history.points * 8 % 1 > 0).any(axis=1)
    assert fine.sum() >= 15
    assert history.values[fine].mean() < 2  # The mean over the box is 3.1.
