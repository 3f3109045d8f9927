"""The polish: local descents that share what they have found."""

import math
from collections import deque
from typing import NamedTuple, Protocol

import numpy as np

from dfo_shared.arrays import Array
from dfo_shared.local.descent import Descent
from dfo_shared.method import Space, Steps
from dfo_shared.models.values import usable

_TOL = 1e-9
# A basin is hopeless once its promise and recent progress are below this share of its lag.
_HOPE = 0.15
# A descent heads for a known minimum if its next step cuts the distance to this share.
_NEARING = 0.3


class Minimum(NamedTuple):
    """Where a descent ended. It has not `converged` if its basin was known or hopeless."""

    x: Array
    value: float
    converged: bool = False


class Descents(Protocol):
    """The polish, or what a method has in its place."""

    minima: list[Minimum]

    def descend(self, start: Array, radius: float, /) -> Steps[Minimum]: ...


class Polisher:
    """Descends with a quadratic trust region, from the points already paid for.

    Only a basin that may hold the best value is followed down to steps of `tol`. A descent stops
    once it heads for a known minimum, or once what it can still gain is small beside its distance
    from the best value.
    """

    def __init__(self, space: Space, tol: float | None = None) -> None:
        self._space, self._tol = space, tol or _TOL
        self.minima: list[Minimum] = []
        """The bottom of each basin found so far."""
        self._places = np.empty((0, space.dim))

    def descend(self, start: Array, radius: float) -> Steps[Minimum]:
        """Go downhill from `start`, with first steps of about `radius`.

        A start that fails, or that meets a penalty, is returned as it is.
        """
        space = self._space
        start = np.clip(start, space.lower, space.upper)
        found = yield start[None]
        value = float(found.values[0])
        if not usable(space.archive.values)[found.rows[0]]:
            return Minimum(start, value)
        best = space.archive.best().value
        descent = Descent(space, start, value, max(radius, self._tol), self._tol)
        yield from descent.span()
        trail = deque([math.inf], maxlen=space.dim // 2 + 2)
        while not descent.converged:
            descent.plan()
            if self._heads_for_known(descent):
                return Minimum(descent.region.centre, descent.value)
            trail.append(descent.value)
            promise = max(descent.gain, trail[0] - descent.value)
            if descent.is_settling and promise < _HOPE * (descent.value - best) > 0:
                break
            yield from descent.step()
        self.minima.append(Minimum(descent.region.centre, descent.value, descent.converged))
        self._places = np.vstack([self._places, descent.region.centre])
        return self.minima[-1]

    def _heads_for_known(self, descent: Descent) -> bool:
        if not self.minima:
            return False
        now = np.linalg.norm(self._places - descent.region.centre, axis=1)
        then = np.linalg.norm(self._places - descent.trial, axis=1)
        nearing = np.flatnonzero(then < _NEARING * now + 1e-3)
        return any(self.minima[row].value < descent.value for row in nearing)
