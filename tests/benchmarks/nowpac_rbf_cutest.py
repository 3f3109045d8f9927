"""Evaluations on CUTEst problems with inequalities, none of which set a constant of the default.

python tests/benchmarks/nowpac_rbf_cutest.py [--solvers nowpac-rbf COBYQA]

Needs optiprofiler. A run must come within 1e-6 of optimal and of feasible in 100 (n + 1) calls; in
the geometric mean, a miss counts as twice that.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
from scoring.families import cutest
from scoring.measures import solver
from scoring.task import calls_to_goals

# The lower of the values at which nowpac-rbf and SLSQP with exact gradients have ended.
LEAST = {
    "CONGIGMZ": 28.0, "HALDMADS": 0.0001223712511, "HIMMELP2": -62.05386938,
    "HIMMELP3": -59.01312351, "HIMMELP5": -59.01312351, "HIMMELP6": -59.01312351,
    "HS100MOD": 678.6796379, "HS101": 1809.764766, "HS103": 543.6679586, "HS13": 0.9999935124,
    "HS21": -99.96, "HS21MOD": -95.96, "HS24": -1.0, "HS33": -4.585786438, "HS67": -1162.119265,
    "HS85": -2.215604688, "HS86": -32.34867897, "HS97": 3.135809123, "HUBFIT": 0.01689349394,
    "JANNSON4": 1.060880239, "LOOTSMA": 1.414213578, "LSQFIT": 0.03378698788, "LUKVLI11": 0.0,
    "LUKVLI15": 0.0, "LUKVLI16": 0.0, "LUKVLI17": 0.6203106675, "LUKVLI3": 11.57754164,
    "LUKVLI4C": 2.190285994, "LUKVLI5": 0.5952509094, "LUKVLI6": 377.7031353,
    "LUKVLI9": 0.9989407526, "MADSSCHJ": -2.612110463, "MAKELA1": -1.414213562, "MINMAXRB": 0.0,
    "POLAK4": 0.0, "ROSEPETAL": -2.468626967, "S365": 0.0, "SNAKE": 0.0, "SPIRAL": 0.0,
    "SYNTHES1": 0.7592843922, "WOMFLET": 0.0, "ZECEVIC3": 97.30945014, "ZY2": 2.0,
}  # fmt: skip
SOLVERS = ["nowpac-rbf", "SLSQP", "COBYQA", "COBYLA"]


def without_fixed(task):
    """The task in its free variables: COBYQA fails on constraints if a variable is fixed."""
    free = task.lower < task.upper

    def whole(x):
        point = task.x0.copy()
        point[free] = x
        return point

    return replace(
        task,
        simulate=lambda x: task.simulate(whole(x)),
        lower=task.lower[free],
        upper=task.upper[free],
        x0=task.x0[free],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=SOLVERS)
    solvers = parser.parse_args().solvers
    warnings.simplefilter("ignore")
    tasks = [without_fixed(cutest(name, least)) for name, least in LEAST.items()]
    print(f"| Solver | Solved of {len(tasks)} | Calls | Missed |\n|---|---|---|---|")
    for name in solvers:
        calls = np.array([calls_to_goals(solver(name), task)[0] for task in tasks])
        met = np.isfinite(calls)
        mean = np.exp(np.log(np.where(met, calls, [2 * task.budget for task in tasks])).mean())
        missed = ", ".join(np.array(list(LEAST))[~met])
        print(f"| {name} | {met.sum()} | {mean:.1f} | {missed} |", flush=True)


if __name__ == "__main__":
    main()
