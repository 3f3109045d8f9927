"""Journals and pickles that a release wrote keep opening, and new pickles name nothing internal."""

import io
import json
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest
from released_interface import find
from released_runs import FOLDER, NEW_DEFAULTS, PACKAGES, PROBES, RUNS, build_objects, observe, run

from dfo_shared import History, Result, Status, load

RESULTS = json.loads((FOLDER / "results.json").read_text())
OBJECTS = json.loads((FOLDER / "objects.json").read_text())

# A pickle written today may name these and NumPy's, and so each of them must stay for good.
STABLE_NAMES = {
    "bspline_sg.grid.SparseGrid",
    "bspline_sg.interpolant.Interpolant",
    "dfo_shared.History",
    "dfo_shared.Result",
    "dfo_shared.Status",
    "dfo_shared.Surrogate",
    "dfo_shared.kernels.delaunay.Delaunay",
    "smolyak_sgo.grid.SmolyakGrid",
    "smolyak_sgo.surrogate.ChebyshevSurrogate",
}


class StrictUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        assert module.startswith(("numpy", "builtins")) or f"{module}.{name}" in STABLE_NAMES
        return super().find_class(module, name)


def round_trip(thing):
    return StrictUnpickler(io.BytesIO(pickle.dumps(thing))).load()


def unpickled(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def assert_as_recorded(result, name):
    expected = RESULTS[name]
    for field in expected.keys() - {"values", "predictions", "gradients"}:
        np.testing.assert_equal(result[field], expected[field], err_msg=field)
    np.testing.assert_equal(result.history.values, [float(v) for v in expected["values"]])


@pytest.mark.parametrize("name", RUNS)
def test_a_released_journal_loads(name):
    assert_as_recorded(load(FOLDER / f"{name}.jsonl"), name)


@pytest.mark.parametrize("kept", [5, None], ids=["killed", "ended"])
@pytest.mark.parametrize("name", RUNS)
def test_a_released_journal_resumes_with_nothing_paid_twice(name, kept, tmp_path):
    journal = shutil.copy(FOLDER / f"{name}.jsonl", tmp_path / "run.jsonl")
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[: kept and 1 + kept]))
    before, calls = load(journal), []
    budget = before.nfev + 6
    after = run(
        name, lambda fun: lambda x: calls.append(x) or fun(x), max_evals=budget, journal=journal
    )
    assert before.nfev + len(calls) == after.nfev == load(journal).nfev <= budget
    assert calls or not kept
    paid = {x.tobytes() for x in before.history.points}
    assert paid <= {x.tobytes() for x in after.history.points}
    if "noisy" not in name:
        assert paid.isdisjoint(x.tobytes() for x in calls)
        assert (after.get("maxcv", 0), after.fun) <= (before.get("maxcv", 0), before.fun)


@pytest.mark.parametrize("name", RUNS)
def test_a_released_result_predicts_what_it_did_and_can_be_pickled_again(name):
    old = unpickled(name)
    for result in (old, round_trip(old)):
        assert (type(result), type(result.history), type(result.status)) == (
            Result,
            History,
            Status,
        )
        assert_as_recorded(result, name)
        assert "nfev" in repr(result)
        if "predictions" not in RESULTS[name]:
            assert result.surrogate is None
            continue
        found = result.surrogate(PROBES), result.surrogate.gradient(PROBES)
        np.testing.assert_allclose(found[0], RESULTS[name]["predictions"], rtol=1e-7)
        np.testing.assert_allclose(found[1], RESULTS[name]["gradients"], rtol=1e-7, atol=1e-7)


def test_a_released_result_serves_as_known_points():
    old = unpickled("dogs_z")
    assert run("sgdf", known=old, max_evals=1).fun <= old.fun


def test_plain_pickle_loads_a_released_result_before_anything_is_imported():
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).surrogate([0.3, 1, 3]))"
    printed = subprocess.check_output([sys.executable, "-c", code, FOLDER / "dogs_z.pickle"])
    assert float(printed) == pytest.approx(RESULTS["dogs_z"]["predictions"][0])


@pytest.mark.parametrize("name", OBJECTS)
def test_a_released_object_does_what_it_did(name):
    for thing in (unpickled(name), round_trip(unpickled(name)), round_trip(build_objects()[name])):
        for found, expected in zip(observe(thing), OBJECTS[name], strict=True):
            np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("package", PACKAGES)
def test_released_options_equal_today_s(package):
    kind = find(f"{package}:Options")
    own, paper = unpickled(f"{package}-options")
    released = {name: old for name, (old, _) in NEW_DEFAULTS.get(package, {}).items()}
    assert own == kind(tol=1e-3, **released)
    assert paper.as_published
    assert run(package, options=paper, max_evals=3).nfev == 3


@pytest.mark.parametrize("name", RUNS)
def test_a_new_result_pickles_under_stable_names(name):
    result = run(name, max_evals=12)
    copy = round_trip(result)
    np.testing.assert_equal(copy.history.points, result.history.points)
    if result.surrogate is not None:
        np.testing.assert_equal(copy.surrogate(PROBES), result.surrogate(PROBES))
