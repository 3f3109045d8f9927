"""The triangulation against Qhull, and the solver's time against pySOT's DYCORS."""

import argparse
import itertools
import multiprocessing
import resource
import time
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

import numpy as np
import scipy.spatial
from threadpoolctl import threadpool_limits

import dogs_z
from dfo_shared.kernels.delaunay import Delaunay

INSERTIONS = 300


def seconds(work, *arguments):
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def insert_all(corners, points):
    triangulation = Delaunay(corners[0], corners[-1])
    for point in points:
        triangulation.insert(point)
    return len(triangulation)


def qhull_incremental(corners, points):
    # Its incremental mode cannot start from cospherical points alone.
    triangulation = scipy.spatial.Delaunay(np.vstack([corners, points[:1]]), incremental=True)
    for point in points[1:]:
        triangulation.add_points(point[None])


def qhull_rebuilt(corners, points, every):
    for count in range(every // 2 + 1, len(points) + 1, every):
        scipy.spatial.Delaunay(np.vstack([corners, points[:count]]))


def print_triangulation():
    print("| Dimensions | Points | Simplices | Ours, s | Rebuilding / ours | Incremental / ours |")
    print("|--:|---|--:|--:|--:|--:|")
    for dim, kind in itertools.product((3, 4, 5), ("random", "grid")):
        corners = np.array(list(itertools.product([0.0, 1.0], repeat=dim)))
        points = np.random.default_rng(dim).random((4 * INSERTIONS, dim))
        if kind == "grid":
            points = np.round(8 * points) / 8
            points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
            points = points[(points % 1 > 0).any(axis=1)]
        points = points[:INSERTIONS]
        simplices = insert_all(corners, points)
        ours = min(seconds(insert_all, corners, points) for _ in range(3))
        # Rebuilding is timed at every tenth size and scaled up.
        rebuilt = 10 * seconds(qhull_rebuilt, corners, points, 10)
        try:
            # On a grid, Qhull's incremental mode can take its process down.
            with ProcessPoolExecutor(1) as pool:
                theirs = pool.submit(seconds, qhull_incremental, corners, points).result()
            incremental = f"{theirs / ours:.0f}"
        except (scipy.spatial.QhullError, BrokenProcessPool):
            incremental = "Qhull fails"
        print(
            f"| {dim} | {kind} | {simplices:,} | {ours:.3f} | {rebuilt / ours:.0f} "
            f"| {incremental} |",
            flush=True,
        )


def rastrigin(x):
    shifted = x - np.linspace(-2, 3, len(x))
    return float((shifted**2 + 10 - 10 * np.cos(2 * np.pi * shifted)).sum())


def ours(dim, budget, **options):
    return dogs_z.minimize(rastrigin, [(-5, 5)] * dim, max_evals=budget, options=options)


def dycors(dim, budget):
    from poap.controller import SerialController
    from pySOT.experimental_design import SymmetricLatinHypercube
    from pySOT.optimization_problems import OptimizationProblem
    from pySOT.strategy import DYCORSStrategy
    from pySOT.surrogate import RBFInterpolant

    problem = OptimizationProblem()
    problem.dim, problem.lb, problem.ub = dim, np.full(dim, -5.0), np.full(dim, 5.0)
    problem.int_var, problem.cont_var = np.array([]), np.arange(dim)
    controller = SerialController(rastrigin)
    controller.strategy = DYCORSStrategy(
        max_evals=budget,
        opt_prob=problem,
        surrogate=RBFInterpolant(dim, problem.lb, problem.ub),
        exp_design=SymmetricLatinHypercube(dim, 2 * (dim + 1)),
    )
    controller.run()


def milliseconds(dim, budget, **options):
    start = time.process_time()
    calls = ours(dim, budget, **options).nfev
    return 1000 * (time.process_time() - start) / calls


def print_solver():
    print("\n| Variables | Evaluations | Default, ms | No polish, ms | Paper, ms | DYCORS, ms |")
    print("|--:|--:|--:|--:|--:|--:|")
    ours(2, 200), ours(2, 20, paper=True)
    for dim, budget in ((2, 200), (3, 300), (5, 500), (10, 500)):
        times = [
            f"{milliseconds(dim, budget, **options):.2f}"
            for options in ({}, {"polish": False}, {"paper": True})
        ]
        try:
            dycors(dim, 30)
            peer = f"{1000 * seconds(dycors, dim, budget) / budget:.2f}"
        except ImportError:
            peer = "pySOT is missing"
        print(f"| {dim} | {budget} | {' | '.join(times)} | {peer} |", flush=True)


def time_and_memory(dim, budget):
    ours(2, 200)
    return milliseconds(dim, budget), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def print_growth():
    print("\n| Variables | Evaluations | Default, ms | Peak memory, MB |")
    print("|--:|--:|--:|--:|")
    for size in ((10, 1000), (15, 1000), (30, 1000)):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            each, megabytes = pool.apply(time_and_memory, size)
        print(f"| {size[0]} | {size[1]:,} | {each:.2f} | {megabytes:.0f} |", flush=True)


PARTS = {"triangulation": print_triangulation, "solver": print_solver, "growth": print_growth}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(PARTS)}")
    with threadpool_limits(1):
        for part in parser.parse_args().parts or PARTS:
            PARTS[part]()
