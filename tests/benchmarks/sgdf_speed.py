"""The time to build a rule beside Tasmanian's, and solver time and memory beside CMA-ES's.

Ours and the peer take turns, and each keeps its best time. To run some parts only, name them:
`rules`, `solver` or `memory`.
"""

import importlib
import resource
import subprocess
import sys
import time
from functools import partial

import numpy as np

import sgdf
from dfo_shared.kernels.quadrature import smolyak_quadrature


def peer(name):
    try:
        return importlib.import_module(name)
    except (ImportError, OSError) as error:
        print(f"\n{name} cannot be loaded, so its table is left out: {error}")
        return None


def best_times(jobs, repeats):
    def timed(job):
        start = time.process_time()
        job()
        return time.process_time() - start

    return np.min([[timed(job) for job in jobs] for _ in range(repeats)], axis=0)


def rules(tasmanian):
    def theirs(dim, level):
        grid = tasmanian.makeGlobalGrid(dim, 0, level, "level", "gauss-legendre")
        return grid.getPoints(), grid.getQuadratureWeights()

    print("\n| Variables | Level | Nodes | Ours, ms | Tasmanian, ms | Speed-up |")
    print("|--:|--:|--:|--:|--:|--:|")
    for dim, level in [(10, 4), (20, 3), (100, 2), (10, 3), (20, 2), (100, 1)]:
        jobs = [partial(build, dim, level) for build in (smolyak_quadrature, theirs)]
        size, their_size = (len(job()[1]) for job in jobs)
        if size != their_size:
            raise SystemExit(f"the rules differ: {size} nodes against {their_size}")
        ours, other = 1e3 * best_times(jobs, 5)
        print(f"| {dim} | {level} | {size:,} | {ours:.2f} | {other:.2f} | {other / ours:.1f} |")


def rippled(x):
    """Cheap, with many minima and no axis of its own."""
    z = x - 0.7 + 0.3 * x.mean()
    return z @ z - np.cos(4 * z).sum()


def run_sgdf(dim, calls, polish=False):
    sgdf.minimize(rippled, [(-5, 5)] * dim, max_evals=calls, options={"polish": polish})


def solver_times(cma):
    def run_cma(dim, calls):
        """With no bounds and no stopping tests, which is CMA-ES at its fastest."""
        spent = 0
        while spent < calls:
            strategy = cma.CMAEvolutionStrategy(np.zeros(dim), 2.0, {"verbose": -9, "seed": 1})
            while spent < calls and strategy.sigma > 1e-6:
                points = strategy.ask()
                strategy.tell(points, [rippled(x) for x in points])
                spent += len(points)

    print("\n| Variables | Evaluations | Polish off, µs each | CMA-ES | Ratio | Default |")
    print("|--:|--:|--:|--:|--:|--:|")
    for dim, calls in [(2, 500), (5, 500), (5, 5000), (20, 5000), (40, 5000), (200, 5000)]:
        solvers = run_sgdf, run_cma, partial(run_sgdf, polish=True)
        ours, other, default = (
            best_times([partial(s, dim, calls) for s in solvers], 3) * 1e6 / calls
        )
        print(
            f"| {dim} | {calls:,} | {ours:.0f} | {other:.0f} | {ours / other:.2f} | {default:.0f} |"
        )


def peak_memory():
    print("\n| Variables | Evaluations | Peak memory of the process, MB |\n|--:|--:|--:|")
    for dim, calls in [(200, 5000), (200, 20_100)]:
        command = [sys.executable, __file__, str(dim), str(calls)]
        print(f"| {dim} | {calls:,} | {subprocess.check_output(command, text=True).strip()} |")


def main():
    parts = sys.argv[1:] or ["memory", "rules", "solver"]
    if parts[0].isdigit():
        run_sgdf(*map(int, sys.argv[1:]), polish=True)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        print(round(peak * (1 if sys.platform == "darwin" else 1024) / 1e6))
        return
    if "memory" in parts:
        peak_memory()  # First: a child's peak starts from the size of its parent.
    if "rules" in parts and (tasmanian := peer("Tasmanian")):
        rules(tasmanian)
    if "solver" in parts and (cma := peer("cma")):
        solver_times(cma)


if __name__ == "__main__":
    main()
