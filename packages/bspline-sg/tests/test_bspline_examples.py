"""Small versions of the paper's two applications."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "examples")
    return importlib.import_module


def test_the_motor_follows_equation_9(example):
    motor = example("dc_motor")
    tau, gain, *state = motor.TRUTH
    voltage, states = np.array([5.0, 5, -5, -5, 5]), []
    for u in voltage:
        states.append(state)
        path = integrate.odeint(lambda y, _, u=u: (y[1], (gain * u - y[1]) / tau), state, [0, 0.1])
        state = path[-1]
    assert np.transpose(motor.simulate(motor.TRUTH, voltage)) == pytest.approx(np.array(states))


def test_smooth_splines_identify_the_motor_better_than_hats(example):
    motor = example("dc_motor")
    experiment = motor.Experiment.generate()
    smooth, linear = (motor.paper_misfit(experiment, 300, degree) for degree in (5, 1))
    least = experiment.least_misfit()
    assert smooth - least < (linear - least) / 10


def test_the_squared_misfit_is_modelled_past_the_floor_of_its_norm(example):
    motor = example("dc_motor")
    experiment = motor.Experiment.generate()
    assert motor.paper_misfit(experiment, 500, power=2) - experiment.least_misfit() < 1e-6


def test_the_motors_residuals_determine_all_but_the_initial_angle(example):
    motor = example("dc_motor")
    result, determined = motor.fit(motor.Experiment.generate()), [0, 1, 3]
    assert result.stderr_notes == (None, None, "not determined by the data", None)
    assert result.x[:2] == pytest.approx(motor.TRUTH[:2], rel=0.03)
    assert (np.abs(result.x - motor.TRUTH) < 3 * result.stderr)[determined].all()


def test_a_cell_without_a_hole_is_the_solid(example):
    fem = example("elasticity")
    assert fem.homogenized(1 - 1e-6, 1 - 1e-6, 0.4) == pytest.approx(fem.SOLID, abs=1e-4)


@pytest.mark.parametrize("angle", [0.0, 0.5])
def test_thin_bars_carry_load_along_themselves_like_a_truss(example, angle):
    a, b, s, c = 0.002, 0.003, np.sin(angle), np.cos(angle)
    level, leaning = np.array([1.0, 0, 0]), np.array([s * s, c * c, s * c])
    truss = b * np.outer(level, level) + a * np.outer(leaning, leaning)
    assert example("elasticity").homogenized(a, b, angle) == pytest.approx(truss, abs=5e-5)


def test_a_solid_beam_bends_as_timoshenko_says(example):
    fem, slenderness = example("elasticity"), 10
    compliance, _ = fem.Cantilever(40, 4).compliance(np.tile(fem.SOLID, (40 * 4, 1, 1)))
    assert compliance == pytest.approx(4 * slenderness**3 + 1.2 * 2.6 * slenderness, rel=0.01)


def test_the_compliance_gradient_equals_finite_differences(example):
    cantilever, rng = example("cantilever"), np.random.default_rng(0)
    beam, (model,) = cantilever.Cantilever(4, 3), cantilever.regular_models(3, 3, (3,))
    cells, step = rng.uniform(0.2, 0.8, (12, 3)), 1e-6 * rng.normal(size=(12, 3))
    for fun in (lambda x: cantilever.modelled_compliance(beam, model, x), cantilever.excess_volume):
        change = (fun(cells + step)[0] - fun(cells - step)[0]) / 2
        assert np.sum(fun(cells)[1] * step) == pytest.approx(change, rel=1e-5)


def test_splines_design_a_stiffer_cantilever_than_hats_at_the_same_volume(example):
    cantilever = example("cantilever")
    beam = cantilever.Cantilever(12, 8)
    linear, cubic = (cantilever.design(beam, model, 2) for model in cantilever.regular_models(2, 5))
    uniform = beam.compliance(cantilever.true_tensors(np.full((96, 2), 1 - np.sqrt(0.5))))[0]
    assert cubic.true < linear.true < uniform / 3
    assert cubic.modelled == pytest.approx(cubic.true, rel=0.02)
    for found in (linear, cubic):
        assert np.mean(1 - np.prod(1 - found.cells, axis=1)) == pytest.approx(0.5)
    assert cantilever.picture(beam, cubic.cells).mean() == pytest.approx(0.5, abs=0.03)


def test_the_full_grid_model_has_the_tensors_factors_and_their_slopes(example):
    tensors = example("tensors")
    cells, step = np.random.default_rng(0).uniform(0.3, 0.6, (5, 2)), np.array([1e-4, 0])
    entries, slopes = tensors.FullGridModel(2, 4).derivatives(cells)
    change = tensors.factor_entries(cells + step) - tensors.factor_entries(cells - step)
    assert entries == pytest.approx(tensors.factor_entries(cells), abs=1e-4)
    assert slopes[..., 0] == pytest.approx(change / 2e-4, abs=5e-3)


def test_the_adaptive_grid_lies_between_two_levels_and_beats_the_coarser(example):
    tensors = example("tensors")
    (coarse,), adaptive = tensors.regular_models(2, 4, (3,)), tensors.adaptive_model(2, 4, 90)
    finer = {point.tobytes() for point in tensors.regular_models(2, 5, (3,))[0].grid.points}
    assert len({point.tobytes() for point in adaptive.grid.points} & finer) == 90
    cells = np.random.default_rng(0).uniform(0.01, 0.99, (100, 2))
    truth = tensors.factor_entries(cells)
    assert np.abs(adaptive(cells) - truth).mean() < 0.7 * np.abs(coarse(cells) - truth).mean()
