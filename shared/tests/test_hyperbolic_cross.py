import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dfo_shared.kernels.hyperbolic_cross import RankedCross


def naive_refinement(points, chosen, values, gamma, max_level, count):
    """Section 3 of Valentin and Pflüger on lists; a point is a tuple of (level, index) pairs."""
    values = np.where(np.isnan(values), np.inf, values)

    def missing(point):
        for axis, sign in itertools.product(range(len(point)), (-1, 1)):
            level, index = point[axis]
            for m in range(1, max_level - level + 1):
                near = (*point[:axis], (level + m, 2**m * index + sign), *point[axis + 1 :])
                if 0 < near[axis][1] < 2 ** (level + m) and near not in points:
                    yield near
                    break

    def quality(k):
        effort = sum(level for level, _ in points[k]) + chosen.get(k, 0) + 1
        return effort**gamma * np.sum(values <= values[k]) ** (1 - gamma)

    for _ in range(count):
        for k in sorted(range(len(values)), key=quality):
            if new := list(missing(points[k])):
                points.extend(new)
                chosen[k] = chosen.get(k, 0) + 1
                break


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    seed=st.integers(0, 2**32 - 1),
    dim=st.integers(1, 4),
    gamma=st.sampled_from([0.0, 0.37, 0.85, 1.0]),
    max_level=st.sampled_from([3, 20]),
    count=st.integers(1, 3),
    boundary=st.booleans(),
)
def test_refinement_equals_the_naive_one(seed, dim, gamma, max_level, count, boundary):
    rng = np.random.default_rng(seed)
    line = [(1, 1), (0, 0), (0, 1)] if boundary else [(1, 1)]
    points, chosen, values = list(itertools.product(line, repeat=dim)), {}, np.empty(0)
    cross = RankedCross(*np.moveaxis(points, 2, 0), gamma, max_level)
    for _ in range(12):
        newest = rng.choice([*range(20), np.nan], len(points) - len(values))  # with ties
        values = np.append(values, newest)
        added = cross.refine(newest, count)
        naive_refinement(points, chosen, values, gamma, max_level, count)
        levels, indices = np.moveaxis(points, 2, 0)
        assert np.array_equal(cross.levels, levels)
        assert np.array_equal(cross.indices, indices)
        assert np.array_equal(added, (indices / 2.0**levels)[len(values) :])


def test_the_wrong_number_of_values_is_refused():
    cross = RankedCross(np.ones((1, 2), int), np.ones((1, 2), int), 0.85, 20)
    with pytest.raises(ValueError, match="expected 1 values"):
        cross.refine([1.0, 2.0])
