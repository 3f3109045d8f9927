"""Promise 12, and promise 8 for generous bounds: a local method's success is a local minimum."""

import hashlib
import logging

import numpy as np
import pytest
from scipy.optimize import linprog, rosen

from nowpac_rbf import Status, minimize


def bowl(x):
    return float(np.sum((x - 3) ** 2))


def by_chance(x, pattern, rate=0.1):
    """Whether the simulator crashes, which has nothing to do with where the point is."""
    return hashlib.sha256(bytes([pattern]) + x.tobytes()).digest()[0] < 256 * rate


@pytest.mark.parametrize("size", [2e4, 1e6, 1e9])
def test_generous_bounds_do_not_hide_a_good_start(package, size):
    result = package.minimize(rosen, [(-size, size)] * 2, x0=[-1.2, 1], max_evals=400)
    assert result.fun < 1e-8


@pytest.mark.parametrize("upper", [1e5, 1e10, 1e30])
@pytest.mark.parametrize("start", [0, 1])
def test_a_huge_number_may_stand_for_no_bound(upper, start):
    result = minimize(
        lambda x: np.log(np.cosh(np.minimum(x - 3, 300))).sum() + x[0] / 1e9,
        [(0, upper)],
        x0=[start],
    )
    assert result.success
    assert result.x == pytest.approx([3], abs=1e-4)


@pytest.mark.parametrize("start", [[1e-14, 1], [1e-10, 1], [1e-7, 1], [1e-12, -1e-30]])
def test_a_start_near_zero_does_not_set_the_scale(start):
    result = minimize(bowl, x0=start)
    assert result.success
    assert result.fun < 1e-8


def test_a_tiny_variable_that_matters_keeps_the_scale_of_its_start():
    result = minimize(lambda x: np.cosh(x[0] / 1e-12 - 2) + (x[1] - 3) ** 2, x0=[1e-12, 1])
    assert result.x == pytest.approx([2e-12, 3], rel=1e-5, abs=0)


@pytest.mark.parametrize("plateau", [1e10, 50.0])
def test_a_flat_start_is_left(plateau):
    result = minimize(lambda x: plateau if x[0] < 2 else bowl(x), [(-5, 5)] * 2, x0=[-4, 1])
    assert result.success
    assert result.fun < 1e-8


def test_a_plateau_with_no_way_off_is_no_success():
    result = minimize(lambda x: min(bowl(x), 1e-6), [(-5, 5)] * 3)
    assert not result.success
    assert "flat" in result.message


def test_with_a_constant_objective_any_feasible_point_is_a_success():
    result = minimize(lambda x: (0.0, [bowl(x) - 1]), [(-5, 5)] * 2, n_constraints=1)
    assert result.success
    assert bowl(result.x) <= 1


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("norm", [np.inf, 1])
def test_success_on_a_kink_is_its_minimum(seed, norm):
    rng = np.random.default_rng(seed)
    design, truth = rng.normal(size=(18, 6)), rng.uniform(-1, 1, 6)
    result = minimize(lambda x: np.linalg.norm(design @ (x - truth), norm), [(-2, 3)] * 6)
    assert result.fun < 1e-4 or not result.success


@pytest.mark.parametrize("seed", range(3))
def test_a_largest_error_is_minimised_as_by_linear_programming(seed):
    rng = np.random.default_rng(seed)
    design, data = rng.normal(size=(12, 4)), rng.normal(size=12)
    sides = np.c_[np.r_[design, -design], -np.ones(24)]
    exact = linprog(np.eye(5)[4], sides, np.r_[data, -data], bounds=(None, None)).fun
    result = minimize(lambda x: np.abs(design @ x - data).max(), [(-3, 4)] * 4, max_evals=1000)
    assert result.success
    assert result.fun == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_a_constraint_that_is_the_worst_of_several_is_followed_into_its_corner(seed):
    floor = {"type": "ineq", "fun": lambda x: x.min() + 20}
    start = np.random.default_rng(seed).uniform(-5, 5, 5) if seed else np.arange(5.0)
    result = minimize(np.sum, x0=start, max_evals=1000, constraints=floor)
    assert result.fun == pytest.approx(-100, abs=1e-2)


@pytest.mark.parametrize("decimals", [4, 6, 8])
def test_the_rounding_of_a_printed_value_is_not_followed_as_a_kink(decimals):
    result = minimize(lambda x: round(np.cosh(x - 3).sum(), decimals), [(-5, 5)] * 3, max_evals=200)
    assert result.success
    assert result.fun == pytest.approx(3, abs=2 * 10.0**-decimals)


@pytest.mark.parametrize("limited", [False, True])
def test_a_variable_whose_first_step_is_lost_in_rounding_still_moves(limited):
    def printed(x):
        value = round(1000 + bowl(x), 1)
        return (value, [x.sum() - 12]) if limited else value

    result = minimize(printed, x0=[1, 0.01, 2], n_constraints=int(limited))
    assert result.success
    assert bowl(result.x) < 0.3


@pytest.mark.parametrize("decimals", [2, 4, 6, 8, 10, 20])
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 24, 26])
def test_success_on_a_rounded_kink_is_its_minimum(seed, decimals):
    rng = np.random.default_rng(seed)
    design, truth = rng.normal(size=(12, 4)), rng.uniform(-1, 1, 4)
    result = minimize(
        lambda x: round(1000 + 10 * np.abs(design @ (x - truth)).max(), decimals),
        x0=[1.2, 0.5, -1, 0.03],
        max_evals=2000,
    )
    assert result.fun - 1000 < 1e-2 or not result.success
    assert result.success or decimals < 6


def test_a_kink_that_is_rounded_too_coarsely_to_measure_says_so():
    result = minimize(lambda x: round(1000 + 10 * np.abs(x - 0.3).sum(), 2), x0=[1, -1])
    assert not result.success
    assert "rounded" in result.message


def test_a_pass_or_fail_constraint_that_fails_at_the_start_is_met():
    def fun(x):
        return bowl(x), [-1.0 if x[0] > 2 else 1.0]

    result = minimize(fun, [(-5, 5)] * 2, x0=[-3, 0], n_constraints=1)
    assert (result.success, result.maxcv) == (True, 0)
    assert result.fun < 1e-6


def test_an_infinite_margin_meets_its_constraint(default):
    margin = {"type": "ineq", "fun": lambda x: np.inf if x[0] > 0 else 1 + x[0]}
    assert default.minimize(bowl, [(-5, 5)] * 2, constraints=margin, max_evals=80).fun < 1e-8


@pytest.mark.parametrize("pattern", range(30))
def test_chance_failures_do_not_end_a_constrained_descent_early(pattern):
    def fun(x):
        return None if by_chance(x, pattern) else (rosen(x), [x @ x - 1])

    result = minimize(fun, [(-2, 3)] * 2, x0=[-1.2, 1], n_constraints=1)
    assert result.fun == pytest.approx(0.04567481, abs=1e-5)


def test_the_log_has_a_record_for_each_step(caplog):
    with caplog.at_level(logging.DEBUG, logger="dfo_shared"):
        result = minimize(rosen, [(-2, 3)] * 2)
    assert result.status is Status.CONVERGED
    assert result.nfev - 3 <= len(caplog.records) <= result.nfev + 3
    first = caplog.records[0]
    assert first.radius == 0.1
    assert first.why in first.getMessage()
    assert all(each.ratio >= 0.7 for each in caplog.records if each.verdict == "GOOD")


@pytest.mark.parametrize(("deviation", "success"), [(1.0, False), (1e-4, True)])
def test_noise_that_was_not_declared_is_a_success_only_if_it_is_slight(deviation, success):
    rng = np.random.default_rng(0)
    result = minimize(lambda x: bowl(x) + deviation * rng.normal(), [(-5, 5)] * 2)
    assert result.success is success
    assert "`noisy`" in result.message
