"""Answering a method from the journal of an earlier run."""

from collections import defaultdict, deque
from collections.abc import Sequence
from functools import cached_property

from dfo_shared.journal.format import Entry
from dfo_shared.problem.box import Box
from dfo_shared.problem.goal import Record
from dfo_shared.run.ledger import Neighbours, Trial

# How far in the unit cube a point may be from its record. A last bit grows through a method's
# solves, and a generous limit costs little: a replay that does not drift never consults it.
_DRIFT = 1e-6


class Replay:
    """A journal's records, each handed out once.

    On the machine and version that wrote them, the method asks for them again batch by batch.
    Elsewhere it may drift, and pass some by. Those are given up as soon as a batch reaches past
    them in the file: a rule that the next replay, of the longer file, applies at the same batch.
    """

    def __init__(self, entries: Sequence[Entry], box: Box) -> None:
        self._entries, self._box = entries, box
        self._unused = set(range(len(entries)))
        self._reached = 0
        # A noisy method repeats a point, and gets its values in the order that it asked.
        self._at: dict[bytes, deque[int]] = defaultdict(deque)
        for index in sorted(self._unused, key=self._order):
            self._at[entries[index].record.x.tobytes()].append(index)

    def __bool__(self) -> bool:
        return bool(self._unused)

    def answer(self, trials: Sequence[Trial]) -> list[Record]:
        """Give each trial its record, if it has one. Returns the records now passed by."""
        reach = 0
        for find in (self._same, self._near):
            for trial in trials:
                if trial.record is None and (index := find(trial)) is not None:
                    self._unused.remove(index)
                    trial.record = self._entries[index].record
                    reach = max(reach, index)
        whole = all(trial.record is not None for trial in trials)
        return self._give_up(reach) if whole else self.rest()

    def rest(self) -> list[Record]:
        """Give up all the records that no trial has taken."""
        return self._give_up(len(self._entries))

    def _same(self, trial: Trial) -> int | None:
        queue = self._at.get(trial.x.tobytes())
        while queue:
            if (index := queue.popleft()) in self._unused:
                return index
        return None

    def _near(self, trial: Trial) -> int | None:
        found = self._neighbours.of(trial.unit) if self._unused and self._box.dim else []
        return next((index for index in found if index in self._unused), None)

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours([entry.record.x for entry in self._entries], self._box, _DRIFT)

    def _give_up(self, reach: int) -> list[Record]:
        passed = self._unused.intersection(range(self._reached, reach))
        self._unused -= passed
        self._reached = max(self._reached, reach)
        return [self._entries[index].record for index in sorted(passed, key=self._order)]

    def _order(self, index: int) -> tuple[int, int]:
        return self._entries[index].number, index
