"""Draw docs/figures/smolyak-sgo.png: a grid, and where the paper mode samples Branin."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import smolyak_sgo
from dfo_shared.problems import PROBLEMS


def main():
    problem = PROBLEMS["branin"]
    x, y = np.meshgrid(*(np.linspace(*side, 120) for side in problem.bounds))
    heights = np.log([problem.fun(point) for point in np.column_stack([x.ravel(), y.ravel()])])
    figure, panels = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained", sharey=True)

    grid = smolyak_sgo.SmolyakGrid(problem.bounds, 4)
    paper = smolyak_sgo.minimize(problem.fun, problem.bounds, options={"paper": True})
    order = np.arange(1, paper.nfev + 1)
    contents = [
        (f"Level-4 grid, {len(grid)} points", grid.points, grid.levels, "level"),
        (f"Paper mode, {paper.nfev} samples", paper.history.points, order, "evaluation"),
    ]
    for panel, (title, points, colours, label) in zip(panels, contents, strict=True):
        panel.contour(x, y, heights.reshape(x.shape), 9, colors="0.8", linewidths=0.7)
        dots = panel.scatter(*points.T, c=colours, s=16, zorder=3, clip_on=False)
        figure.colorbar(dots, label=label, ticks=plt.MaxNLocator(5, integer=True))
        panel.set(title=title, xlabel="$x_1$")
    panels[0].set_ylabel("$x_2$")
    figure.savefig(Path(__file__).parents[2] / "docs" / "figures" / "smolyak-sgo.png", dpi=90)


if __name__ == "__main__":
    main()
