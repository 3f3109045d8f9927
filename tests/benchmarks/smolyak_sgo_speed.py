"""Smolyak interpolation beside Tasmanian on one thread, and the memory of a long run.

Usage: python tests/benchmarks/smolyak_sgo_speed.py [--points N] [--memory MODE ...]
"""

import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[_name] = "1"

import argparse  # noqa: E402
import resource  # noqa: E402
import sys  # noqa: E402
import time  # noqa: E402

import numpy as np  # noqa: E402
from scipy.optimize import rosen  # noqa: E402

import smolyak_sgo  # noqa: E402

GRIDS = [(10, 3), (10, 4), (20, 3)]
MODES = {"paper": smolyak_sgo.Options.paper(final_volume=0.0005), "default": smolyak_sgo.Options()}


def smooth(points):
    return np.exp(-(points**2).mean(axis=1)) + np.sin(points.sum(axis=1) / 3)


def best_times(jobs, repeats):
    """The least CPU time of each job, with the jobs taking turns."""
    times = np.empty((repeats, len(jobs)))
    for row, column in np.ndindex(times.shape):
        start = time.process_time()
        jobs[column]()
        times[row, column] = time.process_time() - start
    return times.min(axis=0)


def compare(tasmanian, dim, level, count):
    def their_grid():
        return tasmanian.makeGlobalGrid(dim, 1, level, "level", "clenshaw-curtis")

    def our_grid():
        return smolyak_sgo.SmolyakGrid([(-1, 1)] * dim, level)

    ours, theirs = our_grid(), their_grid()
    our_values, their_values = smooth(ours.points), smooth(theirs.getNeededPoints())[:, None]
    surrogate = ours.fit(our_values)
    theirs.loadNeededValues(their_values)
    x = np.random.default_rng(0).uniform(-1, 1, (count, dim))
    np.testing.assert_allclose(surrogate(x[:50]), theirs.evaluateBatch(x[:50])[:, 0], atol=1e-9)

    def our_fit():
        grid = our_grid()
        return grid.points, grid.fit(our_values)

    def their_fit():
        grid = their_grid()
        return grid.getNeededPoints(), grid.loadNeededValues(their_values)

    def their_refit():
        theirs.loadNeededValues(their_values)

    jobs = {
        f"evaluate {count:,} points": (lambda: surrogate(x), lambda: theirs.evaluateBatch(x), 1),
        "build, list the points and fit": (our_fit, their_fit, 7),
        "refit and predict one point": (
            lambda: ours.fit(our_values)(x[0]),
            lambda: (their_refit(), theirs.evaluate(x[0])),
            15,
        ),
        "refit alone": (lambda: ours.fit(our_values), their_refit, 15),
    }
    for name, (our_job, their_job, repeats) in jobs.items():
        our_time, their_time = best_times([our_job, their_job], repeats)
        print(
            f"| ({dim}, {level}) | {name} | {1e3 * our_time:.2f} | {1e3 * their_time:.2f} "
            f"| {their_time / our_time:.2f} |",
            flush=True,
        )


def long_runs(modes):
    print("| 30 variables | Evaluations | Seconds | Peak memory so far (MB) |\n|---|--:|--:|--:|")
    for name in modes:
        start, options = time.process_time(), MODES[name]
        result = smolyak_sgo.minimize(rosen, [(-3, 4)] * 30, max_evals=50_000, options=options)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
        seconds = time.process_time() - start
        print(f"| {name} | {result.nfev:,} | {seconds:.1f} | {megabytes:.0f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--points", type=int, default=10_000)
    parser.add_argument("--memory", nargs="+", choices=MODES, help="measure long runs instead")
    arguments = parser.parse_args()
    if arguments.memory:
        long_runs(arguments.memory)
        return
    try:
        import Tasmanian
    except (ImportError, OSError) as error:
        print(f"Tasmanian is missing ({error}); install it with `pip install Tasmanian`.")
        return
    print("| (d, level) | Job | Ours (ms) | Tasmanian (ms) | Speed-up |\n|---|---|--:|--:|--:|")
    for dim, level in GRIDS:
        compare(Tasmanian, dim, level, arguments.points)


if __name__ == "__main__":
    main()
