"""Share of COCO's bbob targets that sgdf and its peers reach in 100 d evaluations.

The figures count calls, so they do not depend on the machine. With `--cache FILE`, finished runs
are kept and not repeated, which lets a long measurement be made in parts.
"""

import argparse
import contextlib
import importlib.util
import json
from pathlib import Path

import numpy as np
from scipy.optimize import dual_annealing

TARGETS = np.logspace(2, -8, 51)
FUNCTIONS = range(1, 25)
SIDE = (-5.0, 5.0)


class SpentError(Exception):
    """Ends a run at its budget, or at the last target."""


def run_sgdf(fun, dim, seed, **options):
    import sgdf

    sgdf.minimize(fun, [SIDE] * dim, max_evals=100 * dim, seed=seed, options=options)


def run_annealing(fun, dim, seed):
    dual_annealing(fun, [SIDE] * dim, maxfun=100 * dim, seed=seed)


def run_cma(fun, dim, seed):
    """CMA-ES from the centre with a step of a fifth of the side, restarted at random."""
    import cma

    rng, start = np.random.default_rng(seed), np.zeros(dim)
    while True:
        settings = {"bounds": list(SIDE), "verbose": -9, "seed": int(rng.integers(1, 2**31))}
        cma.CMAEvolutionStrategy(start, 2.0, settings).optimize(fun)
        start = rng.uniform(*SIDE, dim)


SOLVERS = {
    "sgdf": run_sgdf,
    "sgdf-no-polish": lambda *run: run_sgdf(*run, polish=False),
    "sgdf-paper": lambda *run: run_sgdf(*run, paper=True),
    "dual_annealing": run_annealing,
    "cma-es": run_cma,
}


def share_of_targets(solver, number, dim, instance):
    import cocoex

    problem = cocoex.BareProblem("bbob", number, dim, instance)
    optimum, calls, error = problem.best_value(), 0, np.inf

    def counted(x):
        nonlocal calls, error
        if calls == 100 * dim or error <= TARGETS[-1]:
            raise SpentError
        value = float(problem(x))
        calls, error = calls + 1, min(error, value - optimum)
        return value

    with contextlib.suppress(SpentError):
        SOLVERS[solver](counted, dim, instance)
    return float(np.mean(error <= TARGETS))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dims", type=int, nargs="+", default=[20, 40])
    parser.add_argument("--instances", type=int, nargs="+", default=[1])
    parser.add_argument(
        "--solvers", nargs="+", choices=SOLVERS, default=["sgdf", "dual_annealing", "cma-es"]
    )
    parser.add_argument("--cache", type=Path, help="a JSON file of finished runs")
    args = parser.parse_args()
    if not importlib.util.find_spec("cocoex"):
        raise SystemExit("this benchmark needs coco-experiment")
    if "cma-es" in args.solvers and not importlib.util.find_spec("cma"):
        print("cma is not installed: CMA-ES is left out\n")
        args.solvers.remove("cma-es")
    runs = json.loads(args.cache.read_text()) if args.cache and args.cache.exists() else {}

    def share(*run):
        key = " ".join(map(str, run))
        if key not in runs:
            runs[key] = share_of_targets(*run)
            if args.cache:
                args.cache.write_text(json.dumps(runs, indent=0))
        return runs[key]

    print("| Variables | Solver | All 24 | Multimodal ten |\n|--:|---|--:|--:|")
    for dim in args.dims:
        for solver in args.solvers:
            table = np.array(
                [[share(solver, f, dim, i) for i in args.instances] for f in FUNCTIONS]
            )
            print(
                f"| {dim} | {solver} | {table.mean():.3f} | {table[14:].mean():.3f} |", flush=True
            )


if __name__ == "__main__":
    main()
