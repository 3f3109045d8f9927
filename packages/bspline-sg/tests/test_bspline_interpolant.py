import pickle

import numpy as np
import pytest
from scipy.interpolate import BSpline

from bspline_sg import Interpolant, SparseGrid, hierarchization
from bspline_sg.basis import tensor_basis
from bspline_sg.hierarchization import DenseFactors, PseudoInverse, SparseFactors, factorize


def wave(x):
    return np.sin(3 * x[..., 0] + 1) * np.exp(x[..., -1]) + np.square(x - 0.3).sum(axis=-1)


def adaptive(dim, size, **kind):
    return SparseGrid.regular(dim, 2, **kind).refined(wave, size, vectorized=True)


def scipy_factor(level, index, degree, spacing, modified, x, order):
    """The definitions of sections 2.2 and 2.4, one B-spline at a time."""
    cells, reach = 2**level, (degree + 1) // 2

    def knot(i):
        if spacing == "uniform":
            return i / cells
        inside = min(max(i, 0), cells)
        return (1 - np.cos(np.pi * inside / cells) + (i - inside) * (1 - np.cos(np.pi / cells))) / 2

    def phi(i):
        knots = [knot(j) for j in range(i - reach, i + reach + 1)]
        return np.nan_to_num(BSpline.basis_element(knots, extrapolate=False)(x, order))

    if modified and level == 1:
        return np.full(len(x), float(order == 0))
    if modified and index in (1, cells - 1):
        outward = -1 if index == 1 else 1
        return sum((k + 1) * phi(index + outward * k) for k in range(reach + 1))
    return phi(index)


@pytest.mark.parametrize("spacing", ["uniform", "clenshaw-curtis"])
@pytest.mark.parametrize(("boundary", "modified"), [(False, True), (False, False), (True, False)])
@pytest.mark.parametrize("degrees", [(1, 1), (3, 3), (5, 5), (7, 1), (3, 11)])
def test_the_interpolant_and_its_derivatives_equal_scipys(degrees, boundary, modified, spacing):
    grid, values = adaptive(2, 36, boundary=boundary, spacing=spacing)
    model = Interpolant(grid, values, degrees, modified=modified)
    x = np.random.default_rng(0).random((20, 2))

    def expected(*orders):
        total = 0
        for levels, indices, term in zip(grid.levels, grid.indices, model.surpluses, strict=True):
            for t in range(2):
                kind = levels[t], indices[t], degrees[t], spacing, modified
                term = term * scipy_factor(*kind, x[:, t], orders[t])
            total += term
        return pytest.approx(total, rel=1e-7, abs=1e-7)

    assert model(grid.points) == pytest.approx(values, abs=1e-10)
    assert model(x) == expected(0, 0)
    assert model.gradient(x)[:, 0] == expected(1, 0)
    assert model.gradient(x)[:, 1] == expected(0, 1)
    assert model.hessian(x)[:, 0, 1] == expected(1, 1)
    assert model.hessian(x)[:, 0, 0] == expected(2, 0)


@pytest.mark.parametrize("degree", [1, 3])
def test_modified_splines_extrapolate_linearly_up_to_and_on_the_boundary(degree):
    x = np.linspace(0, (5 - degree) / 2 / 8, 9)
    for index, points in ((1, x), (7, 1 - x)):
        psi = tensor_basis(np.array([[3]]), np.array([[index]]), (degree,), "uniform", True)
        assert psi.matrix(points[:, None])[:, 0] == pytest.approx(2 - 8 * x)


def test_a_box_scales_the_derivatives():
    bounds = np.array([(2.0, 4.0), (-30.0, 0.0)])
    unit, values = adaptive(2, 40)
    plain = Interpolant(unit, values)
    scaled = Interpolant(SparseGrid(unit.levels, unit.indices, bounds=bounds), values)
    assert scaled([3, -3]) == pytest.approx(plain([0.5, 0.9]))
    assert scaled.gradient([3, -3]) * [2, 30] == pytest.approx(plain.gradient([0.5, 0.9]))
    assert scaled.hessian([3, -3]) * [[4, 60], [60, 900]] == pytest.approx(
        plain.hessian([0.5, 0.9])
    )


def test_one_point_gives_a_constant():
    model = Interpolant(SparseGrid.regular(3, 1), [7.0])
    assert model([0.1, 0.2, 0.9]) == 7
    assert not model.hessian([0.1, 0.2, 0.9]).any()


def test_a_nan_coordinate_gives_nan():
    assert np.isnan(Interpolant(*adaptive(2, 40))([np.nan, 0.5]))


def test_matrix_values_are_interpolated_entry_by_entry():
    grid, _ = adaptive(3, 60)
    rng = np.random.default_rng(1)
    values, x = rng.normal(size=(len(grid), 2, 4)), rng.random((5, 6, 3))
    together = Interpolant(grid, values).derivatives(x, 2)
    alone = Interpolant(grid, values[:, 1, 2]).derivatives(x, 2)
    assert together[2].shape == (5, 6, 2, 4, 3, 3)
    for every, one in zip(together, alone, strict=True):
        assert every[:, :, 1, 2] == pytest.approx(one)


@pytest.mark.parametrize("degree", [1, 3, 5])
def test_a_growing_grid_extends_its_factorisation(degree, monkeypatch):
    grid, values = adaptive(3, 200)
    fresh = Interpolant(grid, values, degree)
    model = Interpolant(SparseGrid.regular(3, 2), values[:7], degree)
    monkeypatch.setattr("bspline_sg.interpolant.factorize", None)
    for size in (*range(13, 190, 18), len(grid)):
        model = model.updated(values[:size], SparseGrid(grid.levels[:size], grid.indices[:size]))
    assert model.surpluses == pytest.approx(fresh.surpluses, abs=1e-10)
    assert model.updated(-values).surpluses == pytest.approx(-fresh.surpluses, abs=1e-10)


@pytest.mark.parametrize(
    ("size", "degree", "kind"),
    [(100, 1, DenseFactors), (800, 1, SparseFactors), (800, 5, DenseFactors)],
)
def test_size_and_fill_choose_the_solver(size, degree, kind):
    grid, values = adaptive(3, size)
    basis = tensor_basis(grid.levels, grid.indices, (degree,) * 3, "uniform", True)
    factors = factorize(basis, grid.points, grid.levels)
    assert isinstance(factors, kind)
    expected = np.linalg.solve(basis.matrix(grid.points), values[:, None])
    assert factors.solve(values[:, None]) == pytest.approx(expected, abs=1e-10)
    forced = SparseFactors(basis, grid.points, grid.levels)
    assert forced.solve(values[:, None]) == pytest.approx(expected, abs=1e-10)


def test_a_singular_system_is_solved_by_least_squares():
    grid = SparseGrid.regular(1, 2)
    basis = tensor_basis(grid.levels, grid.indices, (3,), "uniform", True)
    points = grid.points[[0, 1, 1]]
    factors = factorize(basis, points, grid.levels)
    assert isinstance(factors, PseudoInverse)
    assert basis.matrix(points) @ factors.solve(np.array([1.0, 2, 4])) == pytest.approx([1, 3, 3])


def test_a_dense_system_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(hierarchization, "MAX_DENSE", 50)
    with pytest.raises(ValueError, match="use at most 50 points"):
        Interpolant(*adaptive(2, 60))


def test_a_pickle_leaves_the_factors_out_and_can_still_be_updated():
    grid, values = adaptive(2, 300)
    data = pickle.dumps(Interpolant(grid, values))
    assert len(data) < 8 * len(grid) ** 2 / 4
    assert pickle.loads(data)(grid.points) == pytest.approx(values)
    assert pickle.loads(data).updated(2 * values)(grid.points) == pytest.approx(2 * values)


GRID, ONES = SparseGrid.regular(2, 2), np.ones(5)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: Interpolant(GRID, ONES, 2), "degrees are odd"),
        (lambda: Interpolant(GRID, ONES, (3, 3, 3)), "3 entries for 2 variables"),
        (lambda: Interpolant(GRID, ONES[1:]), "the grid has 5 points"),
        (lambda: Interpolant(GRID, [1, 2, np.nan, 4, 5]), r"values\[2\]"),
        (lambda: Interpolant(SparseGrid([[0]], [[1]]), [1], modified=True), "without boundary"),
        (lambda: Interpolant(GRID, ONES)([0.5]), "length 2"),
        (lambda: Interpolant(GRID, ONES).derivatives([0.5, 0.5], 3), "order is 3"),
        (lambda: Interpolant(GRID, ONES).updated([1], SparseGrid.regular(2, 1)), "must begin"),
    ],
)
def test_bad_input_is_refused_by_name(use, message):
    with pytest.raises(ValueError, match=message):
        use()


def test_many_outputs_at_many_points_are_those_of_each_point_alone():
    grid, rng = SparseGrid.regular(3, 4), np.random.default_rng(0)
    model, x = Interpolant(grid, rng.normal(size=(len(grid), 40))), rng.uniform(size=(50, 3))
    np.testing.assert_allclose(model(x), [model(point) for point in x], atol=1e-11)
