"""Everything paid for, by this run or before it, and the search for a point among it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from dfo_shared.arrays import Array
from dfo_shared.problem.box import Box
from dfo_shared.problem.evaluation import Outcome
from dfo_shared.problem.goal import Record
from dfo_shared.run.columns import Columns
from dfo_shared.run.setup import Setup

# This close to an adopted point in the unit cube, a point is the same one, computed another way.
_ROUNDING = 1e-9


@dataclass(eq=False)
class Trial:
    """A point that has been asked for."""

    x: Array
    unit: Array
    record: Record | None = None
    """Once told. A journal's record may lie a rounding error from `x`."""
    number: int = 0
    """Its place in the history."""
    row: int = -1
    """Its place in the archive, once its batch is whole."""


class Neighbours:
    """Finds the points that differ from a given one only by rounding."""

    def __init__(self, points: Sequence[Array], box: Box, tolerance: float) -> None:
        self._rounding = tolerance + box.resolution
        self._tree = KDTree(box.to_unit(np.array(points)) / self._rounding)

    def of(self, unit: Array) -> list[int]:
        """Their indices, nearest first."""
        centre = unit / self._rounding
        found = self._tree.query_ball_point(centre, 1.0, p=np.inf, return_sorted=True)
        return sorted(found, key=lambda index: np.abs(self._tree.data[index] - centre).max())


class Ledger:
    """Keeps the user's records and the method's archive together."""

    def __init__(self, setup: Setup) -> None:
        box, known = setup.box, setup.known
        self.columns = Columns(setup)
        self.archive = self.columns.new_archive()
        self._goal, self._noisy = setup.goal, setup.options._stochastic
        self.history: list[Record] = []
        self.best: Record | None = None
        self.unasked: set[int] = set()
        """The adopted rows that the method has yet to ask for."""
        self._box = box
        self._rows: dict[bytes, int] = {}
        self._adopted: dict[int, Array] = {}
        self._neighbours: tuple[Neighbours, list[int]] | None = None
        # Of two records at one point the archive takes the first, so failures go last.
        self.adopt(sorted(known, key=lambda record: record.outcome.error is not None))

    def __contains__(self, x: Array) -> bool:
        return x.tobytes() in self._rows

    def row_of(self, key: bytes, unit: Array) -> int | None:
        """The archive's row for a point, whose bytes in the user's coordinates are `key`."""
        row = self._rows.get(key)
        if row is None and self._neighbours is not None:
            neighbours, rows = self._neighbours
            return next((rows[index] for index in neighbours.of(unit)), None)
        return row

    def note(self, record: Record) -> None:
        """Count `record` in the best so far."""
        self.columns.check(record.outcome)
        if self.best is None or self._goal.rank(record) < self._goal.rank(self.best):
            self.best = record

    def file(self, batch: Sequence[Trial]) -> None:
        """Put the told trials of a batch into the history and the archive."""
        for trial in batch:
            if trial.record is not None:
                self.history.append(trial.record)
                trial.row = self._append(trial.x, trial.unit, trial.record.outcome)

    def adopt(self, records: Sequence[Record]) -> None:
        """Put into the archive points that the method did not ask for."""
        for record in records:
            self.note(record)
            if (self._noisy or record.x not in self) and self._box.agrees(record.x):
                box = self._box
                unit = np.clip(box.to_unit(record.x), box.unit_lower, box.unit_upper)
                row = self._append(record.x, unit, record.outcome)
                self._adopted[row] = record.x
                self.unasked.add(row)
        if records and self._adopted and self._box.dim:
            points, rows = list(self._adopted.values()), list(self._adopted)
            self._neighbours = Neighbours(points, self._box, _ROUNDING), rows

    def _append(self, x: Array, unit: Array, outcome: Outcome) -> int:
        row = self._rows[x.tobytes()] = len(self.archive)
        self.archive.append(unit, *self.columns.of(Record(x, outcome)))
        return row
