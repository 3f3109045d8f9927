"""What the pictures hold."""

import numpy as np
import pytest
from toy_method import BOX, bowl, minimize, minimize_locally, search, solver_of

from dfo_shared import load
from dfo_shared.method import Search

plot = pytest.importorskip(
    "dfo_shared.plots", reason="needs the extra `plot`", exc_type=ImportError
).plot


class Squares:
    def __call__(self, points):
        return np.sum(points**2, axis=1)


def modelling(space, options):
    return Search(search(space, options), surrogate=Squares)


def drawn(axes, label):
    (artist,) = (item for item in axes.get_children() if str(item.get_label()).endswith(label))
    return np.asarray(
        artist.get_xydata() if hasattr(artist, "get_xydata") else artist.get_offsets()
    )


def test_progress_is_the_best_feasible_value_with_failures_marked():
    returned = iter([None, (5, [-1]), (1, [1]), (3, [0]), None, (4, [-1])])
    result = minimize_locally(lambda x: next(returned), BOX, n_constraints=1, max_evals=6)
    progress = plot(result).axes[0]
    np.testing.assert_equal(drawn(progress, "best so far")[:, 1], [np.nan, 5, 5, 3, 3, 3])
    assert drawn(progress, "failed")[:, 0].tolist() == [1, 5]
    assert drawn(progress, "infeasible").tolist() == [[3, 1]]


def test_two_free_variables_get_their_points_over_the_surrogate(tmp_path):
    result = solver_of(modelling)(bowl, [*BOX, (7, 7)], max_evals=30)
    _, area, bar = plot(result, tmp_path / "run.png").axes
    failed = np.isnan(result.history.values)
    np.testing.assert_equal(drawn(area, "evaluated"), result.history.points[~failed, :2])
    np.testing.assert_equal(drawn(area, "failed"), result.history.points[failed, :2])
    assert (area.get_xlim(), area.get_ylim(), area.get_yscale()) == ((-1, 2), (0.01, 10), "log")
    assert bar.get_ylim() == pytest.approx((0, 2))
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("dim", [1, 3, 7])
def test_other_sizes_get_a_slice_through_the_best_point_for_each_variable(dim):
    result = solver_of(modelling)(sum, [(0, 1)] * dim, max_evals=9)
    _, *slices = plot(result).axes
    assert len(slices) == dim
    for axes, best in zip(slices, result.x, strict=True):
        along, heights = drawn(axes, "surrogate").T
        np.testing.assert_allclose(heights, result.x @ result.x - best**2 + along**2, atol=1e-12)


def test_a_huge_penalty_does_not_flatten_the_picture():
    result = minimize(lambda x: bowl(x) or 1e30, BOX, max_evals=12)
    assert result.history.values.max() == 1e30
    progress = plot(result).axes[0]
    assert progress.get_ylim()[1] < 1e3
    assert np.argmax(result.history.values) + 1 in drawn(progress, "above the scale")[:, 0]


def test_a_run_that_keeps_to_a_corner_is_drawn_close_up():
    result = minimize(sum, [(0, 100)] * 2, max_evals=9, options={"spread": 0.01})
    left, right = plot(result).axes[1].get_xlim()
    assert (
        40
        < left
        < result.history.points[:, 0].min()
        < result.history.points[:, 0].max()
        < right
        < 60
    )


@pytest.mark.parametrize(
    ("fun", "bounds"),
    [
        (bowl, BOX),
        (lambda x: None, BOX),
        (lambda x: 0, [(1, 2)] * 3),
        (sum, [(1, 1)]),
        (sum, [(None, None), (0, None)]),
    ],
)
def test_any_run_is_drawn_from_its_journal(tmp_path, fun, bounds):
    minimize_locally(fun, bounds, [1] * len(bounds), max_evals=5, journal=tmp_path / "run.jsonl")
    result = load(tmp_path / "run.jsonl")
    plot(result, tmp_path / "run.svg")
    assert f"after {result.nfev} evaluations" in (tmp_path / "run.svg").read_text()


@pytest.mark.parametrize("least", [0, -3])
def test_a_long_polish_does_not_push_the_first_points_off_the_scales(least):
    spread = [[0.1, 0.9], [0.9, 0.9], [0.9, 0.1], [0.1, 0.1], [0.5, 0.7]]
    points = np.vstack([spread, 0.5 + np.geomspace(1e-2, 1e-9, 75)[:, None] * [1, 1]])

    def polishing(space, options):
        yield points

    result = solver_of(polishing)(lambda x: least + sum((x - 0.5) ** 2), [(0, 1)] * 2, max_evals=79)
    progress, _, bar = plot(result).axes
    assert progress.get_ylim()[1] > least + 0.32
    assert bar.get_ylim()[1] == pytest.approx(least + 0.32)
