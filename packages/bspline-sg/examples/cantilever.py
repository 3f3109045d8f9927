"""Design a two-scale cantilever: section 5.3 of Valentin and Pflüger (2016).

Every macro cell is filled with tiny crosses of thicknesses a and b, sheared by an angle. Their
homogenised elasticity tensor is computed on a sparse grid and interpolated, and the interpolant's
gradients drive the search for the stiffest design that uses half of the material.

Run `python cantilever.py [figure.png]`. It needs Matplotlib, and takes about two minutes.
`--all` adds the table's rows for full grids and an adaptive grid, in some minutes more.
"""

from __future__ import annotations

import argparse
import time
from dataclasses import dataclass

import numpy as np
from elasticity import Cantilever, Floats
from scipy import optimize
from tensors import BOUNDS, FullGridModel, adaptive_model, regular_models, true_tensors

from bspline_sg import Interpolant

Model = Interpolant | FullGridModel

VOLUME = 0.5


def modelled_compliance(beam: Cantilever, model: Model, cells: Floats) -> tuple[float, Floats]:
    """The compliance with interpolated tensors, and its gradient by the cells' parameters."""
    entries, slopes = model.derivatives(cells)
    factors = np.zeros((len(cells), 3, 3))
    factors[:, *np.tril_indices(3)] = entries
    value, by_tensor = beam.compliance(factors @ factors.swapaxes(1, 2))
    by_entry = 2 * (by_tensor @ factors)[:, *np.tril_indices(3)]
    return value, np.einsum("ce,cep->cp", by_entry, slopes)


def excess_volume(cells: Floats) -> tuple[float, Floats]:
    """The mean density above the allowance, and its gradient."""
    holes = 1 - cells[:, :2]
    gradient = np.zeros_like(cells)
    gradient[:, :2] = holes[:, ::-1] / len(cells)
    return float(1 - holes.prod(axis=1).mean() - VOLUME), gradient


@dataclass(frozen=True)
class Design:
    """The cells' parameters, their compliance by the interpolant and in truth, and the effort."""

    cells: Floats
    modelled: float
    true: float
    solves: int
    seconds: float


def design(beam: Cantilever, model: Model, dim: int, rounds: int = 6, steps: int = 100) -> Design:
    """Solve problem (10) by an augmented Lagrangian, with L-BFGS-B for the bounds."""
    began, count, box = time.process_time(), int(np.prod(beam.shape)), BOUNDS[:dim]
    cells = np.zeros((count, len(box)))
    cells[:, :2] = 1 - np.sqrt(1 - VOLUME)
    multiplier, penalty, solves = 2.0, 20.0, 0

    def lagrangian(flat: Floats) -> tuple[float, Floats]:
        value, gradient = modelled_compliance(beam, model, flat.reshape(count, -1))
        excess, excess_gradient = excess_volume(flat.reshape(count, -1))
        merit = np.log(value) + (multiplier + penalty * excess / 2) * excess
        return merit, (gradient / value + (multiplier + penalty * excess) * excess_gradient).ravel()

    for _ in range(rounds):
        found = optimize.minimize(
            lagrangian,
            cells.ravel(),
            jac=True,
            method="L-BFGS-B",
            bounds=np.tile(box, (count, 1)),
            options={"maxfun": steps, "gtol": 0},
        )
        cells, solves = found.x.reshape(count, -1), solves + found.nfev
        multiplier += penalty * excess_volume(cells)[0]

    def thickened(factor: float) -> Floats:
        return np.clip(cells * [factor, factor, 1][: len(box)], *box.T)

    # Designs compare fairly only at exactly the same volume.
    cells = thickened(optimize.brentq(lambda f: excess_volume(thickened(f))[0], 0.5, 2))
    modelled, seconds = modelled_compliance(beam, model, cells)[0], time.process_time() - began
    return Design(cells, modelled, beam.compliance(true_tensors(cells))[0], solves, seconds)


def picture(beam: Cantilever, cells: Floats, pixels: int = 24) -> Floats:
    """An image with one cross in each macro cell."""
    a, b, angle = np.pad(cells, ((0, 0), (0, 3 - cells.shape[1]))).T[:, :, None, None]
    x, y = np.meshgrid(*[(np.arange(pixels) + 0.5) / pixels - 0.5] * 2, indexing="ij")
    solid = (np.abs((x - y * np.tan(angle) + 0.5) % 1 - 0.5) < a / 2) | (np.abs(y) < b / 2)
    tiles = solid.reshape(*beam.shape, pixels, pixels).transpose(1, 3, 0, 2)
    image: Floats = tiles.reshape(beam.shape[1] * pixels, -1).astype(float)
    return image


def print_row(label: str, points: int, found: Design) -> None:
    print(
        f"| {found.cells.shape[1]} | {label} | {points} | {found.modelled:.2f} "
        f"| {found.true:.2f} | {found.solves} | {found.seconds:.0f} |",
        flush=True,
    )


def print_other_grids(beam: Cantilever) -> None:
    """The paper's full grids, but of level 5 for three parameters, and its adaptive grid."""
    for dim, level in ((2, 6), (3, 5)):
        full = FullGridModel(dim, level)
        print_row("full, cubic", full.size, design(beam, full, dim))
    adaptive = adaptive_model(3, 7, 4439)
    print_row("adaptive, degree 3", len(adaptive.grid), design(beam, adaptive, 3))


def main() -> None:
    """Print the counterpart of the paper's table 2, and draw the four designs."""
    import matplotlib.pyplot as plt

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", nargs="?", default="cantilever.png")
    parser.add_argument("--cells", nargs=2, type=int, default=(40, 26), metavar=("COLUMNS", "ROWS"))
    parser.add_argument("--levels", nargs=2, type=int, default=(7, 8), help="for 2, 3 parameters")
    parser.add_argument("--all", action="store_true", help="with full and adaptive grids")
    args = parser.parse_args()

    beam = Cantilever(*args.cells)
    figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
    print("| Parameters | Grid | Points | Modelled | True | Macro solves | CPU seconds |")
    print("|---|---|---|---|---|---|---|")
    for dim, level, row in zip((2, 3), args.levels, axes, strict=True):
        for model, ax in zip(regular_models(dim, level), row, strict=True):
            found, degree = design(beam, model, dim), model.degree[0]
            print_row(f"sparse, degree {degree}", len(model.grid), found)
            ax.imshow(picture(beam, found.cells), origin="lower", cmap="gray_r")
            ax.set_title(f"{dim} parameters, degree {degree}: true compliance {found.true:.2f}")
            ax.set(xticks=[], yticks=[])
    if args.all:
        print_other_grids(beam)
    figure.savefig(args.figure, dpi=80)
    print(f"wrote {args.figure}")


if __name__ == "__main__":
    main()
