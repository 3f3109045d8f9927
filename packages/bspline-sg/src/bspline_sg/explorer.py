"""The moves of the default search. Each grows a grid, tries its surrogate's minima and polishes."""

from __future__ import annotations

import numpy as np

from bspline_sg.grid import in_box, regular_size
from bspline_sg.options import Options
from bspline_sg.refinement import Refinement, finest_level, first_grid
from dfo_shared.kernels.jit import Array
from dfo_shared.local.multistart import minima
from dfo_shared.local.polish import Polisher
from dfo_shared.local.values import tamed
from dfo_shared.method import Space, Steps

X = dict(r0=.15, r1=.15, g=2, zg=1, rg=0, wmax=.3, wmin=.01, nb=.35, cands=2, rad=.4, shrink=.5, rw=.25, far=10, zp=0, steps=12, first=1, new=.02)
_LARGEST_GRID = 1000


class Explorer:
    """What the moves share: the grid on the whole box, the zoom's width and the known basins."""

    def __init__(self, space: Space, options: Options) -> None:
        self._space, self._options = space, options
        self._polisher = Polisher(space, options.tol) if options.polish else None
        level = options.initial_level
        while level < finest_level(options) and regular_size(space.dim, level) < space.batch_size:
            level += 1
        self._start = first_grid(space.dim, options, level)
        self._whole = Refinement(self._start, self._start.bounds, options)
        self._candidates = np.empty(0, np.intp)
        self._started: set[int] = set()
        self._visited = [np.full(space.dim, 0.5)]
        self._width = X["wmax"]
        space.surrogate = self._whole.surrogate

    @property
    def lowest(self) -> float:
        """The best value so far."""
        return float(np.fmin.reduce(self._space.archive.values, initial=np.inf))

    @property
    def spread(self) -> float:
        """How far a typical value of the whole box is above the best."""
        return float(np.median(tamed(self._whole.values))) - self.lowest

    def begin(self) -> Steps[None]:
        """The first grid, and the first descent."""
        yield from self._whole.begin()
        self._candidates = np.arange(len(self._space.archive))
        self._candidates = np.append(self._candidates, (yield from self._probe(self._whole, X["first"])))
        yield from self._descend(self._candidates, self._whole, X["r1"])

    def refine(self) -> Steps[None]:
        """Grow the grid on the whole box."""
        if self._whole.full or len(self._whole) >= _LARGEST_GRID:
            yield from self.roam()
            return
        rounds = X["g"] + len(self._whole) // (20 * self._space.dim)
        rows = yield from self._grow(self._whole, rounds)
        probed = yield from self._probe(self._whole, X["cands"])
        self._candidates = np.concatenate([self._candidates, rows, probed])
        yield from self._descend(self._candidates, self._whole, X["r0"])

    def roam(self) -> Steps[None]:
        """Lay a small grid far from where the others have been."""
        rng, dim = self._space.rng, self._space.dim
        seen = np.array(self._visited + [m.x for m in (self._polisher.minima if self._polisher else [])])
        choices = rng.random((X["far"], dim))
        centre = choices[np.square(choices[:, None] - seen).sum(axis=2).min(axis=1).argmax()]
        self._visited.append(centre)
        grid, rows = yield from self._survey(centre, X["rw"], X["rg"])
        yield from self._descend(rows, grid, X["r0"])

    def zoom(self) -> Steps[None]:
        """Lay a small grid around the best point; halve its width unless it finds a better one."""
        archive, before = self._space.archive, self.lowest
        centre = archive.points[tamed(archive.values).argmin()]
        grid, rows = yield from self._survey(centre, self._width, X["zg"])
        if self.lowest < before or X["zp"]:
            yield from self._descend(rows, grid, X["r0"])
        if not self.lowest < before:
            self._width *= X["shrink"]
        elif self._polisher is None:
            step = np.abs(archive.points[tamed(archive.values).argmin()] - centre).max()
            self._width = min(max(2 * step, self._width / 4), X["wmax"])
        if self._width < max(X["wmin"] if self._polisher else 1e-7, 2 * (self._options.tol or 0)):
            self._width = X["wmax"]

    def _survey(self, centre, width, rounds):
        widths = np.minimum(width * self._space.rng.uniform(0.7, 1.3, len(centre)), 0.5)
        lower = np.clip(centre - widths, 0, 1 - 2 * widths)
        grid = Refinement(self._start, np.column_stack([lower, np.minimum(lower + 2 * widths, 1)]), self._options)
        yield from grid.begin()
        rows = self._space.archive.latest
        rows = np.append(rows, (yield from self._grow(grid, rounds)))
        return grid, np.append(rows, (yield from self._probe(grid, X["cands"])))

    def _grow(self, grid, rounds):
        rows = np.empty(0, np.intp)
        for _ in range(rounds):
            yield from grid.grow(self._space.batch_size)
            rows = np.append(rows, self._space.archive.latest)
        return rows

    def _probe(self, grid, count):
        space = self._space
        if not count: return np.empty(0, np.intp)
        values = tamed(grid.values)
        values -= values.min()
        values = np.log1p(values / (np.median(values) or values.max() or 1.0))
        model = grid.fit(values)
        starts = np.vstack([model.grid.points[np.argsort(values)[:4]], space.rng.random((6, space.dim))])
        found = in_box(minima(model, starts, 0.0, 1.0, steps=X["steps"]), grid.bounds)
        sides = np.ptp(grid.bounds, axis=1)
        gaps = np.array([(np.abs(space.archive.points - x) / sides).max(axis=1).min() for x in found])
        found = found[gaps > X["new"]][:count]
        if not len(found): return np.empty(0, np.intp)
        yield from grid.grow(space.batch_size - len(found), found)
        return space.archive.latest

    def _descend(self, rows, grid, radius):
        if self._polisher is None: return
        ar, d = self._space.archive, self._space.dim
        side = np.ptp(grid.bounds, axis=1).mean()
        v = ar.values
        for r in rows[np.argsort(v[rows], kind="stable")]:
            if r in self._started or np.isnan(v[r]): continue
            self._started.add(r)
            gap = np.sqrt(np.square(ar.points[v < v[r]] - ar.points[r]).sum(axis=1).min(initial=np.inf))
            if any(np.abs(m.x - ar.points[r]).max() < 1e-6 for m in self._polisher.minima): continue
            if gap > X["nb"] * side * np.sqrt(d) * len(grid) ** (-1 / d):
                yield from self._polisher.descend(ar.points[r].copy(), min(radius * side, X["rad"] * gap))
                return
            self._started.discard(r)
