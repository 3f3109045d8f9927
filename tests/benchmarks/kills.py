"""Kill runs at random moments, resume each, and count the evaluations lost or paid for twice.

Each run is a forked process that gets SIGKILL, with four threads for workers. Half are
asynchronous. An evaluation is finished once the run has been told it, which a kill can precede.
"""

import argparse
import importlib
import os
import random
import signal
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfo_shared import load

PACKAGES = ["smolyak_sgo", "bspline_sg", "dogs_z", "sgdf", "nowpac_rbf"]
BOX, BUDGET, WORKERS = [(-2.0, 3.0)] * 2, 24, 4
LONGEST_EVALUATION = 0.002


class Count(NamedTuple):
    held: int
    """The evaluations in the journal after the kill."""
    in_flight: int
    """Those that had begun and were not in it: at most one for each worker."""
    lost: int
    paid_twice: int
    inexact: bool


def rippled(x):
    return float(x @ x + np.sin(5 * x).sum())


def solve(minimize, fun, folder, seed):
    with ThreadPoolExecutor(WORKERS) as pool:
        return minimize(
            fun,
            BOX,
            max_evals=BUDGET,
            seed=seed,
            workers=pool,
            asynchronous=bool(seed % 2),
            journal=folder / "run.jsonl",
        )


def kill(minimize, folder, seed):
    """Start a run, and kill it soon after a random one of its calls. Returns how many began."""
    chance = random.Random(seed)
    begun, begins = os.pipe()

    def slow(x):
        os.write(begins, b".")
        time.sleep(chance.uniform(0, LONGEST_EVALUATION))
        return rippled(x)

    if not (child := os.fork()):
        try:
            solve(minimize, slow, folder, seed)
        finally:
            os._exit(0)
    os.close(begins)
    with open(begun, "rb", buffering=0) as calls:
        count = sum(len(calls.read(1)) for _ in range(chance.randint(1, BUDGET)))
        time.sleep(chance.uniform(0, 2 * LONGEST_EVALUATION))
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        return count + len(calls.readall())


def kill_and_resume(minimize, seed):
    with tempfile.TemporaryDirectory() as name:
        folder, calls = Path(name), []
        begun = kill(minimize, folder, seed)
        before = load(folder / "run.jsonl")
        after = solve(minimize, lambda x: calls.append(x) or rippled(x), folder, seed)
    held, final = ({x.tobytes() for x in r.history.points} for r in (before, after))
    again = len(calls) - len({x.tobytes() for x in calls} - held)
    inexact = "as data" in after.message
    return Count(before.nfev, begun - before.nfev, len(held - final), again, inexact)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    runs = parser.parse_args().runs
    print("| Package | Runs | Held | Most in flight | Lost | Paid twice | Inexact replays |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for index, name in enumerate(PACKAGES):
        minimize = importlib.import_module(name).minimize
        minimize(rippled, BOX, max_evals=4 * BUDGET)  # Loads the kernels before any fork.
        seeds = range(index, runs, len(PACKAGES))
        held, in_flight, *faults = zip(*(kill_and_resume(minimize, s) for s in seeds), strict=True)
        cells = [f"`{name}`", len(seeds), sum(held), max(in_flight), *map(sum, faults)]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main()
