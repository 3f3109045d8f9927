"""How a run's evaluations are shared among the ways to leave a basin.

A function with a few broad basins needs starts far apart. One with ripples on a bowl needs starts
near the best point, or a search that averages the ripples out. The shares follow the evidence.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dfo_shared.kernels.jit import Array
from dfo_shared.local.polish import Descents, Minimum
from dfo_shared.method import Space, Steps

# How much of its cost counts against a move that lowers the best value.
_WIN = 0.3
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
    return Move(run, 1.0, min(1.0, 1.8 / dim))


class Turns:
    """Each `take` runs the move that is farthest behind its share."""

    def __init__(self, space: Space, descents: Descents, moves: Sequence[Move]) -> None:
        self._space, self._descents, self._moves = space, descents, moves
        self._ripples = 0.0
        self._charged: list[float] = []

    def take(self) -> Steps[None]:
        archive, descents = self._space.archive, self._descents
        if not self._charged:
            yield from self._open()
        turn = int(np.argmin(self._charged))
        move = self._moves[turn]
        paid, before, known = len(archive), archive.best(), len(descents.minima)
        yield from move.run()
        # Any evaluation may be the best so far, such as one that only kept a worker busy.
        best = archive.best()
        if all(best.value < minimum.value for minimum in descents.minima):
            yield from descents.descend(best.x, 0.05)
        if move.is_near:
            old, new = descents.minima[:known], descents.minima[known:]
            self._ripples += 0.4 * (_is_new_beside(before.x, new, old) - self._ripples)
        gained = before.value - archive.best().value > 1e-6 * abs(before.value)
        cost = (len(archive) - paid + 1) * (_WIN if gained else 1)
        self._charged[turn] += cost / move.share(self._ripples)

    def _open(self) -> Steps[None]:
        """Look for ripples on a short line from the best point. With none, move 0 goes first."""
        space, best = self._space, self._space.archive.best()
        direction = np.abs(space.rng.standard_normal(space.dim)) * np.where(best.x < 0.5, 1, -1)
        lengths = np.linspace(0.02, 0.15, max(6, space.batch_size)) / np.linalg.norm(direction)
        values = yield best.x + lengths[:, None] * direction
        self._ripples = float((np.diff(values, prepend=best.value) < 0).any())
        self._charged = [_HANDICAP * space.dim / move.share(self._ripples) for move in self._moves]
        self._charged[0] *= self._ripples


def _is_new_beside(x: Array, new: list[Minimum], old: list[Minimum]) -> bool:
    """Whether one of the `new` minima is close to `x`, and is none of the `old`."""
    places = np.array([x, *(minimum.x for minimum in old)])
    distances = (np.sqrt(np.mean((places - minimum.x) ** 2, axis=1)) for minimum in new)
    return any(row[0] < _BESIDE and row.min() > _SAME for row in distances)
