"""Draw a run of each mode in a curved channel: `python nowpac_rbf_figure.py [FILE]`."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import nowpac_rbf

BOUNDS = [(-1.6, 1.6), (-0.6, 1.8)]


def channel(x):
    """A bowl whose bottom lies inside a forbidden disc, under a ceiling."""
    value = (x[0] - 0.7) ** 2 + 2 * (x[1] + 0.1) ** 2 + 0.1 * x[0] ** 4
    return value, [1 - x[0] ** 2 - x[1] ** 2, x[1] - 1.3 - 0.2 * np.cos(3 * x[0])]


def main():
    figure, panels = plt.subplots(1, 2, figsize=(8.4, 3.5), layout="constrained")
    grid = np.meshgrid(*(np.linspace(*side, 300) for side in BOUNDS))
    heights, limits = channel(grid)
    for panel, paper in zip(panels, (True, False), strict=True):
        result = nowpac_rbf.minimize(
            channel, BOUNDS, x0=[-0.6, 1.1], n_constraints=2, options={"paper": paper}
        )
        points, feasible = result.history.points, result.history.constraints.max(axis=1) <= 0
        panel.contour(*grid, np.sqrt(heights), 14, colors="0.7", linewidths=0.6)
        panel.contourf(*grid, np.max(limits, axis=0), [0, np.inf], colors=["#f3d9d4"], alpha=0.8)
        panel.plot(*points.T, color="0.3", linewidth=0.5)
        panel.plot(*points[feasible].T, "o", markersize=4, label="feasible")
        panel.plot(*points[~feasible].T, "x", color="tab:red", markersize=5, label="infeasible")
        panel.plot(*points[0], "ks", markersize=5, label="start")
        panel.plot(*result.x, "*", color="tab:green", markersize=12, label="result")
        title = f"{'The paper mode' if paper else 'The default'}: {result.nfev} evaluations"
        panel.set(title=title, aspect="equal", xticks=[], yticks=[])
    panels[0].legend(loc="lower left", fontsize=8)
    in_manual = Path(__file__).parents[2] / "docs" / "figures" / "nowpac-rbf.png"
    figure.savefig(sys.argv[1] if sys.argv[1:] else in_manual, dpi=90)


if __name__ == "__main__":
    main()
