"""bspline-sg's own CPU time and peak memory on a cheap function, each run in a new process.

`default` or `paper` as the argument runs that mode alone.
"""

import os
import resource
import subprocess
import sys
import time

RUNS = [
    ("default", 2, 500),
    ("default", 2, 5000),
    ("default", 10, 500),
    ("default", 10, 5000),
    ("paper", 10, 1000),
    ("paper", 10, 10_000),
]


def measure(mode, dim, size):
    import numpy as np

    import bspline_sg

    def run(size):
        options = bspline_sg.Options.paper(n_points=size) if mode == "paper" else None
        began = time.process_time()
        result = bspline_sg.minimize(
            lambda x: (x * x - 10 * np.cos(2 * np.pi * x)).sum(),
            [(-2.03, 8)] * dim,
            max_evals=size,
            options=options,
        )
        return (time.process_time() - began) / result.nfev

    run(300)  # load the kernels
    each = run(size)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    print(f"| {mode} | {dim} | {size:,} | {each * 1e3:.2f} ms | {peak / 1e6:,.0f} MB |")


if __name__ == "__main__":
    if len(sys.argv) > 2:
        measure(sys.argv[1], *map(int, sys.argv[2:]))
    else:
        print("| Mode | Variables | Evaluations | Time for each | Peak memory |")
        print("|---|---|---|---|---|", flush=True)
        single = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1"}
        for case in (run for run in RUNS if sys.argv[1:] in ([], [run[0]])):
            subprocess.run([sys.executable, __file__, *map(str, case)], check=True, env=single)
