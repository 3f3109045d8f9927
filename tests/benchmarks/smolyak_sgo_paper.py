"""Sections 3 and 5.1 and Table 4 of Kieslich et al. (2018), beside our figures.

Usage: python tests/benchmarks/smolyak_sgo_paper.py [PROBLEM ...]

The paper does not print its boxes. Those here are of the size that its relative errors imply,
with each face moved a little so that no optimum is a grid point, as the paper did.
"""

import argparse
import itertools
import runpy
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import rosen

import smolyak_sgo
from dfo_shared.problems import PROBLEMS


def hs110(x):
    return (np.log(x - 2) ** 2 + np.log(10 - x) ** 2).sum() - x.prod() ** 0.2


def cubic_weights(x):
    return np.arange(1, len(x) + 1) ** 3 @ (x - 1) ** 2


def s282(x):
    return (x[0] - 1) ** 2 + (x[9] - 1) ** 2 + 10 * np.arange(9, 0, -1) @ (x[:-1] ** 2 - x[1:]) ** 2


def s286(x):
    a, b = x.reshape(2, -1)
    return (100 * (a**2 - b) ** 2 + (a - 1) ** 2).sum()


def s287(x):
    a, b, c, d = x.reshape(4, -1)
    valleys = 100 * (a**2 - b) ** 2 + (a - 1) ** 2 + 90 * (c**2 - d) ** 2 + (c - 1) ** 2
    return (valleys + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)).sum()


def s288(x):
    a, b, c, d = x.reshape(4, -1)
    return ((a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4).sum()


def s291(x):
    """Schittkowski squares this sum. The paper's median sample, 600, fits it only unsquared."""
    return np.arange(1, len(x) + 1) @ x**2


class Row(NamedTuple):
    """A row of Table 4. `source` is the function, or what loads it from CUTEst."""

    source: Callable | tuple
    dim: int
    optimum: float
    error: float
    samples: int
    side: tuple[float, float] = (-10, 10)


TABLE_4 = {
    "arglinb": Row(("ARGLINB", 10, 20), 10, 190 / 41, 1.58e-4, 7821),
    "brownal": Row(("BROWNAL", 10), 10, 0.0, 0.994, 9324),
    "dixon3dq": Row(("DIXON3DQ", 10), 10, 0.0, 0.104, 7916),
    "extrosnb": Row(("EXTROSNB", 10), 10, 0.0, 1.27e-2, 3915),
    "hilberta": Row(("HILBERTA", 10), 10, 0.0, 1.46e-5, 8275),
    "hs110": Row(hs110, 10, -45.77846971, 12.4, 9467, (2.001, 9.999)),
    "s281": Row(lambda x: cubic_weights(x) ** (1 / 3), 10, 0.0, 0.128, 9480),
    "s282": Row(s282, 10, 0.0, 0.943, 3757),
    "s283": Row(lambda x: cubic_weights(x) ** 3, 10, 0.0, 2.42, 4784),
    "s291": Row(s291, 10, 0.0, 1e-7, 1908),
    # The paper measures from a local minimum, 3.99, and this from the global one.
    "s295": Row(rosen, 10, 0.0, 3.99, 4528),
    "osborneb": Row(("OSBORNEB",), 11, 4.01377e-2, 0.648, 10846, (0, 10)),
    "qudlin": Row(("QUDLIN", 12, 6), 12, -7200.0, 0.0, 4428, (0, 10)),
    "s296": Row(rosen, 16, 0.0, 5.43e-3, 13012),
    "s286": Row(s286, 20, 0.0, 3.56e-2, 21829),
    "s287": Row(s287, 20, 0.0, 9.16e-4, 21899),
    "s288": Row(s288, 20, 0.0, 17.5, 27399),
    "3pk": Row(("n3PK",), 30, 1.7201186, 2.98, 49692, (0, 500)),
    "s292": Row(s291, 30, 0.0, 2.11e-6, 43554),
    "s297": Row(rosen, 30, 0.0, 6.78, 52454),
}
QUADRATIC = ("arglinb", "dixon3dq", "hilberta", "qudlin")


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


def source_data(s2mpj, name):
    """The object in which S2MPJ holds a problem's numbers."""
    source = Path(s2mpj.__file__).parent / "src"
    sys.path.append(str(source))
    return runpy.run_path(str(source / "python_problems" / f"{name}.py"))[name]()


def three_pk(s2mpj):
    """S2MPJ's 3PK leaves its groups unsquared, and so is linear. Squared, it has the optimum."""
    data = source_data(s2mpj, "n3PK")
    matrix, scales = data.A.toarray(), np.array([scale or 1.0 for scale in data.gscale])
    return lambda x: ((matrix @ x - data.gconst.ravel()) ** 2 / scales).sum()


def osborne_b(s2mpj):
    """The same function as S2MPJ's, which would take minutes: a decay and three peaks."""
    data = source_data(s2mpj, "OSBORNEB")
    measured = data.gconst.ravel()
    times = 0.1 * (np.arange(len(measured)) + 2)

    def misfit(x):
        peaks = np.exp(-((times[:, None] - x[8:]) ** 2) * x[5:8]) @ x[1:4]
        return ((x[0] * np.exp(-times * x[4]) + peaks - measured) ** 2).sum()

    np.testing.assert_allclose(misfit(data.x0.ravel()), data.fx(data.x0))
    return misfit


def posed(name):
    """A row's function, and its box with the faces moved, as far as the problem's bounds allow."""
    row = TABLE_4[name]
    fun, least, most = row.source, -np.inf, np.inf
    if name == "hs110":
        least, most = row.side
    elif not callable(fun):
        from optiprofiler.problem_libs import s2mpj

        problem = s2mpj.s2mpj_load(*row.source)
        rewritten = {"3pk": three_pk, "osborneb": osborne_b}.get(name)
        fun = rewritten(s2mpj) if rewritten else objective(problem, name in QUADRATIC)
        least, most = problem.xl, problem.xu
    low, high = row.side
    pad = np.random.default_rng(0).uniform(0, 0.05, (2, row.dim)) * (high - low)
    lower = np.maximum(low - pad[0] * (low < 0), least)
    return fun, np.column_stack([lower, np.minimum(high + pad[1], most)])


def table_4(names):
    print(
        "| Problem | d | Paper: error | Paper: samples | Paper mode: error | Paper mode: samples "
        "| Solved |\n|---" + "|--:" * 6 + "|"
    )
    for name in names:
        row = TABLE_4[name]
        try:
            fun, bounds = posed(name)
        except ImportError:
            print(f"| {name} | needs `pip install optiprofiler` |")
            continue
        paper = smolyak_sgo.minimize(fun, bounds, options={"paper": True})
        median = np.nanmedian(paper.history.values)
        solved = solved_at(paper.history.values, row.optimum, median) != "no"
        print(
            f"| {name} | {row.dim} | {row.error:.3g} | {row.samples:,} "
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
    table_4(names)


if __name__ == "__main__":
    main()
