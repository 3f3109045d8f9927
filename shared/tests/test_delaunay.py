import itertools
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.optimize
import scipy.spatial
from hypothesis import given, settings
from hypothesis import strategies as st

from dfo_shared.kernels.bowyer_watson import exact_determinant, moduli
from dfo_shared.kernels.delaunay import Delaunay
from dfo_shared.kernels.empty_spheres import empty_spheres, nearest_distances

seeded = settings(derandomize=True, deadline=None, max_examples=25, database=None)
seeds = st.integers(0, 2**32 - 1)


def naive_determinant(rows):
    rows, result = [list(row) for row in rows], Fraction(1)
    for k in range(len(rows)):
        pivot = next((i for i in range(k, len(rows)) if rows[i][k]), None)
        if pivot is None:
            return 0
        rows[k], rows[pivot] = rows[pivot], rows[k]
        result *= rows[k][k] if pivot == k else -rows[k][k]
        for i in range(k + 1, len(rows)):
            ratio = rows[i][k] / rows[k][k]
            rows[i] = [a - ratio * b for a, b in zip(rows[i], rows[k], strict=True)]
    return result


def edges(points, lifted=False):
    first, *rest = [[Fraction(value) for value in point] for point in points]
    rows = [[a - b for a, b in zip(point, first, strict=True)] for point in rest]
    return [[*row, sum(a * a for a in row)] for row in rows] if lifted else rows


def triangulated(points, lower=0.0, upper=1.0):
    dim = np.shape(points)[1]
    triangulation = Delaunay(np.broadcast_to(lower, dim), np.broadcast_to(upper, dim))
    for point in points:
        triangulation.insert(point)
    return triangulation


def assert_exactly_delaunay(triangulation):
    """In rational arithmetic. A triangulation that is Delaunay at each facet is so everywhere."""
    points, simplices = triangulation.points, triangulation.simplices
    volumes = [naive_determinant(edges(points[simplex])) for simplex in simplices]
    box = math.prod(edges([points.min(0), points.max(0)])[0])
    assert min(volumes) > 0
    assert sum(volumes) == box * math.factorial(points.shape[1])
    assert set(simplices.ravel()) == set(range(len(points)))
    for s, j in np.ndindex(simplices.shape):
        facet, other = np.delete(simplices[s], j), triangulation.neighbours[s, j]
        if other < 0:
            assert (np.ptp(points[facet], axis=0) == 0).any()
            continue
        (opposite,) = set(simplices[other]) - set(facet)
        assert s in triangulation.neighbours[other]
        if s < other:
            assert naive_determinant(edges(points[[*simplices[s], opposite]], lifted=True)) >= 0


def test_the_moduli_are_primes_and_cover_the_widest_determinant():
    assert (moduli()[:, None] % np.arange(2, 46_341, dtype=np.int32)[None, :2000]).all()
    assert all(pow(2, int(p) - 1, int(p)) == pow(3, int(p) - 1, int(p)) == 1 for p in moduli())
    assert 30.99 * len(moduli()) > 11 * (500 + 1074 + 1) + 30


@seeded
@given(st.data(), st.integers(1, 4))
def test_the_determinant_matches_rational_arithmetic(data, dim):
    coordinate = st.floats(-1e100, 1e100) | st.sampled_from([0.0, 0.1, 0.2, 0.3, 1.0])
    size = (dim + 2) * dim
    points = np.reshape(data.draw(st.lists(coordinate, min_size=size, max_size=size)), (-1, dim))
    mantissa, exponent = exact_determinant(points, np.arange(dim + 2, dtype="i4"), dim, moduli())
    expected = naive_determinant(edges(points, lifted=True))
    assert abs(Fraction(mantissa) * Fraction(2) ** exponent - expected) <= abs(expected) / 10**12


@seeded
@given(seeds, st.integers(1, 3), st.sampled_from([2, 3, 4, 10]), st.sampled_from([1e-200, 1, 1e99]))
def test_grid_points_give_an_exact_delaunay_triangulation(seed, dim, cells, width):
    points = np.random.default_rng(seed).integers(0, cells + 1, (20, dim)) / cells * width
    assert_exactly_delaunay(triangulated(points, upper=width))


def test_a_whole_grid_in_four_dimensions_is_triangulated_exactly():
    points = np.random.default_rng(0).permutation(list(itertools.product([0, 0.5, 1], repeat=4)))
    assert_exactly_delaunay(triangulated(points))


@seeded
@given(seeds, st.integers(2, 3))
def test_points_one_ulp_apart_or_nearly_on_a_sphere_are_told_apart(seed, dim):
    rng = np.random.default_rng(seed)
    directions = rng.normal(size=(10, dim))
    sphere = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    cluster = 0.3 + np.spacing(0.3) * rng.integers(0, 4, (10, dim))
    assert_exactly_delaunay(triangulated(np.vstack([sphere, cluster]), -1.0, 1.0))


@pytest.mark.parametrize("cells", [4, 10, 2**40])
@pytest.mark.parametrize("dim", [2, 3, 4, 5, 6])
def test_circumspheres_are_empty_and_the_volumes_sum_to_the_box(dim, cells):
    widths = np.arange(1.0, dim + 1)
    points = np.random.default_rng(dim).integers(0, cells + 1, (150 // dim, dim)) / cells * widths
    triangulation = triangulated(points, upper=widths)
    corners = triangulation.points[triangulation.simplices]
    volumes = np.linalg.det(corners[:, 1:] - corners[:, :1]) / math.factorial(dim)
    assert abs(volumes).sum() == pytest.approx(widths.prod(), rel=1e-12)
    centres, radii = triangulation.circumspheres()
    distances = scipy.spatial.distance.cdist(centres, triangulation.points) / radii[:, None]
    assert distances.min() > 1 - 1e-9
    on_sphere = np.take_along_axis(distances, triangulation.simplices, axis=1)
    np.testing.assert_allclose(on_sphere, 1, rtol=1e-9)


@pytest.mark.parametrize("dim", [2, 3, 4, 5])
def test_it_agrees_with_qhull_in_general_position(dim):
    def general(simplices):
        # Four corners can lie on a circle, where either choice is right.
        return {frozenset(row) for row in simplices.tolist() if sum(v < 2**dim for v in row) < 3}

    ours = triangulated(np.random.default_rng(dim).random((80, dim)))
    assert len(general(ours.simplices)) > 100
    assert general(ours.simplices) == general(scipy.spatial.Delaunay(ours.points).simplices)


@seeded
@given(seeds, st.integers(1, 4))
def test_insert_reports_every_row_that_changed(seed, dim):
    triangulation = Delaunay(np.zeros(dim), np.ones(dim))
    kept = dict(enumerate(triangulation.simplices.tolist()))
    for point in np.random.default_rng(seed).integers(0, 9, (30, dim)) / 8:
        for row in triangulation.insert(point):
            assert kept.get(row) != triangulation.simplices[row].tolist()
            kept[row] = triangulation.simplices[row].tolist()
        kept = {row: kept[row] for row in range(len(triangulation))}
        assert list(kept.values()) == triangulation.simplices.tolist()


def test_a_repeated_point_changes_nothing():
    triangulation = triangulated([[0.5, 0.0]])
    assert len(triangulation.insert([0.5, -0.0])) == len(triangulation.insert([1, 1])) == 0
    assert len(triangulation.points) == 5


def test_a_refused_point_leaves_it_usable_and_a_pickle_goes_on():
    triangulation = Delaunay([0, 0], [1, 1], max_simplices=3)
    with pytest.raises(ValueError, match="4 simplices, past the limit of 3"):
        triangulation.insert([0.5, 0.5])
    for point in ([2, 0], [np.nan, 0]):
        with pytest.raises(ValueError, match="not in the box"):
            triangulation.insert(point)
    with pytest.raises(ValueError, match="shape"):
        triangulation.insert([0.5])
    triangulation = pickle.loads(pickle.dumps(triangulation))
    triangulation.insert([0.5, 0.0])
    assert len(triangulation) == 3
    assert_exactly_delaunay(triangulation)


@pytest.mark.parametrize(
    ("lower", "upper", "message"),
    [
        ([0, 0], [1], "shapes"),
        ([], [], "shapes"),
        ([0, 1], [1, 1], "lower < upper"),
        ([0], [np.inf], "lower < upper"),
        ([0] * 10, [1] * 10, "limit is 9"),
    ],
)
def test_a_bad_box_is_refused(lower, upper, message):
    with pytest.raises(ValueError, match=message):
        Delaunay(lower, upper)


def heights(points, sites, widths):
    centres, squared_radii = empty_spheres(points, sites, widths)
    return squared_radii - ((points - centres) ** 2).sum(1)


@seeded
@given(seeds, st.integers(1, 5), st.sampled_from([2, 8, 2**30]), st.integers(0, 40))
def test_the_linear_programme_matches_the_triangulation(seed, dim, cells, count):
    rng = np.random.default_rng(seed)
    widths = rng.integers(1, 4, dim).astype(float)
    sites = rng.integers(0, cells + 1, (count, dim)) / cells * widths
    points = np.vstack([rng.integers(0, 17, (30, dim)) / 16 * widths, sites])
    centres, radii = triangulated(sites, upper=widths).circumspheres()
    expected = (radii**2 - scipy.spatial.distance.cdist(points, centres, "sqeuclidean")).max(1)
    np.testing.assert_allclose(heights(points, sites, widths), expected, atol=1e-7)


@pytest.mark.parametrize("cells", [4, 2**30])
def test_the_linear_programme_matches_highs_with_all_corners_listed(cells):
    rng, dim = np.random.default_rng(0), 10
    sites, points = (rng.integers(0, cells + 1, (count, dim)) / cells for count in (300, 5))
    listed = np.vstack([sites, list(itertools.product([0, 1], repeat=dim))])
    matrix = np.vstack([listed.T, np.ones(len(listed))])
    expected = [
        scipy.optimize.linprog(((listed - x) ** 2).sum(1), A_eq=matrix, b_eq=[*x, 1]).fun
        for x in points
    ]
    np.testing.assert_allclose(heights(points, sites, np.ones(dim)), expected, atol=1e-7)


@seeded
@given(seeds, st.integers(1, 8), st.integers(0, 40), st.integers(0, 40))
def test_nearest_distances_match_scipy(seed, dim, point_count, site_count):
    rng = np.random.default_rng(seed)
    points, sites, (widths,) = (rng.random((n, dim)) for n in (point_count, site_count, 1))
    expected = scipy.spatial.distance.cdist(points * widths, sites * widths).min(1, initial=np.inf)
    np.testing.assert_allclose(nearest_distances(points, sites, widths), expected, atol=1e-14)
