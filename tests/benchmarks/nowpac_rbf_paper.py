"""Tables 5.1 and 5.2 of the thesis beside ours, and its model errors of section 5.3.

python tests/benchmarks/nowpac_rbf_paper.py [--tables rosenbrock exponential] [--seeds 3]

A cell is "evaluations, error in f" of the run with the median count. The thesis gives neither its
start on Rosenbrock's function nor its final radius in Table 5.2.
"""

import argparse
import math

import numpy as np

import nowpac_rbf
from nowpac_rbf.problems import SCHITTKOWSKI, rosenbrock
from nowpac_rbf.quadratics import frobenius_model
from nowpac_rbf.rbf import Basis, RadialModel

# Evaluations and absolute errors in f: the quadratic model, then the Gaussian RBF.
TABLE_5_1 = {
    1e-3: ((35, 1.91e-8), (50, 4.52e-13)),
    1e-4: ((40, 6.61e-13), (62, 5.27e-14)),
    1e-5: ((43, 6.61e-13), (78, 1.27e-16)),
}
TABLE_5_2 = {
    29: ((58, 3.9934e-10), (66, 1.0098e-2)),
    43: ((74, 4.4098e-9), (68, 9.2920e-5)),
    100: ((238, 1.2721e-6), (64, 3.3370e1)),
    113: ((188, 3.4602e-8), (81, 7.2869e2)),
    227: ((31, 1.2971e-11), (35, 2.2821e-6)),
    228: ((31, 1.1405e-8), (53, 3.1901e-7)),
    264: ((63, 2.4949e-10), (67, 2.1475e-2)),
    285: ((209, 3.5764e-7), (111, 1.1775e3)),
}
MODES = ({"paper": True}, {"paper": True, "model": "gaussian"})
COLUMNS = "Thesis, quadratic | Ours | Calls to its error | Thesis, RBF | Ours | Calls to its error"


def errors_of(fun, x0, count, minimum, seed, options):
    """The error of the best feasible point after each evaluation."""
    history = nowpac_rbf.minimize(
        fun, None, x0=x0, n_constraints=count, seed=seed, options=options
    ).history
    feasible = history.constraints.max(axis=1) <= 0 if count else True
    return np.minimum.accumulate(np.where(feasible, history.values - minimum, np.inf))


def print_row(label, problem, published, seeds, **options):
    cells = []
    for mode, (count, goal) in zip(MODES, published, strict=True):
        runs = [errors_of(*problem, seed, mode | options) for seed in range(seeds)]
        middle = sorted(runs, key=len)[seeds // 2]
        calls = np.median([np.argmax(r <= goal) + 1 if r[-1] <= goal else np.inf for r in runs])
        cells += [f"{count}, {goal:.0e}"]
        cells += [f"{len(middle)}, {abs(middle[-1]):.0e}", f"{calls:.0f}".replace("inf", "never")]
    print(f"| {label} |", *(f"{cell} |" for cell in cells), flush=True)


def print_rosenbrock(seeds):
    print(f"| Final radius | {COLUMNS} |\n" + "|---" * 7 + "|")
    for tol, published in TABLE_5_1.items():
        print_row(f"{tol:.0e}", (rosenbrock, (1.5, 1.5), 0, 0.0), published, seeds, tol=tol)


def print_schittkowski(seeds):
    print(f"| Problem (n, m) | {COLUMNS} |\n" + "|---" * 7 + "|")
    for number, published in TABLE_5_2.items():
        p = SCHITTKOWSKI[number]
        label = f"{number} ({len(p.x0)}, {p.n_constraints})"
        print_row(label, (p.fun, p.x0, p.n_constraints, p.minimum), published, seeds)


def model_error(shape, slope, low, count, dim=7):
    """Eqs. (5.4) to (5.6), for a Gaussian without a tail, or with no `shape` for a quadratic."""
    rng, errors = np.random.default_rng(0), []
    for _ in range(20):
        nodes, points = rng.uniform(low, 1, (count, dim)), rng.uniform(-1, 1, (50, dim))
        table, truth = (-np.exp(slope * (x**2).sum(axis=1, keepdims=True)) for x in (nodes, points))
        if shape is None:
            model = frobenius_model(nodes, table)
        else:
            model = RadialModel(Basis("gaussian", shape, 0.0, -1), nodes, table)
        errors.append(np.abs([model(point) for point in points] - truth).mean())
    return np.mean(errors) / math.exp(slope * dim)


def print_exponential(seeds):
    shapes = (0.5, 1, 2, 5, 10)
    print("| d | Nodes | in |", *(f"ε = {shape} |" for shape in shapes), "Quadratic |")
    print("|---" * 9 + "|")
    for slope in (0.1, 1):
        for count in (8, 36):
            for low in (-1, 0):
                errors = (model_error(shape, slope, low, count) for shape in (*shapes, None))
                print(f"| {slope} | {count} | [{low}, 1]⁷ |", *(f"{e:.2g} |" for e in errors))


TABLES = {
    "rosenbrock": print_rosenbrock,
    "schittkowski": print_schittkowski,
    "exponential": print_exponential,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    for name in arguments.tables:
        TABLES[name](arguments.seeds)
        print()


if __name__ == "__main__":
    main()
