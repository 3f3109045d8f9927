"""Each default's own time and memory on a cheap function, and its time to start.

Every figure comes from a new process with one thread. Name `growth` or `start` to run one part.
"""

import os
import resource
import subprocess
import sys
import tempfile

import numpy as np
from scoring.report import replace_table

PACKAGES = ["bspline_sg", "dogs_z", "nowpac_rbf", "sgdf", "smolyak_sgo"]
SIZES = [(5, 500), (5, 5000), (20, 500), (20, 5000)]
REPEATS = 5

GROWTH = """
import resource, sys, time
import numpy as np
import {package}

def rippled(x):
    z = x - np.linspace(-2, 3, len(x)) + 0.3 * x.mean()
    return z @ z - np.cos(4 * z).sum()

{package}.minimize(rippled, [(-5, 5)] * 2, max_evals=400)
start = time.process_time()
calls = {package}.minimize(rippled, [(-5, 5)] * {dim}, max_evals={budget}).nfev
each = 1e3 * (time.process_time() - start) / calls
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
peak *= 1e-6 if sys.platform == "darwin" else 1024e-6
print(f"{{each:.2f}} ms, {{peak:.0f}} MB" + (calls < {budget}) * f" (ends at {{calls}})")
"""

BRANIN = """
import {package}
from math import cos, pi

def branin(x):
    valley = x[1] - 5.1 / (4 * pi**2) * x[0] ** 2 + 5 / pi * x[0] - 6
    return valley**2 + 10 * (1 - 1 / (8 * pi)) * cos(x[0]) + 10

assert {package}.minimize(branin, [(-5, 10), (0, 15)], target={target}).fun < 0.3979
"""


def run(code, **env):
    """What `code` prints, and its CPU seconds."""
    env = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1", **env}
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    printed = subprocess.check_output([sys.executable, "-c", code], env=env, text=True)
    return printed.strip(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def growth():
    yield "| Package | " + " | ".join(f"{d} variables, {n:,} calls" for d, n in SIZES) + " |"
    yield "|---|" + "--:|" * len(SIZES)
    for package in PACKAGES:
        run(GROWTH.format(package=package, dim=5, budget=300))  # Compiles the kernels.
        cells = (run(GROWTH.format(package=package, dim=d, budget=n))[0] for d, n in SIZES)
        yield f"| {package.replace('_', '-')} | {' | '.join(cells)} |"


def start():
    yield "| Package | First run | Later, to 0.3979 | Later, to the default's end |"
    yield "|---|--:|--:|--:|"
    for package in PACKAGES:
        jobs = [BRANIN.format(package=package, target=target) for target in (0.3979, None)]
        jobs.append("import numba, scipy.optimize")
        with tempfile.TemporaryDirectory() as cache:
            first = run(jobs[1], NUMBA_CACHE_DIR=cache)[1]
            times = [[run(job, NUMBA_CACHE_DIR=cache)[1] for job in jobs] for _ in range(REPEATS)]
        *ours, base = np.min(times, axis=0)
        cells = (f"{seconds:.2f} s, {seconds / base:.2f}×" for seconds in ours)
        yield f"| {package.replace('_', '-')} | {first:.1f} s | {' | '.join(cells)} |"


if __name__ == "__main__":
    for part in (growth, start):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            lines = []
            for line in part():
                print(line, flush=True)
                lines.append(line)
            replace_table(part.__name__, "\n".join(lines))
