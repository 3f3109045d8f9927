"""How much faster each global method is with 8 workers than with one.

python tests/benchmarks/workers.py [clock] [rounds] [--methods sgdf dogs_z]

`clock` times a sleeping function in worker processes, their start and the solver's own time
included. `rounds` counts time in evaluations' durations, which is what a slow simulator would take.
"""

import argparse
import importlib
import math
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from dfo_shared.problems import PROBLEMS

METHODS = ["bspline_sg", "dogs_z", "sgdf", "smolyak_sgo"]
DIXON_SZEGO = [problem for name, problem in PROBLEMS.items() if name != "lynx-hare"]
WORKERS = 8
MOST_EVALS = 1000


def seconds(method, workers, sleep, budget):
    problem = PROBLEMS["hartman3"]
    # The workers get only the sleep and NumPy: importing the problems would load Numba in each.
    steepness, centres = problem.fun.args

    def sleeping(x):
        time.sleep(sleep)
        return -np.exp(-np.sum(steepness * (x - centres) ** 2, axis=1)) @ [1.0, 1.2, 3.0, 3.2]

    start = time.perf_counter()
    result = method.minimize(sleeping, problem.bounds, max_evals=budget, workers=workers)
    assert result.nfev == budget
    return time.perf_counter() - start


def clock(methods, sleep, budget):
    print(f"\nHartman 3, {budget} evaluations of {sleep:g} s each\n")
    print(f"| Method | 1 worker | {WORKERS} workers | Speed-up |\n|---|--:|--:|--:|")
    for method in methods:  # Compiles the kernels.
        seconds(method, 1, 0, budget)
    # The serial runs mostly sleep, so they can share the machine.
    with ThreadPoolExecutor(len(methods)) as threads:
        serial = list(threads.map(lambda method: seconds(method, 1, sleep, budget), methods))
    for method, one in zip(methods, serial, strict=True):
        many = seconds(method, WORKERS, sleep, budget)
        print(f"| {name_of(method)} | {one:.1f} s | {many:.1f} s | {one / many:.1f}× |", flush=True)


def count_rounds(method, problem, bounds, workers, budget):
    """The rounds that spend `budget`, and those until a value within 1% (None if there is none)."""
    goal = problem.minimum + 0.01 * abs(problem.minimum)
    optimizer = method.Optimizer(bounds, max_evals=MOST_EVALS, options={"batch_size": workers})
    rounds = spent = 0
    to_budget, to_goal = None if budget else 0, None
    while not optimizer.done and None in (to_budget, to_goal):
        rounds += 1
        for x in optimizer.ask()[:workers]:
            optimizer.tell(x, value := problem.fun(x))
            spent += 1
            if value <= goal and to_goal is None:
                to_goal = rounds
            if spent == budget:
                to_budget = rounds
    return to_budget, to_goal


def widened(problem, seed):
    """The box with up to a tenth added on each side, so that no minimum lies on a coarse grid."""
    lower, upper = np.array(problem.bounds, dtype=float).T
    below, above = np.random.default_rng(seed).uniform(0, 0.1, (2, len(lower))) * (upper - lower)
    return np.column_stack([lower - below, upper + above])


def rounds(methods, boxes):
    cases = [(problem, widened(problem, seed)) for problem in DIXON_SZEGO for seed in range(boxes)]
    print(f"\nDixon–Szegő, {len(cases)} boxes: geometric means, in evaluations' durations\n")
    print(
        f"| Method | Budget speed-up | Its worst box | To 1%, 1 worker | To 1%, {WORKERS} workers "
        "| Speed-up | Missed (1, 8) |\n|---|--:|--:|--:|--:|--:|--:|"
    )
    for method in methods:
        gains, serial, parallel = [], [], []
        for problem, bounds in cases:
            budget = 100 * (len(bounds) + 1)
            serial.append(count_rounds(method, problem, bounds, 1, 0)[1])
            to_budget, to_goal = count_rounds(method, problem, bounds, WORKERS, budget)
            gains.append(budget / to_budget)
            parallel.append(to_goal)
        both = [pair for pair in zip(serial, parallel, strict=True) if None not in pair]
        one, many = map(geometric_mean, zip(*both, strict=True))
        print(
            f"| {name_of(method)} | {geometric_mean(gains):.1f}× | {min(gains):.1f}× | {one:.0f} "
            f"| {many:.1f} | {one / many:.1f}× | {serial.count(None)}, {parallel.count(None)} |",
            flush=True,
        )
    print(f"\nA box missed in {MOST_EVALS} evaluations is left out of both times to 1%.")


def geometric_mean(values):
    return math.exp(np.mean(np.log(values)))


def name_of(method):
    return method.__name__.replace("_", "-")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["clock", "rounds"])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--sleep", type=float, default=0.25)
    parser.add_argument("--evals", type=int, default=240)
    parser.add_argument("--boxes", type=int, default=2)
    given = parser.parse_args()
    methods = [importlib.import_module(name) for name in given.methods]
    if "clock" in given.parts:
        clock(methods, given.sleep, given.evals)
    if "rounds" in given.parts:
        rounds(methods, given.boxes)


if __name__ == "__main__":
    main()
