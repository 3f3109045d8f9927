"""The models of sections 2.3, 3.1.2 and 6.1, against SciPy and closed forms."""

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from scipy.optimize import approx_fprime

from dfo_shared.kernels.radial import taylor_covariances
from dfo_shared.models.priors import BestPrior
from dfo_shared.models.quadratics import Hint, Nodes
from nowpac_rbf import Options, minimize
from nowpac_rbf.hybrid import HYBRID
from nowpac_rbf.quadratics import frobenius_model
from nowpac_rbf.rbf import Basis, RadialModel

GRADIENT = np.array([1.0, -2.0, 0.5])
HESSIAN = np.array([[2.0, 1.0, 0.0], [1.0, -3.0, 0.5], [0.0, 0.5, 1.0]])
STEP = np.array([0.2, -0.1, 0.3])
# Our options, and SciPy's name for the same function.
TWINS = [
    ({"model": "gaussian", "tail": -1}, "gaussian"),
    ({"model": "gaussian"}, "gaussian"),
    ({"model": "inverse-multiquadric", "tail": 0}, "inverse_multiquadric"),
    ({"model": "inverse-multiquadric", "exponent": 2}, "inverse_quadratic"),
    ({"model": "multiquadric"}, "multiquadric"),
    ({"model": "polyharmonic", "exponent": 1}, "linear"),
    ({"model": "polyharmonic", "exponent": 2}, "thin_plate_spline"),
    ({"model": "polyharmonic"}, "cubic"),
    ({"model": "polyharmonic", "exponent": 5}, "quintic"),
]
OTHERS = [
    {"model": "matern"},
    {"model": "multiquadric", "exponent": 3},
    {"model": "polyharmonic", "exponent": 4},
]


def nodes_of(count):
    """The centre, and then nearest first."""
    nodes = np.random.default_rng(count).uniform(-1, 1, (count - 1, 3))
    return np.vstack([np.zeros(3), nodes[np.argsort(np.linalg.norm(nodes, axis=1))]])


def quadratic(nodes):
    return (nodes @ GRADIENT + 0.5 * (nodes @ HESSIAN * nodes).sum(axis=1))[:, None]


def wavy(nodes):
    return np.column_stack([np.sin(nodes @ GRADIENT), np.exp(nodes[:, 0] * nodes[:, 1])])


def basis_of(settings):
    shape = {} if settings["model"] == "polyharmonic" else {"shape": 1.5}
    return Basis.of(Options.paper(**settings, **shape))


def test_a_full_set_of_nodes_recovers_a_quadratic():
    model = frobenius_model(nodes_of(10), quadratic(nodes_of(10)))
    np.testing.assert_allclose(model.gradients[0], GRADIENT, atol=1e-8)
    np.testing.assert_allclose(model.hessians[0], HESSIAN, atol=1e-8)


def test_fewer_nodes_give_the_hessian_of_least_frobenius_norm():
    nodes, table = nodes_of(7), wavy(nodes_of(7))[:, :1]
    # Eq. (3.4) by brute force: project the linear terms out, and take the shortest solution.
    linear = np.column_stack([np.ones(7), nodes])
    away = np.eye(7) - linear @ np.linalg.pinv(linear)
    products = 0.5 * np.einsum("ij,ik->ijk", nodes, nodes).reshape(7, 9)
    hessian = np.linalg.lstsq(away @ products, away @ table, rcond=1e-10)[0].reshape(3, 3)
    model = frobenius_model(nodes, table)
    np.testing.assert_allclose(model.hessians[0], hessian, atol=1e-8)
    np.testing.assert_allclose([model(node) for node in nodes], table, atol=1e-10)


@pytest.mark.parametrize(("settings", "kernel"), TWINS)
def test_an_rbf_model_is_scipys_interpolant(settings, kernel):
    nodes, basis = nodes_of(14), basis_of(settings)
    table = wavy(nodes) - wavy(nodes)[0]
    twin = RBFInterpolator(nodes, table, kernel=kernel, epsilon=1 / 1.5, degree=basis.tail)
    np.testing.assert_allclose(RadialModel(basis, nodes, table)(STEP), twin([STEP])[0], atol=1e-8)


def test_the_matern_function_has_its_closed_form():
    r = np.array([0.0, 0.3, 2.0])
    closed = np.sqrt(np.pi / 2) * np.exp(-r) * (r**2 + 3 * r + 3)
    np.testing.assert_allclose(basis_of({"model": "matern"})((1.5 * r) ** 2), closed)


@pytest.mark.parametrize("settings", [*(settings for settings, _ in TWINS), *OTHERS], ids=str)
def test_an_rbf_model_interpolates_and_has_the_derivatives_that_differences_give(settings):
    nodes = nodes_of(14)
    model = RadialModel(basis_of(settings), nodes, wavy(nodes))
    np.testing.assert_allclose([model(node) for node in nodes], wavy(nodes), atol=1e-8)

    def slopes(step):
        return model.expand(step).gradients + model.expand(step).hessians @ step

    np.testing.assert_allclose(model.expand(STEP)(STEP), model(STEP))
    np.testing.assert_allclose(slopes(STEP), approx_fprime(STEP, model, 1e-6), atol=1e-4)
    bends = approx_fprime(STEP, lambda step: slopes(step)[0], 1e-6)
    np.testing.assert_allclose(model.expand(STEP).hessians[0], bends, atol=1e-3)


def test_a_node_that_would_wreck_the_conditioning_is_left_out():
    nodes = np.vstack([nodes_of(9), nodes_of(9)[-1] + 1e-10])
    model = RadialModel(basis_of({"model": "gaussian"}), nodes, wavy(nodes))
    assert np.count_nonzero(model.weights[:, 0]) == 9
    np.testing.assert_allclose([model(node) for node in nodes], wavy(nodes), atol=1e-8)


def hybrid(nodes, fun, room=np.inf):
    changes = fun(nodes[1:]) - fun(nodes)[0]
    return HYBRID(Nodes(nodes[1:], changes, np.eye(3), np.full(3, room)), Hint(1.0, np.eye(3)))


def test_the_hybrid_model_recovers_a_quadratic():
    model = hybrid(nodes_of(16), quadratic)
    np.testing.assert_allclose(model.gradients[0], GRADIENT, atol=1e-4)
    np.testing.assert_allclose(model.hessians[0], HESSIAN, atol=1e-3)


def test_more_nodes_than_a_quadratic_takes_give_the_hybrid_model_a_better_slope():
    nodes = 0.5 * nodes_of(21)
    plain = frobenius_model(nodes[:10], wavy(nodes[:10])).gradients[0]
    error = np.linalg.norm(hybrid(nodes, wavy).gradients[0] - GRADIENT)
    assert error < 0.5 * np.linalg.norm(plain - GRADIENT)


def test_the_hybrid_model_follows_a_function_with_a_pole_on_the_lower_bounds():
    model = hybrid(nodes_of(12), lambda nodes: np.log1p(nodes) @ GRADIENT[:, None], room=1.0)
    np.testing.assert_allclose(model.gradients[0], GRADIENT, atol=1e-8)
    np.testing.assert_allclose(model.hessians[0], -np.diag(GRADIENT), atol=1e-8)


def test_the_default_fits_its_constraints_with_the_radial_basis(monkeypatch):
    used, fit = set(), BestPrior.__call__
    monkeypatch.setattr(
        BestPrior,
        "__call__",
        lambda prior, *given: used.add(prior.covariances) or fit(prior, *given),
    )
    minimize(lambda x: (x.sum(), [x @ x - 1]), [(-2, 2)] * 2, n_constraints=1)
    assert used == {taylor_covariances}
