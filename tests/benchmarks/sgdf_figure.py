"""Draw the boxes of the paper mode and of one probe: `python sgdf_figure.py [FILE]`."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from dfo_shared.archive import Archive
from dfo_shared.method import Space
from sgdf import Options
from sgdf.probing import Prober
from sgdf.search import published

BEST = np.array([0.72, 0.33])
RULES = 10


def rippled_valley(x):
    z = (x - BEST) @ [[5, -14], [4, 18]]
    return np.sum(z * z + 2 - 2 * np.cos(2 * np.pi * z), axis=-1)


def rules(start):
    """The nodes of the first rules that a search asks for."""
    space = Space(
        lower=np.zeros(2), upper=np.ones(2), rng=np.random.default_rng(0), archive=Archive(2)
    )
    steps, found = start(space), []
    batch = next(steps)
    while len(found) < RULES:
        found += [batch] if len(batch) == 5 else []
        rows = [space.archive.append(x, rippled_valley(x)) for x in batch]
        batch = steps.send(space.archive.evaluations(np.array(rows)))
    return np.array(found)


def main():
    searches = {
        "The paper's boxes": lambda space: published(space, Options.paper()),
        "A probe of the default": lambda space: Prober(space, Options(), 1e-10).probe(
            np.array([0.3, 0.6]), 0.25
        ),
    }
    figure, panels = plt.subplots(1, 2, figsize=(7.6, 3.9), layout="constrained")
    side = np.linspace(0, 1, 300)
    heights = np.sqrt(rippled_valley(np.stack(np.meshgrid(side, side), axis=-1)))
    colours = plt.get_cmap("plasma")(np.linspace(0, 0.85, RULES))
    for panel, (title, start) in zip(panels, searches.items(), strict=True):
        panel.contourf(side, side, heights, 12, cmap="Greys", alpha=0.45)
        found = rules(start)
        for nodes, colour in zip(found, colours, strict=True):
            for edge in (nodes[1:3], nodes[3:5]):
                panel.plot(*edge.T, "o-", color=colour, linewidth=0.8, markersize=3)
        panel.plot(*found[:, 0].T, "k.-", label="centres")
        panel.plot(*BEST, "*", color="tab:green", markersize=11, label="minimum")
        panel.set(title=title, aspect="equal", xticks=[], yticks=[], xlim=(0, 1), ylim=(0, 1))
    panels[1].legend(loc="upper right")
    in_manual = Path(__file__).parents[2] / "docs" / "figures" / "sgdf.png"
    figure.savefig(sys.argv[1] if sys.argv[1:] else in_manual, dpi=90)


if __name__ == "__main__":
    main()
