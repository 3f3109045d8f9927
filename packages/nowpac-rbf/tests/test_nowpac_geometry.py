"""The measures of Algorithm 2, each on nodes with a known answer."""

import numpy as np
import pytest
from scipy.linalg import null_space

from nowpac_rbf import geometry
from nowpac_rbf.rbf import Basis, squared_distances, tau
from nowpac_rbf.subproblem import StepLimits

CORNER = np.array([[0.0, 0], [1, 0], [0, 1]])
CROSS = np.vstack([CORNER, [[-1, 0], [0, -1]]])
LINE = np.array([[0.0, 0], [1, 0], [-1, 0]])
# On the circle, the points farthest from the cross are 45° from its tips.
CROSS_WIDTH = 4 * np.sin(np.pi / 8)


def measured(measure, nodes, lower=-np.inf):
    limits = StepLimits(np.full(nodes.shape[1], lower), np.full(nodes.shape[1], np.inf))
    return measure(nodes, limits, np.random.default_rng(0))


def test_poisedness_is_the_largest_lagrange_polynomial_on_the_ball():
    # With the nodes 0, 1 and 1/2, the last polynomial is 4 s (1 - s), which is -8 at -1.
    worst = measured(geometry.poisedness, np.array([[0.0], [1], [0.5]]))
    assert (worst.measure, *worst.step, worst.replaces) == pytest.approx((8, -1, 2))


def test_a_cross_is_ideally_poised():
    assert measured(geometry.poisedness, CROSS).measure == pytest.approx(1)


def test_a_distant_node_is_the_one_to_replace():
    assert measured(geometry.poisedness, np.vstack([CROSS, [30, 30]])).replaces == 5


def test_the_affine_test_measures_the_least_projection():
    worst = measured(geometry.affine, np.array([[0.0, 0], [1, 0], [0.6, 0.01]]))
    assert worst.measure == pytest.approx(100)
    assert np.abs(worst.step) == pytest.approx([0, 1])


def test_nodes_on_a_line_fail_the_affine_test_and_have_no_hull():
    assert measured(geometry.affine, LINE).measure == np.inf
    assert np.abs(measured(geometry.affine, LINE).step) == pytest.approx([0, 1])
    assert np.abs(geometry.missing_directions(LINE, 5, 0.1)).tolist() == [[0, 1]]
    assert measured(geometry.hull, LINE).measure == np.inf


def test_the_fillwidth_of_a_cross_is_between_its_tips():
    worst = measured(geometry.fillwidth, CROSS)
    assert worst.measure == pytest.approx(CROSS_WIDTH, rel=1e-2)
    assert np.abs(worst.step) == pytest.approx([0.5**0.5] * 2, abs=1e-2)


def test_one_more_node_cannot_lower_the_fillwidth_of_section_4_2s_example():
    worst = measured(geometry.fillwidth, CORNER)
    assert worst.measure == pytest.approx(2)
    assert measured(geometry.fillwidth, np.vstack([CORNER, worst.step])).measure > 1.99


@pytest.mark.parametrize(("dim", "count"), [(1, 4), (2, 9), (3, 30)])
def test_the_fillwidth_keeps_to_the_lower_bound_of_theorem_2_8(dim, count):
    nodes = np.random.default_rng(dim).uniform(-0.7, 0.7, (count, dim))
    assert measured(geometry.fillwidth, nodes).measure >= 2 / count ** (1 / dim)


def test_the_hull_measure_is_equation_4_7():
    assert measured(geometry.hull, CROSS).measure == pytest.approx(CROSS_WIDTH * np.pi / 2, 1e-2)
    assert geometry.hull_volume(np.vstack([np.zeros(4), np.eye(4)])) == pytest.approx(1 / 24)


@pytest.mark.parametrize(
    "measure", [geometry.poisedness, geometry.affine, geometry.fillwidth, geometry.hull]
)
def test_an_improvement_lies_in_the_region_and_the_box(measure):
    step = measured(measure, np.array([[0.0, 0], [1, 0], [0.9, 0.05]]), lower=-0.2).step
    assert np.linalg.norm(step) <= 1 + 1e-9
    assert step.min() >= -0.2


def test_equation_4_9_leaves_the_span_of_nodes_that_lack_a_direction():
    # The largest hole is at (-1, 0), on the line of the nodes.
    worst = measured(geometry.fillwidth, np.array([[0.0, 0], [1, 0], [0.5, 0.001]]))
    assert abs(worst.step[1]) >= 0.89


@pytest.mark.parametrize(
    "basis",
    [Basis("gaussian", 1, 0, -1), Basis("gaussian", 1, 0, 1), Basis("polyharmonic", 1, 2, 1)],
    ids=str,
)
def test_tau_is_the_last_pivot_of_the_extended_cholesky_factor(basis):
    nodes, steps = np.random.default_rng(0).uniform(-1, 1, (2, 6, 2))
    for step, found in zip(steps, tau(basis, nodes, steps), strict=True):
        extended = np.vstack([nodes, step])
        old = np.vstack([null_space(basis.monomials(nodes).T), np.zeros(6 - 3 * (basis.tail > 0))])
        null = np.hstack([old, null_space(np.vstack([basis.monomials(extended).T, old.T]))])
        kernel = basis(squared_distances(extended, extended))
        assert found == pytest.approx(np.linalg.cholesky(null.T @ kernel @ null)[-1, -1])


def test_tau_ranks_points_as_the_distance_to_the_nodes_does_as_in_section_5_5():
    rng = np.random.default_rng(0)
    nodes, steps = rng.uniform(-1, 1, (8, 2)), rng.uniform(-1, 1, (500, 2))
    distances = np.sqrt(squared_distances(steps, nodes).min(axis=1))
    assert np.corrcoef(tau(Basis("polyharmonic", 1, 2, 1), nodes, steps), distances)[0, 1] > 0.8
