"""Draw the guides' pictures from the guides' own examples: python docs/draw.py [GUIDE ...]"""

import contextlib
import shutil
import sys
import tempfile
from types import SimpleNamespace

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from pages import DATA, DOCS, examples

# Okabe and Ito's colours, which people with any colour vision can tell apart.
BLUE, ORANGE, GREEN, PINK, GREY = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#555555"
STYLE = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.constrained_layout.use": True,
    "font.size": 12,
    "legend.frameon": False,
    "savefig.dpi": 110,
}


def run(guide):
    """The names that a guide's examples define."""
    names = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(DATA, folder, dirs_exist_ok=True)
        for example in examples(DOCS / f"{guide}.md"):
            exec(example.code, names)
    return SimpleNamespace(**names)


def fit(page):
    fine = np.linspace(400, 500, 500)
    figure = Figure((7, 4.4))
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[5, 2])
    top.plot(fine, page.model(page.fit.x, fine), color=BLUE, label="fitted model")
    top.plot(page.wavelength, page.measured, "o", color=GREY, ms=4, label="measured")
    top.set(ylabel="transmittance")
    top.legend()
    bottom.axhline(0, color=BLUE, lw=1)
    bottom.plot(page.wavelength, page.fit.residuals, "o", color=GREY, ms=4)
    bottom.set(xlabel="wavelength", ylabel="residual")
    yield "fit", figure

    figure = Figure((7, 3.6))
    axes = figure.subplots()
    lines = zip(
        page.refits.items(), [ORANGE, BLUE, GREEN, PINK], ["-", "-", "--", ":"], strict=True
    )
    for (name, refit), colour, dashes in lines:
        axes.plot(fine, page.model(refit.x, fine), dashes, color=colour, lw=2, label=name)
    axes.plot(page.wavelength, page.spoilt, "o", color=GREY, ms=4, label="measured")
    [outlier] = page.wavelength[page.spoilt != page.measured]
    axes.annotate("outlier", (outlier, 0), (-8, 0), textcoords="offset points", ha="right")
    axes.set(xlim=(433, 472), xlabel="wavelength", ylabel="transmittance")
    axes.legend()
    yield "fit-losses", figure


def design(page):
    figure = Figure((7.5, 3.6))
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    temperature, mass = np.transpose([page.simulate(x) for x in page.result.history.points])
    light = mass <= 200
    left.axvline(200, color=PINK, lw=1)
    left.plot(mass[light], temperature[light], "o", color=BLUE, ms=4, label="feasible")
    left.plot(mass[~light], temperature[~light], "x", color=PINK, ms=5, label="too heavy")
    best = page.simulate(page.result.x)
    left.plot(*best[::-1], "*", color=ORANGE, mec="black", ms=15, label="best")
    left.set(xlim=(0, 600), ylim=(40, 110), xlabel="mass (g)", ylabel="temperature (°C)")
    left.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, handletextpad=0)
    fins, thickness, height = page.result.x
    edges = np.arange(fins) * (thickness + page.gap(page.result.x))
    right.bar(edges, height, thickness, align="edge", color=GREY)
    right.bar(0, -4, 100, align="edge", color=GREY)
    right.set(aspect="equal", xlabel="mm", title="the best design")
    yield "design", figure


GUIDES = {"fit": fit, "design": design}

if __name__ == "__main__":
    mpl.rcParams.update(STYLE)
    for guide in sys.argv[1:] or GUIDES:
        for name, figure in GUIDES[guide](run(guide)):
            figure.savefig(DOCS / "figures" / f"{name}.png")
