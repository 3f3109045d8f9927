"""bspline-sg's kernels beside SG++, on the same grids and with one thread each.

pysgpp needs NumPy 1.x, so it runs in an environment of its own:

    python -m venv sgpp && sgpp/bin/pip install pysgpp "numpy<2"
    python tests/benchmarks/bspline_sg_sgpp.py --sgpp sgpp/bin/python

Without it the peer is SciPy's BSpline, vectorised over the points. Times are CPU times.
"""

import argparse
import itertools
import json
import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="1")

import numpy as np

SAMPLE = 200  # points at which the interpolants are timed and compared
OUTPUTS = 100
PEER_BYTES = 4 * 2**30


def best_time(work, patience=0.15):
    """The least CPU time of as many runs as fit in `patience` seconds, and the result."""
    times = []
    while sum(times) < patience:
        began = time.process_time()
        result = work()
        times.append(time.process_time() - began)
    return min(times), result


def schwefel(x):
    z = 1000 * x - 500
    return -(z * np.sin(np.sqrt(np.abs(z)))).sum(axis=-1)


def sgpp_side(path):
    """Runs in pysgpp's environment, and prints each figure as soon as it has it."""
    import pysgpp

    resource.setrlimit(resource.RLIMIT_AS, (PEER_BYTES, PEER_BYTES))
    pysgpp.Printer.getInstance().setVerbosity(-1)
    case = dict(np.load(path))
    (size, dim), degree = case["levels"].shape, int(case["degree"])

    def report(**figures):
        print(json.dumps(figures), flush=True)

    def generate():
        grid = pysgpp.Grid.createModBsplineGrid(dim, degree)
        pysgpp.OptIterativeGridGeneratorRitterNovak(objective, grid, size, 0.15).generate()

    objective = pysgpp.OptSchwefel26Objective(dim)  # compiled, so SG++ never calls Python
    report(generation=best_time(generate)[0])

    grid, point = pysgpp.Grid.createModBsplineGrid(dim, degree), pysgpp.HashGridPoint(dim)
    for levels, indices in zip(case["levels"].tolist(), case["indices"].tolist(), strict=True):
        for axis in range(dim):
            point.set(axis, levels[axis], indices[axis])
        grid.getStorage().insert(point)
    surpluses, slope = pysgpp.DataVector(case["surpluses"].tolist()), pysgpp.DataVector(dim)
    points = [pysgpp.DataVector(x) for x in case["points"].tolist()]
    value = pysgpp.InterpolantScalarFunction(grid, surpluses)
    gradient = pysgpp.InterpolantScalarFunctionGradient(grid, surpluses)
    seconds, values = best_time(lambda: [value.eval(x) for x in points])
    batch = pysgpp.DataMatrix(case["points"].tolist())
    at_once, out = pysgpp.createOperationMultipleEvalNaive(grid, batch), pysgpp.DataVector(SAMPLE)
    report(value=min(seconds, best_time(lambda: at_once.mult(surpluses, out))[0]), values=values)
    table = pysgpp.DataMatrix(np.tile(case["surpluses"][:, None], OUTPUTS).tolist())
    vector, out = pysgpp.InterpolantVectorFunction(grid, table), pysgpp.DataVector(OUTPUTS)
    report(columns=best_time(lambda: [vector.eval(x, out) for x in points])[0])
    report(gradient=best_time(lambda: [gradient.eval(x, slope) for x in points])[0])

    system, data = pysgpp.HierarchisationSLE(grid), pysgpp.DataVector(case["values"].tolist())
    # Without the optional libraries, its automatic choice is BiCGStab, which is the slower one.
    solver = pysgpp.AutoSLESolver() if pysgpp.UMFPACK_ENABLED else pysgpp.GaussianElimination()
    report(unfinished=True)
    signal.setitimer(signal.ITIMER_PROF, float(case["limit"]))  # ends this process
    seconds, solved = best_time(lambda: solver.solve(system, data, pysgpp.DataVector(size)))
    report(hierarchization=seconds, solved=solved, unfinished=False)


def ask_sgpp(python, case, seconds):
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "case.npz"), limit=seconds, **case)
        command = [python, __file__, "--case", path]
        output = subprocess.run(command, stdout=subprocess.PIPE, timeout=600).stdout
    lines = [json.loads(line) for line in output.splitlines() if line.startswith(b"{")]
    return {name: figure for line in lines for name, figure in line.items()}


def scipy_side(case):
    """Each distinct factor once, at all points, and then their products."""
    from scipy.interpolate import BSpline

    levels, indices, degree = case["levels"], case["indices"], case["degree"]
    knots = np.arange(3 * degree + 2) - degree - (degree + 1) // 2
    offsets = np.arange(-degree, degree + 1)
    left, right = np.maximum(1 - offsets, 0), np.maximum(1 + offsets, 0)
    shapes = [BSpline(knots, w, degree, False) for w in (offsets == 0, left, right, left**0)]

    def factors(x, axis, order):
        pairs, columns = np.unique([levels[:, axis], indices[:, axis]], axis=1, return_inverse=True)
        table = []
        for level, index in pairs.T:
            shape = shapes[(index == 1) + 2 * (index == 2**level - 1)]
            table.append(shape(x[:, axis] * 2**level - index, order) * 2.0 ** (level * order))
        return np.nan_to_num(table)[columns.ravel()]

    def matrix(x):
        product = 1.0
        for axis in range(x.shape[1]):
            product = product * factors(x, axis, 0)
        return product.T

    def gradient(x):
        tables = [factors(x, axis, 0) for axis in range(x.shape[1])]
        return [
            case["surpluses"] @ np.prod([*tables[:t], factors(x, t, 1), *tables[t + 1 :]], axis=0)
            for t in range(x.shape[1])
        ]

    seconds, values = best_time(lambda: matrix(case["points"]) @ case["surpluses"])
    solving = best_time(lambda: np.linalg.solve(matrix(indices / 2.0**levels), case["values"]))[0]
    slopes = best_time(lambda: gradient(case["points"]))[0]
    return {"value": seconds, "values": values, "gradient": slopes, "hierarchization": solving}


def our_side(dim, size, degree):
    from bspline_sg import Interpolant, SparseGrid

    def generate():
        return SparseGrid.regular(dim, 3).refined(schwefel, size, vectorized=True)

    times, points = {}, np.random.default_rng(0).random((SAMPLE, dim))
    Interpolant(*generate(), degree).derivatives(points)  # load the kernels
    times["generation"], (grid, values) = best_time(generate)
    values = values / np.abs(values).max()
    times["hierarchization"], model = best_time(lambda: Interpolant(grid, values, degree))
    times["value"], times["values"] = best_time(lambda: model(points))
    times["gradient"] = best_time(lambda: model.derivatives(points))[0]
    times["one value"] = best_time(lambda: [model(x) for x in points])[0]
    times["one gradient"] = best_time(lambda: [model.derivatives(x) for x in points])[0]
    wide = model.updated(np.tile(values[:, None], OUTPUTS))
    times["columns"] = best_time(lambda: wide(points))[0]
    times["one columns"] = best_time(lambda: [wide(x) for x in points])[0]
    case = {"levels": grid.levels, "indices": grid.indices, "degree": degree, "values": values}
    return times, {**case, "surpluses": model.surpluses, "points": points}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sgpp", help="the Python of an environment with pysgpp")
    parser.add_argument("--degree", type=int, default=3)
    parser.add_argument("--dims", type=int, nargs="+", default=[2, 5, 10])
    parser.add_argument("--sizes", type=int, nargs="+", default=[1000, 3000])
    parser.add_argument("--limit", type=float, default=8, help="seconds for SG++ to hierarchise")
    parser.add_argument("--case", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.case:
        return sgpp_side(args.case)
    check = [args.sgpp or sys.executable, "-c", "import pysgpp"]
    found = subprocess.run(check, capture_output=True).returncode == 0
    print("Peer: SG++." if found else "pysgpp does not run: the peer is SciPy's BSpline.")
    print("Our time, and how many times as long the peer takes (in brackets: one point a call).\n")
    jobs = f"Value | With gradient | {OUTPUTS} outputs | Hierarchisation | Grid generation"
    print(f"| d | N | Difference | {jobs} |\n" + "|---" * 8 + "|")
    for dim, size in itertools.product(args.dims, args.sizes):
        ours, case = our_side(dim, size, args.degree)
        peer = ask_sgpp(check[0], case, args.limit) if found else scipy_side(case)
        cells = [f"{np.abs(ours['values'] - peer.get('values', np.nan)).max():.0e}"]
        for name in ("value", "gradient", "columns"):
            ratios = peer.get(name, np.nan) / np.array([ours[name], ours["one " + name]])
            cells.append(f"{ours[name] / SAMPLE * 1e6:.1f} µs, {ratios[0]:.0f}× ({ratios[1]:.1f}×)")
        for name in ("hierarchization", "generation"):
            ratio = f"{peer[name] / ours[name]:.1f}×" if name in peer else "no peer figure"
            if name not in peer and peer.get("unfinished"):
                ratio = f"over {args.limit / ours[name]:.0f}×"
            failed = name == "hierarchization" and not peer.get("solved", True)
            cells.append(f"{ours[name] * 1e3:.1f} ms, {ratio}" + " (peer failed)" * failed)
        print(f"| {dim} | {size} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
