"""The large study of Kieslich et al. (2018), section 5.2, on CUTEst's problems of 2 to 9 variables.

python tests/benchmarks/smolyak_sgo_cutest.py [--seconds 6] [--keep runs.jsonl]

Needs optiprofiler. The paper takes 169 problems from Rios and Sahinidis's library, and names none
of those below 10 variables. This takes every S2MPJ problem of that size with at most bounds.

A side without a bound ends at 10, or at twice the size of the minimiser that L-BFGS-B finds from
CUTEst's start, and is moved out by up to 5% at random. The optimum is the lower end of L-BFGS-B
from that start and from the run's best point, so a lower minimum may be unknown.
"""

import argparse
import csv
import json
import time
import warnings
from pathlib import Path

import numpy as np
from optiprofiler.problem_libs import s2mpj
from scipy import optimize

import smolyak_sgo

# The paper's problems solved and tried, by the range of their variables.
PUBLISHED = {(2, 3): (89, 95), (4, 9): (67, 74)}
TOLERANCE = 0.01
SIDE = 10.0
# What L-BFGS-B may spend on each of the two descents that find the optimum.
DESCENT = {"maxfun": 300, "ftol": 1e-14, "gtol": 1e-10}


def problems():
    """Each problem's name and number of variables, fewest first."""
    with (Path(s2mpj.__file__).parent / "probinfo_python.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["ptype"] in ("u", "b")]
    sizes = {row["problem_name"]: int(row["dim"]) for row in rows if row["isfeasibility"] != "1"}
    return sorted(((n, dim) for n, dim in sizes.items() if 2 <= dim <= 9), key=lambda p: p[::-1])


def descend(problem, start, lower, upper):
    bounds = optimize.Bounds(lower, upper)
    return optimize.minimize(
        problem.fun, start, jac=problem.grad, method="L-BFGS-B", bounds=bounds, options=DESCENT
    )


def seconds_needed(problem):
    """The time of the fewest samples that a run can take: six boxes' grids of level 1 and 2."""
    began = time.process_time()
    problem.fun(problem.x0)
    free = np.count_nonzero(problem.xl < problem.xu)
    return (time.process_time() - began) * 6 * (2 * free**2 + 2 * free + 1)


def run(name, seconds):
    """The errors of section 5.2, or no errors if the run does not end within `seconds` of CPU."""
    problem = s2mpj.s2mpj_load(name)
    if seconds_needed(problem) > seconds:
        return {}
    first = descend(problem, np.clip(problem.x0, problem.xl, problem.xu), problem.xl, problem.xu)
    stretch = 1 + np.random.default_rng(0).uniform(0, 0.1, (2, problem.n))
    reach = np.maximum(SIDE, 2 * np.abs(first.x)) * stretch
    lower = np.where(np.isfinite(problem.xl), problem.xl, -reach[0])
    upper = np.where(np.isfinite(problem.xu), problem.xu, reach[1])
    deadline = time.process_time() + seconds

    def fun(x):
        if time.process_time() > deadline:
            raise TimeoutError
        return problem.fun(x)

    try:
        result = smolyak_sgo.minimize(fun, np.column_stack([lower, upper]), options={"paper": True})
    except TimeoutError:
        return {}
    if not np.isfinite(result.fun):
        return {"absolute": np.inf, "relative": np.inf, "samples": result.nfev}
    optimum = np.nanmin([first.fun, descend(problem, result.x, lower, upper).fun, result.fun])
    error, median = result.fun - optimum, np.nanmedian(result.history.values)
    relative = error / (median - optimum) if error else 0.0
    return {"absolute": float(error), "relative": float(relative), "samples": result.nfev}


def report(runs):
    print("| Variables | Paper: solved | Ours: solved | By absolute error alone ", end="")
    print("| Median samples | Out of time |\n|---" + "|--:" * 5 + "|")
    for (fewest, most), (solved, tried) in PUBLISHED.items():
        group = [run for run in runs if fewest <= run["dim"] <= most]
        ended = [run for run in group if "samples" in run]
        either = sum(min(run["absolute"], run["relative"]) <= TOLERANCE for run in ended)
        absolute = sum(run["absolute"] <= TOLERANCE for run in ended)
        shares = (
            f"{part} of {whole}, {part / whole:.0%}"
            for part, whole in ((solved, tried), (either, len(ended)), (absolute, len(ended)))
        )
        samples = np.median([run["samples"] for run in ended])
        print(f"| {fewest}–{most} |", *(f"{share} |" for share in shares), end=" ")
        print(f"{samples:,.0f} | {len(group) - len(ended)} |")
    print("\nOut of time:", ", ".join(run["name"] for run in runs if "samples" not in run))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=6, help="the CPU time for each run")
    parser.add_argument("--keep", type=Path, help="a file of finished runs, to resume from")
    arguments = parser.parse_args()
    keep = arguments.keep
    lines = keep.read_text().splitlines() if keep and keep.exists() else []
    runs = {run["name"]: run for run in map(json.loads, lines)}
    for name, dim in problems():
        if name not in runs:
            with warnings.catch_warnings(action="ignore"):  # Far from the start, many overflow.
                runs[name] = {"name": name, "dim": dim, **run(name, arguments.seconds)}
            if keep:
                with keep.open("a") as file:
                    print(json.dumps(runs[name]), file=file)
    report(list(runs.values()))


if __name__ == "__main__":
    main()
