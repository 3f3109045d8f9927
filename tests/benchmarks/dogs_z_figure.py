"""Draws docs/figures/dogs-z.png: where Algorithms 1 and 2 evaluate, and their triangulations."""

from pathlib import Path

import numpy as np
from dogs_z_paper import run, styblinski_tang
from matplotlib.figure import Figure

from dfo_shared.kernels.delaunay import Delaunay
from dogs_z import Options

figure = Figure(figsize=(8, 4.7), layout="constrained")
axis = np.linspace(-5, 5, 101)
heights = [[styblinski_tang(np.array([a, b])) for a in axis] for b in axis]
for panel, algorithm in zip(figure.subplots(1, 2), "12", strict=True):
    result, data = run(styblinski_tang, [(-5, 5)] * 2, Options.paper(algorithm=algorithm), target=0)
    mesh = Delaunay([-5, -5], [5, 5])
    for site in 10 * data.sites - 5:
        mesh.insert(site)
    panel.contourf(axis, axis, np.sqrt(np.abs(heights)), 12, cmap="Blues_r", alpha=0.5)
    panel.triplot(*mesh.points.T, mesh.simplices.copy(), color="0.3", linewidth=0.6)
    dots = {"linestyle": "", "marker": "o", "markersize": 5, "clip_on": False, "color": "black"}
    panel.plot(*mesh.points.T, markerfacecolor="white", label="support point", **dots)
    panel.plot(*result.history.points.T, label="evaluated point", **dots)
    panel.set(title=f"Algorithm {algorithm}: {result.nfev} evaluations", aspect="equal")
figure.legend(
    *panel.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
)
figure.savefig(Path(__file__).parents[2] / "docs" / "figures" / "dogs-z.png", dpi=90)
