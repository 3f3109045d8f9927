"""The restarts of a method that searches a box with a sparse grid and its surrogate."""

from typing import NoReturn, Protocol

from dfo_shared.arrays import Array
from dfo_shared.local.polish import Descents, Polisher
from dfo_shared.method import Space, Steps
from dfo_shared.options import GlobalOptions
from dfo_shared.restarts.axes import is_additive, search_axes
from dfo_shared.restarts.basins import Basins
from dfo_shared.restarts.contraction import Contraction
from dfo_shared.restarts.gaps import gap
from dfo_shared.restarts.trend import follow_trend
from dfo_shared.restarts.turns import Move, Turns, far_move

# Radii are shares of each variable's range.
_FIRST_RADIUS = 0.2
_SCOUT_RADIUS = 0.15
_HOP_RADII = (0.2, 0.1, 0.05, 0.025)


class Grids(Protocol):
    """A method's own part. All but `begin` end by evaluating the minima of a surrogate."""

    def begin(self) -> Steps[Array]:
        """Evaluate a first grid, and return its points, those of the lowest levels first."""

    def grow(self) -> Steps[None]:
        """Refine the grid on the whole box."""

    def survey(self, centre: Array, radius: float, /) -> Steps[None]:
        """Lay the least grid on a small box."""

    def contract(self, centre: Array, radius: float, /) -> Steps[None]:
        """Lay a grid on a small box, as one step of a descent without the polish."""


class Boxes:
    """Chooses each box, has the method's `grids` search it, and descends from its best point."""

    def __init__(self, space: Space, options: GlobalOptions, grids: Grids) -> None:
        self._space, self._grids, self._tol = space, grids, options.tol or 0.0
        self._descents: Descents = (
            Polisher(space, options.tol)
            if options.polish
            else Contraction(space, grids.contract, options.tol)
        )
        self._basins = Basins(space.archive, self._descents)
        self._hops = 0

    def run(self) -> Steps[NoReturn]:
        space = self._space
        first_grid = yield from self._grids.begin()
        self._basins.add(0)
        yield from self._descend(0, _FIRST_RADIUS)
        if (yield from is_additive(first_grid[: 2 * space.dim + 1])):
            yield from search_axes(space.archive.best(), self._tol)
        # Chance finds a lower dip in few variables, and only a trend does in many.
        many = min((space.dim / 3.5) ** 3, 10)
        moves = [
            far_move(self._scout, space.dim),
            Move(self._hop, 0.15, 1.2, is_near=True),
            Move(self._grow, 0.4, 0.8),
            Move(self._follow_trend, 0.03 * many, 1.5 * many),
        ]
        turns = Turns(space, self._descents, moves)
        while True:
            yield from turns.take()

    def _scout(self) -> Steps[None]:
        """A box in a gap between the samples, to find a far-off basin."""
        first = len(self._space.archive)
        yield from self._grids.survey(gap(self._space), max(_SCOUT_RADIUS, self._tol))
        yield from self._descend(first, _SCOUT_RADIUS)

    def _hop(self) -> Steps[None]:
        """A box about the best point, to find a lower dip beside it."""
        archive, rng = self._space.archive, self._space.rng
        first, before = len(archive), archive.best()
        radius = _HOP_RADII[self._hops % len(_HOP_RADII)] * rng.uniform(0.7, 1.3)
        # Moved at random: a grid through the best point would have its fit point back there.
        centre = before.x + radius * rng.uniform(-0.5, 0.5, len(before.x))
        yield from self._grids.survey(centre, max(radius, self._tol))
        yield from self._descend(first, 0.3 * radius)
        # A radius that has led to a better basin is tried again.
        self._hops += bool(abs(archive.best().x - before.x).max() < 0.1 * radius)

    def _grow(self) -> Steps[None]:
        first = len(self._space.archive)
        yield from self._grids.grow()
        self._basins.add(first)
        yield from self._basins.descend()

    def _follow_trend(self) -> Steps[None]:
        space, first = self._space, len(self._space.archive)
        radius = yield from follow_trend(space, space.archive.best().x, self._tol)
        yield from self._descend(first, radius / 2)

    def _descend(self, first: int, radius: float) -> Steps[None]:
        yield from self._descents.descend(self._space.archive.best(first).x, radius)
