"""Integers and `keep_feasible` limits hold at every evaluated point, whatever a method yields."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from toy_method import never, solver_of

from dfo_shared import Status
from dfo_shared.method import Stop

SQUARE = [(0, 1)] * 2


def run(fun, bounds, points=None, **settings):
    """The result and the space of a method that yields `points`, or else random ones."""
    spaces = []

    def search(space, options):
        spaces.append(space)
        while points is None:
            yield space.rng.random((4, space.dim))
        yield np.array(points, float)
        return Stop("done")

    return solver_of(search)(fun, bounds, **{"max_evals": 60, **settings}), spaces[0]


def kept(form, *arguments):
    return form(*arguments, keep_feasible=True)


def test_integers_are_whole_on_either_scale_and_the_archive_has_the_point_evaluated():
    bounds = [(2.5, 40.9), (1, 1000, "log"), (0, 1)]
    result, space = run(sum, bounds, integrality=[1, 1, 0])
    points = result.history.points
    assert result.history.bounds[0] == (3, 40)
    assert (points[:, :2] % 1 == 0).all()
    assert (points[:, 2] % 1 != 0).all()
    unit = np.c_[(points[:, 0] - 3) / 37, np.log10(points[:, 1]) / 3, points[:, 2]]
    np.testing.assert_allclose(space.archive.points, unit, atol=1e-15)


def test_a_shift_counts_whole_steps_on_a_log_scale_and_stays_in_the_box():
    _, space = run(sum, [(1, 1000, "log"), (0, 1)], integrality=[1, 0], max_evals=1)
    moved = space.admissible.shifted(np.array([[1 / 3, 0.3]] * 2), np.array([[2, 5], [-50, 0]]))
    np.testing.assert_allclose(moved, [[np.log10(12) / 3, 0.3], [0, 0.3]])


@pytest.mark.parametrize("stuck", [False, True])
def test_a_small_box_of_integers_ends_once_every_point_is_evaluated(stuck):
    def search(space, options):
        while True:
            yield np.zeros((1, 2)) if stuck else space.rng.random((3, 2))

    below = kept(LinearConstraint, [1, 1], -np.inf, 5)
    result = solver_of(search)(lambda x: -x @ x, [(0, 3), (0, 4)], integrality=1, constraints=below)
    expected = [x for x in itertools.product(range(4), range(5)) if sum(x) <= 5]
    assert sorted(map(tuple, result.history.points)) == expected
    assert (result.status, result.success, result.fun) == (Status.CONVERGED, True, -17)


def test_shares_that_add_up_to_one_leave_the_method_a_variable_less():
    result, space = run(sum, [(0, 1)] * 4, constraints=kept(LinearConstraint, np.ones(4), 1, 1))
    history = result.history
    assert (space.dim, result.nfev, result.maxcv) == (3, 60, 0)
    np.testing.assert_allclose(history.points.sum(axis=1), 1, atol=1e-15)
    assert history.points.min() >= 0
    assert (history.constraints.shape[1], space.archive.equalities.shape[1]) == (0, 0)
    np.testing.assert_allclose(space.archive.inequalities[:, 0], -history.points[:, 0])


def test_equalities_are_eliminated_among_fixed_whole_and_log_scaled_variables():
    matrix = np.array([[1, 2, 0, 0, 0, 1], [0, 1, 3, 1, 1, 0], [2, 4, 0, 0, 0, 2]])
    bounds = [(0, 20), (0, 20), (0.01, 10, "log"), (0, 9), (0, 5), (2, 2)]
    limit = kept(LinearConstraint, matrix, [17, 12, 34], [17, 12, 34])
    result, space = run(sum, bounds, integrality=[1, 1, 0, 0, 0, 0], constraints=limit)
    points = result.history.points
    assert (space.dim, result.nfev) == (3, 60)
    np.testing.assert_allclose(points @ matrix.T, [[17, 12, 34]] * 60, rtol=1e-12)
    assert (points[:, :2] % 1 == 0).all()


@pytest.mark.parametrize(
    ("limit", "nearest"),
    [
        (kept(LinearConstraint, [1, 1], -np.inf, 1), [0.45, 0.55]),
        (kept(LinearConstraint, [[1, 0], [0, 1]], -np.inf, [0.2, 0.3]), [0.2, 0.3]),
        (kept(NonlinearConstraint, lambda x: x @ x, 0, 0.25), np.array([4, 4.5]) / 145**0.5),
    ],
)
def test_a_point_past_a_kept_limit_gives_way_to_the_nearest_one_inside(limit, nearest):
    result, space = run(sum, SQUARE, [[0.8, 0.9]], constraints=limit)
    np.testing.assert_allclose(result.x, nearest, atol=1e-6)
    assert result.maxcv == 0
    np.testing.assert_array_equal(space.archive.inequalities, result.history.constraints)


@pytest.mark.parametrize(
    "margin",
    [
        lambda x: x[0] * x[1] - 30,
        lambda x: 1.0 if x[0] + x[1] > 13 else -1.0,
        lambda x: np.nan if x[0] < 5 else x[1] - 4,
    ],
)
@pytest.mark.parametrize("integrality", [[0, 0], [1, 0], [1, 1]])
def test_a_kept_limit_holds_even_if_it_has_no_slope_or_no_value(margin, integrality):
    limit = kept(NonlinearConstraint, margin, 0, np.inf)
    result, _ = run(
        sum, [(0, 9)] * 2, x0=[1, 1], constraints=limit, integrality=integrality, max_evals=12
    )
    assert result.nfev == 12
    assert all(margin(x) >= 0 for x in result.history.points)


def test_only_the_rows_that_ask_for_it_are_kept():
    limit = LinearConstraint(np.eye(2), -np.inf, 0.5, keep_feasible=[True, False])
    largest = run(sum, SQUARE, constraints=limit)[0].history.points.max(axis=0)
    assert largest[0] <= 0.5 < largest[1]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"integrality": [1, 0], "bounds": [(0.2, 0.8), (0, 1)]}, r"bounds\[0\].*no whole number"),
        ({"integrality": [1, 0, 0]}, "each of the 2 variables"),
        ({"integrality": [0]}, "each of the 2 variables"),
        ({"integrality": [1]}, "each of the 2 variables"),
        ({"integrality": [2, 0]}, "True or False"),
        (
            {"constraints": [LinearConstraint([1, k], *r) for k, r in [(1, (2, 3)), (0, (0, 9))]]}
            | {"bounds": [(0, 0.9)] * 2},
            r"^constraints\[0\] cannot be met",
        ),
        (
            {"constraints": [LinearConstraint([1, 1], 1, 1), LinearConstraint([2, 2], 1, 1)]},
            r"constraints\[0\] and constraints\[1\] cannot be met",
        ),
        ({"constraints": LinearConstraint([2, 2], 1, 1), "integrality": 1}, "at whole numbers"),
        ({"constraints": kept(NonlinearConstraint, sum, 3, 4)}, "no point was found"),
    ],
)
def test_what_no_point_can_meet_is_refused_before_the_first_call(settings, cause):
    with pytest.raises(ValueError, match=cause):
        run(never, **{"bounds": SQUARE, **settings})


@pytest.mark.parametrize("width", [1e-12, 1e12])
def test_linear_limits_are_judged_alike_in_any_units(width):
    bounds, row = [(0, width)] * 2, [1 / width] * 2
    assert run(sum, bounds, constraints=kept(LinearConstraint, row, 1.9, 3))[0].maxcv == 0
    with pytest.raises(ValueError, match="cannot be met"):
        run(never, bounds, constraints=LinearConstraint(row, 2.1, 3))
