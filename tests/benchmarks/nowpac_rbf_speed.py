"""Solver time per evaluation beside SciPy's COBYQA, peak memory, and the subproblem's kernel.

python tests/benchmarks/nowpac_rbf_speed.py [--long]

Times are CPU times on one thread, the best of three interleaved runs. `--long` adds runs of 500 and
5,000 evaluations, with noise, since a run without it converges long before.
"""

import argparse
import importlib.util
import resource
import time
from functools import partial

import numpy as np
import scipy.optimize
from threadpoolctl import threadpool_limits

import nowpac_rbf
from dfo_shared.kernels.qcqp import solve_qcqp


def problem(dim, count):
    """Rosenbrock's chain under `count` smooth constraints that cut off its minimum."""
    rng = np.random.default_rng(dim)
    centres = rng.normal(0, 0.2, (count, dim))

    def limits(x):
        return np.sqrt(1 + (x - centres) ** 2).mean(axis=1) - 1.2

    return scipy.optimize.rosen, scipy.optimize.NonlinearConstraint(limits, -np.inf, 0)


def ours(dim, count, budget, noise=None):
    fun, constraint = problem(dim, count)
    rng = np.random.default_rng(0)
    return nowpac_rbf.minimize(
        (lambda x: fun(x) + noise * rng.normal()) if noise else fun,
        [(-2, 2)] * dim,
        x0=np.full(dim, -0.3),
        constraints=constraint if count else (),
        max_evals=budget,
        options={"noise": noise},
    )


def cobyqa(dim, count, budget):
    fun, constraint = problem(dim, count)
    return scipy.optimize.minimize(
        fun,
        np.full(dim, -0.3),
        method="COBYQA",
        bounds=[(-2, 2)] * dim,
        constraints=constraint if count else (),
        options={"maxfev": budget},
    )


def timed(*jobs):
    """Each job's best time in milliseconds, and its result."""
    best = [(np.inf, None)] * len(jobs)
    for _ in range(3):
        for index, job in enumerate(jobs):
            start = time.process_time()
            result = job()
            best[index] = min(best[index][0], 1e3 * (time.process_time() - start)), result
    return best


def per_evaluation():
    print("| Variables | Constraints | Ours, ms | COBYQA, ms | Ratio | Calls | Final values |")
    print("|---|---|---|---|---|---|---|")
    for dim, count in ((2, 0), (2, 2), (10, 0), (10, 5), (30, 0), (30, 10)):
        arguments = dim, count, 400
        (a, mine), (b, theirs) = timed(partial(ours, *arguments), partial(cobyqa, *arguments))
        a, b = a / mine.nfev, b / theirs.nfev
        print(
            f"| {dim} | {count} | {a:.2f} | {b:.2f} | {a / b:.2f} | {mine.nfev} / {theirs.nfev} "
            f"| {mine.fun:.6g} / {theirs.fun:.6g} |",
            flush=True,
        )


def slsqp(values, gradients, hessians):
    """The same subproblem by NLopt's SLSQP, with exact gradients."""
    import nlopt

    def objective(s, gradient):
        bend = hessians[0] @ s
        if gradient.size:
            gradient[:] = gradients[0] + bend
        return (gradients[0] + 0.5 * bend) @ s

    def constraints(result, s, jacobian):
        bends = hessians[1:] @ s
        result[:] = np.append(values[1:] + (gradients[1:] + 0.5 * bends) @ s, s @ s - 1)
        if jacobian.size:
            jacobian[:] = np.vstack([gradients[1:] + bends, 2 * s])

    solver = nlopt.opt(nlopt.LD_SLSQP, gradients.shape[1])
    solver.set_min_objective(objective)
    solver.add_inequality_mconstraint(constraints, np.full(len(values), 1e-10))
    solver.set_ftol_abs(1e-11)
    solver.set_maxeval(1000)
    solver.set_exceptions_enabled(False)
    return solver.optimize(np.zeros(gradients.shape[1]))


def subproblems():
    if importlib.util.find_spec("nlopt") is None:
        print("\nThe subproblem's comparison needs nlopt.")
        return
    print("\n| Variables | Constraints | `solve_qcqp`, ms | NLopt's SLSQP, ms | Ratio |")
    print("|---|---|---|---|---|")
    rng = np.random.default_rng(0)
    for dim, count in ((2, 2), (10, 5), (30, 10), (50, 20)):
        roots = rng.normal(size=(20, 1 + count, dim, dim)) / dim
        cases = [
            (
                np.full(1 + count, -0.1),
                rng.normal(size=(1 + count, dim)) / dim**0.5,
                r @ r.swapaxes(1, 2),
            )
            for r in roots
        ]
        free = np.full(dim, np.inf)
        (a, _), (b, _) = timed(
            lambda cases=cases, free=free: [solve_qcqp(*case, -free, free) for case in cases],
            lambda cases=cases: [slsqp(*case) for case in cases],
        )
        print(f"| {dim} | {count} | {a / 20:.2f} | {b / 20:.2f} | {a / b:.2f} |", flush=True)


def growth(long):
    print("\n| Run | Evaluations | ms each | Peak memory of the process, MB |\n|---|---|---|---|")
    runs = [("50 variables, 20 constraints", (50, 20, 500))]
    if long:
        runs += [("10 variables, 5 constraints, noisy", (10, 5, n, 0.01)) for n in (500, 5000)]
    for name, arguments in runs:
        start = time.process_time()
        calls = ours(*arguments).nfev
        each = 1e3 * (time.process_time() - start) / calls
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"| {name} | {calls} | {each:.1f} | {peak:.0f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--long", action="store_true")
    long = parser.parse_args().long
    with threadpool_limits(1):
        per_evaluation()
        subproblems()
        growth(long)


if __name__ == "__main__":
    main()
