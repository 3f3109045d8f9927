"""A fit's standard errors beside NIST's certified ones, and its cost for many residuals.

`fits.py [errors] [cost]`. Each figure of cost comes from a new process with one thread.
"""

import importlib
import sys

import numpy as np
from cost import PACKAGES, run
from scoring import families, regressions
from scoring.report import replace_table
from scoring.suites import HELD_OUT

# The shares within which a fit counts as found, and a standard error as right.
_FOUND, _RIGHT = 1e-4, 0.05
# Lanczos1's data are exact, so its certified errors measure only their rounding.
_LEFT_OUT = "Lanczos1"

MANY = """
import resource, time
import numpy as np
import {package}

def fit(count, budget):
    times = np.linspace(0, 4, count)
    spent = [0.0]

    def curve(x):
        return sum(h * np.exp(-r * times) * np.cos(k * times) for k, (h, r) in enumerate(x))

    data = curve(np.linspace(0.5, 1.6, 10).reshape(5, 2))
    data += 0.01 * np.random.default_rng(0).normal(size=count)

    def residuals(x):
        start = time.process_time()
        found = curve(x.reshape(5, 2)) - data
        spent[0] += time.process_time() - start
        return found

    start = time.process_time()
    calls = {package}.minimize(residuals, [(0.2, 3)] * 10, residuals=True, max_evals=budget).nfev
    return 1e3 * (time.process_time() - start - spent[0]) / calls, calls

fit(50, 200)
each, calls = fit({count}, 200)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-6
print(f"{{each:.1f}} ms, {{peak:.0f}} MB" + (calls < 200) * f" (ends at {{calls}})")
"""


def verdicts(package):
    """For each of NIST's fits that the package finds: its worst error, and whether it is noted."""
    minimize = importlib.import_module(package).minimize
    for name, task in zip(regressions.MODELS, families.nist_boxes([HELD_OUT]), strict=True):
        problem, bounds = regressions.read(name), np.column_stack([task.lower, task.upper])
        with np.errstate(all="ignore"):
            result = minimize(problem.residuals, bounds, residuals=True, max_evals=task.budget)
        # Terms that can swap places give the same fit with the parameters in another order.
        order = np.argsort(result.x), np.argsort(problem.certified)
        if name != _LEFT_OUT and result.fun < (1 + _FOUND) * problem.misfit:
            worst = np.abs(result.stderr[order[0]] / problem.stderr[order[1]] - 1).max()
            yield worst, any(result.stderr_notes)


def errors():
    yield "| Package | Fits found, of 26 | Errors within 5% | Others, with a note | With none |"
    yield "|---|--:|--:|--:|--:|"
    for package in PACKAGES:
        worst, noted = map(np.array, zip(*verdicts(package), strict=True))
        right = worst <= _RIGHT
        counts = len(worst), right.sum(), (~right & noted).sum(), (~right & ~noted).sum()
        yield f"| {package.replace('_', '-')} | {' | '.join(map(str, counts))} |"


def cost():
    yield "| Package | 10,000 residuals | 100,000 residuals |"
    yield "|---|--:|--:|"
    for package in PACKAGES:
        cells = (run(MANY.format(package=package, count=n))[0] for n in (10_000, 100_000))
        yield f"| {package.replace('_', '-')} | {' | '.join(cells)} |"


if __name__ == "__main__":
    for part in (errors, cost):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            table = "\n".join(part())
            print(table, flush=True)
            replace_table(f"fit-{part.__name__}", table)
