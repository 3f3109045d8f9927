"""Counts the evaluations that each solver needs, and writes the manual's tables and profiles.

nox -s bench -- scores                                     # everything: about an hour
nox -s bench -- scores --solver dogs-z --suite bbob-2      # one figure again
nox -s bench -- scores --solver dogs-z --fresh 40          # other seeds and instances; not kept
"""

import argparse
import json
import os
import warnings
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import numpy as np
from scoring.report import PROFILE_CALLS, write_report
from scoring.solvers import GLOBAL_PACKAGES, GLOBAL_SOLVERS, LOCAL_SOLVERS
from scoring.suites import GLOBAL_SUITES, LOCAL_SUITES, calls_to_goals
from threadpoolctl import threadpool_limits

RESULTS = Path(__file__).parent / "scoring" / "results.json"
SUITES, SOLVERS = GLOBAL_SUITES | LOCAL_SUITES, GLOBAL_SOLVERS | LOCAL_SOLVERS

# The slow solvers run only where they take minutes, not hours.
UP_TO_5 = ["dixon-szego-50", "dixon-szego", "lynx-hare", "bbob-2", "bbob-5"]
AFFORDS = {
    **{name: UP_TO_5 for name in GLOBAL_SOLVERS if name.endswith(("polish", "paper"))},
    "dogs-z paper": UP_TO_5[:-1],
    "dlib": UP_TO_5,
    "Py-BOBYQA": UP_TO_5,
    "DYCORS": UP_TO_5,
    "gp_minimize": ["dixon-szego-50"],
    "NOMAD": UP_TO_5[:-1],
}
ENTRANTS = {
    **{f"multimodal-{dim}": [*GLOBAL_PACKAGES, "polish restarts"] for dim in (2, 3, 5)},
    "bbob-20": ["sgdf", "smolyak-sgo", "CMA-ES", "dual_annealing", "BOBYQA restarts"],
    "bbob-40": ["sgdf", "CMA-ES", "dual_annealing"],
    "dixon-szego-50": [name for name in SOLVERS if not name.endswith(("polish", "paper"))],
}


def score(suite: str, solver: str, fresh: int) -> dict[str, object]:
    warnings.simplefilter("ignore")
    tasks, runs = list(SUITES[suite](fresh)), []
    with threadpool_limits(1):
        for task in tasks:
            np.random.seed(task.seed)  # noqa: NPY002 - pySOT and Py-BOBYQA draw from it.
            runs.append(calls_to_goals(SOLVERS[solver], task))
    calls, budgets = np.array(runs), np.array([[task.budget] for task in tasks])
    met = np.isfinite(calls)
    profile = [round(float(np.mean(calls <= share * budgets)), 3) for share in PROFILE_CALLS]
    if suite.startswith("multimodal"):
        # The functions are fixed and the instances drawn, so each instance is one observation.
        means = met.mean(axis=1).reshape(10, -1).mean(axis=0)
        error = means.std(ddof=1) / np.sqrt(len(means))
        figures = {"share": round(means.mean(), 3), "error": round(error, 3)}
    elif suite.startswith("bbob"):
        multimodal = met[[task.multimodal for task in tasks]]
        figures = {"all": round(met.mean(), 3), "multimodal": round(multimodal.mean(), 3)}
    else:
        mean = np.exp(np.log(np.where(met, calls, 2 * budgets)).mean())
        figures = {"solved": int(met.sum()), "runs": len(tasks), "calls": round(mean, 1)}
    return {**figures, "profile": " ".join(map(str, profile))}


def keep(suite: str, solver: str, figures: dict[str, object]) -> None:
    results = json.loads(RESULTS.read_text(encoding="utf-8")) if RESULTS.exists() else {}
    results.setdefault(suite, {})[solver] = figures
    RESULTS.write_text(json.dumps(results, indent=1, sort_keys=True) + "\n", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--solver", nargs="*", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--suite", nargs="*", choices=SUITES, default=list(SUITES))
    parser.add_argument("--fresh", type=int, default=0, help="add this to every seed and instance")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    pairs = [
        (suite, solver)
        for solver in arguments.solver
        for suite in arguments.suite
        if (suite in LOCAL_SUITES) == (solver in LOCAL_SOLVERS)
        and suite in AFFORDS.get(solver, SUITES)
        and solver in ENTRANTS.get(suite, SOLVERS)
    ]
    with ProcessPoolExecutor(arguments.jobs) as pool:
        futures = {pool.submit(score, *pair, arguments.fresh): pair for pair in pairs}
        for future in as_completed(futures):
            figures = future.result()
            shown = (f"{name} {value}" for name, value in figures.items() if name != "profile")
            print("{:20}{:28}".format(*futures[future]), *shown, flush=True)
            if not arguments.fresh:
                keep(*futures[future], figures)
    if not arguments.fresh:
        write_report(json.loads(RESULTS.read_text(encoding="utf-8")))


if __name__ == "__main__":
    main()
