"""The paper mode's own CPU time and peak memory in 10 variables, each run in a new process."""

import os
import resource
import subprocess
import sys
import time


def measure(size):
    import numpy as np

    import bspline_sg

    def run(size):
        began = time.process_time()
        result = bspline_sg.minimize(
            lambda x: (x * x - 10 * np.cos(2 * np.pi * x)).sum(),
            [(-2.03, 8)] * 10,
            options=bspline_sg.Options.paper(n_points=size),
        )
        return (time.process_time() - began) / result.nfev

    run(300)  # load the kernels
    each = run(size)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    print(f"| {size:,} | {each * 1e3:.2f} ms | {peak / 1e6:,.0f} MB |")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(int(sys.argv[1]))
    else:
        print("| N | Time for each | Peak memory |\n|--:|--:|--:|", flush=True)
        single = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1"}
        for size in (1000, 10_000):
            subprocess.run([sys.executable, __file__, str(size)], check=True, env=single)
