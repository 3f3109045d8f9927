"""Section 5.1 of Valentin and Pflüger: the error of the published method against N.

The default is a quick sample. The manual's table and figure take about ten minutes:

    python tests/benchmarks/bspline_sg_paper.py --full --keep runs.jsonl --figure paper.png
"""

import argparse
import itertools
import json
from pathlib import Path

import numpy as np
from scipy import optimize

import bspline_sg

METHODS = {"degree 1": 1, "degree 3": 3, "degree 5": 5, "Nelder-Mead": None}
FLOOR = 1e-12  # errors below it are rounding


def branin(x):
    valley = x[1] - 5.1 / (4 * np.pi**2) * x[0] ** 2 + 5 / np.pi * x[0] - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0]) + 10


def eggholder(x):
    a, b = x[0], x[1] + 47
    return -b * np.sin(np.sqrt(abs(b + a / 2))) - a * np.sin(np.sqrt(abs(a - b)))


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def ackley(x):
    spread, ripple = np.sqrt(x @ x / len(x)), np.cos(2 * np.pi * x).sum() / len(x)
    return 20 + np.e - 20 * np.exp(-0.2 * spread) - np.exp(ripple)


def rastrigin(x):
    return (x * x + 10 - 10 * np.cos(2 * np.pi * x)).sum()


def schwefel(x):
    return -x @ np.sin(np.sqrt(np.abs(x)))


# Table 1: the function, its box and a minimiser.
PROBLEMS = {
    "Branin 2": (branin, [(-5, 10), (0, 15)], [np.pi, 2.275]),
    "Eggholder 2": (eggholder, [(-512, 512)] * 2, [512, 404.2318051]),
    "Rosenbrock 2": (rosenbrock, [(-5, 10)] * 2, [1, 1]),
} | {
    f"{fun.__name__.title()} {dim}": (fun, [side] * dim, [best] * dim)
    for fun, side, best in [
        (ackley, (-1, 9), 0),
        (rastrigin, (-2, 8), 0),
        (schwefel, (-500, 500), 420.96874636),
    ]
    for dim in (2, 3, 4, 6, 10)
}


def error(problem, method, size, seed):
    fun, bounds, minimiser = PROBLEMS[problem]
    bounds, minimiser, rng = np.array(bounds), np.array(minimiser), np.random.default_rng(seed)
    # A shift of over 2% could uncover a lower minimum, as could any shift of one on a face.
    shift = np.clip(rng.normal(0, 0.01, len(bounds)), -0.02, 0.02) * (minimiser < bounds[:, 1])
    bounds = bounds + (shift * np.ptp(bounds, axis=1))[:, None]
    if degree := METHODS[method]:
        options = bspline_sg.Options.paper(n_points=size, degree=degree)
        found = bspline_sg.minimize(fun, bounds, seed=seed, options=options).fun
    else:
        starts = rng.uniform(*bounds.T, (min(10 * len(bounds), 100), len(bounds)))
        options = {"maxfev": size // len(starts), "xatol": 0, "fatol": 0}
        found = min(
            optimize.minimize(fun, x, method="Nelder-Mead", bounds=bounds, options=options).fun
            for x in starts
        )
    return max(float(found - fun(minimiser)), FLOOR)


def measure(passes, large, keep):
    """The mean error by problem, method and N. Runs found in `keep` are not repeated."""
    lines = keep.read_text().splitlines() if keep and keep.exists() else []
    errors = {tuple(run): value for *run, value in map(json.loads, lines)}
    means = {}
    for size, problem, method in itertools.product(passes, PROBLEMS, METHODS):
        dim = len(PROBLEMS[problem][1])
        if (size < 300 and dim > 4) or (size > 1000 and dim not in large):
            continue  # the first grid has about 2 d**2 points, and the largest runs are slow
        runs = [(problem, method, size, seed) for seed in range(passes[size])]
        for run in runs:
            if run not in errors:
                errors[run] = error(*run)
                if keep:
                    with keep.open("a") as file:
                        print(json.dumps([*run, errors[run]]), file=file)
        means[problem, method, size] = np.mean([errors[run] for run in runs])
    return means


def draw(means, sizes, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(3, 6, figsize=(14, 7), sharex=True, layout="constrained")
    for ax, problem in zip([*axes[:, 0], *axes[:, 1:].flat], PROBLEMS, strict=True):
        for method, style in zip(METHODS, (":", "-", "-", "--"), strict=True):
            errors = [means.get((problem, method, size), np.nan) for size in sizes]
            ax.loglog(sizes, errors, style, marker=".", label=method)
        ax.set_title(problem.replace(" ", ", d = "))
        ax.minorticks_off()
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.supxlabel("evaluations N")
    figure.supylabel("mean error")
    figure.savefig(path, dpi=75)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="N from 100 to 10,000")
    parser.add_argument(
        "--large", type=int, nargs="*", default=[4, 10], help="the d that get N = 10,000"
    )
    parser.add_argument("--keep", type=Path, help="a file of finished runs, to resume from")
    parser.add_argument("--figure", help="where to draw the paper's figures 5 and 6")
    args = parser.parse_args()
    passes = {100: 3, 300: 3, 1000: 5, 10_000: 1} if args.full else {300: 1, 1000: 1}
    means = measure(passes, args.large, args.keep)
    for size in (size for size in passes if size in (1000, 10_000)):
        print(f"\nMean error at N = {size:,}, over {passes[size]} shift(s)\n")
        print("| Function, d |", " | ".join(METHODS), "|\n" + "|---" * 5 + "|")
        for problem in (name for name in PROBLEMS if (name, "degree 5", size) in means):
            row = [means[problem, method, size] for method in METHODS]
            cells = [f"**{e:.1e}**" if e <= 1.01 * min(row) else f"{e:.1e}" for e in row]
            print(f"| {problem} |", " | ".join(cells), "|")
    cases = [(problem, size) for problem, method, size in means if method == "degree 5"]
    print()
    for ours, rival in itertools.product(("degree 3", "degree 5"), ("degree 1", "Nelder-Mead")):
        ratios = np.array([means[p, rival, n] / means[p, ours, n] for p, n in cases])
        print(
            f"{ours} against {rival}, in {len(cases)} cases: ahead in {np.sum(ratios > 1.1)}, "
            f"behind in {np.sum(ratios < 1 / 1.1)}, within 10% in the rest"
        )
    if args.figure:
        draw(means, list(passes), args.figure)


if __name__ == "__main__":
    main()
