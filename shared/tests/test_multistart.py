"""Multistart on a model, and the taming of values."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from dfo_shared.models.multistart import minima
from dfo_shared.models.values import tamed, usable


class TiltedWells:
    """Minima near (±1, ±1), the lowest at (-1, -1)."""

    def __call__(self, points):
        return ((points**2 - 1) ** 2 + 0.01 * points * [1, 2]).sum(axis=1)

    def gradient(self, points):
        return 4 * points * (points**2 - 1) + [0.01, 0.02]


class Rosenbrock:
    def __call__(self, points):
        return 1e-12 * rosen(points.T)

    def gradient(self, points):
        return 1e-12 * rosen_der(points.T).T


def test_each_minimum_is_found_once_and_the_best_comes_first():
    starts = np.random.default_rng(0).uniform(-2, 2, (40, 2))
    expected = [[-1, -1], [1, -1], [-1, 1], [1, 1]]
    np.testing.assert_allclose(minima(TiltedWells(), starts, -2.0, 2.0), expected, atol=5e-3)


@pytest.mark.parametrize(("top", "expected"), [(2.0, [1, 1]), (0.5, [0.5, 0.25])])
def test_a_curved_valley_is_followed_to_its_end_or_to_a_bound(top, expected):
    found = minima(Rosenbrock(), np.array([[-1.2, 1.0]]), -2.0, np.array([top, 2.0]), steps=200)
    np.testing.assert_allclose(found, [expected], atol=1e-4)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1, np.nan, 2], [1, 0, 1]),
        ([1, 1e30, 1e30, 1e30, 2], [1, 0, 0, 0, 1]),
        ([-3, 0, 2, 1e20, 7e20], [1, 1, 1, 0, 0]),
        ([1e-30, 2e-30, 1, 2, 3], [1, 1, 1, 1, 1]),
        ([1, 1e3, 1e6, 1e9, 1e12], [1, 1, 1, 1, 1]),
        ([0, 1], [1, 1]),
        ([1e30, 1e30], [1, 1]),
    ],
)
@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
def test_only_failures_and_values_above_a_cliff_are_unusable(values, expected, size):
    assert usable(size * np.array(values, dtype=float)).tolist() == expected


def test_tamed_values_lie_just_above_the_rest():
    assert tamed(np.array([1, np.nan, 3, 1e30])).tolist() == [1, 3.2, 3, 3.2]
    assert tamed(np.array([np.nan, np.nan])).tolist() == [0, 0]
