"""Several starts at once: workers that a step leaves idle go to searches of their own."""

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from dfo_shared.arrays import Array, Indices
from dfo_shared.method import Space, Steps


class _Lane:
    """An endless search whose batches are evaluated a few points at a time."""

    def __init__(self, space: Space, steps: Steps[NoReturn]) -> None:
        self._archive, self._steps = space.archive, steps
        self._batch = next(steps)
        self._values: list[int] = []

    def pending(self) -> Array:
        return self._batch[len(self._values) :]

    def tell(self, values: Indices) -> None:
        self._values.extend(values)
        if len(self._values) == len(self._batch):
            self._batch, self._values = (
                self._steps.send(self._archive.evaluations(np.array(self._values))),
                [],
            )


def keep_busy(
    space: Space, main: Steps[NoReturn], spare: Callable[[], Steps[NoReturn]]
) -> Steps[NoReturn]:
    """Run `main`, with each batch filled to a multiple of the batch size from `spare` searches."""
    lanes: list[_Lane] = []
    batch = next(main)
    while True:
        parts = [batch]
        room = 0 if _is_look_up(space, batch) else -len(batch) % space.batch_size
        while room:
            if len(parts) > len(lanes):
                lanes.append(_Lane(space, spare()))
            parts.append(lanes[len(parts) - 1].pending()[:room])
            room -= len(parts[-1])
        values = (yield np.vstack(parts)).rows
        own, *others = np.split(values, np.cumsum([len(part) for part in parts[:-1]], dtype=int))
        for lane, part in zip(lanes, others, strict=False):
            lane.tell(part)
        batch = main.send(space.archive.evaluations(own))


def _is_look_up(space: Space, batch: Array) -> bool:
    """Whether `batch` asks for one known value, which takes no round of the workers."""
    return len(batch) == 1 and bool((space.archive.points == batch).all(axis=1).any())
