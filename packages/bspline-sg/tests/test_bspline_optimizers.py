import numpy as np
import pytest
from scipy import optimize

from bspline_sg import Interpolant, SparseGrid
from bspline_sg.candidates import LOCAL_METHODS, differential_evolution

GRID = SparseGrid.regular(3, 5)
SHAPE = np.array([[3.0, 1.0, 0.0], [1.0, 2.0, -1.0], [0.0, -1.0, 4.0]])


def bowl(centre):
    """A coupled bowl, and the minimiser of its interpolant by L-BFGS-B."""
    offsets = GRID.points - centre
    model = Interpolant(GRID, np.einsum("ki,ij,kj->k", offsets, SHAPE, offsets), 5)
    found = optimize.minimize(
        model.derivatives, [0.5] * 3, jac=True, bounds=[(0, 1)] * 3, tol=1e-14
    )
    return model, found.x


@pytest.mark.parametrize("name", LOCAL_METHODS)
def test_every_start_reaches_an_inner_minimum(name):
    model, minimiser = bowl([0.3, 0.6, 0.45])
    starts = np.random.default_rng(0).uniform(0.2, 0.8, (6, 3))
    assert np.abs(LOCAL_METHODS[name](model, starts, 500) - minimiser).max() < 1e-6


@pytest.mark.parametrize("name", LOCAL_METHODS)
def test_a_minimum_on_a_face_is_found_from_inside_the_cube(name):
    model, minimiser = bowl([1.3, 0.4, 0.45])
    ends = LOCAL_METHODS[name](model, np.random.default_rng(0).random((6, 3)), 500)
    assert minimiser[0] == 1
    assert np.abs(ends[model(ends).argmin()] - minimiser).max() < 1e-6
    assert ((ends >= 0) & (ends <= 1)).all()


@pytest.mark.parametrize(("name", "evaluations"), [("newton", 40), ("bfgs", 100), ("nlcg", 400)])
def test_curvature_takes_a_method_along_rosenbrocks_valley(name, evaluations):
    grid = SparseGrid.regular(2, 8)
    model = Interpolant(grid, optimize.rosen(4 * grid.points.T - 2), 5)
    start = np.array([[0.2, 0.75]])
    assert LOCAL_METHODS[name](model, start, evaluations)[0] == pytest.approx(0.75, abs=1e-3)
    assert model(LOCAL_METHODS["gradient-descent"](model, start, evaluations)) > 1e-3


@pytest.mark.parametrize("name", LOCAL_METHODS)
def test_a_flat_surrogate_gives_finite_points(name):
    model, starts = Interpolant(GRID, np.zeros(len(GRID))), np.full((2, 3), 0.25)
    assert LOCAL_METHODS[name](model, starts, 50) == pytest.approx(starts)


def test_differential_evolution_finds_the_lowest_of_many_minima():
    grid = SparseGrid.regular(2, 7)
    z = 5 * (grid.points - [0.7, 0.2])
    model = Interpolant(grid, (z**2 - 3 * np.cos(2 * np.pi * z)).sum(axis=1), 5)
    found = differential_evolution(model, np.random.default_rng(0), 4000)
    assert found == pytest.approx([0.7, 0.2], abs=1e-4)
