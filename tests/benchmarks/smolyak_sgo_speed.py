"""Smolyak interpolation beside Tasmanian on one thread, and the memory of a long run.

Usage: python tests/benchmarks/smolyak_sgo_speed.py [--points N] [--memory MODE ...]

Tasmanian finds BLAS only if it is there when pip builds it. The first line printed says whether.
"""

import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[_name] = "1"

import argparse  # noqa: E402
import itertools  # noqa: E402
import resource  # noqa: E402
import sys  # noqa: E402
import tempfile  # noqa: E402
import time  # noqa: E402

import numpy as np  # noqa: E402
from scipy.optimize import rosen  # noqa: E402

import smolyak_sgo  # noqa: E402

GRIDS = [(10, 3), (10, 4), (20, 3)]
OUTPUTS = [1, 100]
MODES = {"paper": smolyak_sgo.Options.paper(final_volume=0.0005), "default": smolyak_sgo.Options()}
SEQUENCE = """TASMANIAN SG 8.0
WARNING: do not edit this manually
sequence
{dim} {outputs} rleja
0
1 {dim} {count} {rows}
0
{outputs} {count} 0
canonical
nonconformal
unlimited
static
TASMANIAN SG end
"""


def smooth(points, outputs):
    phases = points.sum(axis=1)[:, None] / 3 + np.arange(outputs)
    return np.exp(-(points**2).mean(axis=1))[:, None] + np.sin(phases)


def best_times(jobs, repeats):
    """The least CPU time of each job, with the jobs taking turns."""
    times = np.empty((repeats, len(jobs)))
    for row, column in np.ndindex(times.shape):
        start = time.process_time()
        jobs[column]()
        times[row, column] = time.process_time() - start
    return times.min(axis=0)


def their_grids(tasmanian, dim, level, outputs, degrees):
    """Two ways to the same polynomials: on our nodes, and on a sequence grid's Leja nodes."""
    places = np.ascontiguousarray(degrees, np.int32)

    def global_grid():
        return tasmanian.makeGlobalGrid(dim, outputs, level, "level", "clenshaw-curtis")

    def sequence_grid():
        """Its own index sets are others, so it is given ours in its ASCII format."""
        grid = tasmanian.SparseGrid()
        grid.read(file.name)
        return grid

    file = tempfile.NamedTemporaryFile("w")  # noqa: SIM115
    rows = " ".join(map(str, places[np.lexsort(places.T[::-1])].ravel()))
    file.write(SEQUENCE.format(dim=dim, outputs=outputs, count=len(places), rows=rows))
    file.flush()
    return {"global": global_grid, "sequence": sequence_grid}


def compare(tasmanian, dim, level, outputs, count):
    ours = smolyak_sgo.SmolyakGrid([(-1, 1)] * dim, level)
    values = smooth(ours.points, outputs)
    values = values[:, 0] if outputs == 1 else values
    surrogate, rng = ours.fit(values), np.random.default_rng(0)
    x, degrees = rng.uniform(-1, 1, (count, dim)), ours.fit(rng.normal(size=len(ours))).degrees

    def our_build():
        grid = smolyak_sgo.SmolyakGrid([(-1, 1)] * dim, level)
        return grid.points, grid.fit(values)(x[0])

    def their_jobs(make):
        # Both get our interpolant's values, so that all three must agree.
        grid = make()
        table = surrogate(grid.getNeededPoints()).reshape(len(ours), outputs)
        grid.loadNeededValues(table)
        expected = surrogate(x[:20]).reshape(20, outputs)
        np.testing.assert_allclose(grid.evaluateBatch(x[:20]), expected, atol=1e-9)

        def build():
            fresh = make()
            return fresh.getNeededPoints(), fresh.loadNeededValues(table), fresh.evaluate(x[0])

        def refit():
            return grid.loadNeededValues(table), grid.evaluate(x[0])

        return [lambda: grid.evaluateBatch(x), build, refit]

    theirs = {
        n: their_jobs(m) for n, m in their_grids(tasmanian, dim, level, outputs, degrees).items()
    }
    jobs = {
        f"evaluate {count:,} points": lambda: surrogate(x),
        "build, fit and predict one point": our_build,
        "refit and predict one point": lambda: ours.fit(values)(x[0]),
    }
    for place, (name, job) in enumerate(jobs.items()):
        own, *others = best_times([job, *(each[place] for each in theirs.values())], 3)
        ratios = " | ".join(f"{other / own:.2f}" for other in others)
        print(f"| ({dim}, {level}) | {outputs} | {name} | {1e3 * own:.2f} | {ratios} |", flush=True)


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
    parser.add_argument("--points", type=int, default=1000)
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
    blas = Tasmanian.SparseGrid().isAccelerationAvailable("cpu-blas")
    print(f"Tasmanian {Tasmanian.__version__}, {'with' if blas else 'without'} BLAS.")
    print("The last two columns say how many times as long each of its grids takes.\n")
    print(
        "| (d, level) | Outputs | Job | Ours (ms) | Global | Sequence |\n|---|--:|---|--:|--:|--:|"
    )
    for (dim, level), outputs in itertools.product(GRIDS, OUTPUTS):
        compare(Tasmanian, dim, level, outputs, arguments.points)


if __name__ == "__main__":
    main()
