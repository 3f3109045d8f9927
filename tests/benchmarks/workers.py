"""Time to within 1% of the minimum, with workers that really sleep for uneven times.

python tests/benchmarks/workers.py [--methods sgdf dogs_z] [--workers 8] [--boxes 2]

An evaluation's time is log-normal, with a deviation of 1 in the logarithm. Its mean is the unit.
The workers are threads, as for a program. The solver's own time counts.
"""

import argparse
import importlib
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.stats import gmean

from dfo_shared.problems import PROBLEMS

METHODS = ["bspline_sg", "dogs_z", "sgdf", "smolyak_sgo"]
DIXON_SZEGO = [problem for name, problem in PROBLEMS.items() if name != "lynx-hare"]
MOST_EVALS = 800


def widened(problem, seed):
    """The box with up to a tenth added on each side, so that no minimum lies on a coarse grid."""
    lower, upper = np.array(problem.bounds, dtype=float).T
    below, above = np.random.default_rng(seed).uniform(0, 0.1, (2, len(lower))) * (upper - lower)
    return np.column_stack([lower - below, upper + above])


def race(method, problem, seed, workers, asynchronous, sleep):
    """The time to the goal or the budget's end, the workers' busy share, and whether it missed."""
    goal, rng = problem.minimum + 0.01 * abs(problem.minimum), np.random.default_rng(seed)
    settings = {"bounds": widened(problem, seed), "target": goal, "max_evals": MOST_EVALS}
    if workers == 1:  # One worker is always busy, so there is no need to wait.
        result = method.minimize(problem.fun, **settings)
        return result.nfev, 1.0, result.fun > goal
    calls = []

    def sleeping(x):
        began = time.perf_counter()
        time.sleep(sleep * rng.lognormal(-0.5, 1.0))
        value = problem.fun(x)
        calls.append((began, time.perf_counter(), value))
        return value

    with ThreadPoolExecutor(workers) as threads:
        start = time.perf_counter()
        method.minimize(sleeping, workers=threads, asynchronous=asynchronous, **settings)
    began, ended, values = np.transpose(calls) - [[start], [start], [0]]
    reached = ended[values <= goal].min(initial=ended.max())
    busy = (np.minimum(ended, reached) - np.minimum(began, reached)).sum() / (workers * reached)
    return reached / sleep, busy, values.min() > goal


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--workers", type=int, default=8)
    parser.add_argument("--sleep", type=float, default=0.4, help="the mean time, in seconds")
    parser.add_argument("--boxes", type=int, default=2)
    given = parser.parse_args()
    cases = list(enumerate(DIXON_SZEGO * given.boxes))
    print(f"Geometric means on {len(cases)} Dixon–Szegő boxes. A miss counts its whole budget.\n")
    print(f"| Method | 1 worker | {given.workers} in batches | {given.workers} asynchronous |")
    print("|---|--:|--:|--:|")
    for name in given.methods:
        method, cells = importlib.import_module(name), []
        for setting in [(1, False), (given.workers, False), (given.workers, True)]:
            runs = [race(method, problem, seed, *setting, given.sleep) for seed, problem in cases]
            times, busy, missed = np.transpose(runs)
            notes = [f"{busy.mean():.0%} busy"] * (setting[0] > 1)
            notes += [f"{missed.sum():.0f} missed"] * bool(missed.any())
            cells.append(f"{gmean(times):.1f}" + f" ({', '.join(notes)})" * bool(notes))
        print(f"| `{name.replace('_', '-')}` |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
