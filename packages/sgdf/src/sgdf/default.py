"""The default: the paper's two phases, begun again and again until the budget is spent."""

import math
from typing import NoReturn

import numpy as np

from dfo_shared.archive import Point
from dfo_shared.local.polish import Descents, Polisher
from dfo_shared.method import Search, Space, Steps, evaluate
from dfo_shared.restarts.axes import is_additive, search_axes
from dfo_shared.restarts.gaps import gap
from dfo_shared.restarts.turns import Move, Turns, far_move
from sgdf.convergence import Convergence
from sgdf.gravity import Cubature
from sgdf.line_search import LEAST_TOL, lowest
from sgdf.options import Options
from sgdf.probing import Prober
from sgdf.starts import hop_reach, survey
from sgdf.weights import WEIGHTINGS
from sgdf.workers import keep_busy

_TOL = 1e-10
# Reaches: how far a box's level-1 nodes are from its centre, as a share of the cube's side.
_WIDE = 0.55
_SCOUT = 0.2
_FIRST_DESCENT = 0.2
_LATER_DESCENT = 0.15


def default_search(space: Space, options: Options) -> Search:
    return Search(Restarts(space, options).run())


class Restarts:
    """Three kinds of start take turns, and each ends in a descent.

    A scout finds narrow wells, a probe finds the floor of a rippled bowl, and a hop finds the
    better neighbours of the best minimum.
    """

    def __init__(self, space: Space, options: Options) -> None:
        self._space, self._tol = space, max(options.tol or _TOL, LEAST_TOL)
        self._weigh = WEIGHTINGS[options.weighting]
        self._prober = Prober(space, options, self._tol)
        polishes = options.polish and space.dim <= options.max_polish_dim
        self._descents: Descents = (
            Polisher(space, options.tol) if polishes else Convergence(space, self._tol)
        )
        self._has_probed = False

    def run(self) -> Steps[NoReturn]:
        if self._space.batch_size == 1:
            return self._take_turns()
        return keep_busy(self._space, self._take_turns(), self._probe_for_ever)

    def _take_turns(self) -> Steps[NoReturn]:
        yield from self._begin()
        # Chance finds a well in few variables, and only a trend does in many.
        many = min((self._space.dim / 4) ** 4, 20)
        scout = far_move(self._scout, self._space.dim)
        probe = Move(self._probe, 0.05 * many, many)
        hop = Move(self._hop, 0.2, 1.0, is_near=True)
        # A scout is cheap only with the polish, and only then goes first.
        moves = [scout, probe] if isinstance(self._descents, Polisher) else [probe, scout]
        turns = Turns(self._space, self._descents, [*moves, hop])
        while True:
            yield from turns.take()

    def _begin(self) -> Steps[None]:
        """Survey the whole cube, descend once, and search the axes if the function is a sum."""
        space = self._space
        found = yield from survey(space, self._prober.rules[0], self._weigh)
        nodes = 0.5 + 0.5 * (star := Cubature.of(space.dim, 1).nodes)
        if isinstance(self._descents, Convergence):
            # From the cube's centre, the first step of this descent reuses the survey.
            start = lowest((yield from evaluate(nodes[0])), found.given)
            yield from self._descents.descend(start.x, star.max() / 2, fussy=True)
        else:
            start = lowest((yield from evaluate(found.centre_of_gravity)), found.given)
            yield from self._descend(start, _FIRST_DESCENT)
        if (yield from is_additive(nodes)):
            yield from search_axes(space.archive.best(), self._tol)

    def _scout(self) -> Steps[None]:
        archive, first = self._space.archive, len(self._space.archive)
        yield from self._prober.probe(gap(self._space), _SCOUT, steps=1)
        yield from self._descend(archive.best(first), _LATER_DESCENT)

    def _probe(self) -> Steps[None]:
        dim = self._space.dim
        centre = self._space.rng.random(dim) if self._has_probed else np.full(dim, 0.5)
        self._has_probed = True
        finding = yield from self._prober.probe(centre, _WIDE)
        if not finding.is_hopeless:
            yield from self._descend(finding.point, finding.reach)

    def _hop(self) -> Steps[None]:
        best = self._space.archive.best()
        reach = hop_reach(self._space, best, self._descents.minima)
        finding = yield from self._prober.probe(best.x, reach, steps=self._space.dim)
        yield from self._descend(finding.point, 0.3 * finding.reach)

    def _descend(self, start: Point, reach: float) -> Steps[None]:
        if math.isfinite(start.value):
            yield from self._descents.descend(start.x, reach)

    def _probe_for_ever(self) -> Steps[NoReturn]:
        while True:
            yield from self._prober.probe(self._space.rng.random(self._space.dim), _WIDE)
