"""Draw the two pictures of the manual's page on long runs: python pictures.py FOLDER"""

import sys
from pathlib import Path

import dogs_z
from dfo_shared.plots import plot
from dfo_shared.problems import PROBLEMS, branin


def fragile(x):
    """Branin's function, as a simulator that fails in one region."""
    return None if (x[0] - 6) ** 2 + (x[1] - 12) ** 2 < 16 else branin(x)


def main(folder):
    result = dogs_z.minimize(fragile, PROBLEMS["branin"].bounds, max_evals=90)
    plot(result).savefig(folder / "long-runs-map.png", dpi=90)
    problem = PROBLEMS["hartman3"]
    result = dogs_z.minimize(problem.fun, problem.bounds, max_evals=120)
    plot(result).savefig(folder / "long-runs-slices.png", dpi=90)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
