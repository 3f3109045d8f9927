"""The outer loop of Kieslich, Boukouvala and Floudas (2018), as published and as tuned."""

from functools import partial

from dfo_shared.local.polish import Polisher
from dfo_shared.method import Method, Search, Space, Stop
from smolyak_sgo.box import Box
from smolyak_sgo.contraction import Contraction
from smolyak_sgo.hierarchy import check_size, level_for
from smolyak_sgo.options import Options
from smolyak_sgo.overview import overview
from smolyak_sgo.patch import Patch
from smolyak_sgo.refinement import probe, refine, sketch
from smolyak_sgo.route import Route, best_row, incumbent


def search(space: Space, options: Options) -> Search:
    """Run the published or the tuned loop."""
    # Unless it is set: cubic terms where they are few, and enough points for every worker.
    level = options.max_level or max(
        options.initial_level,
        3 if space.dim <= 10 else 2,
        level_for(space.dim, 3 * space.batch_size),
    )
    check_size(space.dim, level, "max_level" if level > options.initial_level else "initial_level")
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
        patch = Patch(Box.around(incumbent(space), radius), level)
    if options.polish:
        yield from Polisher(space, options.tol).descend(incumbent(space), radius / 2)
    return Stop("the box has shrunk to its final size")


def tuned(space: Space, options: Options, level: int) -> Search:
    """Fit a box roughly, minimise the fit, descend from the best new point, and move on."""
    space.surrogate = partial(overview, space)
    local = Polisher(space, options.tol) if options.polish else Contraction(space, options, level)
    route = Route(space, options.tol or 0.0)
    first, visit = 0, route.opening()
    while True:
        patch = Patch(visit.box, level)
        yield from sketch(patch, options, space.batch_size, visit.rounds)
        yield from probe(patch, options, space.batch_size, count=1 + visit.rounds)
        # A box of only a few floats may hold no new point.
        start = space.archive.points[best_row(space, min(first, len(space.archive) - 1))]
        known = len(local.minima)
        bottom = yield from local.descend(start.copy(), visit.step)
        route.record(bottom.x, is_new=len(local.minima) > known)
        first = len(space.archive)
        visit = yield from route.next()


METHOD = Method(name="smolyak-sgo", options=Options, search=search)
