"""Section 5 of Chen and Wang (2013): the algorithm as published."""

import numpy as np
import pytest

import sgdf
from dfo_shared.archive import Evaluations, Point
from dfo_shared.problems import PROBLEMS
from sgdf.line_search import greedy_search

PAPER = sgdf.Options.paper()
NODE = 3**-0.5


def line_search(f, x, y, step, tol=1e-8, width=1):
    """The answer of Subroutine 3 in one variable, and the points that it tried."""
    steps, tried = greedy_search(Point(np.array([x]), f(x)), np.array([y]), step, tol, width), []
    batch = next(steps)
    while True:
        tried.extend(batch[:, 0])
        try:
            values = np.array([f(t) for t in batch[:, 0]])
            batch = steps.send(Evaluations(np.arange(len(batch)), batch, values))
        except StopIteration as end:
            return end.value.x[0], tried


def test_the_line_search_walks_until_it_is_worse_and_then_halves():
    z, tried = line_search(lambda t: abs(t - 0.42), 0.1, 0.2, 0.1)
    assert tried == pytest.approx([0.2, 0.3, 0.4, 0.5, 0.45, 0.425])
    assert z == pytest.approx(0.425)


def test_the_line_search_retreats_from_the_boundary_without_calls_outside():
    _, tried = line_search(lambda t: -t, 0.1, 0.5, 0.4)
    assert tried == pytest.approx([0.5, 0.9, 1.0])


@pytest.mark.parametrize("f", [lambda t: t, lambda t: 0.0, lambda t: np.nan if t > 0.1 else 0.0])
def test_the_line_search_needs_a_centre_of_gravity_that_is_better_than_x(f):
    assert line_search(f, 0.1, 0.2, 0.1) == (0.1, [0.2])


def test_the_line_search_halves_down_to_its_tolerance():
    z, tried = line_search(lambda t: abs(t - 0.2), 0.1, 0.2, 0.1, tol=0.02)
    assert z == 0.2
    assert tried == pytest.approx([0.2, 0.3, 0.25, 0.225, 0.2125])


def test_the_line_search_stops_short_of_failures():
    z, _ = line_search(lambda t: np.nan if t > 0.47 else -t, 0.1, 0.2, 0.1)
    assert z == pytest.approx(0.45)


def test_workers_change_the_calls_but_not_the_iterates():
    branin = PROBLEMS["branin"]
    alone = sgdf.minimize(branin.fun, branin.bounds, options=PAPER)
    ahead = sgdf.minimize(branin.fun, branin.bounds, options=sgdf.Options.paper(batch_size=8))
    assert {x.tobytes() for x in alone.history.points} < {x.tobytes() for x in ahead.history.points}
    assert ahead.nit < alone.nit


def test_the_start_is_the_centre_of_gravity_of_the_boltzmann_weight():
    history = sgdf.minimize(lambda x: x[0] + 2 * x[1], [(0, 1)] * 2, options=PAPER).history
    nodes, values = history.points[:5], history.values[:5]
    masses = np.exp(-values / values.std()) * [-1, 0.5, 0.5, 0.5, 0.5]
    np.testing.assert_allclose(history.points[5], masses @ nodes / masses.sum())


def test_the_boxes_follow_the_alpha_schedule():
    # A constant has density 1, so a box's volume is alpha, and each stage takes one step.
    result = sgdf.minimize(lambda x: 0.0, [(-1, 1)] * 2, options=PAPER)
    volumes = (result.history.points[2::4, 0] / NODE) ** 2
    np.testing.assert_allclose(volumes, [1, 0.9, 9e-3, 9e-5, 9e-7, 9e-9], rtol=1e-9)
    assert result.status is sgdf.Status.CONVERGED


def test_the_schedule_follows_its_options():
    options = sgdf.Options.paper(alpha=0.5, alpha_factor=0.1, final_alpha=0.01)
    points = sgdf.minimize(lambda x: 0.0, [(-1, 1)] * 2, options=options).history.points
    np.testing.assert_allclose((points[2::4, 0] / NODE) ** 2, [1, 0.5, 0.05, 0.005])


# Tables 1 and 3: the calls, and the error in per cent.
TABLES = {
    "branin": (112, 0.00),
    "camel": (143, 0.48),
    "goldstein": (262, 2.77),
    "hartman3": (103, 0.93),
    "hartman6": (1069, 0.12),
    "shekel5": (372, 0.01),
    "shekel7": (688, 0.42),
    "shekel10": (583, 0.34),
}


@pytest.mark.parametrize("name", TABLES)
def test_the_error_of_table_1_is_reached_within_the_calls_of_table_3(name):
    problem, (calls, error) = PROBLEMS[name], TABLES[name]
    result = sgdf.minimize(problem.fun, problem.bounds, max_evals=calls, options=PAPER)
    assert 100 * (result.fun - problem.minimum) / abs(problem.minimum) < error + 0.005


def test_whole_runs_take_at_most_half_as_many_calls_again_as_table_3():
    runs = [sgdf.minimize(PROBLEMS[n].fun, PROBLEMS[n].bounds, options=PAPER) for n in TABLES]
    assert sum(run.nfev for run in runs) <= 1.5 * sum(calls for calls, _ in TABLES.values())


@pytest.mark.parametrize("side", [1, 2, 5])
def test_a_saddle_in_the_middle_of_a_symmetric_box_is_left(side):
    camel = PROBLEMS["camel"]
    result = sgdf.minimize(camel.fun, [(-side, side)] * 2, options=PAPER)
    assert result.fun == pytest.approx(-1.0316284535, abs=1e-6)


def test_on_a_saddle_the_line_search_heads_for_the_best_node():
    history = sgdf.minimize(
        lambda x: x[0] ** 2 - x[1] ** 2, [(-1, 1)] * 2, max_evals=12, options=PAPER
    ).history
    # No node lies beyond NODE, so only a line search gets there this early.
    assert abs(history.points[:, 1]).max() > NODE + 0.1


def test_a_node_that_beats_the_last_iterate_is_descended_from():
    def fun(x):
        return min(np.sum((x - [0.45, 0.3]) ** 2), 400 * np.sum((x - [0.8, 0.51]) ** 2) - 0.1)

    assert sgdf.minimize(fun, [(0, 1)] * 2, options=PAPER).fun == pytest.approx(-0.1, abs=1e-6)


def two_wells(x):
    return min(np.sum((x - 0.45) ** 2), 30 * np.sum((x - [0.9, 0.1]) ** 2) - 1)


def test_a_better_x0_replaces_the_start():
    assert sgdf.minimize(two_wells, [(0, 1)] * 2, options=PAPER).fun > -0.5
    result = sgdf.minimize(two_wells, [(0, 1)] * 2, x0=[0.87, 0.12], options=PAPER)
    assert result.fun == pytest.approx(-1, abs=1e-6)


def test_the_polish_can_finish_a_paper_run():
    def valley(x):
        return (x[0] - 0.2) ** 2 + 1e4 * (x[1] - x[0] - 0.1) ** 2

    plain, polished = (
        sgdf.minimize(valley, [(0, 1)] * 2, options=sgdf.Options.paper(polish=polish, tol=1e-4))
        for polish in (False, True)
    )
    assert polished.fun < 1e-3 * plain.fun
