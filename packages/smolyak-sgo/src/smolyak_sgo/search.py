"""The two loops of Kieslich, Boukouvala and Floudas (2018), Figure 11."""

import itertools
import math

import numpy as np

from dfo_shared.local.values import tamed
from dfo_shared.method import Method, Search, Space, Steps, Stop
from smolyak_sgo.box import Box
from smolyak_sgo.hierarchy import check_size
from smolyak_sgo.options import Options
from smolyak_sgo.patch import Patch


def search(space: Space, options: Options) -> Search:
    """Figure 11: fit a box, minimise the fit, shrink the box around the incumbent."""
    level = options.max_level or 3
    check_size(space.dim, level, "max_level")
    box = Box.unit(space.dim)
    for iteration in itertools.count(1):
        patch = Patch(box, level)
        if iteration == 1:
            space.surrogate = patch.surrogate
        yield from refine(patch, options, space.batch_size)
        yield patch.minima()
        incumbent = space.archive.points[tamed(space.archive.values).argmin()]
        if options.shrink ** (iteration - 1) < options.final_volume:
            break
        box = Box.around(incumbent, 0.5 * options.shrink ** (iteration / space.dim))
    return Stop("the box has shrunk to its final volume")


def refine(patch: Patch, options: Options, batch_size: int) -> Steps[None]:
    """The inner loop: add the best-ranked grid points until they no longer change the fit."""
    yield from patch.sample(patch.pool(options.initial_level))
    while (pool := patch.pool(patch.grid.level)).size:
        count = max(math.ceil(options.pool_share * len(pool)), batch_size)
        rows = patch.ranked(pool, options.grid_weight)[:count]
        yield from patch.sample(rows)
        if np.abs(patch.surpluses[rows]).sum() < options.min_improvement:
            return


METHOD = Method(name="smolyak-sgo", options=Options, search=search)
