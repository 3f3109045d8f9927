"""The default: the paper's two phases, begun again and again until the budget is spent."""

import math
from typing import NoReturn

import numpy as np

from dfo_shared.kernels.jit import Array
from dfo_shared.local.polish import Polisher
from dfo_shared.method import Space, Steps
from sgdf.axes import is_additive, search_axes
from sgdf.convergence import converge
from sgdf.gravity import Rule
from sgdf.line_search import LEAST_TOL, Point, evaluate, lowest
from sgdf.options import Options
from sgdf.probing import Prober
from sgdf.starts import empty_place, has_ripples, hop_reach, isolated_low, survey
from sgdf.weights import WEIGHTINGS
from sgdf.workers import keep_busy

_TOL = 1e-10
# Reaches: how far a box's level-1 nodes are from its centre, as a share of the cube's side.
_WIDE = 0.55
_SCOUT = 0.3
_FIRST_DESCENT = 0.2
_LATER_DESCENT = 0.15
_WIN = 0.3
"""How much of its cost counts against a turn that lowers the best value."""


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
        self._polisher = Polisher(space, options.tol) if polishes else None
        self._starts: list[Array] = []
        self._minima: list[Point] = []
        self._has_probed = False

    def run(self) -> Steps[NoReturn]:
        if self._space.batch_size == 1:
            return self._take_turns()
        return keep_busy(self._space, self._take_turns(), self._probe_for_ever)

    def _take_turns(self) -> Steps[NoReturn]:
        archive, dim = self._space.archive, self._space.dim
        yield from self._begin()
        moves = self._scout, self._probe, self._hop
        # Shares of the evaluations: chance finds a well in few variables, and only a trend in many.
        shares = np.array([1, min((dim / 4) ** 4, 20), 1.0])
        if not (yield from has_ripples(self._space, self._best())):
            shares *= [1, 0.1, 0.5]
        # A scout is cheap only with the polish, and only then goes first.
        spent = 5.0 * dim * np.array([0, 1, 1] if self._polisher else [1, 0, 1])
        while True:
            turn = np.argmin(spent / shares)
            size, before = len(archive), self._best().value
            yield from moves[turn]()
            yield from self._follow_up()
            gained = before - self._best().value > 1e-6 * abs(before)
            spent[turn] += max(len(archive) - size, 1) * (_WIN if gained else 1)

    def _begin(self) -> Steps[None]:
        """Survey the whole cube, descend once, and search the axes if the function is a sum."""
        space = self._space
        found = yield from survey(space, self._prober.rules[0], self._weigh)
        nodes = 0.5 + 0.5 * (star := Rule.of(space.dim, 1).nodes)
        if self._polisher:
            start = lowest((yield from evaluate(found.centre_of_gravity)), found.given)
            yield from self._descend(start, _FIRST_DESCENT)
        else:  # From the cube's centre, the first step of this descent reuses the survey.
            start = lowest((yield from evaluate(nodes[0])), found.given)
            descent = converge(space, start, star.max() / 2, self._tol, fussy=True)
            if minimum := (yield from descent):
                self._minima.append(minimum)
        if (yield from is_additive(nodes)):
            self._minima.append((yield from search_axes(self._best(), self._tol)))

    def _scout(self) -> Steps[None]:
        yield from self._prober.probe(empty_place(self._space), _SCOUT, steps=1)
        visited = np.array(self._starts + [minimum.x for minimum in self._minima])
        if found := isolated_low(self._space, visited):
            start, room = found
            yield from self._descend(start, min(_LATER_DESCENT, room / 2))

    def _probe(self) -> Steps[None]:
        dim = self._space.dim
        centre = self._space.rng.random(dim) if self._has_probed else np.full(dim, 0.5)
        self._has_probed = True
        finding = yield from self._prober.probe(centre, _WIDE)
        if not finding.is_hopeless:
            yield from self._descend(finding.point, finding.reach)

    def _hop(self) -> Steps[None]:
        best = self._best()
        reach = hop_reach(self._space, best, self._minima)
        finding = yield from self._prober.probe(best.x, reach, steps=self._space.dim)
        yield from self._descend(finding.point, 0.3 * finding.reach)

    def _follow_up(self) -> Steps[None]:
        """Descend from a node that is lower than every minimum, such as one of a spare probe."""
        best = self._best()
        if all(best.value < minimum.value for minimum in self._minima):
            yield from self._descend(best, _LATER_DESCENT / 3)
            self._minima.append(self._best())

    def _descend(self, start: Point, reach: float) -> Steps[None]:
        if math.isinf(start.value):
            self._minima.append(start)
            return
        self._starts.append(start.x)
        if self._polisher:
            minimum = yield from self._polisher.descend(start.x, reach)
            self._minima.append(Point(minimum.x, minimum.value))
        elif bottom := (yield from converge(self._space, start, reach, self._tol)):
            self._minima.append(bottom)

    def _probe_for_ever(self) -> Steps[NoReturn]:
        while True:
            yield from self._prober.probe(self._space.rng.random(self._space.dim), _WIDE)

    def _best(self) -> Point:
        return Point.best_of(self._space.archive.points, self._space.archive.values)
