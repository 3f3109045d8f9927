"""The method: section 4.2 of Valentin and Pflüger, and the default that can stop at any time."""

from __future__ import annotations

from math import ceil

import numpy as np

from bspline_sg.basis import checked_degrees
from bspline_sg.candidates import applicable, candidate_count, candidates
from bspline_sg.grid import SparseGrid
from bspline_sg.options import Options
from bspline_sg.refinement import Refinement
from dfo_shared.local.values import tamed
from dfo_shared.method import Method, Search, Space, Stop


def published(space: Space, options: Options) -> Search:
    """Section 4.2: generate the grid, hierarchise, and minimise the surrogate."""
    smooth = min(checked_degrees(options.degree, space.dim)) > 1
    optimizers = applicable(options.optimizers, smooth)
    extra = candidate_count(optimizers) + (space.x0 is not None)
    start = first_grid(space.dim, options, extra)
    grid = Refinement(start, start.bounds, options)
    space.surrogate = grid.surrogate

    # Step 1: n <= N - c points by the Novak-Ritter criterion.
    yield from grid.begin()
    while room := (options.n_points - extra - len(grid)) // (2 * space.dim):
        if not (yield from grid.grow(min(room, ceil(space.batch_size / (2 * space.dim))))):
            break
    # Step 2: equation (8).
    values = tamed(grid.values)
    model = grid.fit((values - values.min()) / (np.ptp(values) or 1.0))
    # Step 3: the result is the best point evaluated, and so the best of y0, y1 and y2.
    y0 = grid.points[values.argmin()]
    yield candidates(model, y0, optimizers, options.surrogate_evals, space.rng)
    return Stop("the minima of the surrogate have been evaluated")


def first_grid(dim, options, extra=0):
    return SparseGrid.regular(
        dim, options.initial_level, boundary=options.basis == "boundary", spacing=options.spacing
    )


METHOD = Method(name="bspline-sg", options=Options, search=published)
