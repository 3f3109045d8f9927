"""Sections 2 and 3 of Chen and Wang (2013) on closed forms, and our change to a positive weight."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm, rankdata

import sgdf
from sgdf.gravity import Cubature, radius_holding
from sgdf.weights import by_rank, by_temperature, ranks

seeded = settings(derandomize=True, deadline=None, max_examples=30)
seeds = st.integers(0, 2**32 - 1)
weightings = pytest.mark.parametrize("weigh", [by_rank, by_temperature])


def local_centre(f, x, radius, level=1):
    """y of Eq. (2), for a positive f that takes rows of points."""
    rule = Cubature.of(len(x), level)
    return x + radius * rule.centre_of_gravity(f(x + radius * rule.nodes))


@seeded
@given(st.integers(1, 12), seeds)
def test_theorem_2_1_a_quadratic_gives_the_gradient(dim, seed):
    rng = np.random.default_rng(seed)
    c, x, q = rng.normal(size=dim), rng.normal(size=dim), rng.normal(size=(dim, dim))
    q, r = q + q.T, 0.7

    def f(t):
        return 1e3 + t @ c + np.sum(t @ q * t, axis=-1) / 2

    alpha = (2 * r) ** dim * (f(x) + r * r * np.trace(q) / 6)
    expected = (2 * r) ** (dim + 2) / (12 * alpha) * (c + q @ x)
    np.testing.assert_allclose(local_centre(f, x, r) - x, expected, atol=1e-12)


@seeded
@given(st.integers(1, 6), seeds)
def test_theorem_2_1_a_small_box_gives_an_improving_direction(dim, seed):
    rng = np.random.default_rng(seed)
    k, x = rng.normal(size=dim), rng.normal(size=dim)
    gradient, hessian_bound = k * np.cos(k @ x), k @ k
    r = np.linalg.norm(gradient) / (3 * hessian_bound * dim**1.5)
    assert (local_centre(lambda t: 2 + np.sin(t @ k), x, r, level=3) - x) @ gradient > 0


def test_theorem_2_2_the_iterates_reach_a_stationary_point():
    result = sgdf.minimize(
        lambda x: np.exp(x[0]) - 2 * x[0] + (x[1] - x[0]) ** 2,
        [(-2, 3), (-2, 3)],
        options=sgdf.Options.paper(),
    )
    np.testing.assert_allclose(result.x, np.log(2), atol=1e-4)


@pytest.mark.parametrize(("radius", "centre"), [(2, 1.057), (5**0.5, 1.0), (3, 0.486)])
def test_example_2_1_a_large_box_looks_past_the_local_maximum(radius, centre):
    # Eq. (7) over the integral 2r f(1), at x = 1. The paper has 1.04 and 0.85: the same sides.
    exact = 1 + radius**2 * (1 / 3 - radius**2 / 15) / (14 / 3)
    y = local_centre(lambda t: 4 + t[:, 0] ** 2 - t[:, 0] ** 3 / 3, np.ones(1), radius, level=2)
    assert y[0] == pytest.approx(exact, abs=1e-12)
    assert y[0] == pytest.approx(centre, abs=1e-3)


MEANS = np.array([[0.6, 0.65], [0.35, 0.3]])


def mixture(t):
    return norm.pdf(t[..., None, :], MEANS, 0.07).prod(axis=-1) @ [0.85, 0.15]


def test_equation_10_a_mixture_has_its_centre_at_the_mean_of_its_means():
    start = local_centre(mixture, np.full(2, 0.5), 0.5, level=45)
    np.testing.assert_allclose(start, [0.85, 0.15] @ MEANS, atol=1e-4)


def test_theorem_3_1_the_start_leads_to_the_heavier_mode():
    result = sgdf.minimize(lambda x: -mixture(x), [(0, 1)] * 2, options=sgdf.Options.paper())
    np.testing.assert_allclose(result.x, MEANS[0], atol=1e-5)


@seeded
@given(st.integers(1, 8), st.integers(1, 3), seeds)
def test_negative_weights_never_throw_the_centre_out_of_the_box(dim, level, seed):
    rule = Cubature.of(dim, level)
    density = np.exp(np.random.default_rng(seed).normal(0, 5, len(rule.nodes)))
    assert np.abs(rule.centre_of_gravity(density)).max() <= 1


def test_a_negative_volume_does_not_reverse_the_direction():
    rule = Cubature.of(3, 1)
    density = np.exp(-20 * np.sum((rule.nodes - [0.1, 0, 0]) ** 2, axis=1))
    assert rule.weights @ density < 0
    centre = rule.centre_of_gravity(density)
    assert centre[0] > 0
    assert not centre[1:].any()


@pytest.mark.parametrize(("dim", "level"), [(1, 1), (1, 2), (2, 3), (5, 2)])
def test_each_node_has_its_mirror_image(dim, level):
    rule = Cubature.of(dim, level)
    assert not rule.nodes[0].any()
    np.testing.assert_allclose(rule.nodes[rule.mirror], -rule.nodes, atol=1e-15)


def test_the_radius_holds_alpha_unless_a_face_is_nearer():
    assert radius_holding(0.016, np.full(3, 0.5), density=2.0) == pytest.approx(0.1)
    assert radius_holding(0.016, np.array([0.5, 0.95, 0.5]), density=2.0) == pytest.approx(0.05)


@weightings
@pytest.mark.parametrize(("factor", "offset"), [(1e-200, 0), (3e307, 0), (7, -1e6)])
def test_weights_ignore_offset_and_scale(weigh, factor, offset):
    values = np.array([3.0, -1.0, 0.5, 4.0, -3.5])
    np.testing.assert_allclose(weigh(factor * values + offset), weigh(values), rtol=1e-9)


@weightings
@pytest.mark.parametrize("bad", [np.nan, 1e30])
def test_weights_are_positive_and_fall_with_the_value(weigh, bad):
    weights = weigh(np.array([1.0, 2.0, 3.0, 4.0, 5.0, 6.0, bad]))
    assert weights[0] > 1.2 * weights[1]
    assert (np.diff(weights) <= 0).all()
    assert weights[-1] > 0


@seeded
@given(st.lists(st.integers(0, 5), min_size=1))
def test_ranks_match_scipy(values):
    np.testing.assert_array_equal(ranks(np.array(values, float)), rankdata(values))
