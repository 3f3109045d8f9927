"""Ask and tell: a run whose evaluations the user makes."""

import weakref
from typing import Any, ClassVar, Generic, Self

import numpy as np
from numpy.typing import ArrayLike

from dfo_shared.arrays import Array
from dfo_shared.journal.file import Journal, PathLike
from dfo_shared.method import Method, OptionsT
from dfo_shared.problem.bounds import BoundsLike
from dfo_shared.problem.result import Result
from dfo_shared.run.driver import Driver
from dfo_shared.run.keywords import check_keywords, with_setup_keywords
from dfo_shared.run.ledger import Trial
from dfo_shared.run.setup import read_setup


class BaseOptimizer(Generic[OptionsT]):
    """A run that hands out points and is told their values.

    Each argument is as in `minimize`, and the same ones give the same points. A journal is
    held until the run is done, or until `close`, which leaving a `with` block calls.
    """

    _method: ClassVar[Method[Any]]

    @with_setup_keywords
    def __init__(
        self,
        bounds: BoundsLike = None,
        x0: ArrayLike | None = None,
        *,
        journal: PathLike | None = None,
        **arguments: Any,
    ) -> None:
        check_keywords(arguments, "Optimizer")
        setup = read_setup(self._method, bounds, x0, **arguments)
        self._driver = Driver(setup, None if journal is None else Journal(journal))
        self._size = len(setup.box.lower)
        self._waiting: dict[bytes, list[Trial]] = {}
        if journal is not None:
            weakref.finalize(self, self._driver.release)
        if self.done:
            self.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def done(self) -> bool:
        """Whether the run has ended. Points asked for before then can still be told."""
        return self._driver.done

    def ask(self) -> Array:
        """The points now pending, shape (k, d), most promising first; none once the run is done.

        Asking again gives those not yet told. New ones come when all of them have been.
        """
        pending = [] if self.done else self._driver.pending
        return np.array([trial.x for trial in pending]).reshape(len(pending), self._size)

    def tell(self, x: ArrayLike, value: Any) -> None:
        """Give the value at one pending point: what `fun` would return, so None for a failure.

        Raises
        ------
        ValueError
            If `x` was not asked for or has been told. The run goes on unharmed.
        """
        trials = self._trials_at(x)
        outcome = self._driver.setup.read(trials[0].x, value)
        self._driver.ledger.columns.check(outcome)
        with self._driver.guarded():
            self._driver.tell(trials.pop(0), outcome)
            if self.done:
                self.close()

    def result(self) -> Result:
        """The result so far."""
        return self._driver.result()

    def close(self) -> None:
        """Let go of the journal, so that another run can resume from it."""
        self._driver.close()

    def _trials_at(self, x: ArrayLike) -> list[Trial]:
        point = np.array(x, dtype=np.float64, ndmin=1) + 0.0
        if point.shape != (self._size,):
            raise ValueError(f"x has shape {point.shape}: tell one point, shape ({self._size},)")
        key = point.tobytes()
        if not self._waiting.get(key):
            self._waiting = {}
            for trial in self._driver.pending:
                self._waiting.setdefault(trial.x.tobytes(), []).append(trial)
        if key in self._waiting:
            return self._waiting[key]
        if self._driver.has_seen(point):
            raise ValueError(f"x = {point.tolist()} has been told already")
        raise ValueError(
            f"x = {point.tolist()} was not asked for: tell a row of ask(), without rounding it"
        )
