"""Every default fits residuals, with any loss, and gives standard errors."""

import numpy as np
import pytest
from scipy.optimize import curve_fit, least_squares, linprog

TIMES = np.linspace(0, 4, 25)
BOX = [(0.1, 10, "log"), (0.05, 5), (-2, 3)]


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


DATA = decay(TIMES, 2.5, 1.3, 0.4) + 0.03 * np.random.default_rng(0).normal(size=25)
FITTED, COVARIANCE = curve_fit(decay, TIMES, DATA, [2, 1, 0])


def residuals(x):
    return decay(TIMES, *x) - DATA


def test_residuals_take_far_fewer_calls_than_their_sum(default):
    target = 1.001 * np.sum(residuals(FITTED) ** 2)
    each = default.minimize(residuals, BOX, residuals=True, target=target)
    summed = default.minimize(lambda x: np.sum(residuals(x) ** 2), BOX, target=target)
    assert each.nfev < 0.6 * summed.nfev


def test_the_standard_errors_are_those_of_curve_fit(default):
    result = default.minimize(residuals, BOX, residuals=True, max_evals=150)
    assert result.x == pytest.approx(FITTED, rel=1e-5)
    np.testing.assert_allclose(result.covariance, COVARIANCE, rtol=1e-3)
    np.testing.assert_array_equal(result.residuals, residuals(result.x))
    assert result.stderr_notes == (None,) * 3


def test_a_paper_mode_is_named_as_the_cause_of_absent_errors(package):
    result = package.minimize(residuals, BOX, residuals=True, options={"paper": True}, max_evals=8)
    assert all(note.startswith("absent: a paper mode") for note in result.stderr_notes)


def test_a_run_cut_short_says_that_its_errors_are_rough(default):
    result = default.minimize(residuals, BOX, residuals=True, max_evals=14)
    assert all("rough" in note for note in result.stderr_notes)


@pytest.mark.parametrize("decimals", [3, 5])
def test_rounded_output_still_gives_the_errors(default, decimals):
    result = default.minimize(
        lambda x: decay(TIMES, *x).round(decimals) - DATA, BOX, residuals=True, max_evals=250
    )
    np.testing.assert_allclose(result.stderr, np.sqrt(COVARIANCE.diagonal()), rtol=0.05)


def test_a_parameter_without_effect_and_a_pair_that_only_counts_as_a_product_are_named(default):
    def fun(x):
        return residuals([x[0] * x[1], x[2], x[3]])

    bounds = [(0.5, 3), (0.5, 3), *BOX[1:], (0, 1)]
    result = default.minimize(fun, bounds, residuals=True, max_evals=400)
    assert np.isfinite(result.stderr).tolist() == [False, False, True, True, False]
    np.testing.assert_allclose(result.stderr[2:4], np.sqrt(COVARIANCE.diagonal())[1:], rtol=0.05)


def huber(r):
    return np.sum(np.where(np.abs(r) < 0.02, r * r, 0.04 * np.abs(r) - 0.0004))


def test_hubers_loss_has_the_minimum_that_least_squares_finds(default):
    exact = least_squares(residuals, FITTED, loss="huber", f_scale=0.02, xtol=1e-14, ftol=1e-14).x
    result = default.minimize(residuals, BOX, residuals=True, loss=huber, max_evals=60)
    assert result.fun == pytest.approx(huber(residuals(exact)), rel=1e-7)


@pytest.mark.parametrize("norm", [1, np.inf])
def test_a_loss_converges_at_its_kink(default, norm):
    rng = np.random.default_rng(1)
    design, data = rng.normal(size=(20, 4)), rng.normal(size=20)
    slack = np.eye(20) if norm == 1 else np.ones((20, 1))
    sides = np.block([[design, -slack], [-design, -slack]])
    costs = np.r_[np.zeros(4), np.ones(slack.shape[1])]
    exact = linprog(costs, sides, np.r_[data, -data], bounds=(None, None)).fun
    result = default.minimize(
        lambda x: design @ np.sinh(x) - data,
        [(-2, 3)] * 4,
        residuals=True,
        loss=lambda r: np.linalg.norm(r, norm),
        max_evals=60,
    )
    assert result.fun == pytest.approx(exact, rel=1e-6)


def test_many_residuals_are_fitted_as_few_are(default):
    many = default.minimize(lambda x: np.tile(residuals(x), 400), BOX, residuals=True, max_evals=40)
    assert many.x == pytest.approx(FITTED, rel=1e-4)


def test_failures_do_not_stop_a_fit(default):
    def fragile(x):
        return residuals(x) * np.where((x[1] > 2) & (TIMES > 3), np.nan, 1)

    result = default.minimize(fragile, BOX, residuals=True, max_evals=100)
    assert result.nfail
    assert result.x == pytest.approx(FITTED, rel=1e-4)


def test_a_noisy_fit_has_standard_errors(default):
    rng = np.random.default_rng(1)
    result = default.minimize(
        lambda x: residuals(x) + 0.03 * rng.normal(size=25),
        BOX,
        residuals=True,
        options={"noise": 0.03},
        max_evals=120,
    )
    spread = np.sqrt(np.sum(residuals(FITTED) ** 2) / 22)
    np.testing.assert_allclose(result.stderr, np.sqrt(COVARIANCE.diagonal()) * 0.03 / spread, 0.2)
