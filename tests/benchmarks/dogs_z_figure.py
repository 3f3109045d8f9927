"""Draws Figures 7 to 12 of Beyhaghi and Bewley (2017), with the settings of the authors' program.

docs/figures/dogs-z.png shows where each algorithm evaluates (Figures 7, 8 and 11), and
docs/figures/dogs-z-histories.png how its best value falls (Figures 9, 10 and 12).
"""

from pathlib import Path

import numpy as np
from dogs_z_paper import FIGURES, PANELS, TABLES, authors, panel
from matplotlib.figure import Figure

from dfo_shared.kernels.delaunay import Delaunay

FOLDER = Path(__file__).parents[2] / "docs" / "figures"
# The rows of the tables that Figures 9, 10 and 12 draw, with their starts a and b.
HISTORIES = {
    **{f"Styblinski-Tang {dim}": ([0] * dim, [-2] * dim) for dim in (3, 4, 5)},
    **{f"Schwefel {dim}": ([100] * dim, [400] * dim) for dim in (3, 4)},
    "Table 2": ([-1.328, -1.328, -2, -2], [1.045, 1.045, 0, 0]),
}
DOTS = {"linestyle": "", "marker": "o", "markersize": 3.5, "clip_on": False, "color": "black"}


def label(algorithm, start):
    return algorithm if start is None else f"{algorithm} from {'ab'[start]}"


def draw_points():
    figure = Figure(figsize=(13, 7.4), layout="constrained")
    for row, (number, (fun, bounds, starts, _)) in zip(
        figure.subplots(3, 6), FIGURES.items(), strict=True
    ):
        lower, upper = np.transpose(bounds)
        across, up = np.linspace(lower, upper, 81).T
        heights = np.sqrt(np.abs([[fun(np.array([a, b])) for a in across] for b in up]))
        row[0].set_ylabel(f"Figure {number}")
        for axes, which in zip(row, PANELS, strict=True):
            result, data = panel(fun, bounds, starts, authors, *which)
            mesh = Delaunay([0, 0], [1, 1])
            for site in data.sites:
                mesh.insert(site)
            sites = (lower + mesh.points * (upper - lower)).T
            axes.contourf(across, up, heights, 12, cmap="Blues_r", alpha=0.5)
            axes.triplot(*sites, mesh.simplices.copy(), color="0.3", linewidth=0.4)
            axes.plot(*sites, markerfacecolor="white", label="support point", **DOTS)
            axes.plot(*result.history.points.T, label="evaluated point", **DOTS)
            axes.set(title=f"{label(*which)}: {result.nfev} calls", xticks=[], yticks=[])
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    figure.savefig(FOLDER / "dogs-z.png", dpi=75)


def draw_histories():
    figure = Figure(figsize=(12, 6), layout="constrained")
    for axes, (name, starts) in zip(figure.subplots(2, 3).flat, HISTORIES.items(), strict=True):
        for which in PANELS:
            values = panel(*TABLES[name][:2], starts, authors, *which)[0].history.values
            best = np.maximum(np.minimum.accumulate(values), 1e-3)
            style = "--" if which[0] == "1A" else "-"
            axes.semilogy(np.arange(1, len(best) + 1), best, style, label=label(*which))
        axes.set_title(name)
    figure.supxlabel("evaluations")
    figure.supylabel("best value")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=6)
    figure.savefig(FOLDER / "dogs-z-histories.png", dpi=75)


if __name__ == "__main__":
    draw_points()
    draw_histories()
