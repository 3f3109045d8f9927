"""The one loop between a method and its evaluations: what is new, what is left, when to stop."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np

from dfo_shared.kernels.jit import Array
from dfo_shared.method import Search, Space, Steps, Stop
from dfo_shared.run.archive import Archive
from dfo_shared.run.evaluation import Outcome
from dfo_shared.run.numerics import solver_numerics
from dfo_shared.run.result import Ending, Record, Result, Status, Surrogate, history_of, result_of
from dfo_shared.run.setup import Setup

# A method that yields nothing new this many times in a row has run out of points.
_IDLE_BATCHES = 1000


@dataclass(eq=False)
class Trial:
    """A point that has been asked for."""

    x: Array
    unit: Array
    outcome: Outcome | None = None


class Driver:
    """Steps a method. Evaluate the `pending` trials and `tell` each, in any order, until `done`."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        box = setup.box
        self.space = Space(
            lower=box.unit_lower.copy(),
            upper=box.unit_upper.copy(),
            scale=box.scale.copy(),
            x0=None if box.x0 is None else box.to_unit(box.x0),
            rng=setup.rng,
            archive=Archive(box.dim, setup.read.n_constraints),
            target=setup.target,
            batch_size=setup.options.batch_size or 1,
            constrained=setup.read.constrained,
        )
        self.nit = 0
        self.nfev = 0
        self._ending: Ending | None = None
        self._deadline = time.monotonic() + setup.max_time
        self._records: list[Record] = []  # Of whole batches, in step with the archive.
        self._rows: dict[bytes, int] = {}
        self._best: Record | None = None
        self._width: int | None = None
        self._batch: list[Trial] = []
        self._untold = 0
        self._batches = self._new_batches(
            setup.method.search(self.space, setup.options) if box.dim else _only_point()
        )
        self._advance()

    @property
    def done(self) -> bool:
        return self._ending is not None

    @property
    def pending(self) -> list[Trial]:
        """The trials that have no outcome yet. They can still be told once the run is done."""
        return [trial for trial in self._batch if trial.outcome is None]

    @property
    def best(self) -> Record | None:
        """The record that a result would show now."""
        if (estimate := self.space.estimate) is not None:
            constraints = estimate.constraints if self.space.constrained else None
            x = self._to_user(estimate.x[None])[0]
            return Record(x, Outcome(float(estimate.value), constraints))
        return self._best

    def has_seen(self, x: Array) -> bool:
        """Whether `x` has been told."""
        told = (trial.x for trial in self._batch if trial.outcome is not None)
        return x.tobytes() in self._rows or any(np.array_equal(x, other) for other in told)

    def tell(self, trial: Trial, outcome: Outcome) -> None:
        """Take one outcome. The last of a batch steps the method."""
        self.check_width(outcome)
        trial.outcome = outcome
        self.nfev += 1
        self._untold -= 1
        record = Record(trial.x, outcome)
        if self._best is None or record.merit < self._best.merit:
            self._best = record
        self._check_limits()
        if not self._untold:
            self._file_batch()
            if not self.done:
                self._advance()
                self._check_limits()

    def stop(self, status: Status, message: str) -> None:
        """End the run at a limit, unless it has ended. Only a local method fails by that."""
        if self._ending is None:
            failed = self.setup.method.local or status is Status.CALLBACK
            self._ending = Ending(status, message, status is Status.TARGET or not failed)

    def result(self) -> Result:
        result = self._bare_result()
        if self.space.surrogate is not None and np.isfinite(self.space.archive.values).any():
            with solver_numerics():
                model = self.space.surrogate()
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
            result = self._bare_result()
            # The method may have been cut off in mid-step, with a model that cannot be built.
            with suppress(Exception):
                result = self.result()
            vars(error)["result"] = result
            raise

    def _bare_result(self) -> Result:
        told = [Record(t.x, t.outcome) for t in self._batch if t.outcome is not None]
        records = self._records + told
        # Of equal points the first asked for wins, whichever was told first.
        best = min(records, key=lambda record: record.merit, default=None)
        return result_of(
            best if self.space.estimate is None else self.best,
            history_of(records, len(self.setup.box.lower)),
            self._ending or Ending(Status.RUNNING, "the run has not ended", False),
            self.nit + bool(told),
            self.space.constrained,
        )

    def _advance(self) -> None:
        with solver_numerics():
            self._batch = next(self._batches, [])
        self._untold = len(self._batch)

    def _new_batches(self, search: Search) -> Iterator[list[Trial]]:
        """The method's batches, less the points already seen and those past the budget."""
        archive, values, idle = self.space.archive, None, 0
        while idle < _IDLE_BATCHES:
            try:
                unit = next(search) if values is None else search.send(values)
            except StopIteration as end:
                message, success = end.value
                status = Status.CONVERGED if success else Status.STALLED
                self._ending = Ending(status, message, success)
                return
            trials, rows = self._sift(unit, first=values is None)
            room = self.setup.max_evals - self.nfev
            if trials and room:
                yield trials[: int(min(room, len(trials)))]
            idle = 0 if trials else idle + 1
            if len(trials) > room or (idle and not room):
                self.stop(Status.MAX_EVALS, f"the budget of {self.nfev} evaluations is spent")
                return
            archive.latest = np.array(rows, np.intp)
            values = archive.values[archive.latest]
        self.stop(Status.STALLED, "the method finds no new point to evaluate")

    def _sift(self, unit: Array, first: bool) -> tuple[list[Trial], list[int]]:
        """The new points of a batch, and the archive's row for each of its points once told."""
        space = self.space
        if unit.ndim != 2 or unit.shape[1] != space.dim or not np.isfinite(unit).all():
            raise RuntimeError(f"{self.setup.method.name} proposed unusable points: {unit!r}")
        unit = np.minimum(np.maximum(unit, space.lower), space.upper)
        lead = first and space.x0 is not None and not (unit[:1] == space.x0).all(axis=1).any()
        if lead and space.x0 is not None:
            unit = np.vstack([space.x0, unit])
        trials: list[Trial] = []
        rows: list[int] = []
        fresh: dict[bytes, int] = {}
        for x, scaled in zip(self._to_user(unit), unit, strict=True):
            key = x.tobytes()
            row = None if space.noisy else self._rows.get(key, fresh.get(key))
            if row is None:
                row = fresh[key] = len(space.archive) + len(trials)
                trials.append(Trial(x, scaled))
            rows.append(row)
        return trials, rows[lead:]

    def _to_user(self, unit: Array) -> Array:
        points = self.setup.box.to_user(unit)
        if self.space.x0 is not None:  # The way to the cube and back can move x0 by an ulp.
            points[(unit == self.space.x0).all(axis=1)] = self.setup.box.x0
        return points

    def _file_batch(self) -> None:
        batch, archive = self._batch, self.space.archive
        records = [Record(trial.x, trial.outcome) for trial in batch if trial.outcome is not None]
        self._batch = []
        self._records += records
        self.nit += 1
        for trial, (x, outcome) in zip(batch, records, strict=True):
            self._rows[x.tobytes()] = len(archive)
            archive.append(trial.unit, outcome.value, outcome.constraints)

    def check_width(self, outcome: Outcome) -> None:
        if outcome.constraints is None:
            return
        width = len(outcome.constraints)
        if self._width not in (None, width):
            raise ValueError(f"the constraints gave {width} values here and {self._width} before")
        self._width = width

    def _check_limits(self) -> None:
        target = self.setup.target
        # One lucky draw of a noisy function does not meet a target.
        if target is not None and (self.space.estimate is not None or not self.space.noisy):
            best = self.best
            if best is not None and best.merit <= (0.0, target):
                self.stop(Status.TARGET, f"a value at or below the target of {target:g} was found")
        if time.monotonic() >= self._deadline:
            self.stop(Status.MAX_TIME, f"the time limit of {self.setup.max_time:g} s has passed")


def _only_point() -> Steps[Stop]:
    yield np.empty((1, 0))
    return Stop("the bounds fix every variable")
