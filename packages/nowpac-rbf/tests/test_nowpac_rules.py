"""Each rule of Algorithm 1 shows in the points that the paper mode evaluates, and in its ending."""

import numpy as np
import pytest

from nowpac_rbf import Options, Status, minimize, stochastic
from nowpac_rbf.problems import SCHITTKOWSKI, rosenbrock
from nowpac_rbf.rbf import RadialModel
from nowpac_rbf.rules import is_critical, radius_factor

LOOPS = pytest.mark.parametrize("noise", [{}, {"noise": 0.0}], ids=["exact", "noisy"])


def points(fun, x0, max_evals, **settings):
    options = Options.paper(**settings)
    return minimize(fun, None, x0=x0, max_evals=max_evals, options=options).history.points


@pytest.mark.parametrize(("ratio", "factor"), [(-1, 0.7), (0, 0.7), (0.3, 1), (0.7, 1.4), (9, 1.4)])
def test_the_radius_follows_line_17(ratio, factor):
    assert radius_factor(ratio, Options.paper()) == factor


@pytest.mark.parametrize(
    ("alpha", "radius", "fully_linear", "order", "critical"),
    [
        (0.02, 9.0, False, 1.0, False),
        (1e-3, 0.11, True, 1.0, True),
        (1e-3, 0.09, True, 1.0, False),
        (1e-3, 0.09, False, 1.0, True),
        (1e-3, 1.1e-4, True, 0.5, True),
        (1e-3, 0.9e-4, True, 0.5, False),
    ],
)
def test_step_1_follows_lines_3_and_4(alpha, radius, fully_linear, order, critical):
    options = Options.paper(critical_order=order)
    assert is_critical(alpha, radius, fully_linear, options) == critical


@pytest.mark.parametrize(
    "noise", [{}, {"noise": 0.0, "constraint_noise": 0.0}], ids=["exact", "noisy"]
)
def test_the_first_trial_stops_on_the_inner_boundary_path(noise):
    result = minimize(
        lambda x: (-x[0], [x[0] - 0.05]),
        None,
        x0=[0.0],
        n_constraints=1,
        max_evals=3,
        options=Options.paper(path=2.0, **noise),
    )
    trial = result.history.points[2, 0]
    assert trial + 2 * trial**2 == pytest.approx(0.05, abs=1e-6)


def test_the_radius_grows_by_gamma_inc_down_a_slope():
    strides = np.diff(points(lambda x: -x[0], [0.0], 6, grow=2.0)[1:, 0])
    assert strides == pytest.approx([0.1, 0.2, 0.4, 0.8])


@LOOPS
def test_step_1_shrinks_the_radius_to_mu_times_the_criticality(noise):
    def first_trial(**settings):
        return points(lambda x: -5e-4 * x[0], [0.0], 3, **noise, **settings)[2, 0] - 0.1

    # The criticality is the slope, so μ α is 0.05.
    assert first_trial(critical=0.0) == pytest.approx(0.1)
    assert first_trial() == pytest.approx(0.1 * 0.4)
    assert first_trial(critical_shrink=0.3) == pytest.approx(0.1 * 0.3)
    assert first_trial(critical_ratio=300.0) == pytest.approx(0.1)


@LOOPS
def test_algorithm_2_adds_points_until_its_threshold_is_met(noise):
    lax, strict = (
        points(rosenbrock, [1.5, 1.5], 40, geometry_threshold=threshold, **noise)
        for threshold in (1e300, 1.5)
    )
    assert not np.array_equal(lax, strict)


def test_tau_chooses_other_nodes_than_the_fillwidth():
    by_width, by_tau = (
        points(rosenbrock, [1.5, 1.5], 30, model="gaussian", geometry=geometry)
        for geometry in ("fillwidth", "tau")
    )
    assert not np.array_equal(by_width, by_tau)


def test_under_noise_the_step_is_taken_on_the_rbf_itself(monkeypatch):
    models, trial_step = [], stochastic.trial_step

    def spy(model, *others):
        models.append(type(model))
        return trial_step(model, *others)

    monkeypatch.setattr(stochastic, "trial_step", spy)
    points(rosenbrock, [1.5, 1.5], 12, model="gaussian", noise=0.01)
    assert set(models) == {RadialModel}


def test_the_noise_sets_a_floor_under_the_radius():
    rng = np.random.default_rng(0)
    tried = points(lambda x: x @ x + 0.02 * rng.normal(), [0.0, 0.0], 120, noise=0.02)
    # The floor is sqrt(2 * 0.02), and each trial point has a companion one radius away.
    assert np.linalg.norm(np.diff(tried[-20:], axis=0), axis=1).max() >= 0.199


def test_the_process_corrects_the_value_that_a_noisy_run_reports():
    def error(seed):
        rng = np.random.default_rng(seed)
        result = minimize(
            lambda x: x @ x + 0.05 * rng.normal(),
            [(-1, 2)] * 2,
            max_evals=80,
            options=Options.paper(noise=0.05),
        )
        return abs(result.fun - result.x @ result.x)

    # Uncorrected, the value is the luckiest of many draws: about two deviations too low.
    assert np.mean([error(seed) for seed in range(3)]) < 0.04


def test_a_flat_start_is_left_for_the_well_beside_it():
    def well(x):
        return min(1.0, 20 * (x - 0.9) @ (x - 0.9))

    result = minimize(well, [(0, 1)] * 2, options=Options.paper())
    assert result.success
    assert result.x == pytest.approx([0.9, 0.9], abs=1e-5)


def test_a_plateau_with_no_way_off_is_not_called_a_minimum():
    result = minimize(lambda x: 1.0, [(0, 1)] * 2, options=Options.paper())
    assert (result.status, result.success) == (Status.STALLED, False)
    assert "flat" in result.message


def test_a_run_that_failures_have_stopped_says_so():
    calls = iter(range(10**6))
    result = minimize(
        lambda x: rosenbrock(x) if next(calls) < 6 else None,
        None,
        x0=[1.5, 1.5],
        options=Options.paper(),
    )
    assert (result.status, result.success) == (Status.STALLED, False)
    assert "failed evaluations" in result.message


@pytest.mark.parametrize("share", [0.1, 0.5])
@pytest.mark.parametrize("seed", range(8))
def test_among_chance_failures_success_means_the_minimum(share, seed):
    problem, rng = SCHITTKOWSKI[227], np.random.default_rng(seed)
    result = minimize(
        lambda x: None if rng.random() < share else problem.fun(x),
        None,
        x0=problem.x0,
        n_constraints=problem.n_constraints,
        options=Options.paper(),
    )
    assert result.success == (result.fun < problem.minimum + 1e-6)
