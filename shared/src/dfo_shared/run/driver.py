"""The one loop between a method and its evaluations: what is new, what is left, when to stop."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from dfo_shared.arrays import Array
from dfo_shared.journal.file import Journal
from dfo_shared.journal.format import Entry
from dfo_shared.method import Search, Space, Steps, Stop
from dfo_shared.problem.evaluation import Outcome
from dfo_shared.problem.goal import Record
from dfo_shared.problem.result import Ending, Result, Status, history_of, result_of
from dfo_shared.problem.surrogate import Surrogate
from dfo_shared.run.lattice import Lattice
from dfo_shared.run.ledger import Ledger, Trial
from dfo_shared.run.numerics import solver_numerics
from dfo_shared.run.replay import Replay
from dfo_shared.run.setup import Setup

# A method that yields nothing new this many times in a row has run out of points.
_IDLE_BATCHES = 1000


class Driver:
    """Steps a method. Evaluate the `pending` trials and `tell` each, in any order, until `done`.

    With a journal, it starts where the journal ends, and holds it until `close`.
    """

    def __init__(self, setup: Setup, journal: Journal | None = None) -> None:
        self._journal = journal
        try:
            self._start(setup if journal is None else journal.open(setup))
            if journal is not None and not self.done:
                journal.prepare()
        except BaseException:
            self.release()
            raise

    def _start(self, setup: Setup) -> None:
        self.setup, box = setup, setup.box
        entries = [] if self._journal is None else self._journal.entries
        self.ledger = Ledger(setup)
        self._lattice = None if setup.options._stochastic else Lattice.of(box, setup.admissible)
        self.space = Space(
            lower=box.unit_lower.copy(),
            upper=box.unit_upper.copy(),
            scale=box.scale.copy(),
            origin=box.zero,
            x0=None if box.x0 is None else box.to_unit(box.x0),
            rng=np.random.default_rng(setup.seed),
            archive=self.ledger.archive,
            target=None if setup.target is None else setup.goal.sign * setup.target,
            batch_size=setup.batch_size,
            constrained=self.ledger.columns.constrained,
            is_fit=setup.goal.is_fit,
            loss=self.ledger.columns.loss,
            admissible=setup.admissible,
        )
        self.nit = 0
        self.nfev = len(entries)
        self._replay = Replay(entries, box)
        self._ending: Ending | None = None
        self._deadline = time.monotonic() + setup.max_time
        self._batch: list[Trial] = []
        self._untold = 0
        self._noisy = setup.options._stochastic
        with solver_numerics():
            self._search = (
                setup.method.start(self.space, setup.options) if box.dim else Search(_only_point())
            )
        self._batches = self._new_batches(self._search.main)
        self._advance()
        self._adopt(self._replay.rest())

    @property
    def done(self) -> bool:
        return self._ending is not None

    @property
    def pending(self) -> list[Trial]:
        """The trials that have no outcome yet. They can still be told once the run is done."""
        return [trial for trial in self._batch if trial.record is None]

    @property
    def best(self) -> Record | None:
        """The record that a result would show now."""
        return self._estimate() or self.ledger.best

    def has_seen(self, x: Array) -> bool:
        """Whether `x` has been told."""
        told = (trial.x for trial in self._batch if trial.record is not None)
        return x in self.ledger or any(np.array_equal(x, other) for other in told)

    def tell(self, trial: Trial, outcome: Outcome) -> None:
        """Take one outcome. The last of a batch steps the method."""
        record = Record(trial.x, outcome)
        self.ledger.note(record)
        trial.record = record
        self.nfev += 1
        self._untold -= 1
        if self._journal is not None:
            self._journal.append(Entry(record, trial.number, self.nit), self._estimate())
        self._check_goals()
        self._check_time()
        if not self._untold:
            self._file_batch()
            self._advance()
            self._check_time()

    def stop(self, status: Status, message: str) -> None:
        """End the run at a limit, unless it has ended. Only a local method fails by that."""
        if self._ending is None:
            failed = self.setup.method.local or status in (Status.CALLBACK, Status.ALL_FAILED)
            self._ending = Ending(status, message, status is Status.TARGET or not failed)

    def close(self) -> None:
        """Write into the journal how the run ended, if it has, and let go of the journal."""
        ending = self._ending
        try:
            if self._journal and ending and ending.status is not Status.INTERRUPTED:
                self._journal.end(ending, self._estimate())
        finally:
            self.release()

    def release(self) -> None:
        """Let go of the journal as it is."""
        if self._journal is not None:
            self._journal.release()

    def result(self) -> Result:
        result = self._bare_result()
        if np.isfinite(self.space.archive.values).any():
            with solver_numerics():
                model = self._search.surrogate()
            result.surrogate = None if model is None else Surrogate(model, self.setup.box)
        return result

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Any exception ends the run, and leaves with the run so far as its `result`."""
        try:
            yield
        except BaseException as error:
            cause = f"interrupted by {type(error).__name__}"
            self._ending = Ending(Status.INTERRUPTED, cause, False)
            self.release()
            result = self._bare_result()
            # The method may have been cut off in mid-step, with a model that cannot be built.
            with suppress(Exception):
                result = self.result()
            vars(error)["result"] = result
            raise

    def _estimate(self) -> Record | None:
        if (estimate := self._search.estimate()) is None:
            return None
        x = self._to_user(estimate.x[None])[0]
        return Record(x, self.ledger.columns.outcome_of(estimate))

    def _bare_result(self) -> Result:
        setup = self.setup
        told = [trial.record for trial in self._batch if trial.record is not None]
        records = self.ledger.history + told
        # Of equal points the first asked for wins, whichever was told first.
        best = setup.goal.best([*setup.known, *records])
        return result_of(
            self._estimate() or best,
            history_of(records, setup.box, setup.variables, setup.known),
            self._ending or Ending(Status.RUNNING, "the run has not ended", False),
            self.nit + bool(told),
            setup.goal,
        )

    def _advance(self) -> None:
        """Step the method to the next batch that the journal cannot answer in full."""
        while not self.done:
            with solver_numerics():
                self._batch = next(self._batches, [])
            self._untold = len(self.pending)
            self._check_goals()
            if self._untold or not self._batch:
                return
            self._file_batch()

    def _new_batches(self, search: Steps[Stop]) -> Iterator[list[Trial]]:
        """The method's batches, less the points already seen and those past the budget."""
        ledger, archive, values, idle = self.ledger, self.space.archive, None, 0
        while idle < _IDLE_BATCHES:
            try:
                unit = next(search) if values is None else search.send(values)
            except StopIteration as end:
                message, success = end.value
                status = Status.CONVERGED if success else Status.STALLED
                self._ending = Ending(status, message, success)
                return
            trials, sources = self._sift(unit, first=values is None)
            if self._replay:
                self._recall(trials)
            room = self.setup.max_evals - self.nfev
            batch = self._within(room, trials)
            if batch:
                yield batch
            if len(batch) < len(trials) or (room <= 0 and not trials and not self._replay):
                budget = self.setup.max_evals
                self.stop(Status.MAX_EVALS, f"the budget of {budget} evaluations is spent")
                return
            rows = [source.row if isinstance(source, Trial) else source for source in sources]
            idle = idle + 1 if not trials and ledger.unasked.isdisjoint(rows) else 0
            if self._lattice is not None:
                if self._lattice.is_exhausted(self._is_taken):
                    self._ending = Ending(Status.CONVERGED, "every point has been evaluated", True)
                    return
                if idle >= 20:
                    left = self._lattice.nearest(archive.best().x, self._is_taken)
                    if left is not None and room > 0:
                        yield self._within(room, self._sift(left[None], first=False)[0])
            ledger.unasked.difference_update(rows)
            values = archive.evaluations(np.array(rows, np.intp))
        self.stop(Status.STALLED, "the method finds no new point to evaluate")

    def _sift(self, unit: Array, first: bool) -> tuple[list[Trial], list[Trial | int]]:
        """The new points of a batch, and for each of its points a trial or an archive row."""
        space = self.space
        if unit.ndim != 2 or unit.shape[1] != space.dim or not np.isfinite(unit).all():
            raise RuntimeError(f"{self.setup.method.name} proposed unusable points: {unit!r}")
        unit = np.minimum(np.maximum(unit, space.lower), space.upper)
        if space.admissible is not None:
            unit = space.admissible.snap(unit)
        lead = first and space.x0 is not None and not (unit[:1] == space.x0).all(axis=1).any()
        if lead and space.x0 is not None:
            unit = np.vstack([space.x0, unit])
        trials: list[Trial] = []
        sources: list[Trial | int] = []
        fresh: dict[bytes, Trial] = {}
        for x, scaled in zip(self._to_user(unit), unit, strict=True):
            key = x.tobytes()
            source = None if self._noisy else fresh.get(key) or self.ledger.row_of(key, scaled)
            if source is None:
                source = fresh[key] = Trial(x, scaled)
                trials.append(source)
            sources.append(source)
        return trials, sources[lead:]

    def _is_taken(self, unit: Array) -> bool:
        return self._to_user(unit[None])[0] in self.ledger

    def _recall(self, trials: list[Trial]) -> None:
        self._adopt(self._replay.answer(trials))
        for trial in trials:
            if trial.record is not None:
                self.ledger.note(trial.record)

    def _adopt(self, records: list[Record]) -> None:
        """Keep the journal's records that a drifting replay passed by, and show them the method."""
        self.ledger.history += records
        self.ledger.adopt(records)

    def _within(self, room: float, trials: list[Trial]) -> list[Trial]:
        """The trials that are paid for, and the first `room` of the others, all numbered."""
        batch: list[Trial] = []
        for trial in trials:
            room -= trial.record is None
            if room >= 0 or trial.record is not None:
                trial.number = len(self.ledger.history) + len(batch)
                batch.append(trial)
        return batch

    def _to_user(self, unit: Array) -> Array:
        points = self.setup.box.to_user(unit)
        if self.space.x0 is not None:  # The way to the cube and back can move x0 by an ulp.
            points[(unit == self.space.x0).all(axis=1)] = self.setup.box.x0
        return points

    def _file_batch(self) -> None:
        batch, self._batch = self._batch, []
        self.ledger.file(batch)
        self.nit += 1

    def _check_goals(self) -> None:
        target, goal = self.setup.target, self.setup.goal
        # One lucky draw of a noisy function does not meet a target.
        if target is not None and (self._estimate() is not None or not self._noisy):
            best = self.best
            if best is not None and goal.rank(best) <= (0.0, goal.sign * target):
                side = "above" if goal.maximize else "below"
                self.stop(Status.TARGET, f"a value at or {side} the target of {target:g} was found")
        if self.nit >= self.setup.max_iter:
            self.stop(Status.MAX_ITER, f"the limit of {self.setup.max_iter} batches is reached")

    def _check_time(self) -> None:
        if time.monotonic() >= self._deadline:
            self.stop(Status.MAX_TIME, f"the time limit of {self.setup.max_time:g} s has passed")


def _only_point() -> Steps[Stop]:
    yield np.empty((1, 0))
    return Stop("the bounds fix every variable")
