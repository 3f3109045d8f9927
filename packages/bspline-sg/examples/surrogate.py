"""Use the grid and the interpolant on their own, and draw the idea of the method.

Run `python surrogate.py [figure.png]`. It needs Matplotlib.
"""

from __future__ import annotations

import argparse

import numpy as np
from numpy.typing import NDArray

from bspline_sg import Interpolant, SparseGrid


def camel(x: NDArray[np.float64]) -> NDArray[np.float64]:
    """The six-hump camel, at one point or many."""
    a, b = x[..., 0], x[..., 1]
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


def main() -> None:
    """Draw the function, and its interpolants of degrees 1 and 5 on one adaptive grid."""
    import matplotlib.pyplot as plt

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", nargs="?", default="surrogate.png")
    figure_path = parser.parse_args().figure

    bounds = [(-1.9, 2.1), (-1.0, 1.2)]
    grid, values = SparseGrid.regular(2, 3, bounds=bounds).refined(camel, 150)
    mesh = np.stack(np.meshgrid(*(np.linspace(*side, 200) for side in bounds)), axis=-1)
    surfaces = {
        f"The function and {len(grid)} grid points": camel(mesh),
        "Degree 1": Interpolant(grid, values, degree=1)(mesh),
        "Degree 5": Interpolant(grid, values, degree=5)(mesh),
    }
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.2), sharey=True, layout="constrained")
    for ax, (title, surface) in zip(axes, surfaces.items(), strict=True):
        ax.contourf(mesh[..., 0], mesh[..., 1], surface, np.linspace(-1.1, 3, 15), extend="both")
        ax.set_title(title)
    axes[0].plot(*grid.points.T, "w.", markersize=4)
    figure.savefig(figure_path, dpi=80)
    print(f"wrote {figure_path}")


if __name__ == "__main__":
    main()
