"""The public interface is the same in every package."""

import dataclasses
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize

import dfo_shared
from dfo_shared import Status

SQUARE = [(0, 1)] * 2


def test_every_package_exports_the_same_core(package):
    assert {"minimize", "Optimizer", "Options", "scipy_method", "Result"} <= set(package.__all__)
    assert all(hasattr(package, name) for name in package.__all__)


def test_options_are_frozen_keyword_only_and_explained(package):
    with pytest.raises(dataclasses.FrozenInstanceError):
        package.Options().tol = 0.1
    assert all(f.kw_only and f.metadata["help"] for f in dataclasses.fields(package.Options))


def test_x0_is_the_first_point_to_the_last_digit(mode, bowl):
    x0 = [0.1 + 0.2, 1 / 3]
    result = mode.minimize(bowl, [(-0.7, 1.1), (1e-3, 9, "log")], x0=x0, max_evals=20)
    assert result.history.points[0].tolist() == x0
    assert np.count_nonzero(np.all(np.isclose(result.history.points, x0, rtol=1e-14), 1)) == 1


def test_a_log_scale_finds_a_value_far_below_the_box_width(default):
    result = default.minimize(
        lambda x: np.log(x[0] / 3e-7) ** 2, [(1e-9, 1e3, "log")], max_evals=60
    )
    assert result.x == pytest.approx([3e-7], rel=1e-4)


def test_target_stops_at_the_first_value_that_meets_it(mode, bowl):
    result = mode.minimize(bowl, SQUARE, target=0.02, max_evals=300)
    assert (result.status, result.success) == (Status.TARGET, True)
    assert result.history.values[-1] <= 0.02 < result.history.values[:-1].min()


def test_scipy_minimize_takes_the_method(package, bowl):
    result = scipy.optimize.minimize(
        bowl, [0.9, 0.1], method=package.scipy_method, bounds=SQUARE, options={"maxfev": 100}
    )
    assert isinstance(result, scipy.optimize.OptimizeResult)
    assert result.nfev <= 100
    assert result.x == pytest.approx([0.31, 0.67], abs=1e-4)


def test_a_coarse_tol_changes_the_run(mode, bowl):
    options = {"paper": mode.paper}
    fine = mode.minimize(bowl, SQUARE, max_evals=200, options=options)
    coarse = mode.minimize(bowl, SQUARE, max_evals=200, options={**options, "tol": 0.3})
    assert not np.array_equal(fine.history.points, coarse.history.points)


def test_constraints_are_honoured_or_refused(mode, bowl):
    right = {"type": "ineq", "fun": lambda x: x[0] - 0.45}
    if mode.paper and not mode.local:
        with pytest.raises(ValueError, match="no inequality constraints"):
            mode.minimize(bowl, SQUARE, constraints=right)
        return
    result = mode.minimize(bowl, SQUARE, constraints=right)
    assert result.maxcv == 0
    assert 0.45 <= result.x[0] < 0.451


def test_the_surrogate_pickles_and_works_in_the_users_coordinates(mode):
    def fun(x):
        return 7 + 3 * (x[0] - 0.3) ** 2 + np.log(x[2] / 20) ** 2

    result = mode.minimize(fun, [(-1, 2), (4, 4), (1, 100, "log")], max_evals=60)
    surrogate = pickle.loads(pickle.dumps(result)).surrogate
    if surrogate is None:
        assert result.surrogate is None
        return
    assert surrogate(result.x) == pytest.approx(result.fun, abs=0.3)
    points = result.x * [[1.013, 1, 0.991], [0.987, 1, 1.007]]
    assert surrogate(points) == pytest.approx([surrogate(x) for x in points])
    differences = [scipy.optimize.approx_fprime(x, surrogate, 1e-6) for x in points]
    np.testing.assert_allclose(surrogate.gradient(points), differences, atol=1e-4, rtol=1e-3)


def test_a_global_default_keeps_eight_workers_busy(default, bowl):
    def wavy(x):
        return bowl(x) + 0.1 * np.sin(20 * x).sum()

    result = default.minimize(wavy, [(0, 1)] * 3, max_evals=200, options={"batch_size": 8})
    assert result.nfev / result.nit >= (2 if default.local else 5)


def test_workers_do_not_change_the_points(default, bowl):
    keywords = {"max_evals": 50, "options": {"batch_size": 3}}
    with ThreadPoolExecutor(3) as pool:
        parallel = default.minimize(bowl, SQUARE, workers=pool, **keywords)
    serial = default.minimize(bowl, SQUARE, **keywords)
    np.testing.assert_array_equal(parallel.history.points, serial.history.points)


def test_a_journal_resumes_to_the_unbroken_run(mode, spy, bowl, tmp_path):
    journal, fun = tmp_path / "run.jsonl", spy(bowl)
    mode.minimize(fun, SQUARE, max_evals=11, journal=journal)
    resumed = mode.minimize(fun, SQUARE, max_evals=45, journal=journal)
    unbroken = mode.minimize(bowl, SQUARE, max_evals=45)
    np.testing.assert_array_equal(fun.points, unbroken.history.points)
    assert resumed.fun == dfo_shared.load(journal).fun == unbroken.fun


def test_known_points_are_free_never_repeated_and_can_be_the_result(mode, spy, bowl):
    earlier = mode.minimize(bowl, SQUARE, max_evals=10).history.points
    points = np.vstack([earlier, [0.31, 0.67]])
    fun = spy(bowl)
    result = mode.minimize(fun, SQUARE, max_evals=15, known=(points, [bowl(x) for x in points]))
    assert result.nfev == len(fun)
    assert not {x.tobytes() for x in fun.points} & {x.tobytes() for x in points}
    assert result.fun == 0


def test_an_optimizer_called_like_minimize_says_that_it_takes_no_function(package):
    with pytest.raises(TypeError, match="takes no function"):
        package.Optimizer(sum, [(0, 1)] * 2)
