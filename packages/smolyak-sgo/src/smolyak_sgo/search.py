"""The outer loop of Kieslich, Boukouvala and Floudas (2018), as published and as tuned."""

import itertools

from dfo_shared.kernels.jit import Array
from dfo_shared.local.polish import Polisher
from dfo_shared.local.values import tamed
from dfo_shared.method import Method, Search, Space, Steps, Stop
from smolyak_sgo.basins import gaps
from smolyak_sgo.box import Box
from smolyak_sgo.hierarchy import check_size
from smolyak_sgo.options import Options
from smolyak_sgo.patch import Patch
from smolyak_sgo.refinement import refine, sketch


def search(space: Space, options: Options) -> Search:
    """Run the published or the tuned loop."""
    level = options.max_level or max(options.initial_level, 3 if space.dim <= 10 else 2)
    check_size(space.dim, level, "max_level")
    return (yield from (published if options.as_published else tuned)(space, options, level))


def published(space: Space, options: Options, level: int) -> Search:
    """Figure 11: fit a box, minimise the fit, shrink the box around the incumbent."""
    patch = Patch(Box.unit(space.dim), level)
    space.surrogate = patch.surrogate
    volume = 1.0
    while True:
        yield from refine(patch, options, space.batch_size)
        yield patch.minima()
        radius = 0.5 * (volume * options.shrink) ** (1 / space.dim)
        if volume < options.final_volume or radius < (options.tol or 0):
            break
        volume *= options.shrink
        patch = Patch(Box.around(_incumbent(space), radius), level)
    if options.polish:
        yield from Polisher(space, options.tol).descend(_incumbent(space), radius / 2)
    return Stop("the box has shrunk to its final size")


def tuned(space: Space, options: Options, level: int) -> Search:
    """Sketch a box, descend from its best point, and go on in another basin."""
    polisher = Polisher(space, options.tol)

    def visit(patch: Patch, rounds: int) -> Steps[Array]:
        yield from sketch(patch, options, space.batch_size, rounds)
        points = patch.minima()[:1]
        yield points
        return points[0]

    patch = Patch(Box.around(Box.unit(space.dim).centre, 0.3), level)
    space.surrogate = patch.surrogate
    yield from visit(patch, 0)
    start, radius = _incumbent(space), 0.3
    for cycle in itertools.count():
        if options.polish:
            yield from polisher.descend(start, radius)
        if cycle % 2:
            points = gaps(space, max(2 * space.dim, space.batch_size))
            start, radius = points[tamed((yield points)).argmin()], 0.15
        else:
            radius = 0.25 * 0.5 ** (cycle // 2 % (4 if options.polish else 16))
            start = yield from visit(Patch(Box.around(_incumbent(space), radius), level), 1)
            radius *= 0.3
    raise AssertionError


def _incumbent(space: Space) -> Array:
    return space.archive.points[tamed(space.archive.values).argmin()].copy()


METHOD = Method(name="smolyak-sgo", options=Options, search=search)
