"""Draw the two pictures of the manual's page on long runs: python pictures.py FOLDER"""

import sys
from pathlib import Path

import numpy as np

import dogs_z
from dfo_shared.plots import plot
from dfo_shared.problems import PROBLEMS, branin

TIMES = np.linspace(0, 5, 40)
MEASURED = 2 * np.exp(-0.8 * TIMES) + 0.3 + np.random.default_rng(0).normal(0, 0.03, len(TIMES))


def fragile(x):
    """Branin's function under one constraint, from a simulator that fails in one region."""
    if (x[0] - 6) ** 2 + (x[1] - 12) ** 2 < 16:
        return None
    return branin(x), [5 - x[1] - 0.3 * x[0]]


def decay(x):
    height, rate, level = x
    return height * np.exp(-rate * TIMES) + level - MEASURED


def main(folder):
    result = dogs_z.minimize(fragile, PROBLEMS["branin"].bounds, n_constraints=1, max_evals=90)
    plot(result).savefig(folder / "long-runs-map.png", dpi=90)
    result = dogs_z.minimize(
        decay, [(0, 5), (0.05, 20, "log"), (-1, 1)], residuals=True, max_evals=80
    )
    plot(result).savefig(folder / "long-runs-slices.png", dpi=90)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
