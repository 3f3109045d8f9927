"""Sections 3 and 5.1 and Table 4 of Kieslich et al. (2018), beside our figures.

Usage: python tests/benchmarks/smolyak_sgo_paper.py [PROBLEM ...]

The paper does not print its boxes. Those here are of the size that its relative errors imply,
with each face moved a little so that no optimum is a grid point, as the paper did.
"""

import argparse
import itertools
import runpy
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

import smolyak_sgo
from dfo_shared.problems import PROBLEMS


class Row(NamedTuple):
    """A CUTEst problem, and its row of Table 4."""

    load: tuple
    side: tuple[float, float]
    quadratic: bool
    optimum: float
    error: float
    samples: int


TABLE_4 = {
    "arglinb": Row(("ARGLINB", 10, 20), (-10, 10), True, 190 / 41, 1.58e-4, 7821),
    "brownal": Row(("BROWNAL", 10), (-10, 10), False, 0.0, 0.994, 9324),
    "dixon3dq": Row(("DIXON3DQ", 10), (-10, 10), True, 0.0, 0.104, 7916),
    "extrosnb": Row(("EXTROSNB", 10), (-10, 10), False, 0.0, 1.27e-2, 3915),
    "hilberta": Row(("HILBERTA", 10), (-10, 10), True, 0.0, 1.46e-5, 8275),
    "osborneb": Row(("OSBORNEB",), (0, 10), False, 4.01377e-2, 0.648, 10846),
    "qudlin": Row(("QUDLIN", 12, 6), (0, 10), True, -7200.0, 0.0, 4428),
    "3pk": Row(("n3PK",), (0, 500), True, 1.7201186, 2.98, 49692),
}


def solved_at(values, optimum, median):
    """The first sample within 1% in absolute or relative error (section 5.2)."""
    hits = np.flatnonzero(values - optimum <= 0.01 * max(1, median - optimum))
    return f"{hits[0] + 1:,}" if hits.size else "no"


def branin():
    problem = PROBLEMS["branin"]
    dense = np.array(list(itertools.product(*(np.linspace(*side, 300) for side in problem.bounds))))
    truth = np.array([problem.fun(x) for x in dense])
    print("| Branin | Paper | Ours |\n|---|--:|--:|")
    for level, published in [(2, "21.8"), (3, "2.9"), (4, "about 1e-4")]:
        grid = smolyak_sgo.SmolyakGrid(problem.bounds, level)
        error = np.abs(grid.fit([problem.fun(x) for x in grid.points])(dense) - truth).max()
        print(f"| Largest error with {len(grid)} points | {published} | {error:.3g} |")
    result = smolyak_sgo.minimize(problem.fun, problem.bounds, options={"paper": True})
    values = result.history.values
    print(f"| Samples to solve | 40 | {solved_at(values, problem.minimum, np.median(values))} |")
    print(f"| Samples to come within 0.01 | – | {solved_at(values, problem.minimum, -np.inf)} |")
    print(f"| Samples to converge | 112 | {result.nfev} |")
    error = np.abs(result.surrogate(dense) - truth).max()
    print(f"| Largest error of the first box's adaptive fit | 2.9 | {error:.3g} |\n")


def objective(problem, quadratic):
    """S2MPJ takes milliseconds a call, so a quadratic is expanded once."""
    if not quadratic:
        return problem.fun
    zero = np.zeros(problem.n)
    value, gradient, hessian = problem.fun(zero), problem.grad(zero), problem.hess(zero)

    def expanded(x):
        return value + x @ (gradient + 0.5 * hessian @ x)

    x = np.random.default_rng(0).uniform(0, 10, problem.n)
    np.testing.assert_allclose(expanded(x), problem.fun(x), rtol=1e-9)
    return expanded


def three_pk(s2mpj):
    """S2MPJ's 3PK leaves its groups unsquared, and so is linear. Squared, it has the optimum."""
    source = Path(s2mpj.__file__).parent / "src"
    sys.path.append(str(source))
    data = runpy.run_path(str(source / "python_problems" / "n3PK.py"))["n3PK"]()
    matrix, scales = data.A.toarray(), np.array([scale or 1.0 for scale in data.gscale])
    return lambda x: ((matrix @ x - data.gconst.ravel()) ** 2 / scales).sum()


def table_4(names, s2mpj):
    print(
        "| Problem | d | Paper: error | Paper: samples | Paper mode: error | Paper mode: samples "
        "| Solved |\n|---" + "|--:" * 6 + "|"
    )
    for name in names:
        row = TABLE_4[name]
        problem = s2mpj.s2mpj_load(*row.load)
        fun = three_pk(s2mpj) if name == "3pk" else objective(problem, row.quadratic)
        low, high = row.side
        pad = np.random.default_rng(0).uniform(0, 0.05, (2, problem.n)) * (high - low)
        lower = np.maximum(low - pad[0] * (low < 0), problem.xl)
        bounds = np.column_stack([lower, np.minimum(high + pad[1], problem.xu)])
        paper = smolyak_sgo.minimize(fun, bounds, options={"paper": True})
        median = np.nanmedian(paper.history.values)
        solved = solved_at(paper.history.values, row.optimum, median) != "no"
        print(
            f"| {name} | {problem.n} | {row.error:.3g} | {row.samples:,} "
            f"| {paper.fun - row.optimum:.3g} | {paper.nfev:,} "
            f"| {'yes' if solved else 'no'} |",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problem", nargs="*", help=", ".join(TABLE_4))
    names = parser.parse_args().problem or list(TABLE_4)
    if unknown := set(names) - set(TABLE_4):
        parser.error(f"unknown problems {sorted(unknown)}; choose from {', '.join(TABLE_4)}")
    branin()
    try:
        from optiprofiler.problem_libs import s2mpj
    except ImportError:
        print("Table 4 needs the CUTEst problems: `pip install optiprofiler`.")
        return
    table_4(names, s2mpj)


if __name__ == "__main__":
    main()
