"""Kill runs at random moments, resume each, and account for every evaluation.

python tests/benchmarks/kills.py [--runs 1000] [--seed 0]

Each run is forked from this process and reports its calls through a pipe. It gets SIGKILL up to
3 ms after a random report, so in an evaluation, a step or a write; every third is killed again
while it resumes. The exit code is 1 if any promise is broken.
"""

import argparse
import importlib
import itertools
import json
import os
import signal
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np

from dfo_shared import JournalError, load

PACKAGES = ["bspline_sg", "dogs_z", "nowpac_rbf", "sgdf", "smolyak_sgo"]
BOUNDS = [(-2, 3), (0.1, 10, "log"), (-1, 1)]
BUDGET = 40
LONGEST_DELAY = 0.003


def misfits(x):
    return np.array([x[0] - 1, 3 * (np.log(x[1]) - x[0] ** 2), np.sin(3 * x[2]) - 0.3])


def value(x):
    return None if x[0] > 2.4 else float(misfits(x) @ misfits(x))


def noisy(x):
    return None if value(x) is None else value(x) + 0.01 * np.random.default_rng().normal()


# The function, the number of workers, and the other arguments.
ASYNCHRONOUS = {"asynchronous": True}
KINDS = {
    "one worker": (value, 1, {}),
    "batches": (value, 4, {}),
    "asynchronous": (value, 4, ASYNCHRONOUS),
    "asynchronous fit": (misfits, 4, ASYNCHRONOUS | {"residuals": True}),
    "asynchronous, constrained": (
        lambda x: (value(x), [x[0] + x[2] - 0.8]),
        4,
        ASYNCHRONOUS | {"n_constraints": 1},
    ),
    "asynchronous, noisy": (noisy, 4, ASYNCHRONOUS | {"options": {"noise": 0.01}}),
    "noisy": (noisy, 1, {"options": {"noise": 0.01}}),
}


def solve(package, kind, journal=None, report=lambda event, x: None):
    fun, workers, arguments = KINDS[kind]

    def simulate(x):
        report("started", x)
        time.sleep(LONGEST_DELAY * (abs(x[0]) * 1e3 % 1))
        returned = fun(x)
        report("returned", x)
        return returned

    with ThreadPoolExecutor(workers) as threads:
        return importlib.import_module(package).minimize(
            simulate,
            BOUNDS,
            max_evals=BUDGET,
            workers=threads if workers > 1 else 1,
            journal=journal,
            **arguments,
        )


# This also loads the kernels before the first fork.
unbroken = cache(solve)


def run_and_kill(package, kind, journal, reports, delay):
    """The calls that a forked run started and that returned, and whether the kill came in time."""
    reader, writer = os.pipe()
    if (pid := os.fork()) == 0:

        def report(event, x):
            os.write(writer, json.dumps([event, list(x)]).encode() + b"\n")

        try:
            report("forked", [])
            solve(package, kind, journal, report)
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)
    os.close(writer)
    with open(reader, "rb") as pipe:
        lines = list(itertools.islice(pipe, reports))
        time.sleep(delay)
        os.kill(pid, signal.SIGKILL)
        code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        events = [json.loads(line) for line in [*lines, *pipe]]
    assert code in (0, -signal.SIGKILL), "the run raised an exception"
    started, returned = (
        Counter(tuple(x) for event, x in events if event == name)
        for name in ("started", "returned")
    )
    return started, returned, code != 0


def held(journal):
    """What the journal holds, or None if the run died before its header was whole."""
    try:
        return load(journal)
    except (FileNotFoundError, JournalError):
        assert not journal.exists() or b"\n" not in journal.read_bytes(), "the journal is damaged"
        return None


def points_of(result):
    return Counter(map(tuple, result.history.points.tolist())) if result else Counter()


def rows_of(result):
    if not result:
        return Counter()
    return Counter(map(bytes, np.column_stack([result.history.points, result.history.values])))


def check_stage(kind, before, after, started, in_flight):
    """The journal went from `before` to `after` in a process that started these calls."""
    new = points_of(after) - points_of(before)
    assert rows_of(before) <= rows_of(after), "a journalled evaluation was lost"
    assert new <= started, "the journal holds an evaluation that was not made"
    assert (started - new).total() <= in_flight, "more were lost than were in flight"
    if "noisy" not in kind:
        assert max((points_of(before) + started).values(), default=1) == 1, "paid for twice"
    return new


def trial(package, kind, kills, rng, folder):
    """Counts for one run that is killed and resumed, or None if it ended before the first kill."""
    journal, workers = Path(folder, "run.jsonl"), KINDS[kind][1]
    expected, before, counts = unbroken(package, kind), None, Counter(runs=1)
    for _ in range(kills):
        left = max(expected.nfev - points_of(before).total(), 1)
        moment = rng.integers(1, 2 * left + 1), rng.uniform(0, LONGEST_DELAY)
        started, returned, killed = run_and_kill(package, kind, journal, *moment)
        if not (killed or counts["kills"]):
            return None
        after = held(journal)
        new = check_stage(kind, before, after, started, workers * killed)
        counts.update(kills=int(killed), journalled=new.total())
        counts.update(running=(started - returned).total(), unwritten=(returned - new).total())
        before = after
    calls = []
    final = solve(package, kind, journal, lambda event, x: calls.append((event, tuple(x))))
    check_stage(kind, before, final, Counter(x for event, x in calls if event == "started"), 0)
    assert rows_of(final) == rows_of(load(journal)), "the journal differs from the result"
    assert final.nfev <= BUDGET, "the budget was passed"
    assert "as data" not in final.message, "the replay was not exact"
    if "noisy" not in kind and before and not np.isnan(before.fun):
        ranks = [(result.get("maxcv", 0), result.fun) for result in (final, before)]
        assert ranks[0] <= ranks[1], "the answer got worse"
    if kind in ("one worker", "batches"):
        assert np.array_equal(final.history.points, expected.history.points), "the run changed"
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    rng, totals = np.random.default_rng(given.seed), {kind: Counter() for kind in KINDS}
    # The two lengths have no common factor, so each package meets each kind.
    cases = zip(range(given.runs), itertools.cycle(PACKAGES), itertools.cycle(KINDS))
    for number, package, kind in cases:
        counts = None
        while counts is None:
            with tempfile.TemporaryDirectory() as folder:
                try:
                    counts = trial(package, kind, 1 + (number % 3 == 0), rng, folder)
                except AssertionError as broken:
                    print(f"run {number}, {package}, {kind}: {broken}", flush=True)
                    counts = Counter(runs=1, broken=1)
        totals[kind] += counts
    totals["all"] = sum(totals.values(), Counter())
    columns = {
        "runs": "Runs",
        "kills": "Kills",
        "journalled": "Evaluations journalled before a kill",
        "running": "Cut off",
        "unwritten": "Returned, not yet written",
        "broken": "Runs with a promise broken",
    }
    print("| Kind |", " | ".join(columns.values()), "|\n|---|" + "--:|" * len(columns))
    for kind, counts in totals.items():
        print(f"| {kind} |", " | ".join(f"{counts[key]:,}" for key in columns), "|")
    return int(totals["all"]["broken"] > 0)


if __name__ == "__main__":
    raise SystemExit(main())
