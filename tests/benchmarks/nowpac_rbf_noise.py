"""The data profile of section 5.6 of the thesis, beside COBYLA and NOMAD.

python tests/benchmarks/nowpac_rbf_noise.py [--runs 2] [--figure docs/figures/nowpac-rbf-noise.png]

Every value is the true one plus the mean of N uniform draws on [-1, 1]. A solver is judged by the
point that it would return after each evaluation, on the true functions. For the peers that is the
best point as they saw it. Ours is told the standard error, except in the row that estimates it.
"""

import argparse
import importlib.util

import numpy as np
import scipy.optimize

import nowpac_rbf
from nowpac_rbf.problems import SCHITTKOWSKI

PROBLEMS = (29, 43, 100, 113, 227, 228, 268)
SAMPLE_SIZES = (200, 1000, 2000)
THRESHOLDS = (1e-2, 1e-3)
BUDGET = 250


class Noisy:
    """A noisy problem that notes its best-looking point after each call."""

    def __init__(self, problem, size, seed):
        self.problem, self.size, self.rng = problem, size, np.random.default_rng(seed)
        self.error = (3 * size) ** -0.5
        self.leaders, self._best = [], ((np.inf, np.inf), None)

    def __call__(self, x):
        row = np.append(*self.problem.fun(x))
        row += self.rng.uniform(-1, 1, (len(row), self.size)).mean(axis=1)
        if (merit := (max(row[1:].max(), 0), row[0])) < self._best[0]:
            self._best = merit, np.array(x)
        self.leaders.append(self._best[1])
        return row[0], row[1:]


def ours(told=True, **options):
    def solve(noisy, seed):
        problem, leaders = noisy.problem, []

        def note(intermediate_result):
            leaders.extend(leaders[-1:] * (intermediate_result.nfev - len(leaders) - 1))
            leaders.extend([intermediate_result.x] * (intermediate_result.nfev - len(leaders)))

        errors = (
            {"noise": noisy.error, "constraint_noise": noisy.error} if told else {"noisy": True}
        )
        nowpac_rbf.minimize(
            noisy,
            None,
            x0=problem.x0,
            n_constraints=problem.n_constraints,
            max_evals=BUDGET,
            seed=seed,
            callback=note,
            options=options | errors,
        )
        return leaders

    return solve


def cobyla(noisy, seed):
    seen = {}

    def once(x):
        if x.tobytes() not in seen:
            seen[x.tobytes()] = noisy(x)
        return seen[x.tobytes()]

    scipy.optimize.minimize(
        lambda x: once(x)[0],
        noisy.problem.x0,
        method="COBYLA",
        constraints={"type": "ineq", "fun": lambda x: -once(x)[1]},
        options={"maxiter": BUDGET, "tol": 1e-6},
    )
    return noisy.leaders


def nomad(noisy, seed):
    import PyNomad

    def black_box(point):
        value, g = noisy(np.array([point.get_coord(i) for i in range(point.size())]))
        point.setBBO(" ".join(map(str, [value, *g])).encode())
        return 1

    outputs = "BB_OUTPUT_TYPE OBJ" + " PB" * noisy.problem.n_constraints
    settings = [outputs, f"MAX_BB_EVAL {BUDGET}", "DISPLAY_DEGREE 0", f"SEED {seed}"]
    PyNomad.optimize(black_box, list(map(float, noisy.problem.x0)), [], [], settings)
    return noisy.leaders


SOLVERS = {
    "default": ours(),
    "default, noise estimated": ours(told=False),
    "paper, quadratic": ours(paper=True),
    "paper, Gaussian RBF": ours(paper=True, model="gaussian"),
    "COBYLA": cobyla,
    "NOMAD": nomad,
}


def errors_of(solve, number, size, seed):
    """After each evaluation: the larger of the relative error in f and the violation."""
    problem = SCHITTKOWSKI[number]
    errors = []
    for x in solve(Noisy(problem, size, [seed, number, size]), seed)[:BUDGET]:
        value, g = problem.fun(x)
        errors.append(max(abs(value - problem.minimum) / max(1, abs(problem.minimum)), *g))
    return np.pad(errors, (0, BUDGET - len(errors)), "edge")


def profile(errors, dims, threshold, alphas):
    """Eq. (5.7): the share of runs solved within alpha * (n + 1) evaluations."""
    solved = errors <= threshold
    needed = np.where(solved.any(axis=1), solved.argmax(axis=1) + 1, np.inf)
    return (needed / (dims + 1) <= alphas[:, None]).mean(axis=1)


def draw(results, dims, path):
    import matplotlib.pyplot as plt

    alphas = np.linspace(0, 80, 321)
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
    for axis, threshold in zip(axes, THRESHOLDS, strict=True):
        for name, errors in results.items():
            style = "--" if name in ("COBYLA", "NOMAD") else "-"
            axis.plot(alphas, profile(errors, dims, threshold, alphas), style, label=name)
        axis.set(title=f"within {threshold:g}", xlabel="evaluations / (n + 1)", ylim=(0, 1))
    axes[0].set_ylabel("share of runs solved")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1, help="for each problem and sample size")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--figure", help="where to save the data profile")
    arguments = parser.parse_args()
    runs = [(p, n, seed) for p in PROBLEMS for n in SAMPLE_SIZES for seed in range(arguments.runs)]
    dims = np.array([len(SCHITTKOWSKI[number].x0) for number, _, _ in runs])

    print(f"Shares of {len(runs)} runs of {BUDGET} evaluations.\n")
    print("| Solver | Reached 1e-2 | Ended within 1e-2 | Reached 1e-3 | Ended within 1e-3 |")
    print("|---|---|---|---|---|")
    results = {}
    for name in arguments.solvers:
        if name == "NOMAD" and importlib.util.find_spec("PyNomad") is None:
            print("| NOMAD (needs PyNomadBBO) | | | | |")
            continue
        errors = results[name] = np.array([errors_of(SOLVERS[name], *run) for run in runs])
        shares = [np.mean(e <= t) for t in THRESHOLDS for e in (errors.min(axis=1), errors[:, -1])]
        print(f"| {name} |", *(f"{share:.2f} |" for share in shares), flush=True)
    if arguments.figure:
        draw(results, dims, arguments.figure)


if __name__ == "__main__":
    main()
