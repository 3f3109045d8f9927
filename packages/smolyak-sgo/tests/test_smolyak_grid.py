import itertools
import pickle

import numpy as np
import pytest
from scipy.optimize import Bounds, approx_fprime

from dfo_shared.problems import PROBLEMS
from smolyak_sgo import SmolyakGrid
from smolyak_sgo.hierarchy import grid_size

TABLE_1 = {
    2: [5, 13, 29, 65],
    5: [11, 61, 241, 801],
    10: [21, 221, 1581, 8801],
    20: [41, 841, 11561, 120401],
}


def cube(dim, level):
    return SmolyakGrid([(-1, 1)] * dim, level)


def chebyshev_matrix(points, degrees):
    return np.cos(np.arccos(points)[:, None] * degrees).prod(axis=2)


@pytest.mark.parametrize("dim", TABLE_1)
def test_grid_sizes_match_table_1(dim):
    assert [len(cube(dim, level)) for level in (1, 2, 3, 4)] == TABLE_1[dim]


@pytest.mark.parametrize(("dim", "level"), [(1, 5), (2, 4), (3, 0), (4, 3), (5, 4)])
def test_points_are_the_union_of_the_tensor_grids_of_equation_1(dim, level):
    sets = [[0.0]] + [-np.cos(np.linspace(0, np.pi, 2**k + 1)) for k in range(1, level + 1)]
    expected = {
        point
        for levels in itertools.product(range(level + 1), repeat=dim)
        if sum(levels) <= level
        for point in itertools.product(*(np.round(sets[k], 12) for k in levels))
    }
    points = cube(dim, level).points
    assert len(points) == len(expected) == grid_size(dim, level)
    assert set(map(tuple, points.round(12))) == expected


def test_a_grid_begins_with_the_coarser_grid():
    fine, coarse = cube(3, 4), cube(3, 2)
    np.testing.assert_array_equal(fine.points[fine.levels <= 2], coarse.points)
    np.testing.assert_array_equal(fine.points[: len(coarse)], coarse.points)


@pytest.mark.parametrize(
    ("level", "low", "high"), [(2, 21.75, 21.85), (3, 2.85, 2.95), (4, 5e-5, 5e-4)]
)
def test_branin_errors_match_section_3(level, low, high):
    branin = PROBLEMS["branin"].fun
    grid = SmolyakGrid([(-5, 10), (0, 15)], level)
    surrogate = grid.fit([branin(x) for x in grid.points])
    dense = np.array(list(itertools.product(np.linspace(-5, 10, 300), np.linspace(0, 15, 31))))
    assert low < np.abs(surrogate(dense) - [branin(x) for x in dense]).max() < high


@pytest.mark.parametrize(("dim", "level"), [(1, 6), (2, 5), (3, 4), (6, 3), (4, 0)])
def test_coefficients_match_a_dense_solve(dim, level):
    grid = cube(dim, level)
    values = np.random.default_rng(0).normal(size=len(grid))
    surrogate = grid.fit(values)
    expected = np.linalg.solve(chebyshev_matrix(grid.points, surrogate.degrees), values)
    np.testing.assert_allclose(surrogate.coefficients, expected, atol=1e-10)


@pytest.mark.parametrize("share", [0.05, 0.5, 0.95])
@pytest.mark.parametrize(("dim", "level"), [(1, 6), (2, 5), (5, 4)])
def test_any_subset_of_a_grid_is_interpolated(dim, level, share):
    grid, rng = cube(dim, level), np.random.default_rng(1)
    values = np.where(rng.random(len(grid)) < share, rng.normal(size=len(grid)), np.nan)
    known = ~np.isnan(values)
    np.testing.assert_allclose(grid.fit(values)(grid.points[known]), values[known], atol=1e-10)


def test_leaving_out_a_level_gives_the_coarser_interpolant():
    fine, coarse = cube(3, 4), cube(3, 2)
    values = np.exp(fine.points @ [1.0, 0.5, -1.0])
    partial = fine.fit(np.where(fine.levels <= 2, values, np.nan))
    np.testing.assert_allclose(partial.coefficients, coarse.fit(values[: len(coarse)]).coefficients)


def test_gradient_is_in_the_units_of_the_box():
    grid = SmolyakGrid(Bounds([0, -10, 2], [1, 30, 2.5]), 3)
    surrogate = grid.fit([a * b * c + a**4 for a, b, c in grid.points])
    a, b, c = x = np.array([0.3, 7.0, 2.1])
    np.testing.assert_allclose(surrogate.gradient(x), [b * c + 4 * a**3, a * c, a * b])
    np.testing.assert_allclose(surrogate.gradient([x, x])[1], approx_fprime(x, surrogate), 1e-4)


def test_surrogate_survives_pickling():
    grid = cube(2, 2)
    surrogate = pickle.loads(pickle.dumps(grid.fit(grid.points.prod(axis=1))))
    assert surrogate([0.5, -0.4]) == pytest.approx(-0.2)


def test_points_never_leave_the_box():
    lower = np.random.default_rng(0).normal(size=40)
    points = SmolyakGrid(Bounds(lower, lower + 0.1), 1).points
    assert ((lower <= points) & (points <= lower + 0.1)).all()


@pytest.mark.parametrize(
    ("bounds", "level", "message"),
    [
        ([(0, 1)] * 40, 4, "1,804,001 points"),
        ([(0, 1)] * 700, 2, "981,401 points"),
        ([(0, 1)], 11, "limit of 10"),
        ([(0, 1)], -1, "whole number"),
        ([(0, 1)], 1.5, "whole number"),
        ([(0, 1), (5, 1)], 1, r"bounds\[1\]"),
        ([(0, np.inf)], 1, "finite"),
        ([(0, 1, "log")], 1, "pair for each variable"),
        (3, 1, "pair for each variable"),
    ],
)
def test_bad_grids_are_refused_by_name(bounds, level, message):
    with pytest.raises(ValueError, match=message):
        SmolyakGrid(bounds, level)


@pytest.mark.parametrize(
    ("values", "message"),
    [([1, 2], "has 3 points"), ([1, np.inf, 2], r"values\[1\]"), ([np.nan] * 3, "every value")],
)
def test_bad_values_are_refused_by_name(values, message):
    with pytest.raises(ValueError, match=message):
        cube(1, 1).fit(values)


def test_a_point_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match=r"give \(2,\)"):
        cube(2, 1).fit(np.arange(5))([1, 2, 3])


@pytest.mark.parametrize("gaps", [[], [3, 17]])
def test_many_outputs_at_once_are_each_output_alone(gaps):
    grid, rng = SmolyakGrid([(0, 1), (-3, 2), (1, 5)], 3), np.random.default_rng(0)
    table, x = rng.normal(size=(len(grid), 4)), rng.uniform(0, 1, (300, 3))
    table[gaps] = np.nan
    alone = [grid.fit(column) for column in table.T]
    table[gaps, 1:] = 0  # NaN in any output leaves the point out.
    together = grid.fit(table)
    np.testing.assert_allclose(together(x).T, [model(x) for model in alone], atol=1e-8)
    np.testing.assert_allclose(together(x[0]), [model(x[0]) for model in alone], atol=1e-8)
    np.testing.assert_allclose(together.gradient(x[0]), [model.gradient(x[0]) for model in alone])
