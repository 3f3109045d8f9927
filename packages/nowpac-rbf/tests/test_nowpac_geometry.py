"""The four measures of Algorithm 2, each on nodes with a known answer."""

import numpy as np
import pytest

from nowpac_rbf import geometry
from nowpac_rbf.subproblem import Limits

CORNER = np.array([[0.0, 0], [1, 0], [0, 1]])
CROSS = np.vstack([CORNER, [[-1, 0], [0, -1]]])
LINE = np.array([[0.0, 0], [1, 0], [-1, 0]])
# On the circle, the points farthest from the cross are 45° from its tips.
CROSS_WIDTH = 4 * np.sin(np.pi / 8)


def measured(measure, nodes, lower=-np.inf):
    limits = Limits(np.full(nodes.shape[1], lower), np.full(nodes.shape[1], np.inf))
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
