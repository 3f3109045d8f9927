import itertools

import numpy as np
import pytest
from scipy.optimize import Bounds

from bspline_sg import SparseGrid
from bspline_sg.grid import regular_size


@pytest.mark.parametrize(("level", "size"), [(7, 2815), (8, 7423)])
def test_grid_sizes_match_section_5_3(level, size):
    assert len(SparseGrid.regular(3, level)) == size


@pytest.mark.parametrize("boundary", [False, True])
@pytest.mark.parametrize(("dim", "level"), [(1, 1), (1, 5), (2, 4), (3, 3), (4, 2)])
def test_a_regular_grid_is_the_union_of_its_subspaces(dim, level, boundary):
    def line(own):
        return np.arange(1, 2**own, 2) / 2**own if own else [0.0, 1.0]

    expected = {
        point
        for levels in itertools.product(range(1 - boundary, level + 1), repeat=dim)
        if np.maximum(levels, 1).sum() <= level + dim - 1
        for point in itertools.product(*map(line, levels))
    }
    grid = SparseGrid.regular(dim, level, boundary=boundary)
    assert set(map(tuple, grid.points)) == expected
    assert len(grid) == len(expected) == regular_size(dim, level, boundary)


def test_clenshaw_curtis_points_are_chebyshev_extrema_in_the_box():
    grid = SparseGrid.regular(1, 3, boundary=True, spacing="clenshaw-curtis", bounds=[(-1, 1)])
    assert np.sort(grid.points[:, 0]) == pytest.approx(-np.cos(np.pi * np.arange(9) / 8))


def test_scipys_bounds_give_the_box():
    assert SparseGrid.regular(2, 1, bounds=Bounds([0, 2], [1, 6])).points.tolist() == [[0.5, 4]]
    assert SparseGrid.regular(2, 1, bounds=Bounds(2, 6)).points.tolist() == [[4, 4]]


def test_pure_adaptivity_refines_the_best_point_with_ever_closer_neighbours():
    grid, values = SparseGrid.regular(1, 1).refined(lambda x: abs(x[0] - 0.5), 8, gamma=0)
    assert grid.points[:, 0].tolist() == [1 / 2, 1 / 4, 3 / 4, 3 / 8, 5 / 8, 7 / 16, 9 / 16]
    assert np.array_equal(values, abs(grid.points[:, 0] - 0.5))


def test_no_ancestors_are_inserted():
    grid, _ = SparseGrid.regular(2, 1).refined(lambda x: x.sum(), 41, gamma=0)
    corner = grid.levels[grid.points.sum(axis=1).argmin()]
    assert len(grid) == 41
    assert corner.sum() == 2 + 9 + 1  # each of the ten refinements went one level deeper


def test_gamma_1_ignores_the_values():
    start = SparseGrid.regular(2, 2)
    one, other = (start.refined(fun, 100, gamma=1)[0] for fun in (np.sum, np.prod))
    assert np.array_equal(one.points, other.points)


def test_refinement_evaluates_in_the_box_and_ends_when_the_grid_is_full():
    start = SparseGrid.regular(2, 1, bounds=[(2, 3), (-5, 0)], spacing="clenshaw-curtis")
    grid, values = start.refined(lambda x: x[:, 0] * x[:, 1], 500, max_level=3, vectorized=True)
    assert len(grid) == 7 * 7
    assert np.array_equal(values, grid.points.prod(axis=1))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: SparseGrid.regular(40, 6), "points, past the limit"),
        (lambda: SparseGrid.regular(500, 3), "502,001 points, past the limit of 60,000"),
        (lambda: SparseGrid.regular(500, 1).refined(np.sum, 10**6), "from 1 to 60,000"),
        (lambda: SparseGrid.regular(1, 2, bounds=[(1, 9, "log")]), "give 1 pairs"),
        (lambda: SparseGrid.regular(2, 10**6), "past the limit"),
        (lambda: SparseGrid.regular(0, 2), "dim is 0"),
        (lambda: SparseGrid.regular(2, 1.5), "level is 1.5"),
        (lambda: SparseGrid.regular(2, 2, bounds=[(0, 1)]), "give 2 pairs"),
        (lambda: SparseGrid.regular(1, 2, bounds=[(1, 0)]), r"bounds\[0\]"),
        (lambda: SparseGrid.regular(1, 2, spacing="even"), "spacing is 'even'"),
        (lambda: SparseGrid([[2]], [[2]]), "an index is odd"),
        (lambda: SparseGrid([[2]], [[1.0]]), "integers"),
        (lambda: SparseGrid([[25]], [[1]]), "from 0 to 24"),
        (lambda: SparseGrid([1], [1]), "shapes"),
        (lambda: SparseGrid([[1, 2], [1, 2]], [[1, 3], [1, 3]]), "twice"),
        (lambda: SparseGrid.regular(2, 3).refined(np.sum, 10), "from 17"),
        (lambda: SparseGrid.regular(2, 3).refined(np.sum, 50, gamma=2), "gamma is 2"),
        (lambda: SparseGrid.regular(2, 3).refined(np.sin, 50), "34 values for 17 points"),
    ],
)
def test_bad_input_is_refused_by_name(build, message):
    with pytest.raises(ValueError, match=message):
        build()
