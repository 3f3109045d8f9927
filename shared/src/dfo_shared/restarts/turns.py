"""How a run's evaluations are shared among the ways to leave a basin.

A function with a few broad basins needs starts far apart. One with ripples on a bowl needs starts
near the best point, or a search that averages the ripples out. The shares follow the evidence.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dfo_shared.arrays import Array
from dfo_shared.local.polish import Descents, Minimum
from dfo_shared.method import Space, Steps
from dfo_shared.restarts.funnel import Funnel

# The price of an evaluation to a move that ends in the best minimum, and in the worst or in none.
_LEAST_PRICE, _FULL_PRICE = 0.25, 1.6
# Evaluations a variable that each move is charged before it has run.
_HANDICAP = 4
# Root mean square distances, in the unit cube, of the same minimum and of one beside it.
_SAME, _BESIDE = 1e-3, 0.08


class Move(NamedTuple):
    """A way to leave a basin, and its share of the evaluations without ripples and with them."""

    run: Callable[[], Steps[None]]
    smooth_share: float
    rippled_share: float
    is_near: bool = False
    """Whether it stays by the best point, and so shows if there are other minima beside it."""

    def share(self, ripples: float) -> float:
        return (1 - ripples) * self.smooth_share + ripples * self.rippled_share


def far_move(run: Callable[[], Steps[None]], dim: int) -> Move:
    """A start from afar. Among ripples it finds a lower dip only by chance, in few variables."""
    return Move(run, 1.0, min(2.0, (2.6 / dim) ** 2))


class Turns:
    """Each `take` runs the move that is farthest behind its share. The funnel joins the moves."""

    def __init__(self, space: Space, descents: Descents, moves: Sequence[Move]) -> None:
        self._space, self._descents = space, descents
        self._funnel = Funnel(descents, space.dim)
        self._moves = [*moves, Move(self._funnel.descend, 0.05, 1.5)]
        self._ripples = 0.0
        self._charged: list[float] = []

    def take(self) -> Steps[None]:
        archive, descents = self._space.archive, self._descents
        if not self._charged:
            yield from self._open()
        # The funnel comes last, and waits for new minima.
        turn = int(np.argmin(self._charged[: None if self._funnel.is_ready() else -1]))
        move = self._moves[turn]
        paid, before, known = len(archive), archive.best(), len(descents.minima)
        yield from move.run()
        # Any evaluation may be the best so far, such as one that only kept a worker busy.
        best = archive.best()
        if all(best.value < minimum.value for minimum in descents.minima):
            yield from descents.descend(best.x, 0.05)
        old = descents.minima[:known]
        found = _distinct(descents.minima[known:], old)
        if move.is_near:
            beside = any(_distance(minimum.x, before.x) < _BESIDE for minimum in found)
            self._ripples += 0.4 * (beside - self._ripples)
        cost = (len(archive) - paid + 1) * _price(found, old)
        self._charged[turn] += cost / move.share(self._ripples)

    def _open(self) -> Steps[None]:
        """Look for ripples on a short line from the best point. With none, move 0 goes first."""
        space, best = self._space, self._space.archive.best()
        direction = np.abs(space.rng.standard_normal(space.dim)) * np.where(best.x < 0.5, 1, -1)
        lengths = np.linspace(0.02, 0.15, max(6, space.batch_size)) / np.linalg.norm(direction)
        values = (yield best.x + lengths[:, None] * direction).values
        self._ripples = float((np.diff(values, prepend=best.value) < 0).any())
        self._charged = [_HANDICAP * space.dim / move.share(self._ripples) for move in self._moves]
        self._charged[0] *= self._ripples


def _distinct(new: list[Minimum], old: list[Minimum]) -> list[Minimum]:
    """Those of the `new` minima that are none of the `old`."""
    places = np.array([minimum.x for minimum in old])
    return [m for m in new if not old or _distance(places, m.x).min() > _SAME]


def _price(found: list[Minimum], old: list[Minimum]) -> float:
    """Rises with the share of the `old` minima that are lower than all those `found`."""
    lowest = min((minimum.value for minimum in found), default=np.inf)
    beaten_by = sum(minimum.value <= lowest for minimum in old) / len(old) if old else not found
    return _LEAST_PRICE + (_FULL_PRICE - _LEAST_PRICE) * beaten_by


def _distance(a: Array, b: Array) -> Array:
    return np.sqrt(np.mean((a - b) ** 2, axis=-1))
